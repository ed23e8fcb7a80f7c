"""The SCD of molecules in three dimensions: the fast path."""

import numpy as np

from rigidex.arrays import Flags, Floats, Floats32, Ints
from rigidex.compiling.ahead import expect
from rigidex.compiling.signatures import name_of
from rigidex.engine.molecules.atom_bounds import (
    OUTLINE_FEATURES,
    bottleneck_bounds,
    raise_emd_bounds,
    write_outlines,
)
from rigidex.engine.molecules.bottleneck import bottleneck_distances, first_kernel
from rigidex.engine.molecules.row_decision import MOST_ATOMS
from rigidex.search.runners.threads import Work, shares
from rigidex.search.spaces.base import ONLY_PAIR, Space
from rigidex.search.spaces.moments import MomentSpace

# ACM costs m³ log² m. Past this size it takes longer than the exact distances that it would save.
_LARGEST_WITH_ACM = 60
_ATOM_PAIRS_AT_ONCE = 1_000_000
# Below this cut-off the bounds leave little but true matches.
_UNLIKE = 0.4
_INDEX_KERNELS = "index.forest._grow", "index.forest.probe_leaves", "index.vectors.vector_gaps"


class BottleneckSpace(MomentSpace):
    """Molecules of one size."""

    matches_species = True
    # The last first member that many others were measured against, and its rows, the most telling first.
    _telling = -1, np.zeros(0, np.int64)

    def kernels(self) -> list[str]:
        return [
            name_of(first_kernel(int(self.batch.sizes.max(initial=0)))),
            "engine.overlay.alignment.align_pairs",
        ]

    def vectors(self, work: Work) -> Floats32:
        expect(lambda: [*_INDEX_KERNELS, name_of(bottleneck_bounds)])
        size = int(self.packed.offsets[1])
        if size == 0:
            return np.zeros((len(self), 1), np.float32)
        outlines = np.empty((len(self), OUTLINE_FEATURES * size), np.float32)
        pieces = shares(len(self), 1 + _ATOM_PAIRS_AT_ONCE // size**2)
        work.map(lambda share: write_outlines(self.packed, share.start, outlines[share]), pieces)
        if not 2 <= size <= _LARGEST_WITH_ACM:
            return outlines
        vectors = np.hstack([super().vectors(work), outlines])
        self._moments = None
        return vectors

    def bounds(self, other: Space, pairs: Ints, cutoff: float, work: Work) -> Floats:
        bounds = np.zeros(len(pairs))
        bottleneck_bounds(self.packed, other.packed, pairs, cutoff, work.stop, bounds)
        return bounds

    def write_distances(self, other: Space, pairs: Ints, cutoff: float, work: Work, out: Floats) -> None:
        settings = float(cutoff), self.constant, self.ignore_chirality
        if len(pairs) == 1 or not _UNLIKE <= cutoff < np.inf or (pairs[:, 0] != pairs[0, 0]).any():
            bottleneck_distances(self.packed, other.packed, pairs, *settings, work.stop, out)
            return
        beyond = self._ruled_out(other, pairs, settings)
        found = out[~beyond]
        bottleneck_distances(self.packed, other.packed, pairs[~beyond], *settings, work.stop, found)
        out[beyond], out[~beyond] = np.inf, found

    def prepare(self, work: Work) -> None:
        super().prepare(work)
        self._ruled_out(self, ONLY_PAIR, (_UNLIKE, self.constant, self.ignore_chirality))

    def _ruled_out(self, other: Space, pairs: Ints, settings: tuple[float, float, bool]) -> Flags:
        from rigidex.engine.molecules.telling_rows import rule_out, scattered_rows

        beyond, size = np.zeros(len(pairs), bool), int(self.packed.offsets[1])
        if 2 <= size <= MOST_ATOMS:
            first, order = self._telling
            # A copy, since threads may share one first member.
            order = order.copy() if first == pairs[0, 0] else scattered_rows(size).copy()
            rule_out(self.packed, other.packed, pairs, *settings, order, beyond)
            self._telling = pairs[0, 0], order
        return beyond


class EmdSpace(MomentSpace):
    """Molecules of one size or of many."""

    matches_species = True

    def bounds(self, other: MomentSpace, pairs: Ints, cutoff: float, work: Work) -> Floats:
        bounds = self.moment_distances(other, pairs, cutoff, work)
        raise_emd_bounds(self.packed, other.packed, pairs, cutoff, work.stop, bounds)
        return bounds

    def write_distances(self, other: Space, pairs: Ints, cutoff: float, work: Work, out: Floats) -> None:
        from rigidex.engine.molecules.emd import equal_size_emds, unequal_size_emds

        ours, theirs = self.packed.offsets, other.packed.offsets
        equal = ours[pairs[:, 0] + 1] - ours[pairs[:, 0]] == theirs[pairs[:, 1] + 1] - theirs[pairs[:, 1]]
        for solve, chosen in ((equal_size_emds, equal), (unequal_size_emds, ~equal)):
            if chosen.any() or (self.mixed_sizes and work.stop[0]):  # see `prepare`
                found = out[chosen]
                solve(
                    self.packed,
                    other.packed,
                    pairs[chosen],
                    cutoff,
                    self.constant,
                    self.ignore_chirality,
                    work.stop,
                    found,
                )
                out[chosen] = found
