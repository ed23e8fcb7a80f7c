"""Whole-molecule correspondences, which make rows cheap to match.

Under a correspondence a row has a known target, and a cost that is an upper bound. A near copy of a symmetric
molecule has many almost equally good correspondences, and its rows end up spread over them. The search tries
these first; only when it is stuck does it need the complete list of options, and there the atom that fits a
correspondence worst dismisses most options at once.
"""

from typing import NamedTuple

import numpy as np

from rigidex.arrays import Floats, Ints
from rigidex.compiling.allocation import empty
from rigidex.compiling.decorators import allocating, inlined, kernel
from rigidex.compiling.extremes import larger, smaller
from rigidex.compiling.lanes import (
    LANES,
    keep_least,
    lanes_at_most,
    lanes_max,
    lanes_min,
    least_and_place,
    least_lane,
    load,
    padded,
    spread,
)
from rigidex.engine.molecules.cloud import RADIUS, filled_ints, row_base, row_index
from rigidex.engine.molecules.correspondence import list_proposals, try_next_proposal
from rigidex.engine.molecules.row_decision import MOST_ATOMS, PartnerSets, row_fits
from rigidex.engine.molecules.rows import RowPair, list_row_options, load_strengths, option_base, row_cost
from rigidex.engine.numerics.scalars import fill, unsigned
from rigidex.engine.solvers.lazy_bottleneck import Options

# Past this distance, shapes are unlike enough that no correspondence is worth much effort.
NEAR = 0.6
_WIDEST_MARGIN = 0.3
_MOST_PROPOSALS, _MOST_KEPT = 4096, 120
# With fewer correspondences than this, too few options are likely ones for the search to rely on them.
_FEWEST_USEFUL = 6
# An option's variant is the base order, 0 or 1; or this plus the number of a correspondence.
_FOLLOWING = 2
_NONE = -1


class Correspondences(NamedTuple):
    size: int
    best: int
    misfit: float  # the largest change in a distance under the best one
    images: Ints  # (correspondences, m) the other cloud's atom for each of ours
    gaps: (
        Floats  # (m, padded correspondences) the largest change in a radius, or in a distance from that atom
    )
    mapping: Ints  # (m, m) a correspondence that takes the atom to that image, or _NONE
    worst: Ints  # (correspondences, m) the atom whose distance to this one changes most


# References, all three.
Problem = tuple[RowPair, Correspondences, PartnerSets]


@inlined
def is_symmetric(known: Correspondences) -> bool:
    return known.size >= _FEWEST_USEFUL


@allocating
def forgotten(known: Correspondences) -> Correspondences:
    """None at all, for the transposed problem."""
    return Correspondences(0, 0, np.inf, known.images, known.gaps, known.mapping, known.worst)


@allocating
def find_correspondences(pair: RowPair, options: Options, floor: float, cap: float) -> Correspondences:
    """Those that one well-shaped row proposes, given a lower bound on the distance. There may be none."""
    size, near = len(pair.own.species), floor < NEAR
    limit = smaller(cap, floor + smaller(2.0 * floor + 0.02, _WIDEST_MARGIN)) if near else cap
    proposals = list_proposals(pair, options, limit)
    room = min(proposals.size, _MOST_KEPT if near else 1)
    images, worst = empty((room, size), np.int64), empty((room, size), np.int64)
    gaps, mapping = (
        empty((size, padded(room)), np.float64),
        filled_ints(size * size, _NONE).reshape(size, size),
    )
    for atom in range(size):
        fill(gaps[atom], np.inf)
    count, best, least = 0, 0, np.inf
    for turn in range(min(proposals.size, _MOST_PROPOSALS)):
        # The first proposal is always seen through, since a local change may move a few atoms far.
        if count < room and try_next_proposal(pair, proposals, 3.0 * limit if turn else np.inf, turn > 0):
            for atom in range(size):
                images[count, atom] = pair.columns.column_of[atom]
                mapping[atom, images[count, atom]] = count
            misfit = _measure(pair, images[count], worst[count], gaps, count)
            best, least = (count, misfit) if misfit < least else (best, least)
            count += 1
    return Correspondences(count, best, least, images, gaps, mapping, worst)


