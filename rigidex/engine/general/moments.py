"""ACM and ASM: the mean of the average vectors of all bases, without storing them."""

import math

import numpy as np

from rigidex.arrays import Floats, Ints, offsets_of
from rigidex.engine.general.bases import (
    CENTRED_KINDS,
    Frame,
    advance,
    base_size,
    first_frame,
    measure_base,
    strength_scale,
)
from rigidex.engine.general.limits import require_computable
from rigidex.engine.scalars import fill, row_sum
from rigidex.engine.sorting import sort_columns
from rigidex.jit import allocating, entry, inlined

# How many bases are sorted together. More would spill the table out of the fastest cache.
_LANES = 64


def moment_blocks(kind: str, dimension: int, size: int) -> tuple[int, int, int]:
    """For a cloud of ``size`` points: the leading L∞ coordinates, the EMD blocks, and each block's length.

    A cloud too small to have a base has neither leading coordinates nor any in its blocks.
    """
    outside = size - base_size(kind, dimension)
    leading = math.comb(dimension, 2) if outside >= 0 else 0
    return leading, 3 if kind in CENTRED_KINDS else 2, max(outside, 0)


def moments(
    kind: str, positions: Floats, offsets: Ints, strength_constant: float, stop: Ints | None = None
) -> tuple[Floats, Ints]:
    """The first moments (``acm`` or ``asm``) of packed clouds, packed in turn, with their offsets.

    If stop[0] is set on the way, the values are meaningless.
    """
    dimension = positions.shape[1]
    sizes = np.diff(offsets)
    require_computable(kind, dimension, int(sizes.max(initial=0)))
    size = base_size(kind, dimension)
    leading, blocks, _ = moment_blocks(kind, dimension, size)
    runs = offsets_of(np.where(sizes >= size, leading + blocks * (sizes - size), 0))
    values = np.zeros(runs[-1])
    _write_moments(
        # One array type, so that memory-mapped input does not compile the kernel again.
        np.require(positions, np.float64, ["C", "W", "E"]),
        np.require(offsets, np.int64, ["C", "W", "E"]),
        size,
        strength_scale(dimension, strength_constant),
        values,
        runs,
        np.zeros(1, np.int64) if stop is None else stop,
    )
    return values, runs


def higher_moment(vectors: Floats, order: float) -> Floats:
    """μ_t = (K^(1-t) · mean of the t-th powers)^(1/t) of each coordinate of K vectors."""
    if not len(vectors):
        return np.zeros(0)
    # Powers of ratios to the peak cannot overflow.
    peaks = np.maximum(vectors.max(axis=0), 1e-300)
    powers = np.mean((vectors / peaks) ** order, axis=0)
    return peaks * powers ** (1 / order) * len(vectors) ** (1 / order - 1)


@entry
def _write_moments(
    positions: Floats, offsets: Ints, size: int, scale: float, values: Floats, runs: Ints, stop: Ints
) -> None:
    for cloud in range(len(offsets) - 1):
        if runs[cloud + 1] > runs[cloud]:
            points = positions[offsets[cloud] : offsets[cloud + 1]]
            _write_moment(points, size, scale, values[runs[cloud] : runs[cloud + 1]], stop)


@allocating
def _write_moment(points: Floats, size: int, scale: float, moment: Floats, stop: Ints) -> None:
    count, dimension = points.shape
    centre = np.empty(dimension, np.float64)
    fill(centre, 0.0)
    for point in range(count):
        for axis in range(dimension):
            centre[axis] += points[point, axis] / count
    frame = first_frame(points, centre, size)
    lanes = _LANES if size > 0 else 1
    table = np.empty((len(moment), lanes), np.float64)
    within, leading, outside = size * (size - 1) // 2, dimension * (dimension - 1) // 2, count - size
    bases, more = 0, True
    while more and not stop[0]:
        filled = 0
        while more and filled < lanes:
            measure_base(frame, scale)
            _write_unsorted_vector(frame, size, table, filled)
            filled += 1
            more = advance(frame.base, size, count)
        start = 0
        while start < len(moment):
            end = within if start < within else leading if start < leading else start + outside
            sort_columns(table, start, end, filled)
            start = end
        for coordinate in range(len(moment)):
            moment[coordinate] += row_sum(table, coordinate, filled)
        bases += filled
    for coordinate in range(len(moment)):
        moment[coordinate] /= bases


@inlined
def _write_unsorted_vector(frame: Frame, size: int, table: Floats, lane: int) -> None:
    base, distances = frame.base, frame.distances
    dimension, count = len(base), len(frame.strengths) - 1
    line = 0
    # A centre is last in the base, so the distances to it follow those between the base's own points.
    for place in range(dimension):
        for earlier in range(place):
            table[line, lane] = distances[place, base[earlier]]
            line += 1
    outside, share, skipped = count - size, 1.0 / max(size, 1), 0
    to_strength = outside if size == dimension else 2 * outside
    for point in range(count):
        if skipped < size and base[skipped] == point:
            skipped += 1
            continue
        total = 0.0
        for place in range(size):
            total += distances[place, point]
        table[line, lane] = total * share
        if size < dimension:
            table[line + outside, lane] = distances[size, point]
        table[line + to_strength, lane] = abs(frame.strengths[point])
        line += 1
