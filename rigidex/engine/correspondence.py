"""A one-to-one pairing of the atoms of two molecules, grown from the matching of one SCD row.

A well-shaped base fixes a frame in which the columns of its row locate every atom. Each base of the other
molecule that passes the row bounds therefore proposes an overlay, with no need for bonds or a canonical order.
"""

from typing import NamedTuple

import numpy as np

from rigidex.arrays import Floats, Ints
from rigidex.engine.assignment import UNMATCHED, Assignment, claim, clear, least_sum
from rigidex.engine.cloud import filled_ints, row_index, widest_base
from rigidex.engine.lazy_bottleneck import Options
from rigidex.engine.rows import RowPair, list_row_options, option_base
from rigidex.engine.scalars import fill, unsigned
from rigidex.engine.superposition import fit_rotation, rotate, squared_shift
from rigidex.jit import allocating, inlined, kernel, reducing

# An overlay on two atoms alone is this much worse, at most, than its refinement is likely to be.
_REFINEMENT_GAIN = 16.0
_FORBIDDEN = 1e30


class Overlay(NamedTuple):
    """A pairing of atoms and the rotation that goes with it."""

    partners: Ints  # (m,) the other cloud's atom for each of ours
    rotation: Floats  # (3, 3)
    moved: Floats  # (3, m) the other cloud, rotated
    scratch: Floats


@allocating
def new_overlay(size: int) -> Overlay:
    """Space for an overlay of ``size`` atoms."""
    return Overlay(
        filled_ints(size, UNMATCHED),
        np.empty((3, 3), np.float64),
        np.empty((3, size), np.float64),
        np.empty((8, 4), np.float64),
    )


@allocating
def best_correspondence(
    pair: RowPair, options: Options, cap: float, tries: int, rounds: int, out: Ints
) -> float:
    """Write the best pairing found from up to ``tries`` bases, each refined up to ``rounds`` times.

    Returns its sum of squared shifts; infinity means that no base passes the row bounds at ``cap``.
    """
    first, second = widest_base(pair.own)
    count = list_row_options(pair, row_index(first, second), cap, options)
    hand = 1.0 if pair.scale == pair.other_scale else -1.0
    overlay = new_overlay(len(out))
    best = np.inf
    for _ in range(min(count, tries)):
        place = _take_least(options.bounds, count)
        fill(overlay.partners, UNMATCHED)
        overlay.partners[first], overlay.partners[second] = option_base(
            options.targets[place], options.variants[place]
        )
        fit_overlay(pair.own.atoms, pair.other.atoms, hand, overlay)
        previous = np.inf
        for _ in range(rounds):
            if not _pair_nearest(
                pair.own.atoms, pair.ranges, overlay, _REFINEMENT_GAIN * best, pair.cost, pair.columns
            ):
                break
            squares = fit_overlay(pair.own.atoms, pair.other.atoms, hand, overlay)
            if squares < best:
                best = squares
                for atom in range(len(out)):
                    out[atom] = overlay.partners[atom]
            if squares >= previous or squares > 2.0 * best:
                break
            previous = squares
    return best


@inlined
def _take_least(values: Floats, count: int) -> int:
    least = 0
    for place in range(count):
        least = place if values[place] < values[least] else least
    values[least] = np.inf
    return least


@kernel
def fit_overlay(own: Floats, other: Floats, hand: float, overlay: Overlay) -> float:
    """Rotate the other cloud onto ours for the present partners, and return the sum of squared shifts."""
    fit_rotation(own, other, overlay.partners, hand, overlay.scratch, overlay.rotation)
    rotate(overlay.rotation, other, overlay.moved)
    squares = 0.0
    for atom in range(len(overlay.partners)):
        if overlay.partners[atom] != UNMATCHED:
            squares += squared_shift(own, atom, overlay.moved, overlay.partners[atom])
    return squares


@kernel
def _pair_nearest(
    own: Floats, ranges: Ints, overlay: Overlay, enough: float, cost: Floats, work: Assignment
) -> bool:
    """Choose the partners with the least sum of squared shifts, unless that must exceed ``enough``."""
    size = len(overlay.partners)
    clear(work)
    total, contested = 0.0, False
    for atom in range(size):
        nearest = _fill_shifts(own, atom, overlay.moved, ranges[atom, 0], ranges[atom, 1], cost)
        total += nearest
        if total > enough:
            return False
        partner = ranges[atom, 0]
        while cost[atom, partner] != nearest:
            partner += 1
        contested |= work.row_of[partner] != UNMATCHED
        claim(work, atom, partner)
    if contested:
        for atom in range(size):
            for partner in range(size):
                if not ranges[atom, 0] <= partner < ranges[atom, 1]:
                    cost[atom, partner] = _FORBIDDEN
        least_sum(cost, size, work)
    for atom in range(size):
        overlay.partners[atom] = work.column_of[atom]
    return True


@reducing
def _fill_shifts(own: Floats, atom: int, moved: Floats, start: int, end: int, cost: Floats) -> float:
    least = np.inf
    for partner in range(unsigned(start), unsigned(end)):
        shift = squared_shift(own, atom, moved, partner)
        cost[atom, partner] = shift
        least = shift if shift < least else least
    return least
