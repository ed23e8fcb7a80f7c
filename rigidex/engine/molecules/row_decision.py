"""Whether two rows of small molecules match within a limit, with each column's partners in one machine word.

Most questions of a search are of this kind, and a yes or no needs no matrix of costs. A column's partners are
those that are near in each of its four coordinates. The sets for the distance from a base atom depend only on
that atom and its image, so all rows share them for as long as the limit stays.
"""

from typing import NamedTuple

import numpy as np

from rigidex.arrays import Floats, Ints
from rigidex.compiling.allocation import empty
from rigidex.compiling.decorators import allocating, inlined, kernel
from rigidex.compiling.lanes import (
    LANES,
    first_lane,
    greatest_lane,
    lanes_at_most,
    lanes_max,
    lanes_min,
    load,
    padded,
    spread,
    spread_for,
    store,
    union_of_lanes,
)
from rigidex.engine.molecules.cloud import RADIUS, row_base, strongest_possible
from rigidex.engine.molecules.rows import OTHER, OWN, RowPair, load_strengths, option_base
from rigidex.engine.numerics.scalars import fill, signed, unsigned

MOST_ATOMS = 56
# A column that no molecule has, and that stands for none.
_NO_COLUMN = 63
# The set of an atom in the padding: not empty, and of no column.
_PADDING = 1 << MOST_ATOMS
# Lines of ``PartnerSets.sets``. Those for each atom and image follow.
_BY_RADIUS, _BY_STRENGTH, PARTNERS, _BY_DISTANCE = range(4)
# Lines of ``PartnerSets.matching``.
_COLUMN_OF, _ATOM_OF, _REACHED_FROM = range(3)
_RADII, _STRENGTHS = (RADIUS, RADIUS), (OWN, OTHER)


class PartnerSets(NamedTuple):
    """For one `RowPair`."""

    sets: Ints  # (lines, padded m) for each of our atoms, a bit for each of the other's
    limits: Floats  # (lines,) the limit for which a line was last written
    matching: Ints


@allocating
def new_partner_sets(size: int) -> PartnerSets:
    lines = _BY_DISTANCE + size * size if size <= MOST_ATOMS else 0
    limits = empty(lines, np.float64)
    fill(limits, -1.0)
    return PartnerSets(
        empty((lines, padded(size + 1)), np.int64), limits, empty((3, _NO_COLUMN + 1), np.int64)
    )


@kernel
def row_fits(pair: RowPair, near: PartnerSets, row: int, target: int, variant: int, limit: float) -> bool:
    """Whether `rows.row_cost` is at most ``limit``, for an option within it and at most MOST_ATOMS atoms."""
    base, other_base = row_base(row), option_base(target, variant)
    size, sets = len(pair.own.species), near.sets
    first = _distance_line(pair, near, base[0], other_base[0], limit)
    second = _distance_line(pair, near, base[1], other_base[1], limit)
    if near.limits[_BY_RADIUS] != limit:
        _write_line(pair, near, signed(_BY_RADIUS), (pair.own.atoms, pair.other.atoms), _RADII, limit)
    fewest, claimed = spread_for(sets, 1), spread_for(sets, 0)
    for start in range(0, size, LANES):
        partners = load(sets, first, start) & load(sets, second, start) & load(sets, _BY_RADIUS, start)
        store(sets, PARTNERS, start, partners)
        fewest, claimed = lanes_min(partners, fewest), claimed | partners
    if (lanes_at_most(fewest, 0) != 0) | (union_of_lanes(claimed) | _PADDING != (1 << size) - 1 | _PADDING):
        return False
    return partners_match(pair, near, row, base, other_base, limit)


@inlined
def partners_match(
    pair: RowPair,
    near: PartnerSets,
    row: int,
    base: tuple[int, int],
    other_base: tuple[int, int],
    limit: float,
) -> bool:
    """Whether each atom can have its own of the line of PARTNERS, with a strength within the limit."""
    size, sets = len(pair.own.species), near.sets
    if _strengths_matter(pair, row, base, other_base, limit):
        _write_line(pair, near, signed(_BY_STRENGTH), (pair.strengths, pair.strengths), _STRENGTHS, limit)
        # The strengths of the base atoms are 0 only up to rounding.
        sets[_BY_STRENGTH, unsigned(base[0])] = sets[_BY_STRENGTH, unsigned(base[1])] = -1
        for atom in range(unsigned(size)):
            sets[PARTNERS, atom] &= sets[_BY_STRENGTH, atom]
    return _all_are_matched(sets, near.matching, size)


