"""Names for the array types that cross module boundaries."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Floats32 = NDArray[np.float32]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Array = NDArray[Any]


def offsets_of(sizes: Array) -> Ints:
    """Where each run starts when runs of these sizes are laid end to end, and then the total."""
    offsets = np.zeros(len(sizes) + 1, dtype=np.int64)
    np.add.accumulate(sizes, dtype=np.int64, out=offsets[1:])
    return offsets


def take_runs(offsets: Ints, rows: Ints) -> tuple[Ints, Ints]:
    """The item indices of the chosen runs, and the offsets of those runs once gathered."""
    starts = offsets[rows]
    sizes = offsets[rows + 1] - starts
    gathered = offsets_of(sizes)
    return np.repeat(starts - gathered[:-1], sizes) + np.arange(gathered[-1]), gathered
