"""The SCD of molecules in three dimensions: the fast path."""

import numpy as np

from rigidex.arrays import Floats, Floats32, Ints
from rigidex.engine.molecules.atom_bounds import (
    OUTLINE_FEATURES,
    bottleneck_bounds,
    raise_emd_bounds,
    write_outlines,
)
from rigidex.engine.molecules.bottleneck import bottleneck_distances
from rigidex.engine.molecules.cloud import Settings
from rigidex.engine.molecules.plain_bottleneck import plain_distances
from rigidex.search.runners.threads import Work, shares
from rigidex.search.spaces.base import ONLY_PAIR, Space
from rigidex.search.spaces.moments import MomentSpace

# ACM costs m³ log² m. Past this size it takes longer than the exact distances that it would save.
_LARGEST_WITH_ACM = 60
_ATOM_PAIRS_AT_ONCE = 1_000_000
# The plain kernel takes a near cut-off in a space of so few and so small molecules that its speed hardly
# matters. A first run on a small input then does without the larger kernel, which is slow to compile.
_PLAIN_CUTOFF, _PLAIN_SIZE, _PLAIN_COUNT = 0.25, 30, 300


class BottleneckSpace(MomentSpace):
    """Molecules of one size."""

    matches_species = True

    def vectors(self, work: Work) -> Floats32:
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
        few = self.packed.offsets[1] <= _PLAIN_SIZE and max(len(self), len(other)) <= _PLAIN_COUNT
        measure = plain_distances if few and cutoff <= _PLAIN_CUTOFF else bottleneck_distances
        settings = Settings(float(cutoff), self.constant, self.ignore_chirality, work.stop)
        measure(self.packed, other.packed, pairs, settings, out)

    def prepare(self, work: Work) -> None:
        super().prepare(work)
        self.write_distances(self, ONLY_PAIR, np.inf, work, np.empty(1))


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
        settings = Settings(float(cutoff), self.constant, self.ignore_chirality, work.stop)
        for solve, chosen in ((equal_size_emds, equal), (unequal_size_emds, ~equal)):
            if chosen.any() or (self.mixed_sizes and work.stop[0]):  # see `prepare`
                found = out[chosen]
                solve(self.packed, other.packed, pairs[chosen], settings, found)
                out[chosen] = found
