"""The overlays of finite structures that are compared by an invariant."""

from abc import ABC

import numpy as np

from rigidex.arrays import Array, Floats, Ints
from rigidex.search.checks import DECIMALS
from rigidex.search.runners.threads import Work
from rigidex.search.spaces.alignment import Alignment
from rigidex.search.spaces.base import ONLY_PAIR, Space

# Of the search for one overlay: about half a second.
_EFFORT = 2e9
# An overlay has to be better by this many Å to replace the quick one.
_LEAST_GAIN = 1e-9


class FiniteSpace(Space, ABC):
    def write_shifts(self, other: Space, pairs: Ints, work: Work, out: Floats) -> None:
        self._align(other, pairs, work, out, np.zeros(0, np.int64), np.empty((3, 3)))

    def alignment(self, other: Space, work: Work) -> Alignment | None:
        """The best overlay, if a limited effort finds it; and none worse than that of the RMSD column."""
        from rigidex.search.spaces.molecule_rmsd import RmsdSpace

        quick = self._quick_alignment(other, work)
        if quick and quick.rmsd <= _LEAST_GAIN:
            return quick
        # Stopped work has no quick overlay, and goes on only to load the kernel.
        cutoff = quick.rmsd - _LEAST_GAIN if quick else 0.0
        ours, theirs = (
            RmsdSpace(side.batch.bare(ONLY_PAIR[:, 0]), self.comparison, False, _EFFORT)
            for side in (self, other)
        )
        return ours.alignment_within(theirs, cutoff, work) or quick

    def _quick_alignment(self, other: Space, work: Work) -> Alignment | None:
        ours, theirs = (side.packed.positions[: side.packed.offsets[1]] for side in (self, other))
        shifts, permutation, rotation = np.full((1, 2), np.nan), np.empty(len(ours), np.int64), np.eye(3)
        self._align(other, ONLY_PAIR, work, shifts, permutation, rotation)
        if np.isnan(shifts[0, 0]):
            return None
        translation = ours.mean(axis=0) - rotation @ theirs.mean(axis=0)
        return Alignment(permutation, rotation, translation, *shifts[0].round(DECIMALS).tolist())

    def _align(self, other: Space, pairs: Ints, work: Work, *outputs: Array) -> None:
        from rigidex.engine.overlay.alignment import align_pairs

        align_pairs(self.packed, other.packed, pairs, self.ignore_chirality, work.stop, *outputs)
