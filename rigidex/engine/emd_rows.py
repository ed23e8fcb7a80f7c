"""The rows of a 3D SCD written out for the EMD, and lower bounds on the distance between two of them."""

from typing import NamedTuple

import numpy as np

from rigidex.arrays import Array, Flags, Floats, Ints
from rigidex.engine.cloud import RADIUS, Cloud, row_count, row_strengths, species_end
from rigidex.engine.scalars import fill, larger, smaller, unsigned
from rigidex.engine.transport import ROUGH
from rigidex.jit import allocating, inlined, kernel, reducing

# The coordinates of a column. Its species is one more, so far out that no cheapest matching crosses species.
_TO_FIRST, _TO_SECOND, _TO_ANCHOR, _STRENGTH, _SPECIES = range(5)
_SPECIES_SPACING = 1e30

# The summary of a row: its base distances, then means over its columns. No mean of a 1-Lipschitz function
# differs by more than the EMD, whatever the sizes.
(
    _LENGTH,
    _FIRST_RADIUS,
    _SECOND_RADIUS,
    _MEAN_FIRST,
    _MEAN_SECOND,
    _MEAN_ANCHOR,
    _MEAN_SIGNED,
    _MEAN_UNSIGNED,
) = range(8)


class RowTable(NamedTuple):
    """All rows of one cloud, in blocks of equal base species."""

    columns: Floats  # (rows, 5, m - 2)
    summaries: Floats  # (8, rows)
    bases: Ints  # (2, rows)
    flippable: Flags  # (rows,) whether the two base atoms are of one species
    blocks: Ints  # offsets


@allocating
def tabulate_rows(cloud: Cloud, scale: float) -> RowTable:
    """Write out every row of a cloud of at least two atoms."""
    size = len(cloud.species)
    rows = row_count(size)
    bases, flippable = np.empty((2, rows), np.int64), np.empty(rows, np.bool_)
    blocks = np.empty(rows + 1, np.int64)
    blocks[0] = row = block = start = 0
    while start < size:
        end, later = species_end(cloud.species, start), start
        while later < size:
            later_end = species_end(cloud.species, later)
            for first in range(start, end):
                for second in range(max(later, first + 1), later_end):
                    bases[0, row], bases[1, row], flippable[row] = first, second, later == start
                    row += 1
            if row > blocks[block]:
                block += 1
                blocks[block] = row
            later = later_end
        start = end
    columns, summaries = np.empty((rows, 5, size - 2), np.float64), np.empty((8, rows), np.float64)
    table = RowTable(columns, summaries, bases, flippable, blocks[: block + 1])
    strengths = np.empty((1, size), np.float64)
    for row in range(rows):
        row_strengths(cloud, bases[0, row], bases[1, row], scale, strengths, 0)
        _write_row(cloud, strengths, table, row)
    return table


@kernel
def _write_row(cloud: Cloud, strengths: Floats, table: RowTable, row: int) -> None:
    first, second = table.bases[0, row], table.bases[1, row]
    columns, summaries = table.columns, table.summaries
    column, rank = 0, 0
    to_first = to_second = to_anchor = signed = magnitude = 0.0
    for atom in range(len(cloud.species)):
        rank += atom > 0 and cloud.species[atom] != cloud.species[atom - 1]
        if atom not in (first, second):
            columns[row, _TO_FIRST, column] = cloud.distances[first, atom]
            columns[row, _TO_SECOND, column] = cloud.distances[second, atom]
            columns[row, _TO_ANCHOR, column] = cloud.atoms[RADIUS, atom]
            columns[row, _STRENGTH, column] = strengths[0, atom]
            columns[row, _SPECIES, column] = rank * _SPECIES_SPACING
            to_first += cloud.distances[first, atom]
            to_second += cloud.distances[second, atom]
            to_anchor += cloud.atoms[RADIUS, atom]
            signed += strengths[0, atom]
            magnitude += abs(strengths[0, atom])
            column += 1
    share = 1.0 / max(column, 1)
    summaries[_LENGTH, row] = cloud.distances[first, second]
    summaries[_FIRST_RADIUS, row] = cloud.atoms[RADIUS, first]
    summaries[_SECOND_RADIUS, row] = cloud.atoms[RADIUS, second]
    summaries[_MEAN_FIRST, row], summaries[_MEAN_SECOND, row] = share * to_first, share * to_second
    summaries[_MEAN_ANCHOR, row] = share * to_anchor
    summaries[_MEAN_SIGNED, row], summaries[_MEAN_UNSIGNED, row] = share * signed, share * magnitude


