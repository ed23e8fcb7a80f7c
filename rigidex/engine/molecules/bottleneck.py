"""The exact SCD bottleneck distance between two molecules."""

from collections.abc import Callable

import numpy as np

from rigidex.arrays import Floats, Ints
from rigidex.compiling.decorators import allocating, entry
from rigidex.compiling.extremes import smaller
from rigidex.compiling.references import keep_until_here, reference_to
from rigidex.engine.molecules.atom_bounds import per_atom_bound
from rigidex.engine.molecules.cloud import (
    Cloud,
    Packed,
    atom_profiles,
    load_molecule,
    row_count,
    same_formula,
)
from rigidex.engine.molecules.hardest_rows import probe_hardest_rows
from rigidex.engine.molecules.hints import probe_worst_hints, write_hints
from rigidex.engine.molecules.near_symmetry import (
    NEAR,
    Correspondences,
    find_correspondences,
    forgotten,
    is_symmetric,
    list_options,
    option_cost,
)
from rigidex.engine.molecules.row_decision import new_partner_sets
from rigidex.engine.molecules.rows import RowPair, new_row_pair, transposed
from rigidex.engine.molecules.wide_row_decision import (
    by_radius,
    list_plain_options,
    new_wide_sets,
    wide_option_cost,
)
from rigidex.engine.numerics.scalars import NO_LIMIT, signed
from rigidex.engine.numerics.strength import tetrahedron_scale
from rigidex.engine.solvers.lazy_bottleneck import RowMatching, match_rows, new_row_matching
from rigidex.engine.solvers.two_way_bottleneck import match_rows_both_ways

