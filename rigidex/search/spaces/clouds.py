"""Finite clouds under any other invariant, or in any other dimension."""

from abc import ABC
from typing import Any

import numpy as np

from rigidex.arrays import Floats, Floats32, Ints
from rigidex.search.runners.threads import Work
from rigidex.search.spaces.base import Space
from rigidex.search.spaces.finite import FiniteSpace
from rigidex.search.spaces.moments import MomentSpace

_DESCRIPTION_BYTES = 64 << 20


def _cloud(space: Space, index: int) -> tuple[Floats, Ints]:
    atoms = slice(*space.packed.offsets[index : index + 2])
    return space.packed.positions[atoms], space.packed.species[atoms]


class _DescribedSpace(FiniteSpace, ABC):
    """Pairs are measured one at a time, from descriptions that are kept while they fit in a small budget."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._descriptions: dict[int, Any] = {}
        self._described_bytes = 0

    def description(self, index: int) -> Any:
        from rigidex.engine.clouds.descriptions import describe

        found = self._descriptions.get(index)
        if found is None:
            found = describe(self.comparison.invariant, *_cloud(self, index), self.constant)
            with self.lock:
                if self._described_bytes > _DESCRIPTION_BYTES:
                    self._descriptions, self._described_bytes = {}, 0
                self._descriptions[index] = found
                self._described_bytes += found.nbytes
        return found

    def write_distances(
        self, other: "_DescribedSpace", pairs: Ints, cutoff: float, work: Work, out: Floats
    ) -> None:
        from rigidex.engine.clouds.descriptions import measure

        kind, metric = self.comparison.invariant, str(self.comparison.metric)
        for pair, (first, second) in enumerate(pairs.tolist()):
            sizes = len(_cloud(self, first)[0]), len(_cloud(other, second)[0])
            if not min(sizes):
                # Nothing is left of H2 once hydrogens are ignored, and nothing has no description.
                out[pair] = np.inf if max(sizes) else 0.0
                continue
            ours, theirs = self.description(first), other.description(second)
            out[pair] = measure(kind, ours, theirs, metric, self.ignore_chirality, cutoff, work.stop)
            if work.stop[0]:
                return


class DistributionSpace(_DescribedSpace, MomentSpace):
    """SCD, OSD, ACD or ASD."""

    def bounds(self, other: MomentSpace, pairs: Ints, cutoff: float, work: Work) -> Floats:
        return self.moment_distances(other, pairs, cutoff, work)


class MomentRankSpace(MomentSpace):
    """ACM or ASM, where the moment distance is the answer."""

    measures_instantly = True

    def write_distances(
        self, other: MomentSpace, pairs: Ints, cutoff: float, work: Work, out: Floats
    ) -> None:
        out[:] = self.moment_distances(other, pairs, cutoff, work)
        if self.mixed_sizes:
            # Clouds too small to have a base all have the empty moment, whatever their sizes.
            ours, theirs = self.packed.offsets, other.packed.offsets
            first, second = pairs.T
            unequal = ours[first + 1] - ours[first] != theirs[second + 1] - theirs[second]
            runs = self.moments(work).offsets
            out[unequal & (runs[first + 1] == runs[first]) & (out == 0)] = np.inf


class NeighbourSpace(_DescribedSpace):
    """PDD, AMD or SPD."""

    def vectors(self, work: Work) -> Floats32:
        return np.array(work.map(self._vector, range(len(self))), np.float32)

    def _vector(self, index: int) -> Floats:
        from rigidex.engine.clouds.neighbours import nearest_distances

        points = _cloud(self, index)[0]
        if len(points) < 2:
            return np.zeros(1)
        means = nearest_distances(points, len(points) - 1).mean(axis=0)
        if self.comparison.invariant == "spd":
            return means.mean(keepdims=True)
        # The first neighbour is the only one that clouds of every size are compared by.
        return means[:1] if self.mixed_sizes else means
