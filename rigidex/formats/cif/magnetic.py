"""The moments of a magnetic CIF, carried from the listed sites to every atom by its magnetic group."""

import numpy as np

from rigidex.arrays import Floats
from rigidex.formats.cif.crystal import FRACTIONAL
from rigidex.formats.cif.expansion import nearest_offsets
from rigidex.formats.cif.operators import operator_of
from rigidex.formats.cif.symmetry import LISTED, MAGNETIC, MAGNETIC_CENTRINGS
from rigidex.formats.cif.syntax import Block
from rigidex.formats.records.parsed import BadRecord, shown

_MOMENT = "_atom_site_moment_"
_TIME_REVERSAL = "_magnetic_space_group_symop_operation_timereversal"


def moments_in(block: Block, positions: Floats, cell: Floats) -> Floats | None:
    """A Cartesian moment for each atom of the cell. A shared site has the mean of its occupants'."""
    listed = _listed_moments(block, cell)
    if not listed:
        return None
    labels = block.column("_atom_site_label")
    if unknown := listed.keys() - labels:
        raise BadRecord(f"there is a moment for {shown(min(unknown))}, but no such site")
    sites = np.array([block.numbers(tag, default=0.0) for tag in FRACTIONAL]).T
    shares = block.numbers("_atom_site_occupancy", default=1.0) or [1.0] * len(labels)
    operators, times = _magnetic_group(block)
    rotations, translations = operators[:, :3, :3], operators[:, :3, 3]
    # A moment is an axial vector: an inversion leaves it as it is, and time reversal flips it.
    signs = times * np.sign(np.linalg.det(rotations))
    inverse = np.linalg.inv(cell)
    moments, weights = np.zeros_like(positions), np.zeros(len(positions))
    for label, site, share in zip(labels, sites, shares, strict=True):
        if label in listed and share > 0:
            offsets = nearest_offsets((rotations @ site + translations)[:, None] - positions @ inverse)
            atoms = np.linalg.norm(offsets @ cell, axis=2).argmin(axis=1)
            images = signs[:, None] * (rotations @ (listed[label] @ inverse)) @ cell
            np.add.at(moments, atoms, share * images)
            np.add.at(weights, atoms, share)
    return moments / np.where(weights > 0, weights, 1)[:, None]


def _listed_moments(block: Block, cell: Floats) -> dict[str, Floats]:
    def columns(*names: str) -> Floats:
        return np.array([block.numbers(_MOMENT + name, default=0.0) for name in names])

    if block.column(_MOMENT + "crystalaxis_x"):
        axes = cell / np.linalg.norm(cell, axis=1, keepdims=True)
        vectors = columns("crystalaxis_x", "crystalaxis_y", "crystalaxis_z").T @ axes
    elif block.column(_MOMENT + "cartn_x"):
        vectors = columns("cartn_x", "cartn_y", "cartn_z").T
    elif block.column(_MOMENT + "spherical_modulus"):
        polar, azimuth = np.radians(columns("spherical_polar", "spherical_azimuthal"))
        directions = [np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)]
        vectors = (columns("spherical_modulus") * directions).T
    else:
        return {}
    return dict(zip(block.column(_MOMENT + "label"), vectors, strict=True))


def _magnetic_group(block: Block) -> tuple[Floats, Floats]:
    """Every operator as a 4 × 4 matrix, and -1 for those that reverse time."""
    listed = block.column(*MAGNETIC, *LISTED) or ["x,y,z"]
    if reversals := block.column(_TIME_REVERSAL):
        listed = [f"{triplet},{time}" for triplet, time in zip(listed, reversals, strict=True)]
    operators, times = _operators(listed)
    centrings, centring_times = _operators(block.column(*MAGNETIC_CENTRINGS) or ["x,y,z"])
    return (centrings[:, None] @ operators).reshape(-1, 4, 4), np.outer(centring_times, times).ravel()


def _operators(texts: list[str]) -> tuple[Floats, Floats]:
    parts = [text.split(",") for text in texts]
    matrices = [operator_of(",".join(one[:3])).float_seitz() for one in parts]
    return np.array(matrices), np.array([-1.0 if "-1" in "".join(one[3:4]) else 1.0 for one in parts])
