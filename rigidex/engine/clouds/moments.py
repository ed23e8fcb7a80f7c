"""ACM and ASM: the mean of the average vectors of all bases, without storing them."""

import math

import numpy as np

from rigidex.arrays import Floats, Ints, offsets_of
from rigidex.compiling.decorators import entry, inlined
from rigidex.engine.clouds.bases import (
    CENTRED_KINDS,
    LANES,
    Frame,
    base_size,
    load_bases,
    measure_point,
    new_frame,
    rewind,
    strength_scale,
)
from rigidex.engine.clouds.limits import require_computable
from rigidex.engine.numerics.scalars import line_sum, unsigned
from rigidex.engine.numerics.sorting import sort_columns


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
    largest = int(sizes.max(initial=0))
    require_computable(kind, dimension, largest)
    size = base_size(kind, dimension)
    leading, blocks, _ = moment_blocks(kind, dimension, size)
    runs = offsets_of(np.where(sizes >= size, leading + blocks * (sizes - size), 0))
    values = np.zeros(runs[-1])
    if len(values):
        lanes = min(LANES, math.comb(largest, size))
        _write_moments(
            _with_centroids(np.asarray(positions), offsets),
            offsets_of(sizes + 1),
            size,
            strength_scale(dimension, strength_constant),
            new_frame(dimension, lanes),
            np.empty((blocks * largest, lanes)),
            values,
            runs,
            np.zeros(1, np.int64) if stop is None else stop,
        )
    return values, runs


def _with_centroids(positions: Floats, offsets: Ints) -> Floats:
    """Each cloud, none of them empty, followed by its centroid."""
    points, ends = positions[offsets[0] : offsets[-1]], offsets[1:] - offsets[0]
    sizes = np.diff(offsets)
    centroids = np.add.reduceat(points, ends - sizes) / sizes[:, None]
    return np.ascontiguousarray(np.insert(points, ends, centroids, axis=0))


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
    positions: Floats,
    offsets: Ints,
    size: int,
    scale: float,
    frame: Frame,
    table: Floats,
    values: Floats,
    runs: Ints,
    stop: Ints,
) -> None:
    dimension = positions.shape[1]
    leading, within = len(frame.edges), size * (size - 1) // 2
    for cloud in range(len(offsets) - 1):
        points, moment = positions[offsets[cloud] : offsets[cloud + 1]], values[runs[cloud] : runs[cloud + 1]]
        count, bases = len(points) - 1, 0
        rewind(frame, size, count)
        while len(moment) > 0 and frame.upcoming[0] >= 0 and not stop[0]:
            filled = load_bases(frame, points, size, count)
            for point in range(count):
                measure_point(frame, points, point, filled, scale)
                _write_coordinates(frame, size, filled, table, point, count)
            # A centre is last in the base, so the distances to it follow those between the base's own points.
            for start, end in ((0, within), (within, leading)):
                sort_columns(frame.edges, start, end, filled)
            for coordinate in range(leading):
                moment[coordinate] += line_sum(frame.edges, coordinate, filled)
            for block in range(2 + dimension - size):
                start = block * count
                # A base's own points are no part of its blocks. Made infinite, they sort out of the way.
                for place in range(size):
                    for lane in range(filled):
                        table[start + frame.bases[place, lane], lane] = np.inf
                sort_columns(table, start, start + count, filled)
                for rank in range(count - size):
                    moment[leading + block * (count - size) + rank] += line_sum(table, start + rank, filled)
            bases += filled
        for coordinate in range(len(moment)):
            moment[coordinate] /= bases


@inlined
def _write_coordinates(frame: Frame, size: int, filled: int, table: Floats, point: int, count: int) -> None:
    """Put the point just measured into each block: mean distance, radius (with a centre) and strength."""
    dimension, lanes = len(frame.distances), unsigned(filled)
    radius_line, strength_line = count + point, (1 + dimension - size) * count + point
    for lane in range(lanes):
        table[point, lane] = 0.0
        table[strength_line, lane] = abs(frame.strengths[lane])
    for place in range(size):
        share = 1.0 / size
        for lane in range(lanes):
            table[point, lane] += share * frame.distances[place, lane]
    if size < dimension:
        for lane in range(lanes):
            table[radius_line, lane] = frame.distances[size, lane]