# Listing the options of every row of two unlike molecules grows as m⁴, and pays only while they are small.
_UNLIKE, _LARGEST_PROBED = 0.25, 100
# In a large copy whose atoms are this far out, a row has so many options that better hints pay.
_RATTLED, _SMALLEST_RATTLED = 0.15, 40
_DEFERRED = -1.0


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

    Once stop[0] is set, the remaining entries of ``out`` are left as they were. A call that starts so only
    compiles what clouds of this size may need.
    """
    settings = cutoff, strength_constant, ignore_chirality, stop
    if stop[0] and firsts.offsets[-1] >= _SMALLEST_RATTLED * (len(firsts.offsets) - 1):
        _rattled_distances(firsts, seconds, pairs[:0], *settings, out[:0])
    done = _usual_distances(firsts, seconds, pairs, *settings, out)
    # Rattled copies are rare, so their kernel stays apart, and is not compiled until one turns up.
    while done < len(pairs):
        _rattled_distances(firsts, seconds, pairs[done : done + 1], *settings, out[done:])
        done += 1 + _usual_distances(firsts, seconds, pairs[done + 1 :], *settings, out[done + 1 :])


@entry
def _usual_distances(
    firsts: Packed,
    seconds: Packed,
    pairs: Ints,
    cutoff: float,
    strength_constant: float,
    ignore_chirality: bool,
    stop: Ints,
    out: Floats,
) -> int:
    """Returns the place of the first rattled copy, where it stops; or else the number of pairs."""
    for pair in range(len(pairs)):
        own, other = load_molecule(firsts, pairs[pair, 0]), load_molecule(seconds, pairs[pair, 1])
        clouds = reference_to(own), reference_to(other)
        distance = _both_hands(clouds, _usual_hand, cutoff, strength_constant, ignore_chirality, stop)
        keep_until_here(own, other)
        if stop[0]:
            break
        if distance == _DEFERRED:
            return pair
        out[pair] = distance
    return len(pairs)


@entry
def _rattled_distances(
    firsts: Packed,
    seconds: Packed,
    pairs: Ints,
    cutoff: float,
    strength_constant: float,
    ignore_chirality: bool,
    stop: Ints,
    out: Floats,
) -> None:
    for pair in range(len(pairs)):
        own = by_radius(load_molecule(firsts, pairs[pair, 0]))
        other = by_radius(load_molecule(seconds, pairs[pair, 1]))
        clouds = reference_to(own), reference_to(other)
        distance = _both_hands(clouds, _rattled_hand, cutoff, strength_constant, ignore_chirality, stop)
        keep_until_here(own, other)
        if not stop[0]:
            out[pair] = distance


@allocating
def _both_hands(
    clouds: tuple[Cloud, Cloud],
    one_hand: Callable[[RowPair, Correspondences, RowMatching, float, float, Ints], float],
    cutoff: float,
    strength_constant: float,
    ignore_chirality: bool,
    stop: Ints,
) -> float:
    own, other = clouds
    if not same_formula(own, other):
        return np.inf
    size, cap, scale = len(own.species), smaller(cutoff, NO_LIMIT), tetrahedron_scale(strength_constant)
    atom_bounds, floor = per_atom_bound(own, atom_profiles(own), other, cap)
    if floor > cap:
        return np.inf
    if size < 2:
        return 0.0
    matching = new_row_matching(row_count(size), row_count(size), 2)
    direct = new_row_pair(own, other, atom_bounds, scale, scale)
    mirrored = new_row_pair(own, other, atom_bounds, scale, -scale) if ignore_chirality else direct
    work, pairs = reference_to(matching), (reference_to(direct), reference_to(mirrored))
    found = find_correspondences(pairs[0], work.options, floor, cap)
    found_mirrored = find_correspondences(pairs[1], work.options, floor, cap) if ignore_chirality else found
    known = reference_to(found), reference_to(found_mirrored)
    # The likelier hand goes first, so that its distance cuts the other short.
    best, hand = np.inf, signed(found_mirrored.misfit < found.misfit)
    for _ in range(2 if ignore_chirality else 1):
        if floor < best:
            best = smaller(best, one_hand(pairs[hand], known[hand], work, floor, smaller(cap, best), stop))
        hand = 1 - hand
    keep_until_here(matching, direct, mirrored, found, found_mirrored)
    return best


@allocating
def _usual_hand(
    pair: RowPair, known: Correspondences, work: RowMatching, floor: float, cap: float, stop: Ints
) -> float:
    size, symmetric = len(pair.own.species), is_symmetric(known)
    rattled = size >= _SMALLEST_RATTLED and _RATTLED <= floor < NEAR and known.misfit <= 2.0 * floor
    if rattled and not symmetric:
        return _DEFERRED
    near = new_partner_sets(size)
    problem = pair, known, reference_to(near)
    if symmetric or (floor >= _UNLIKE and size <= _LARGEST_PROBED):
        backward, unknown, near_backward = transposed(pair), forgotten(known), new_partner_sets(size)
        transpose = reference_to(backward), reference_to(unknown), reference_to(near_backward)
        floor = probe_hardest_rows((problem, transpose), work, floor, cap)
        keep_until_here(backward, unknown, near_backward)
    if floor <= cap:
        write_hints(pair, known, work, stop)
        floor = match_rows(work, list_options, option_cost, problem, floor, cap, stop)
    keep_until_here(near)
    return np.inf if floor > cap else floor


@allocating
def _rattled_hand(
    pair: RowPair, known: Correspondences, work: RowMatching, floor: float, cap: float, stop: Ints
) -> float:
    size = len(pair.own.species)
    backward = transposed(pair)
    reverse = reference_to(backward)
    sets, backward_sets = new_wide_sets(pair), new_wide_sets(reverse)
    problems = (pair, known, reference_to(sets)), (reverse, known, reference_to(backward_sets))
    write_hints(pair, known, work, stop)
    if known.size:
        floor = probe_worst_hints(problems, work, floor, cap, stop)
    matching = new_row_matching(row_count(size), row_count(size), 2)
    sides = work, reference_to(matching)
    floor = match_rows_both_ways(sides, list_plain_options, wide_option_cost, problems, floor, cap, stop)
    keep_until_here(backward, sets, backward_sets, matching)
    return floor
