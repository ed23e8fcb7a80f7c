"""The SCD of molecules in three dimensions: the fast path."""

import numpy as np

from rigidex.arrays import Floats, Floats32, Ints
from rigidex.compiling.ahead import expect
from rigidex.compiling.signatures import name_of
from rigidex.engine.molecules.atom_bounds import (
    OUTLINE_FEATURES,
    bottleneck_bounds,
    raise_emd_bounds,
    write_outlines,
)
from rigidex.engine.molecules.bottleneck import bottleneck_distances, first_kernel
from rigidex.engine.molecules.plain_bottleneck import plain_distances
from rigidex.engine.solvers.race import Race, new_race
from rigidex.search.runners.threads import Work, shares
from rigidex.search.spaces.base import ONLY_PAIR, Space
from rigidex.search.spaces.moments import MomentSpace

# ACM costs m³ log² m. Past this size it takes longer than the exact distances that it would save.
_LARGEST_WITH_ACM = 60
_ATOM_PAIRS_AT_ONCE = 1_000_000
# Below this cut-off the bounds leave little but true matches.
_UNLIKE = 0.4
_NEIGHBOURS_AT_ONCE = 1024
_INDEX_KERNELS = "index.forest._grow", "index.forest.probe_leaves", "index.vectors.vector_gaps"


class BottleneckSpace(MomentSpace):
    """Molecules of one size."""

    matches_species = True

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

    def neighbour_bounds(self, other: Space, pairs: Ints, work: Work) -> Floats | None:
        from rigidex.engine.molecules.neighbour_bounds import MOST_ATOMS, neighbour_bounds

        if not 1 <= self.packed.offsets[1] <= MOST_ATOMS:
            return None
        bounds = np.zeros(len(pairs))
        work.map(
            lambda share: neighbour_bounds(self.packed, other.packed, pairs[share], work.stop, bounds[share]),
            shares(len(pairs), _NEIGHBOURS_AT_ONCE),
        )
        return bounds

    def write_distances(self, other: Space, pairs: Ints, cutoff: float, work: Work, out: Floats) -> None:
        settings = float(cutoff), self.constant, self.ignore_chirality, work.stop
        if not _UNLIKE <= cutoff < np.inf or len(pairs) < 2 or self.races_from() == np.inf:
            bottleneck_distances(self.packed, other.packed, pairs, *settings, out)
            return
        race = new_race(np.zeros(len(pairs)), np.zeros(0), len(pairs) + 1, cutoff, 0.0)
        self.join_race(other, pairs, race, work)
        out[:] = race.distances
        if len(near := np.flatnonzero(np.isnan(out))):
            found = out[near]
            bottleneck_distances(self.packed, other.packed, pairs[near], *settings, found)
            out[near] = found

    def races_from(self) -> float:
        """A first run does not wait for the kernel of the races."""
        from rigidex.engine.molecules.unlike_bottleneck import LEAST_UNLIKE

        return LEAST_UNLIKE if self._can_race and first_kernel(0) is not plain_distances else np.inf

    def join_race(self, other: Space, pairs: Ints, race: Race, work: Work) -> None:
        from rigidex.engine.molecules.unlike_bottleneck import unlike_distances

        unlike_distances(
            self.packed, other.packed, pairs, self.constant, self.ignore_chirality, work.stop, race
        )

    def prepare(self, work: Work) -> None:
        super().prepare(work)
        if self._can_race:
            self.join_race(self, ONLY_PAIR, new_race(np.zeros(1), np.zeros(0), 1, 0.0, 0.0), work)

    @property
    def _can_race(self) -> bool:
        from rigidex.engine.molecules.option_graph import MOST_ATOMS

        return bool(2 <= self.packed.offsets[1] <= MOST_ATOMS)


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
