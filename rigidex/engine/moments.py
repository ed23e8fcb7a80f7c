"""The first Average Centered Moment (ACM) of 3D clouds, fast enough to compute for every entry."""

import numpy as np

from rigidex.arrays import Floats, Ints
from rigidex.engine.cloud import (
    RADIUS,
    Cloud,
    Packed,
    X,
    Y,
    Z,
    base_normal,
    load_molecule,
    row_base,
    row_count,
)
from rigidex.engine.scalars import row_sum, unsigned
from rigidex.engine.sorting import sort_columns
from rigidex.engine.strength import tetrahedron_scale, tetrahedron_strength
from rigidex.jit import allocating, entry, inlined, kernel

# Rows are handled this many at a time, side by side, so that the tables stay in the cache.
_ROWS_AT_ONCE = 192
_BASE_EDGES = 3


@entry
def write_acm(packed: Packed, rows: Ints, strength_constant: float, values: Floats, offsets: Ints) -> None:
    """Write ACM(cloud; 1) of the chosen clouds, each to its run of ``values``, which must start as zeros."""
    for index in rows:
        vector = values[offsets[index] : offsets[index + 1]]
        if len(vector):
            cloud = load_molecule(packed, index)
            _write_radius_blocks(cloud, vector)
            _write_row_blocks(cloud, tetrahedron_scale(strength_constant), vector)


@allocating
def _write_radius_blocks(cloud: Cloud, vector: Floats) -> None:
    """The base radii and the other radii follow from the sorted radii, by counting bases."""
    size = len(cloud.species)
    rows = row_count(size)
    radii = np.empty((size, 1), np.float64)
    for atom in range(size):
        radii[atom, 0] = cloud.atoms[RADIUS, atom]
        vector[0] += row_sum(cloud.distances, atom, atom) / rows
    sort_columns(radii, 0, size, 1)
    for rank in range(size):
        vector[1] += radii[rank, 0] * (size - 1 - rank) / rows
        vector[2] += radii[rank, 0] * rank / rows
    for rank in range(size - 2):
        # Removing the base moves a radius down by none, one or two places.
        stay, move_two = row_count(size - 1 - rank), row_count(rank + 2)
        total = (
            stay * radii[rank, 0]
            + (rows - stay - move_two) * radii[rank + 1, 0]
            + move_two * radii[rank + 2, 0]
        )
        vector[size + 1 + rank] = total / rows


@allocating
def _write_row_blocks(cloud: Cloud, scale: float, vector: Floats) -> None:
    size = len(cloud.species)
    rows = row_count(size)
    reaches = np.empty((size, _ROWS_AT_ONCE), np.float64)
    strengths = np.empty((size, _ROWS_AT_ONCE), np.float64)
    bases = np.empty((4, _ROWS_AT_ONCE), np.float64)
    for start in range(0, rows, _ROWS_AT_ONCE):
        width = min(_ROWS_AT_ONCE, rows - start)
        _fill_tables(cloud, start, width, scale, bases, reaches, strengths)
        sort_columns(reaches, 0, size - 2, width)
        sort_columns(strengths, 0, size - 2, width)
        for rank in range(size - 2):
            vector[3 + rank] += 0.5 * row_sum(reaches, rank, width) / rows
            vector[2 * size - 1 + rank] += row_sum(strengths, rank, width) / rows


@kernel
def _fill_tables(
    cloud: Cloud, start: int, width: int, scale: float, bases: Floats, reaches: Floats, strengths: Floats
) -> None:
    """A column per row: each other atom's summed distance to the two base atoms, and its unsigned strength."""
    atoms, distances, size = cloud.atoms, cloud.distances, len(cloud.species)
    first, second = row_base(start)
    for column in range(unsigned(width)):
        bases[X, column], bases[Y, column], bases[Z, column] = base_normal(atoms, first, second)
        bases[_BASE_EDGES, column] = distances[first, second] + atoms[RADIUS, first] + atoms[RADIUS, second]
        for atom in range(unsigned(size)):
            reaches[atom, column] = distances[first, atom] + distances[second, atom]
        first, second = _next_base(first, second)
    for atom in range(size):
        x, y, z, radius = atoms[X, atom], atoms[Y, atom], atoms[Z, atom], atoms[RADIUS, atom]
        for column in range(unsigned(width)):
            determinant = abs(bases[X, column] * x + bases[Y, column] * y + bases[Z, column] * z)
            perimeter = bases[_BASE_EDGES, column] + radius + reaches[atom, column]
            strengths[atom, column] = tetrahedron_strength(determinant, perimeter, scale)
    first, second = row_base(start)
    for column in range(unsigned(width)):
        # The last two atoms take the places of the base atoms, which are not columns.
        reaches[second, column], strengths[second, column] = (
            reaches[size - 1, column],
            strengths[size - 1, column],
        )
        reaches[first, column], strengths[first, column] = (
            reaches[size - 2, column],
            strengths[size - 2, column],
        )
        first, second = _next_base(first, second)


@inlined
def _next_base(first: int, second: int) -> tuple[int, int]:
    return (first + 1, second) if first + 1 < second else (0, second + 1)
