"""Raising the lower bound on a bottleneck distance by matching its hardest rows, on both sides, alone.

Every row needs a partner, so its cheapest arc is a lower bound. The hardest few usually give the distance
itself, or show that it exceeds the cut-off, before the matching has spent anything on the easy rows.
"""

import numpy as np

from rigidex.arrays import Floats, Ints
from rigidex.compiling.allocation import empty, zeros
from rigidex.compiling.decorators import allocating
from rigidex.compiling.extremes import larger, smaller
from rigidex.compiling.lanes import LANES, lanes_max, lanes_min, least_lane, load, spread
from rigidex.engine.molecules.cloud import row_index
from rigidex.engine.molecules.near_symmetry import Correspondences, Problem, arc_cost, is_symmetric, list_arcs
from rigidex.engine.numerics.scalars import unsigned
from rigidex.engine.numerics.selection import place_of_least
from rigidex.engine.solvers.lazy_bottleneck import RowMatching, cheapest_arc

_MOST_SYMMETRIC_PROBES = 24
# Probing ends after this many successive rows have left the floor where it was.
_PATIENCE = 60
# Images count towards an atom's room up to this many times the floor.
_REACH = 1.15


@allocating
def probe_hardest_rows(
    problems: tuple[Problem, Problem], matching: RowMatching, floor: float, cap: float, stop: Ints
) -> float:
    """A lower bound of at least ``floor``, or infinity above ``cap``. The second problem is the transpose."""
    problem, backward = problems
    symmetric, rows = is_symmetric(problem[1]), len(matching.row_of)
    ease = _ease_among_correspondences(problem[1], rows) if symmetric else _ease(problems, rows, floor)
    idle = 0
    for _ in range(min(_MOST_SYMMETRIC_PROBES, 2 * rows) if symmetric else 2 * rows):
        hardest = place_of_least(ease)
        hardness, ease[hardest] = -ease[hardest], np.inf
        # Among correspondences, hardness is close to the true cost, so the rest cannot raise the floor.
        if floor > cap or stop[0] or idle == _PATIENCE or (symmetric and hardness <= floor):
            break
        limit = smaller(cap, hardness) if symmetric else cap
        side = problem if hardest < rows else backward
        # Most rows hold up at the floor, where the sets of partners are known already.
        for reach in (limit if symmetric else floor, limit):
            cost = cheapest_arc(matching, list_arcs, arc_cost, side, hardest % rows, floor, reach)[2]
            if cost <= reach or reach == limit:
                break
        idle = 0 if cost > floor else idle + 1
        floor = limit if cost > limit and limit < cap else cost
    return floor


@allocating
def _ease_among_correspondences(known: Correspondences, rows: int) -> Floats:
    """For our rows and then the other cloud's, minus the least change under any correspondence."""
    size, width = known.gaps.shape
    image_gaps, ease = empty((size, width), np.float64), empty(2 * rows, np.float64)
    for atom in range(size):
        for number in range(width):
            image_gaps[known.images[number, atom] if number < known.size else atom, number] = known.gaps[
                atom, number
            ]
    for side, gaps in enumerate((known.gaps, image_gaps)):
        for second in range(size):
            for first in range(second):
                least = spread(np.inf)
                for start in range(0, known.size, LANES):
                    least = lanes_min(least, lanes_max(load(gaps, first, start), load(gaps, second, start)))
                ease[side * rows + row_index(first, second)] = -least_lane(least)
    return ease


@allocating
def _ease(problems: tuple[Problem, Problem], rows: int, floor: float) -> Floats:
    """For our rows and then the other cloud's, how much room the per-atom bounds leave their base atoms."""
    size = len(problems[0][0].own.species)
    ease, room = empty(2 * rows, np.float64), zeros((2, size), np.float64)
    for side in range(2):
        for second in range(size):
            for image in range(unsigned(size)):
                room[side, second] += larger(
                    _REACH * floor - problems[side][0].atom_bounds[second, image], 0.0
                )
            for first in range(second):
                ease[side * rows + row_index(first, second)] = room[side, first] * room[side, second]
    return ease
