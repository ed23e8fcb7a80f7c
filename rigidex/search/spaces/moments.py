"""Finite clouds filtered by their moment vectors, which a library may already hold."""

from abc import ABC

import numpy as np

from rigidex.arrays import Floats, Floats32, Ints, offsets_of, take_runs
from rigidex.batch import Batch
from rigidex.engine.molecules.acm import write_acm
from rigidex.engine.numerics.moment_metric import Moments, moment_distances, signed_means
from rigidex.search.runners.threads import Work, shares
from rigidex.search.spaces.base import packed_of
from rigidex.search.spaces.finite import FiniteSpace

# The columns that one call works through: some 10 ms, so that threads share evenly and stop promptly.
_COLUMNS_AT_ONCE = 3_000_000


def moments_of(kind: str, batch: Batch, constant: float, work: Work, largest: int | None = None) -> Moments:
    """Each cloud's ACM or ASM: copied where stored, empty above ``largest`` points, otherwise computed."""
    dimension, sizes = batch.dimension, batch.sizes
    base, blocks = (dimension - 1, 3) if kind == "acm" else (dimension, 2)
    leading = dimension * (dimension - 1) // 2
    wanted = (sizes >= base) & ~batch.pbc.any(axis=1) & (largest is None or sizes <= largest)
    lengths = np.where(wanted, leading + blocks * (sizes - base), 0)
    offsets = offsets_of(lengths)
    values, missing = np.zeros(offsets[-1]), lengths.nonzero()[0]
    if kind in batch.vectors:
        stored, stored_offsets = batch.vectors[kind]
        if np.array_equal(stored_offsets, offsets):
            return Moments(stored, offsets, leading, blocks)
        present = np.diff(stored_offsets)[missing] == lengths[missing]
        copied, missing = missing[present], missing[~present]
        values[take_runs(offsets, copied)[0]] = stored[take_runs(stored_offsets, copied)[0]]

    def compute(share: slice) -> None:
        chosen = missing[share]
        if kind == "acm" and dimension == 3:
            write_acm(packed_of(batch), chosen, constant, values, offsets)
        else:
            from rigidex.engine.clouds.moments import moments

            clouds = batch.bare(chosen)
            found, _ = moments(kind, clouds.positions, clouds.offsets, constant, work.final_stop)
            values[take_runs(offsets, chosen)[0]] = found

    columns = float(sizes[missing].max(initial=1)) ** (base + 1) / 2
    work.map(compute, shares(len(missing), 1 + int(_COLUMNS_AT_ONCE / columns)))
    work.require_wanted()
    return Moments(values, offsets, leading, blocks)


class MomentSpace(FiniteSpace, ABC):
    """A space whose distance is at least the paper's distance between first moments."""

    _moments: Moments | None = None

    def moments(self, work: Work) -> Moments:
        with self.lock:
            if self._moments is None:
                self._moments = moments_of(self.comparison.moment_kind, self.batch, self.constant, work)
            return self._moments

    def vectors(self, work: Work) -> Floats32:
        moments = self.moments(work)
        # L∞ between whole moment vectors bounds the bottleneck distance, but not the EMD.
        if self.comparison.metric == "bottleneck" and len(moments.values):
            return moments.values.reshape(len(self), -1).astype(np.float32)
        return signed_means(moments)

    def moment_distances(self, other: "MomentSpace", pairs: Ints, cutoff: float, work: Work) -> Floats:
        distances = np.empty(len(pairs))
        moment_distances(self.moments(work), other.moments(work), pairs, float(cutoff), distances)
        return distances