@kernel
def _measure(pair: RowPair, images: Ints, worst: Ints, gaps: Floats, number: int) -> float:
    """Fill in one correspondence's gaps and worst atoms, and return its misfit."""
    own, other, moved = pair.own, pair.other, pair.cost
    radius_gap = 0.0
    for atom in range(unsigned(len(images))):
        radius_gap = larger(radius_gap, abs(own.atoms[RADIUS, atom] - other.atoms[RADIUS, images[atom]]))
    misfit = 0.0
    for atom in range(unsigned(len(images))):
        image = unsigned(images[atom])
        for column in range(unsigned(len(images))):
            moved[0, column] = other.distances[image, unsigned(images[column])]
        least, places = spread(np.inf), spread(0.0)
        for start in range(0, len(images), LANES):
            changes = abs(load(own.distances, atom, start) - load(moved, 0, start))
            least, places = keep_least(0.0 - changes, start, len(images), least, places)
        negated, worst[atom] = least_and_place(least, places)
        gaps[atom, number] = larger(-negated, radius_gap)
        misfit = larger(misfit, gaps[atom, number])
    return misfit


@kernel
def list_options(problem: Problem, row: int, limit: float, options: Options) -> int:
    """The row's options: those that follow a correspondence, then, if all are wanted, the others."""
    pair, known, _ = problem
    if not is_symmetric(known):
        return list_row_options(pair, row, limit, options)
    first, second = row_base(row)
    count = 0
    if options.complete:
        for place in range(list_row_options(pair, row, limit, options)):
            target, variant = options.targets[place], options.variants[place]
            bound = _worst_column_gap(pair, known, first, second, option_base(target, variant))
            options.targets[count], options.variants[count] = target, variant
            options.bounds[count] = larger(options.bounds[place], bound)
            count += bound <= limit
    for start in range(0, known.size, LANES):
        if lanes_at_most(lanes_max(load(known.gaps, first, start), load(known.gaps, second, start)), limit):
            for number in range(start, start + LANES):
                gap = larger(known.gaps[first, number], known.gaps[second, number])
                if gap <= limit:
                    ends = known.images[number, first], known.images[number, second]
                    options.targets[count] = row_index(min(ends), max(ends))
                    options.variants[count], options.bounds[count] = _FOLLOWING + number, gap
                    count += 1
    return count


@inlined
def _worst_column_gap(
    pair: RowPair, known: Correspondences, first: int, second: int, base: tuple[int, int]
) -> float:
    """A lower bound: how near any atom comes to one telling column, by its distances to the base atoms."""
    number = known.mapping[first, base[0]]
    number = (
        known.mapping[second, base[1]]
        if number == _NONE or known.images[number, second] != base[1]
        else number
    )
    if number == _NONE:
        return 0.0
    atom = known.worst[number, first if known.gaps[first, number] > known.gaps[second, number] else second]
    # Should the atom be in the base, it finds its own image at the gap in base length, which is a bound too.
    to_first, to_second = pair.own.distances[first, atom], pair.own.distances[second, atom]
    least, distances = spread(np.inf), pair.other.distances
    for start in range(pair.ranges[atom, 0], pair.ranges[atom, 1], LANES):
        gaps = lanes_max(
            abs(load(distances, base[0], start) - to_first), abs(load(distances, base[1], start) - to_second)
        )
        least = lanes_min(least, gaps)
    return least_lane(least)


@inlined
def option_cost(problem: Problem, row: int, target: int, variant: int, floor: float, cap: float) -> float:
    """The exact cost of an option, or for one that follows a correspondence, its cost under that."""
    pair, known, near = problem
    if variant < _FOLLOWING:
        # Only a cost strictly between the floor and the cap has to be worked out.
        for turn in range(2 if len(pair.own.species) <= MOST_ATOMS else 0):
            fits = row_fits(pair, near, row, target, variant, floor if turn else cap)
            if not fits and not turn:
                return np.inf
            if fits and (turn or floor >= cap):
                return floor
        return row_cost(pair, row, target, variant, floor, cap)
    images = known.images[variant - _FOLLOWING]
    first, second = row_base(row)
    load_strengths(pair, row, images[first], images[second])
    for atom in range(unsigned(len(images))):
        floor = larger(floor, abs(pair.strengths[0, atom] - pair.strengths[1, unsigned(images[atom])]))
    return floor if floor <= cap else np.inf