@inlined
def _strengths_matter(
    pair: RowPair, row: int, base: tuple[int, int], other_base: tuple[int, int], limit: float
) -> bool:
    """Whether two strengths may differ by more than the limit. If so, they are loaded."""
    ours = strongest_possible(pair.own, base[0], base[1], pair.scale)
    if ours + strongest_possible(pair.other, other_base[0], other_base[1], pair.scale) <= limit:
        return False
    load_strengths(pair, row, other_base[0], other_base[1])
    size = len(pair.own.species)
    return strongest(pair.strengths, OWN, size) + strongest(pair.strengths, OTHER, size) > limit


@inlined
def strongest(strengths: Floats, line: int, size: int) -> float:
    most = spread(0.0)
    for start in range(0, size, LANES):
        most = lanes_max(abs(load(strengths, line, start)), most)
    return greatest_lane(most)


@inlined
def _distance_line(pair: RowPair, near: PartnerSets, atom: int, image: int, limit: float) -> int:
    """The line for the distances from a base atom and its image, which are partners only of each other."""
    line = _BY_DISTANCE + atom * len(pair.own.species) + image
    if near.limits[unsigned(line)] != limit:
        _write_line(pair, near, line, (pair.own.distances, pair.other.distances), (atom, image), limit)
        near.sets[unsigned(line), unsigned(atom)] = 1 << image
    return line


@inlined
def _write_line(
    pair: RowPair,
    near: PartnerSets,
    line: int,
    tables: tuple[Floats, Floats],
    rows: tuple[int, int],
    limit: float,
) -> None:
    """For each atom, those of its species whose value in the second table is near its own in the first."""
    near.limits[unsigned(line)] = limit
    store(near.sets, line, len(pair.own.species), _PADDING)
    for atom in range(unsigned(len(pair.own.species))):
        value, end, within = tables[0][unsigned(rows[0]), atom], pair.ranges[atom, 1], 0
        for start in range(pair.ranges[atom, 0], end, LANES):
            within |= lanes_at_most(abs(load(tables[1], rows[1], start) - value), limit) << start
        near.sets[unsigned(line), atom] = within & ((1 << end) - 1)


@inlined
def _all_are_matched(sets: Ints, matching: Ints, size: int) -> bool:
    free, unpaired = (1 << size) - 1, 0
    for atom in range(unsigned(size)):
        # Only `free` waits for the last atom, and for three instructions.
        open_columns = sets[PARTNERS, atom] & free
        free, column = free ^ (open_columns & -open_columns), first_lane(open_columns | 1 << _NO_COLUMN)
        matching[_COLUMN_OF, atom], matching[_ATOM_OF, unsigned(column)] = column, atom
        unpaired |= signed(open_columns == 0) << signed(atom)
    while unpaired:
        column = _augment(sets, matching, first_lane(unpaired), free)
        if column == _NO_COLUMN:
            return False
        free, unpaired = free ^ (1 << column), unpaired & (unpaired - 1)
    return True


@inlined
def _augment(sets: Ints, matching: Ints, atom: int, free: int) -> int:
    """Give the atom a column by moving others along, and return the free column that this used."""
    seen = frontier = signed(0)
    while not sets[PARTNERS, unsigned(atom)] & free:
        fresh = sets[PARTNERS, unsigned(atom)] & ~seen
        seen, frontier = seen | fresh, frontier | fresh
        while fresh:
            matching[_REACHED_FROM, unsigned(first_lane(fresh))], fresh = atom, fresh & (fresh - 1)
        if not frontier:
            return _NO_COLUMN
        atom, frontier = matching[_ATOM_OF, unsigned(first_lane(frontier))], frontier & (frontier - 1)
    used = column = first_lane(sets[PARTNERS, unsigned(atom)] & free)
    while True:
        matching[_ATOM_OF, unsigned(column)] = atom
        matching[_COLUMN_OF, unsigned(atom)], column = column, matching[_COLUMN_OF, unsigned(atom)]
        if column == _NO_COLUMN:
            return used
        atom = matching[_REACHED_FROM, unsigned(column)]
