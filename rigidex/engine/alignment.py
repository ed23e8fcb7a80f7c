"""Overlaying one molecule on another: the correspondence, the rotation and the shifts that remain."""

import numpy as np

from rigidex.arrays import Floats, Ints
from rigidex.engine.atom_bounds import per_atom_bound
from rigidex.engine.cloud import Packed, atom_profiles, load_molecule, row_count, same_formula, species_order
from rigidex.engine.correspondence import best_correspondence, fit_overlay, new_overlay
from rigidex.engine.lazy_bottleneck import new_options
from rigidex.engine.rows import new_row_pair
from rigidex.engine.scalars import NO_LIMIT, larger
from rigidex.engine.superposition import squared_shift
from rigidex.jit import entry

_TRIES, _ROUNDS = 256, 8
# Bases are first sought this far above the per-atom bound; the margin doubles until one is found.
_MARGIN = 0.3


@entry
def align_pairs(
    firsts: Packed,
    seconds: Packed,
    pairs: Ints,
    allow_mirror: bool,
    stop: Ints,
    shifts: Floats,
    permutation: Ints,
    rotation: Floats,
) -> None:
    """For each pair (n, 2) of equal formula, write the RMSD and the largest shift to ``shifts`` (n, 2).

    For the last pair, also write the second cloud's atom for each atom of the first, where ``permutation`` has
    room, and the matrix that turns the centred second cloud onto the centred first.
    """
    for pair in range(len(pairs)):
        own, other = load_molecule(firsts, pairs[pair, 0]), load_molecule(seconds, pairs[pair, 1])
        size = len(own.species)
        if stop[0] or size == 0 or not same_formula(own, other):
            continue
        overlay, trial = new_overlay(size), np.empty(size, np.int64)
        overlay.partners[0] = 0
        gaps, bound = per_atom_bound(own, atom_profiles(own), other, NO_LIMIT)
        options = new_options(2 * row_count(size))
        best, hand, margin = np.inf, 1.0, _MARGIN
        while size > 1 and best == np.inf:
            for turn in range(2 if allow_mirror else 1):
                rows = new_row_pair(own, other, gaps, 1.0, -1.0 if turn else 1.0)
                squares = best_correspondence(rows, options, 1.5 * bound + margin, _TRIES, _ROUNDS, trial)
                # The mirror image has to be clearly better, so that an achiral pair gets a true rotation.
                if squares < 0.999 * best - 1e-12:
                    best, hand = squares, rows.other_scale
                    for atom in range(size):
                        overlay.partners[atom] = trial[atom]
            margin *= 2
        shifts[pair, 0] = np.sqrt(fit_overlay(own.atoms, other.atoms, hand, overlay) / size)
        largest = 0.0
        for atom in range(size):
            largest = larger(largest, squared_shift(own.atoms, atom, overlay.moved, overlay.partners[atom]))
        shifts[pair, 1] = np.sqrt(largest)
        if len(permutation) == size:
            own_order, other_order = (
                species_order(firsts, pairs[pair, 0]),
                species_order(seconds, pairs[pair, 1]),
            )
            for atom in range(size):
                permutation[own_order[atom]] = other_order[overlay.partners[atom]]
            for entry_index in range(9):
                rotation[entry_index // 3, entry_index % 3] = overlay.rotation[
                    entry_index // 3, entry_index % 3
                ]