@inlined
def base_gap(own: RowTable, other: RowTable, row: int, target: int, flip: bool) -> float:
    """L∞ between the base distances, with the target's two base atoms swapped if ``flip``."""
    ours, theirs = own.summaries, other.summaries
    first = abs(ours[_FIRST_RADIUS, row] - theirs[_FIRST_RADIUS + flip, target])
    second = abs(ours[_SECOND_RADIUS, row] - theirs[_SECOND_RADIUS - flip, target])
    return larger(abs(ours[_LENGTH, row] - theirs[_LENGTH, target]), larger(first, second))


@inlined
def rough_cost(own: RowTable, other: RowTable, hand: float, row: int, target: int, flip: bool) -> float:
    """L∞ between two summaries."""
    ours, theirs = own.summaries, other.summaries
    first = abs(ours[_MEAN_FIRST, row] - theirs[_MEAN_FIRST + flip, target])
    second = abs(ours[_MEAN_SECOND, row] - theirs[_MEAN_SECOND - flip, target])
    anchor = abs(ours[_MEAN_ANCHOR, row] - theirs[_MEAN_ANCHOR, target])
    signed = abs(ours[_MEAN_SIGNED, row] - (-hand if flip else hand) * theirs[_MEAN_SIGNED, target])
    magnitude = abs(ours[_MEAN_UNSIGNED, row] - theirs[_MEAN_UNSIGNED, target])
    means = larger(larger(first, second), larger(anchor, larger(signed, magnitude)))
    return larger(means, base_gap(own, other, row, target, flip))


@allocating
def fill_rough_costs(
    own: RowTable, other: RowTable, hand: float, atom_gaps: Floats, cost: Floats, level: Array
) -> None:
    """Bound every pair of rows in a block by their summaries and by the gaps between their base atoms."""
    gaps = np.empty((2, len(atom_gaps), len(other.flippable)), np.float64)
    for side in range(2):
        for atom in range(len(atom_gaps)):
            for target in range(len(other.flippable)):
                gaps[side, atom, target] = atom_gaps[atom, other.bases[side, target]]
    for block in range(len(own.blocks) - 1):
        start, end = unsigned(other.blocks[block]), unsigned(other.blocks[block + 1])
        for row in range(own.blocks[block], own.blocks[block + 1]):
            fill(cost[row], np.inf)
            fill(level[row], ROUGH)
            first, second = own.bases[0, row], own.bases[1, row]
            for side in range(2 if own.flippable[row] else 1):
                for target in range(start, end):
                    ends = larger(gaps[side, first, target], gaps[1 - side, second, target])
                    bound = larger(ends, rough_cost(own, other, hand, row, target, side == 1))
                    cost[row, target - start] = smaller(cost[row, target - start], bound)


@reducing
def fill_column_costs(
    own: RowTable,
    other: RowTable,
    hand: float,
    row: int,
    target: int,
    flip: bool,
    cost: Floats,
    residuals: Floats,
) -> float:
    """Write L∞ between all columns of two rows, and return a lower bound on their EMD.

    Each of our columns costs at least its cheapest entry, and each of theirs at least the least that is left.
    """
    ours, theirs = own.columns, other.columns
    sign = -hand if flip else hand
    own_count, other_count = cost.shape
    fill(residuals, np.inf)
    own_total = other_total = 0.0
    for column in range(unsigned(own_count)):
        to_first, to_second = ours[row, _TO_FIRST + flip, column], ours[row, _TO_SECOND - flip, column]
        to_anchor, strength = ours[row, _TO_ANCHOR, column], sign * ours[row, _STRENGTH, column]
        species = ours[row, _SPECIES, column]
        least = np.inf
        for partner in range(unsigned(other_count)):
            gap = larger(
                abs(theirs[target, _TO_FIRST, partner] - to_first),
                abs(theirs[target, _TO_SECOND, partner] - to_second),
            )
            gap = larger(gap, abs(theirs[target, _TO_ANCHOR, partner] - to_anchor))
            gap = larger(gap, abs(theirs[target, _STRENGTH, partner] - strength))
            gap = larger(gap, abs(theirs[target, _SPECIES, partner] - species))
            cost[column, partner] = gap
            least = gap if gap < least else least
        own_total += least
        for partner in range(unsigned(other_count)):
            residuals[partner] = smaller(residuals[partner], cost[column, partner] - least)
    for partner in range(unsigned(other_count)):
        other_total += residuals[partner]
    return own_total / max(own_count, 1) + other_total / max(other_count, 1)
