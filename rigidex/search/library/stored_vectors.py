"""The vectors that a library stores with each structure, so that no search has to compute them again."""

import numpy as np

from rigidex.arrays import offsets_of
from rigidex.batch import Batch, Vectors
from rigidex.search.inputs.compared import as_compared
from rigidex.search.inputs.limits import require_within_limits
from rigidex.search.options import Comparison
from rigidex.search.runners.threads import Work
from rigidex.search.spaces.moments import moments_of
from rigidex.search.spaces.selection import open_space

# Moments of larger clouds are slow to compute and seldom used, so they are left until a search wants them.
_LARGEST_STORED = 150


def vectors_to_store(batch: Batch, comparison: Comparison, with_asm: bool, work: Work) -> Vectors:
    """ACM (and on request ASM) for finite clouds and AMD for crystals. Refuses what is past the limits."""
    compared, periodic = as_compared(batch, comparison), np.asarray(batch.pbc.any(axis=1))
    require_within_limits(
        compared.sizes, batch.pbc.sum(axis=1), compared.dimension, comparison, lambda row: str(batch.ids[row])
    )
    vectors = {}
    for kind in ("acm", "asm") if with_asm else ("acm",):
        largest = _LARGEST_STORED if compared.dimension <= 3 or kind == "acm" else 0
        moments = moments_of(kind, compared, comparison.constant(compared.dimension), work, largest)
        vectors[kind] = moments.values, moments.offsets
    if periodic.any():
        means = open_space(compared.bare(np.flatnonzero(periodic)), comparison, False).means(work)  # type: ignore[attr-defined]
        vectors["amd"] = means.ravel(), offsets_of(periodic * means.shape[1])
    return vectors
