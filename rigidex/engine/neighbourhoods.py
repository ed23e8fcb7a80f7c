"""The SCD bottleneck distance between two sites' neighbourhoods, where the edge may go unmatched.

By the Mendelsohn-Dulmage theorem, one matching covers the high items of both sides exactly when each side's
high items can be covered alone. So rows, and the columns within them, are matched once in each direction.
"""

import numpy as np

from rigidex.arrays import Floats, Ints
from rigidex.engine.cloud import HEIGHT, RADIUS, Cloud, row_base, row_count
from rigidex.engine.lazy_bottleneck import Options, match_rows, new_row_matching
from rigidex.engine.rows import RowPair, list_row_options, new_row_pair, row_cost
from rigidex.engine.scalars import smaller
from rigidex.jit import allocating, inlined, kernel

_BothWays = tuple[RowPair, RowPair]


@allocating
def neighbourhood_distance(
    own: Cloud, other: Cloud, scale: float, hand: float, floor: float, cap: float, stop: Ints
) -> float:
    """max(floor, the distance), or infinity above ``cap``. With ``hand`` -1, ``other`` is mirrored."""
    forward = new_row_pair(own, other, _radius_gaps(own, other), scale, hand * scale)
    backward = new_row_pair(other, own, _radius_gaps(other, own), scale, hand * scale)
    for _ in range(2):
        heights = forward.own.atoms[HEIGHT, : len(forward.own.species)]
        work = new_row_matching(row_count(len(heights)), row_count(len(forward.other.species)), 2)
        for row in range(len(work.heights)):
            first, second = row_base(row)
            work.heights[row] = smaller(heights[first], heights[second])
        floor = match_rows(work, _list_options, _cost_both_ways, (forward, backward), floor, cap, stop)
        if not floor <= cap:
            return np.inf
        forward, backward = backward, forward
    return floor


@allocating
def _radius_gaps(own: Cloud, other: Cloud) -> Floats:
    gaps = np.zeros((len(own.species), other.atoms.shape[1]), np.float64)
    for atom in range(len(own.species)):
        for partner in range(len(other.species)):
            gaps[atom, partner] = abs(own.atoms[RADIUS, atom] - other.atoms[RADIUS, partner])
    return gaps


@inlined
def _list_options(pairs: _BothWays, row: int, limit: float, options: Options) -> int:
    return list_row_options(pairs[0], row, limit, options)


@kernel
def _cost_both_ways(pairs: _BothWays, row: int, target: int, variant: int, floor: float, cap: float) -> float:
    floor = row_cost(pairs[0], row, target, variant, floor, cap)
    return row_cost(pairs[1], target, row, variant, floor, cap) if floor <= cap else np.inf
