"""A 3D cloud around its anchor, in the layout that the SCD kernels read."""

from typing import NamedTuple

import numpy as np

from rigidex.arrays import Floats, Ints
from rigidex.engine.scalars import fill, unsigned
from rigidex.engine.sorting import sort_columns
from rigidex.engine.strength import tetrahedron_strength
from rigidex.jit import allocating, inlined, kernel

# Rows of ``Cloud.atoms``. One table keeps the number of arguments in hot calls down.
X, Y, Z, RADIUS, HEIGHT = range(5)


class Packed(NamedTuple):
    """Many clouds. Cloud c owns atoms offsets[c] to offsets[c + 1]."""

    positions: Floats
    species: Ints
    offsets: Ints


class Cloud(NamedTuple):
    """Atoms grouped by species, with the anchor at the origin."""

    atoms: Floats  # (5, m); a height is the cost of leaving the atom unmatched, infinite in a molecule
    distances: Floats  # (m, m)
    species: Ints  # (m,) ascending


@allocating
def new_cloud(size: int) -> Cloud:
    """Space for a cloud, to be filled with coordinates and then measured."""
    return Cloud(
        np.empty((5, size), np.float64), np.empty((size, size), np.float64), np.empty(size, np.int64)
    )


@kernel
def measure_cloud(cloud: Cloud) -> None:
    """Fill in the radii and distances from the coordinates."""
    atoms = cloud.atoms
    for atom in range(unsigned(len(cloud.species))):
        x, y, z = atoms[X, atom], atoms[Y, atom], atoms[Z, atom]
        atoms[RADIUS, atom] = np.sqrt(x * x + y * y + z * z)
        for other in range(unsigned(len(cloud.species))):
            dx, dy, dz = atoms[X, other] - x, atoms[Y, other] - y, atoms[Z, other] - z
            cloud.distances[atom, other] = np.sqrt(dx * dx + dy * dy + dz * dz)


@allocating
def species_order(packed: Packed, index: int) -> Ints:
    """The atoms of one cloud, counted from its first, in a stable order of species."""
    start = packed.offsets[index]
    order = np.empty(packed.offsets[index + 1] - start, np.int64)
    for atom in range(len(order)):
        place = atom
        while place > 0 and packed.species[start + order[place - 1]] > packed.species[start + atom]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = atom
    return order


@allocating
def load_molecule(packed: Packed, index: int) -> Cloud:
    """One of the packed clouds, anchored at its centroid."""
    start = packed.offsets[index]
    order = species_order(packed, index)
    cloud = new_cloud(len(order))
    for axis in range(3):
        # Measuring from the first atom keeps the sum accurate far from the origin.
        total = 0.0
        for atom in range(len(order)):
            cloud.atoms[axis, atom] = (
                packed.positions[start + order[atom], axis] - packed.positions[start, axis]
            )
            total += cloud.atoms[axis, atom]
        for atom in range(len(order)):
            cloud.atoms[axis, atom] -= total / len(order)
    for atom in range(len(order)):
        cloud.species[atom] = packed.species[start + order[atom]]
        cloud.atoms[HEIGHT, atom] = np.inf
    measure_cloud(cloud)
    return cloud


@allocating
def reordered(cloud: Cloud, order: Ints) -> Cloud:
    """The cloud with its atom order[k] in place k."""
    result = new_cloud(len(order))
    for atom in range(len(order)):
        result.species[atom] = cloud.species[order[atom]]
        for field in range(5):
            result.atoms[field, atom] = cloud.atoms[field, order[atom]]
    measure_cloud(result)
    return result


@inlined
def same_formula(first: Cloud, second: Cloud) -> bool:
    """Whether the two hold the same species in the same numbers."""
    if len(first.species) != len(second.species):
        return False
    differences = 0
    for atom in range(len(first.species)):
        differences += first.species[atom] != second.species[atom]
    return differences == 0


