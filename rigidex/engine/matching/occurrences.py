"""Every set of atoms onto which a motif can be laid within an RMSD, each at its least."""

from typing import NamedTuple

import numpy as np

from rigidex.arrays import Floats, Ints
from rigidex.compiling.allocation import zeros
from rigidex.compiling.decorators import entry, inlined
from rigidex.engine.matching.backtracking import (
    IMAGE,
    PARTNER,
    Motion,
    Pairing,
    Target,
    begin,
    new_pairing,
    next_pairing,
)
from rigidex.engine.matching.canonical import mixed
from rigidex.engine.matching.plan import Plan
from rigidex.engine.matching.terminal_groups import SUM, WORST, Overlay, improve_overlay, new_overlay
from rigidex.engine.numerics.geometry import applied, column_at, matrix_of, plus, put_vector, vector_at

# What the search returns in place of a count.
NO_ROOM, TOO_DEAR = -1, -2
# An overlay takes about as long as this many trials.
_OVERLAY_EFFORT = 20


class Found(NamedTuple):
    """A line per occurrence, with the motif's atoms in the order of the steps."""

    atoms: Ints  # (room, steps)
    sums: Floats  # (room, 2) the sum, and the largest squared shift
    overlaid: Floats  # (room, steps, 3) the atoms laid on the motif; or (room, 0, 3) if that is not wanted
    keys: Ints  # (room, 2) a digest of the set


@entry
def write_occurrences(
    plan: Plan,
    motif: Floats,
    positions: Floats,
    target: Target,
    roots: Ints,
    limit: float,
    motion: Motion,
    effort: int,
    stop: Ints,
    found: Found,
) -> int:
    """Count the occurrences with a sum below ``limit`` whose first step is one of ``roots``.

    The room in ``found`` must be a power of two. ``effort`` is the most trials that one root may take.
    """
    size, count = len(motif), 0
    pairing, overlay = new_pairing(plan, len(positions), stop), new_overlay(size, len(plan.groups))
    slots = zeros(2 * len(found.keys), np.int64)  # a hash table of the lines, counted from 1
    for root in roots:
        pairing.effort[0], step = effort, 0
        begin(plan, target, step, root, root + 1, pairing)
        while next_pairing(plan, motif, positions, target, motion, limit, step, pairing, _no_bound, 0):
            step, key = size - 1, _key_of_set(pairing.steps)
            slot = key[0] & len(slots) - 1
            while slots[slot] and (found.keys[slots[slot] - 1, 0], found.keys[slots[slot] - 1, 1]) != key:
                slot = slot + 1 & len(slots) - 1
            # Of pairings that tie, as those of a symmetric motif do, the first stays.
            to_beat = found.sums[slots[slot] - 1, SUM] * (1 - 1e-11) - 1e-22 if slots[slot] else limit
            overlay.record[SUM] = to_beat
            pairing.effort[0] -= _OVERLAY_EFFORT
            improve_overlay(plan.groups, motif, positions, motion, pairing, overlay)
            if overlay.record[SUM] == to_beat:
                continue
            if not slots[slot]:
                if count == len(found.keys):
                    return NO_ROOM
                found.keys[count, 0], found.keys[count, 1] = key
                count = slots[slot] = count + 1
            _write_line(slots[slot] - 1, pairing, overlay, found)
        if pairing.effort[0] <= 0:
            return TOO_DEAR
    return count


@inlined
def _no_bound(
    plan: Plan, ours: Floats, theirs: Floats, motion: Motion, step: int, pairing: Pairing, outlook: int
) -> float:
    """Which atoms will pair with the rest of a motif is unknown, so there is nothing to look ahead to."""
    return 0.0


@inlined
def _key_of_set(steps: Ints) -> tuple[int, int]:
    """It is the same in any order of the partners, and after a shift of them all by a lattice vector."""
    least = 0
    for step in range(len(steps)):
        ahead = steps[step, PARTNER] - steps[least, PARTNER]
        if ahead < 0 or (ahead == 0 and steps[step, IMAGE] - steps[least, IMAGE] < 0):
            least = step
    low = high = 0
    for step in range(len(steps)):
        atom, image = steps[step, PARTNER], steps[step, IMAGE] - steps[least, IMAGE]
        low, high = low + mixed(mixed(atom) + image), high + mixed(mixed(~image) + atom)
    return low, high


@inlined
def _write_line(line: int, pairing: Pairing, overlay: Overlay, found: Found) -> None:
    found.sums[line, SUM], found.sums[line, WORST] = overlay.record[SUM], overlay.record[WORST]
    for step in range(len(pairing.steps)):
        found.atoms[line, step] = pairing.steps[overlay.partners[step], PARTNER]
    rotation, centre = matrix_of(overlay.rotation), vector_at(overlay.centres, 0)
    for step in range(found.overlaid.shape[1]):
        turned = applied(rotation, column_at(overlay.theirs, overlay.partners[step]))
        put_vector(found.overlaid[line], step, plus(turned, centre))
