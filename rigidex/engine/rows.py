"""The bottleneck distance between one SCD row of a 3D cloud and the rows of another."""

from typing import NamedTuple

import numpy as np

from rigidex.arrays import Floats, Ints
from rigidex.engine.assignment import (
    UNMATCHED,
    Assignment,
    add_row_at_least_worst,
    claim,
    clear,
    new_assignment,
)
from rigidex.engine.cloud import (
    HEIGHT,
    RADIUS,
    Cloud,
    filled_ints,
    row_base,
    row_index,
    row_strengths,
    species_ranges,
)
from rigidex.engine.lazy_bottleneck import Options
from rigidex.engine.scalars import larger, smaller, unsigned
from rigidex.jit import allocating, inlined, reducing

# Lines of ``RowPair.strengths``, and entries of ``RowPair.memory``.
_OWN, _OTHER = 0, 1
_LOADED_ROW, _LAST_MISFIT = 0, 1


class RowPair(NamedTuple):
    """Two clouds whose rows are being compared. Rows belong to ``own`` and targets to ``other``."""

    own: Cloud
    other: Cloud
    atom_bounds: Floats  # (own, other) no row costs less when its base holds these two atoms in one place
    scale: float  # of the strengths in ``own``
    other_scale: float  # the same, or its negative to compare with the mirror image
    ranges: Ints  # (own, 2) the atoms of ``other`` that have each atom's species
    strengths: Floats
    heights: Floats
    cost: Floats  # (own, other) between the columns of the two rows last compared
    columns: Assignment  # their matching
    memory: Ints
    partners: Ints


@allocating
def new_row_pair(own: Cloud, other: Cloud, atom_bounds: Floats, scale: float, other_scale: float) -> RowPair:
    """Space for comparing rows."""
    size = max(len(own.species), len(other.species))
    memory = filled_ints(2, 0)
    memory[_LOADED_ROW] = -1
    return RowPair(
        own,
        other,
        atom_bounds,
        scale,
        other_scale,
        species_ranges(own.species, other.species),
        np.empty((2, size), np.float64),
        np.empty(size, np.float64),
        np.empty((size, size), np.float64),
        new_assignment(size),
        memory,
        np.empty(size, np.int64),
    )


@inlined
def list_row_options(pair: RowPair, row: int, limit: float, options: Options) -> int:
    """The ordered bases of the other cloud that the atom bounds and the base length allow."""
    first, second = row_base(row)
    length = pair.own.distances[first, second]
    partner_count = 0
    for atom in range(unsigned(pair.ranges[second, 0]), unsigned(pair.ranges[second, 1])):
        pair.partners[unsigned(partner_count)] = atom
        partner_count += pair.atom_bounds[second, atom] <= limit
    count = 0
    for atom in range(pair.ranges[first, 0], pair.ranges[first, 1]):
        if pair.atom_bounds[first, atom] <= limit:
            for place in range(unsigned(partner_count)):
                partner = pair.partners[place]
                gap = abs(pair.other.distances[atom, unsigned(partner)] - length)
                if gap <= limit and partner != atom:
                    options.targets[count] = row_index(min(atom, partner), max(atom, partner))
                    options.variants[count] = partner < atom
                    ends = larger(pair.atom_bounds[first, atom], pair.atom_bounds[second, partner])
                    options.bounds[count] = larger(gap, ends)
                    count += 1
    return count


@inlined
def option_base(target: int, variant: int) -> tuple[int, int]:
    """The two atoms of an option, in the order in which they meet the row's base."""
    low, high = row_base(target)
    return (high, low) if variant else (low, high)


@inlined
def row_cost(pair: RowPair, row: int, target: int, variant: int, floor: float, cap: float) -> float:
    """max(floor, the cost of placing every column of the row in the target), or infinity above ``cap``.

    The base distances are not included: the bound from `list_row_options` covers them. On success the matching
    of the columns is left in ``pair.columns``.
    """
    first, second = row_base(row)
    other_first, other_second = option_base(target, variant)
    if pair.memory[_LOADED_ROW] != row:
        pair.memory[_LOADED_ROW] = row
        row_strengths(pair.own, first, second, pair.scale, pair.strengths, _OWN)
    row_strengths(pair.other, other_first, other_second, pair.other_scale, pair.strengths, _OTHER)
    pair.strengths[_OTHER, other_first] = pair.strengths[_OTHER, other_second] = np.inf

    # A column that found no partner in one target tends to find none in the next, so it goes first.
    size = len(pair.own.species)
    misfit = pair.memory[_LAST_MISFIT]
    for step in range(size):
        atom = misfit + step if misfit + step < size else misfit + step - size
        if atom == first or atom == second or pair.own.atoms[HEIGHT, atom] <= floor:  # noqa: SIM109
            pair.heights[atom] = 0.0
            continue
        pair.heights[atom] = pair.own.atoms[HEIGHT, atom]
        nearest = _fill_column_costs(pair, atom, first, second, other_first, other_second)
        floor = larger(floor, smaller(nearest, pair.heights[atom]))
        if floor > cap:
            pair.memory[_LAST_MISFIT] = atom
            return np.inf
        pair.partners[atom] = _place_of(pair.cost, atom, pair.ranges[atom, 0], pair.ranges[atom, 1], nearest)

    clear(pair.columns)
    for atom in range(size):
        if pair.heights[atom] > floor:
            claim(pair.columns, atom, pair.partners[atom])
    for atom in range(size):
        if pair.heights[atom] > floor and pair.columns.column_of[atom] == UNMATCHED:
            start, end = pair.ranges[atom, 0], pair.ranges[atom, 1]
            floor = add_row_at_least_worst(
                pair.cost, atom, start, end, pair.heights, floor, cap, pair.columns
            )
            if floor > cap:
                return np.inf
    return floor


@reducing
def _fill_column_costs(
    pair: RowPair, atom: int, first: int, second: int, other_first: int, other_second: int
) -> float:
    """L∞ from one column to each column of its species in the target; returns the least."""
    to_first, to_second = pair.own.distances[first, atom], pair.own.distances[second, atom]
    radius, strength = pair.own.atoms[RADIUS, atom], pair.strengths[_OWN, atom]
    other = pair.other
    least = np.inf
    for column in range(unsigned(pair.ranges[atom, 0]), unsigned(pair.ranges[atom, 1])):
        first_gap = abs(other.distances[other_first, column] - to_first)
        second_gap = abs(other.distances[other_second, column] - to_second)
        radius_gap = abs(other.atoms[RADIUS, column] - radius)
        strength_gap = abs(pair.strengths[_OTHER, column] - strength)
        gap = larger(larger(first_gap, second_gap), larger(radius_gap, strength_gap))
        pair.cost[atom, column] = gap
        least = gap if gap < least else least
    return least


@inlined
def _place_of(cost: Floats, row: int, start: int, end: int, value: float) -> int:
    place = 0
    for column in range(unsigned(start), unsigned(end)):
        place = max(place, np.int64(column) if cost[row, column] == value else 0)  # type: ignore[assignment]
    return place
