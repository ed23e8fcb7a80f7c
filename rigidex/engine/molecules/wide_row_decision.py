"""`row_decision` for molecules of any size: each column's partners are a line of machine words.

Within a species the atoms must be in order of radius, so that an atom's partners lie in one window of them.
Gaps are compared in single precision, and again in double where they are too near the limit to tell.
"""

from typing import NamedTuple

import numpy as np

from rigidex.arrays import Array, Floats, Floats32, Ints
from rigidex.compiling.allocation import empty, zeros
from rigidex.compiling.decorators import allocating, inlined, kernel
from rigidex.compiling.extremes import larger
from rigidex.compiling.lanes import SINGLE_LANES, SINGLE_ROUNDING, first_lane, lanes_at_most, lanes_max, load
from rigidex.engine.molecules.cloud import RADIUS, Cloud, reordered, row_base
from rigidex.engine.molecules.near_symmetry import Correspondences
from rigidex.engine.molecules.row_decision import strongest
from rigidex.engine.molecules.rows import (
    LAST_MISFIT,
    OTHER,
    OWN,
    RowPair,
    list_row_options,
    load_strengths,
    option_base,
    row_cost,
)
from rigidex.engine.numerics.scalars import fill, row_maximum, signed, unsigned
from rigidex.engine.solvers.assignment import UNMATCHED
from rigidex.engine.solvers.lazy_bottleneck import Options

# The last lines of ``WideSets.words``, each a set of the target's columns.
_FREE, _UNCLAIMED, _SEEN, _FRONTIER = -1, -2, -3, -4
_NO_COLUMN = -1


class WideSets(NamedTuple):
    """For one `RowPair`."""

    words: Ints  # (m + 4, a bit for each of m)
    pieces: Array  # the same memory as uint16, a piece for each load of singles
    suited: Array  # (m, pieces) the atoms of the other cloud whose species and radius suit each of ours
    windows: Ints  # (m, 2) the pieces that hold those
    window_limit: Floats  # (1,) the limit for which they were found
    singles: Floats32  # (m + 1, a lane for each bit) the other cloud's distances, then a target's strengths
    diameter: float  # of our cloud
    reached_from: Ints


# References, all three.
WideProblem = tuple[RowPair, Correspondences, WideSets]
# Of a row, and of its target.
_Bases = tuple[tuple[int, int], tuple[int, int]]


