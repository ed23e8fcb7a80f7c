"""What data sets call the parts of a structure. Where a set has several of them, the first counts."""

from collections.abc import Container

POSITIONS = (
    *("cartesian_site_positions", "conformations", "coordinates", "positions", "coords", "coord", "pos"),
    *("R", "atXYZ", "geometry"),
)
ELEMENTS = (
    *("species_at_sites", "atomic_numbers", "numbers", "nuclear_charges", "z", "Z", "atNUM", "symbols"),
    *("species", "elements"),
)
OFFSETS = ("offsets", "ptr")
COUNTS = ("N", "natoms", "n_atoms", "num_atoms", *OFFSETS)
CELLS = ("lattice_vectors", "cell", "cells", "lattice", "lattice_mat", "box")
PERIODICITY = ("dimension_types", "pbc", "periodic")
UNITS = ("r_unit", "length_unit", "distance_unit", "positions_unit")
# What OPTIMADE says again about the sites.
DERIVED = ("species", "elements", "elements_ratios", "structure_features", "assemblies")
EXPECTED = "arrays of positions and elements, such as coordinates and atomic_numbers, or R and z"

# Short names, which are replaced by those that other formats use.
RENAMED = {
    "E": "energy",
    "energies": "energy",
    "F": "forces",
    "force": "forces",
    "wB97x_6-31G(d).forces": "forces",
}
# The main energy of SPICE, ANI-1x, QM7-X, Transition1x and MPtrj, which also keeps its own name.
MAIN_ENERGIES = (
    "dft_total_energy",
    "wb97x_dz.energy",
    "ePBE0+MBD",
    "wB97x_6-31G(d).energy",
    "uncorrected_total_energy",
)


def first_of(names: tuple[str, ...], present: Container[str]) -> str | None:
    return next((name for name in names if name in present), None)