@inlined
def species_end(species: Ints, start: int) -> int:
    """Where the run of one species that begins at ``start`` ends."""
    end = start + 1
    while end < len(species) and species[end] == species[start]:
        end += 1
    return end


@allocating
def species_ranges(first: Ints, second: Ints) -> Ints:
    """For each of the first species, the start and end of its run among the second: shape (m, 2)."""
    ranges = np.empty((len(first), 2), np.int64)
    start, end = 0, 0
    for atom in range(len(first)):
        while start < len(second) and second[start] < first[atom]:
            start += 1
        while end < len(second) and second[end] <= first[atom]:
            end += 1
        ranges[atom, 0], ranges[atom, 1] = start, end
    return ranges


@allocating
def atom_profiles(cloud: Cloud) -> Floats:
    """For each atom, its distances to all atoms, sorted within each species: shape (m, m)."""
    size = len(cloud.species)
    profiles = np.empty((size, size), np.float64)
    for atom in range(unsigned(size)):
        for other in range(unsigned(size)):
            profiles[atom, other] = cloud.distances[atom, other]
    start = 0
    while start < size:
        end = species_end(cloud.species, start)
        sort_columns(profiles, start, end, size)
        start = end
    for atom in range(unsigned(size)):
        for other in range(atom):
            profiles[atom, other], profiles[other, atom] = profiles[other, atom], profiles[atom, other]
    return profiles


@inlined
def row_count(size: int) -> int:
    """The number of bases: unordered pairs of atoms."""
    return size * (size - 1) // 2


@inlined
def row_index(low: int, high: int) -> int:
    """The row whose base is the atoms low < high."""
    return (high * (high - 1) >> 1) + low


@inlined
def row_base(row: int) -> tuple[int, int]:
    """The inverse of `row_index`."""
    high = int(0.5 + np.sqrt(0.25 + 2.0 * row))
    return row - row_index(0, high), high


@inlined
def base_normal(atoms: Floats, first: int, second: int) -> tuple[float, float, float]:
    """The cross product of two atoms' positions."""
    return (
        atoms[Y, first] * atoms[Z, second] - atoms[Z, first] * atoms[Y, second],
        atoms[Z, first] * atoms[X, second] - atoms[X, first] * atoms[Z, second],
        atoms[X, first] * atoms[Y, second] - atoms[Y, first] * atoms[X, second],
    )


@inlined
def row_strengths(cloud: Cloud, first: int, second: int, scale: float, out: Floats, line: int) -> None:
    """Write each atom's strength on the base (first, second, anchor) to out[line]. A negative scale mirrors."""
    atoms, distances = cloud.atoms, cloud.distances
    normal_x, normal_y, normal_z = base_normal(atoms, first, second)
    base_edges = distances[first, second] + (atoms[RADIUS, first] + atoms[RADIUS, second])
    for atom in range(unsigned(len(cloud.species))):
        determinant = normal_x * atoms[X, atom] + normal_y * atoms[Y, atom] + normal_z * atoms[Z, atom]
        perimeter = base_edges + atoms[RADIUS, atom] + (distances[first, atom] + distances[second, atom])
        out[line, atom] = tetrahedron_strength(determinant, perimeter, scale)


@kernel
def widest_base(cloud: Cloud) -> tuple[int, int]:
    """Two atoms, low < high, that span a large triangle with the anchor, and so locate all others well."""
    outermost = 0
    for atom in range(len(cloud.species)):
        if cloud.atoms[RADIUS, atom] > cloud.atoms[RADIUS, outermost]:
            outermost = atom
    partner, widest = 0, -1.0
    for atom in range(len(cloud.species)):
        x, y, z = base_normal(cloud.atoms, outermost, atom)
        if atom != outermost and x * x + y * y + z * z > widest:
            partner, widest = atom, x * x + y * y + z * z
    return min(outermost, partner), max(outermost, partner)


@allocating
def filled_ints(size: int, value: int) -> Ints:
    """``np.full`` for integers, which compiles in a fraction of the time."""
    values = np.empty(size, np.int64)
    fill(values, value)
    return values