@allocating
def new_wide_sets(pair: RowPair) -> WideSets:
    size, diameter = len(pair.own.species), 0.0
    words = empty((size + 4, (size + 63) // 64), np.int64)
    pieces, singles = words.view(np.uint16), zeros((size + 1, 64 * words.shape[1]), np.float32)
    for atom in range(unsigned(size)):
        diameter = larger(diameter, row_maximum(pair.own.distances, atom, size))
        for column in range(unsigned(size)):
            singles[atom, column] = pair.other.distances[atom, column]
    suited, windows = empty((size, pieces.shape[1]), np.uint16), empty((size, 2), np.int64)
    window_limit = empty(1, np.float64)
    window_limit[0] = -1.0
    return WideSets(words, pieces, suited, windows, window_limit, singles, diameter, empty(size, np.int64))


@allocating
def by_radius(cloud: Cloud) -> Cloud:
    """The cloud with the atoms of each species in order of radius."""
    order, radii = empty(len(cloud.species), np.int64), cloud.atoms[RADIUS]
    for atom in range(len(order)):
        place = atom
        while (
            place
            and cloud.species[place - 1] == cloud.species[atom]
            and radii[order[place - 1]] > radii[atom]
        ):
            order[place] = order[place - 1]
            place -= 1
        order[place] = atom
    return reordered(cloud, order)


@kernel
def list_plain_options(problem: WideProblem, row: int, limit: float, options: Options) -> int:
    """All of a row's options, whatever correspondences are known."""
    return list_row_options(problem[0], row, limit, options)


@kernel
def wide_option_cost(
    problem: WideProblem, row: int, target: int, variant: int, floor: float, cap: float
) -> float:
    """`rows.row_cost`, which has to be worked out only if it lies strictly between the floor and the cap."""
    pair, _, sets = problem
    if not _row_fits(pair, sets, row, target, variant, cap):
        return np.inf
    if floor >= cap or _row_fits(pair, sets, row, target, variant, floor):
        return floor
    return row_cost(pair, row, target, variant, floor, cap)


@kernel
def _row_fits(pair: RowPair, sets: WideSets, row: int, target: int, variant: int, limit: float) -> bool:
    """Whether `rows.row_cost` is at most ``limit``."""
    base, other_base = row_base(row), option_base(target, variant)
    load_strengths(pair, row, other_base[0], other_base[1])
    size, words, work = len(pair.own.species), sets.words, pair.columns
    if sets.window_limit[0] != limit:
        _find_windows(pair, sets, limit)
    for word in range(words.shape[1]):
        words[_FREE, word] = _bits_between(0, size, 64 * word)
    for column in range(unsigned(size)):
        sets.singles[unsigned(size), column] = pair.strengths[OTHER, column]
    for end in other_base:
        words[_FREE, end >> 6] &= ~(1 << (end & 63))
    for word in range(words.shape[1]):
        words[_UNCLAIMED, word] = words[_FREE, word]
    rounding = SINGLE_ROUNDING * (larger(sets.diameter, strongest(pair.strengths, OWN, size)) + limit) + 1e-30
    # A column that found no partner in one target tends to find none in the next, so it goes first.
    misfit = pair.memory[LAST_MISFIT]
    for step in range(size):
        atom = misfit + step if misfit + step < size else misfit + step - size
        if (
            atom != base[0]
            and atom != base[1]
            and not _list_partners(pair, sets, atom, (base, other_base), limit, rounding)
        ):
            pair.memory[LAST_MISFIT] = atom
            return False
    if _first_in_both(words, _UNCLAIMED, _UNCLAIMED) != _NO_COLUMN:
        return False
    for atom in range(size):
        work.column_of[unsigned(atom)] = UNMATCHED
        if atom != base[0] and atom != base[1] and not _augment(pair, sets, atom):
            return False
    return True


@inlined
def _find_windows(pair: RowPair, sets: WideSets, limit: float) -> None:
    sets.window_limit[0], radii, first, end = limit, pair.other.atoms[RADIUS], 0, 0
    for atom in range(unsigned(len(pair.own.species))):
        radius, species_end = pair.own.atoms[RADIUS, atom], pair.ranges[atom, 1]
        first = max(first, pair.ranges[atom, 0])
        while first < species_end and radius - radii[unsigned(first)] > limit:
            first += 1
        end = max(end, first)
        while end < species_end and radii[unsigned(end)] - radius <= limit:
            end += 1
        sets.windows[atom, 0], sets.windows[atom, 1] = first // SINGLE_LANES, -(-end // SINGLE_LANES)
        fill(sets.words[atom], 0)
        for piece in range(sets.windows[atom, 0], sets.windows[atom, 1]):
            sets.suited[atom, piece] = _bits_between(first, end, SINGLE_LANES * piece)


@inlined
def _bits_between(start: int, end: int, origin: int) -> int:
    """The columns from start to end, in a word whose first bit stands for ``origin``."""
    low, high = max(start - origin, 0), min(end - origin, 64)
    return (-1 << low) & ~(-2 << (high - 1)) if low < high else 0


@inlined
def _list_partners(
    pair: RowPair, sets: WideSets, atom: int, bases: _Bases, limit: float, rounding: float
) -> bool:
    """Write the columns within ``limit`` of the atom's, and say whether there is one."""
    (first, second), (other_first, other_second) = bases
    pieces, singles, line, found = sets.pieces, sets.singles, unsigned(atom), 0
    own, other, strength = pair.own.distances, pair.other.distances, pair.strengths[OWN, line]
    to_first, to_second = own[unsigned(first), line], own[unsigned(second), line]
    for piece in range(unsigned(sets.windows[line, 0]), unsigned(sets.windows[line, 1])):
        start = SINGLE_LANES * signed(piece)
        gaps = lanes_max(
            abs(load(singles, other_first, start) - to_first),
            abs(load(singles, other_second, start) - to_second),
        )
        gaps = lanes_max(gaps, abs(load(singles, len(singles) - 1, start) - strength))
        within = lanes_at_most(gaps, limit + rounding) & sets.suited[line, piece] & pieces[_FREE, piece]
        doubtful = within & ~lanes_at_most(gaps, limit - rounding)
        while doubtful:
            column, bit = unsigned(start + first_lane(doubtful)), doubtful & -doubtful
            gap = larger(
                abs(other[other_first, column] - to_first), abs(other[other_second, column] - to_second)
            )
            within ^= bit if larger(gap, abs(pair.strengths[OTHER, column] - strength)) > limit else 0
            doubtful ^= bit
        pieces[line, piece] = within
        pieces[_UNCLAIMED, piece] &= ~within
        found |= within
    return found != 0


@inlined
def _first_in_both(words: Ints, line: int, other_line: int) -> int:
    for word in range(words.shape[1]):
        both = words[line, word] & words[other_line, word]
        if both:
            return 64 * word + first_lane(both)
    return _NO_COLUMN


@inlined
def _augment(pair: RowPair, sets: WideSets, atom: int) -> bool:
    """Give the atom a column, if need be by moving others along."""
    words, work, reached_from = sets.words, pair.columns, sets.reached_from
    column = _first_in_both(words, atom, _FREE)
    for word in range(words.shape[1] if column == _NO_COLUMN else 0):
        words[_SEEN, word] = words[_FRONTIER, word] = 0
    while column == _NO_COLUMN:
        for word in range(words.shape[1]):
            fresh = words[atom, word] & ~words[_SEEN, word]
            words[_SEEN, word] |= fresh
            words[_FRONTIER, word] |= fresh
            while fresh:
                reached_from[unsigned(64 * word + first_lane(fresh))], fresh = atom, fresh & (fresh - 1)
        taken = _first_in_both(words, _FRONTIER, _FRONTIER)
        if taken == _NO_COLUMN:
            return False
        words[_FRONTIER, taken >> 6] ^= 1 << (taken & 63)
        atom = work.row_of[unsigned(taken)]
        column = _first_in_both(words, atom, _FREE)
    words[_FREE, column >> 6] ^= 1 << (column & 63)
    while True:
        work.row_of[unsigned(column)] = atom
        work.column_of[unsigned(atom)], column = column, work.column_of[unsigned(atom)]
        if column == UNMATCHED:
            return True
        atom = reached_from[unsigned(column)]
