"""The exact SCD bottleneck distance between two molecules."""

import numpy as np

from rigidex.arrays import Floats, Ints
from rigidex.engine.atom_bounds import per_atom_bound
from rigidex.engine.cloud import (
    RADIUS,
    Cloud,
    Packed,
    atom_profiles,
    load_molecule,
    reordered,
    row_count,
    row_index,
    row_strengths,
    same_formula,
)
from rigidex.engine.correspondence import best_correspondence
from rigidex.engine.lazy_bottleneck import RowMatching, match_rows, new_row_matching
from rigidex.engine.rows import RowPair, list_row_options, new_row_pair, row_cost
from rigidex.engine.scalars import NO_LIMIT, fill, larger, largest_gap, smaller
from rigidex.engine.strength import tetrahedron_scale
from rigidex.jit import allocating, entry

_NEAR = 0.5
_NEAR_TRIES = 256


@entry
def bottleneck_distances(
    firsts: Packed,
    seconds: Packed,
    pairs: Ints,
    cutoff: float,
    strength_constant: float,
    ignore_chirality: bool,
    stop: Ints,
    out: Floats,
) -> None:
    """For each pair (n, 2), write the distance, or infinity above ``cutoff``.

    Once stop[0] is set, the remaining entries of ``out`` are left as they were.
    """
    cap, scale = smaller(cutoff, NO_LIMIT), tetrahedron_scale(strength_constant)
    for pair in range(len(pairs)):
        own, other = load_molecule(firsts, pairs[pair, 0]), load_molecule(seconds, pairs[pair, 1])
        distance = np.inf
        if same_formula(own, other):
            gaps, bound = per_atom_bound(own, atom_profiles(own), other, cap)
            if bound <= cap:
                distance = _both_hands(own, other, gaps, scale, ignore_chirality, bound, cap, stop)
        if stop[0]:
            return
        out[pair] = distance


@allocating
def _both_hands(
    own: Cloud,
    other: Cloud,
    atom_bounds: Floats,
    scale: float,
    ignore_chirality: bool,
    floor: float,
    cap: float,
    stop: Ints,
) -> float:
    size = len(own.species)
    if size < 2:
        return 0.0
    work = new_row_matching(row_count(size), row_count(size), 2)
    hands = 2 if ignore_chirality else 1
    correspondences, misfits = np.empty((hands, size), np.int64), np.empty(hands, np.float64)
    # A correspondence only speeds the search up, and between unlike shapes none is worth much effort.
    tries, seed_cap = (_NEAR_TRIES, smaller(cap, _NEAR)) if 2 * floor < _NEAR else (1, cap)
    for hand in range(hands):
        pair = new_row_pair(own, other, atom_bounds, scale, -scale if hand else scale)
        misfits[hand] = best_correspondence(pair, work.options, seed_cap, tries, 1, correspondences[hand])
    # The likelier hand goes first, so that its distance cuts the other short.
    likelier = 1 if misfits[hands - 1] < misfits[0] else 0
    best = np.inf
    for turn in range(hands):
        hand = likelier ^ turn
        if floor < best:
            pair = new_row_pair(own, other, atom_bounds, scale, -scale if hand else scale)
            fill(work.hint_costs, np.inf)
            if misfits[hand] < np.inf:
                _write_hints(pair, work, correspondences[hand])
            best = smaller(
                best, match_rows(work, list_row_options, row_cost, pair, floor, smaller(cap, best), stop)
            )
    return best


@allocating
def _write_hints(pair: RowPair, work: RowMatching, correspondence: Ints) -> None:
    """Each row's target and cost if all atoms follow the correspondence: an upper bound, row by row."""
    size = len(correspondence)
    own, other = pair.own, reordered(pair.other, correspondence)
    radius_gap = largest_gap(own.atoms, RADIUS, other.atoms, RADIUS)
    atom_gaps = np.empty(size, np.float64)
    strengths = np.empty((2, size), np.float64)
    for second in range(size):
        atom_gaps[second] = larger(radius_gap, largest_gap(own.distances, second, other.distances, second))
        for first in range(second):
            row_strengths(own, first, second, pair.scale, strengths, 0)
            row_strengths(other, first, second, pair.other_scale, strengths, 1)
            distance_gap = larger(atom_gaps[first], atom_gaps[second])
            row, ends = row_index(first, second), (correspondence[first], correspondence[second])
            work.hint_costs[row] = larger(distance_gap, largest_gap(strengths, 0, strengths, 1))
            work.hints[row] = row_index(min(ends), max(ends))
