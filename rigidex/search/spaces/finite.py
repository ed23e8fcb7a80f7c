"""The overlays of finite structures that are compared by an invariant."""

from abc import ABC

import numpy as np

from rigidex.arrays import Array, Floats, Ints
from rigidex.search.checks import DECIMALS
from rigidex.search.runners.threads import Work
from rigidex.search.spaces.alignment import Alignment
from rigidex.search.spaces.base import ONLY_PAIR, Space


class FiniteSpace(Space, ABC):
    def write_shifts(self, other: Space, pairs: Ints, work: Work, out: Floats) -> None:
        self._align(other, pairs, work, out, np.zeros(0, np.int64), np.empty((3, 3)))

    def alignment(self, other: Space, work: Work) -> Alignment | None:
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
