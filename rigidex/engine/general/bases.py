"""Walking through the bases of a cloud, and measuring all points against each."""

import math
from typing import NamedTuple

import numpy as np

from rigidex.arrays import Floats, Ints
from rigidex.engine.scalars import fill, unsigned
from rigidex.jit import allocating, inlined, kernel

CENTRED_KINDS = ("scd", "acd", "acm")


def base_size(kind: str, dimension: int) -> int:
    """How many points of the cloud a base holds. In the centred kinds, the centre takes the last place."""
    return dimension - (kind in CENTRED_KINDS)


def strength_scale(dimension: int, strength_constant: float) -> float:
    """The factor that turns determinant² / half-perimeter^(2n-1) into strength / λ."""
    return 1.0 / (math.factorial(dimension) ** 2 * strength_constant)


class Frame(NamedTuple):
    """One base of a cloud of m points in n dimensions. The centre counts as point number m."""

    axes: Floats  # (n, m + 1) coordinates relative to the centre
    base: Ints  # (n,) point numbers, increasing
    measured_from: Ints  # (n,) the point that each line of ``distances`` belongs to
    distances: Floats  # (n, m + 1) from each base point
    strengths: Floats  # (m + 1,) signed, over λ
    half_perimeters: Floats  # (m + 1,)
    normal: Floats  # (n,) its product with (point - first base point) is the simplex's determinant
    edges: Floats  # (n, 2n - 1) scratch space


@allocating
def first_frame(points: Floats, centre: Floats, size: int) -> Frame:
    """The frame of the first ``size`` points, not yet measured."""
    count, dimension = points.shape
    frame = Frame(
        np.empty((dimension, count + 1), np.float64),
        np.empty(dimension, np.int64),
        np.empty(dimension, np.int64),
        np.empty((dimension, count + 1), np.float64),
        np.empty(count + 1, np.float64),
        np.empty(count + 1, np.float64),
        np.empty(dimension, np.float64),
        np.empty((dimension, 2 * dimension - 1), np.float64),
    )
    for axis in range(dimension):
        for point in range(count):
            frame.axes[axis, point] = points[point, axis] - centre[axis]
        frame.axes[axis, count] = 0.0
        frame.base[axis] = axis if axis < size else count
        frame.measured_from[axis] = -1
    return frame


@inlined
def advance(base: Ints, size: int, count: int) -> bool:
    """Step to the next choice of ``size`` points out of ``count``. False if this was the last."""
    place = size - 1
    while place >= 0 and base[place] == count - size + place:
        place -= 1
    if place < 0:
        return False
    base[place] += 1
    for later in range(place + 1, size):
        base[later] = base[later - 1] + 1
    return True


@inlined
def measure_base(frame: Frame, scale: float) -> None:
    """Fill in the distances and strengths of all points for the current base."""
    axes, base, distances = frame.axes, frame.base, frame.distances
    strengths, half_perimeters = frame.strengths, frame.half_perimeters
    dimension, count = len(base), unsigned(len(strengths))
    perimeter = 0.0
    for place in range(dimension):
        # From one base to the next, usually only one point changes.
        if frame.measured_from[place] != base[place]:
            frame.measured_from[place] = base[place]
            _measure_distances(axes, base[place], distances, place)
        for earlier in range(place):
            perimeter += distances[place, base[earlier]]
    _find_normal(axes, base, frame.edges, frame.normal)

    # The tiny term gives coincident points strength 0 without a branch.
    fill(half_perimeters, 0.5 * perimeter + 1e-300)
    fill(strengths, 0.0)
    for axis in range(dimension):
        slope, origin = frame.normal[axis], axes[axis, base[0]]
        for point in range(count):
            strengths[point] += slope * (axes[axis, point] - origin)
            half_perimeters[point] += 0.5 * distances[axis, point]
    # Dividing before squaring keeps the powers within range in high dimensions.
    for _ in range(dimension - 1):
        for point in range(count):
            strengths[point] /= half_perimeters[point]
    for point in range(count):
        strengths[point] *= scale * abs(strengths[point]) / half_perimeters[point]


@inlined
def _measure_distances(axes: Floats, source: int, distances: Floats, line: int) -> None:
    count = unsigned(axes.shape[1])
    for point in range(count):
        distances[line, point] = 0.0
    for axis in range(len(axes)):
        origin = axes[axis, source]
        for point in range(count):
            step = axes[axis, point] - origin
            distances[line, point] += step * step
    for point in range(count):
        distances[line, point] = math.sqrt(distances[line, point])


@inlined
def _find_normal(axes: Floats, base: Ints, edges: Floats, normal: Floats) -> None:
    dimension = len(base)
    for axis in range(dimension):
        for edge in range(dimension - 1):
            edges[axis, edge] = axes[axis, base[edge + 1]] - axes[axis, base[0]]
    if dimension == 3:
        normal[0] = edges[1, 0] * edges[2, 1] - edges[2, 0] * edges[1, 1]
        normal[1] = edges[2, 0] * edges[0, 1] - edges[0, 0] * edges[2, 1]
        normal[2] = edges[0, 0] * edges[1, 1] - edges[1, 0] * edges[0, 1]
    else:
        _cross_product(edges, normal)


@kernel
def _cross_product(edges: Floats, normal: Floats) -> None:
    """The cross product of the first n - 1 columns of ``edges``.

    Plane rotations, which change no determinant, make those columns triangular. The same rotations are
    applied to an identity matrix beside them, whose last line ends as the direction of the normal.
    """
    dimension = len(normal)
    for axis in range(dimension):
        for other in range(dimension):
            edges[axis, dimension - 1 + other] = 1.0 if axis == other else 0.0
    volume = 1.0
    for edge in range(dimension - 1):
        for axis in range(edge + 1, dimension):
            length = math.sqrt(edges[edge, edge] ** 2 + edges[axis, edge] ** 2)
            if length > 0.0:
                cosine, sine = edges[edge, edge] / length, edges[axis, edge] / length
                for column in range(edge, edges.shape[1]):
                    upper, lower = edges[edge, column], edges[axis, column]
                    edges[edge, column] = cosine * upper + sine * lower
                    edges[axis, column] = cosine * lower - sine * upper
        volume *= edges[edge, edge]
    for axis in range(dimension):
        normal[axis] = volume * edges[dimension - 1, dimension - 1 + axis]
