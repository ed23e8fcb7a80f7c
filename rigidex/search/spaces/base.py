"""The steps that every kind of comparison provides."""

import threading
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from rigidex.arrays import Array, Flags, Floats, Floats32, Ints
from rigidex.batch import Batch
from rigidex.compiling.ahead import expect
from rigidex.engine.molecules.cloud import Packed
from rigidex.engine.solvers.race import Race
from rigidex.search.checks import DECIMALS
from rigidex.search.options import Comparison
from rigidex.search.runners.threads import Work
from rigidex.search.spaces.alignment import Alignment

ONLY_PAIR = np.zeros((1, 2), np.int64)


def packed_of(batch: Batch) -> Packed:
    """The atoms, as kernels take them."""
    return Packed(batch.positions, batch.species, batch.offsets)


class Space(ABC):
    """Some structures, ready to be compared with those of another space of the same class.

    In ``pairs`` (n, 2), the first column counts our structures and the second those of ``other``.
    Methods may be called from several threads at once.
    """

    # Whether its distances are already infinite between different formulas.
    matches_species = False
    # Whether a distance is so cheap that no bound, order or thread would pay for ONLY_PAIR.
    measures_instantly = False
    # What the comparison's `same` conditions compare, for each structure.
    conditions: Floats | None = None
    # Vectors that are dear to compute, by position in the input; and the positions of these structures.
    known_vectors: tuple[dict[int, Floats32], Ints] | None = None

    def __init__(self, batch: Batch, comparison: Comparison, mixed_sizes: bool) -> None:
        self.batch = batch
        self.packed = packed_of(batch)
        self.comparison = comparison
        self.mixed_sizes = mixed_sizes
        self.constant = comparison.constant(batch.dimension)
        self.ignore_chirality = bool(comparison.ignore_chirality)
        self.lock = threading.RLock()
        expect(self.kernels)

    def __len__(self) -> int:
        return len(self.batch)

    def kernels(self) -> list[str]:
        """The slowest to compile of those that it will call. A first run builds them on other cores."""
        return []

    @abstractmethod
    def vectors(self, work: Work) -> Floats32:
        """One vector per structure, with L∞ between any two at most their distance."""

    def bounds(self, other: Any, pairs: Ints, cutoff: float, work: Work) -> Floats:
        """A dearer and tighter lower bound per pair, or infinity where the distance exceeds ``cutoff``."""
        return np.zeros(len(pairs))

    def neighbour_bounds(self, other: Any, pairs: Ints, work: Work) -> Floats | None:
        """Bounds for many pairs with one first member, if there is a quicker way to them than `bounds`."""
        return None

    def races_from(self) -> float:
        """The least neighbour bound of the pairs that `join_race` can measure."""
        return np.inf

    def join_race(self, other: Any, pairs: Ints, race: Race, work: Work) -> None:
        """Measure pairs until the race has none left."""
        raise NotImplementedError

    def prepare(self, work: Work) -> None:
        """Compile or load the kernels, by starting a comparison on ``work`` that is already stopped."""
        self.bounds(self, ONLY_PAIR, 0.0, work)
        self.write_distances(self, ONLY_PAIR, 0.0, work, np.empty(1))

    @abstractmethod
    def write_distances(self, other: Any, pairs: Ints, cutoff: float, work: Work, out: Floats) -> None:
        """Write each distance; any larger value will do above ``cutoff``. If stopped, leave the rest NaN."""

    def related(self, other: Any, pairs: Ints, relations: Flags) -> "tuple[Space, Space, Ints]":
        """Spaces and pairs that stand for ``pairs`` if each pair's sites match by its relation.

        Between finite structures a relation is one to one, so a renamed copy of the other side will do.
        """
        renamed = other.batch.bare(pairs[:, 1])
        for place, first in enumerate(pairs[:, 0].tolist()):
            names = np.unique(
                self.packed.species[self.packed.offsets[first] : self.packed.offsets[first + 1]]
            )
            species = renamed.species[renamed.offsets[place] : renamed.offsets[place + 1]]
            species[:] = names[relations[place].argmax(axis=0)[np.unique(species, return_inverse=True)[1]]]
        copies = type(self)(renamed, self.comparison, self.mixed_sizes)
        return self, copies, np.column_stack([pairs[:, 0], np.arange(len(pairs))])

    def write_shifts(self, other: Any, pairs: Ints, work: Work, out: Floats) -> None:
        """Write the RMSD and largest shift of each pair that has an overlay to ``out`` (n, 2)."""
        self._align(other, pairs, work, out, np.zeros(0, np.int64), np.empty((3, 3)))

    def alignment(self, other: Any, work: Work) -> Alignment | None:
        """An overlay of the first structure of ``other`` on our first, in terms of the compared atoms."""
        ours, theirs = (side.packed.positions[: side.packed.offsets[1]] for side in (self, other))
        shifts, permutation, rotation = np.full((1, 2), np.nan), np.empty(len(ours), np.int64), np.eye(3)
        self._align(other, ONLY_PAIR, work, shifts, permutation, rotation)
        if np.isnan(shifts[0, 0]):
            return None
        translation = ours.mean(axis=0) - rotation @ theirs.mean(axis=0)
        return Alignment(permutation, rotation, translation, *shifts[0].round(DECIMALS).tolist())

    def agrees_only_locally(self, other: Any, reach: float, work: Work) -> bool:
        """Whether the first two structures are shown to lie beyond an RMSD that their distance cannot see."""
        return False

    def _align(self, other: "Space", pairs: Ints, work: Work, *outputs: Array) -> None:
        from rigidex.engine.overlay.alignment import align_pairs

        align_pairs(self.packed, other.packed, pairs, self.ignore_chirality, work.stop, *outputs)
