"""Slabs and layers that are stored as crystals, in a box with vacuum."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rigidex.arrays import Flags, Floats, Ints
from rigidex.batch import Batch

if TYPE_CHECKING:
    from rigidex.engine.crystals.sheets import Sheets

# In Å. It is wider than the gap between the layers of a layered crystal.
LINK_REACH = 5.0


class Unboxed(NamedTuple):
    batch: Batch  # in which each boxed slab repeats in two directions only
    directions: Ints  # in how many directions the linked atoms of each structure extend
    kept: Flags  # false for the atoms of a sheet that only repeats another in the box


def without_vacuum(batch: Batch, reach: float = LINK_REACH) -> Unboxed:
    from rigidex.engine.crystals.sheets import find_sheets
    from rigidex.engine.molecules.cloud import Packed

    directions, kept = np.zeros(len(batch), np.int64), np.ones(len(batch.species), bool)
    (crystals,) = np.nonzero(batch.pbc.any(axis=1) & (batch.sizes > 0))
    if not len(crystals):
        return Unboxed(batch, directions, kept)
    chosen = batch.bare(crystals)
    packed = Packed(chosen.positions, chosen.species, chosen.offsets)
    sheets = find_sheets(packed, full_cells(chosen), chosen.pbc, float(reach))
    directions[crystals] = sheets.directions
    positions, cells, pbc = np.array(batch.positions), np.array(batch.cells), np.array(batch.pbc)
    for place in np.flatnonzero((sheets.directions == 2) & chosen.pbc.all(axis=1)).tolist():
        row, axis = crystals[place], sheets.stacking_axes[place]
        ours, found = slice(*batch.offsets[row : row + 2]), slice(*chosen.offsets[place : place + 2])
        if np.ptp(sheets.pieces[found]):
            kept[ours] = _stack_pieces(sheets, place, found, chosen.species[found])
        positions[ours], cells[row] = sheets.positions[found], sheets.cells[place]
        cells[row, axis], pbc[row, axis] = 0, False
    return Unboxed(replace(batch, positions=positions, cells=cells, pbc=pbc), directions, kept)


def full_cells(batch: Batch, length: float = 1.0) -> Floats:
    """The cells, where each vector that does not repeat has this length and is upright on the others."""
    cells = np.array(batch.cells)
    for row in np.flatnonzero(batch.pbc.sum(axis=1) == 1).tolist():
        cells[row, ~batch.pbc[row]] = length * np.linalg.svd(cells[row, batch.pbc[row]])[2][1:]
    (slabs,) = np.nonzero(batch.pbc.sum(axis=1) == 2)
    if len(slabs):
        axes = batch.pbc[slabs].argmin(axis=1)
        normals = np.cross(cells[slabs, axes - 2], cells[slabs, axes - 1])
        cells[slabs, axes] = length * normals / np.linalg.norm(normals, axis=1, keepdims=True)
    return cells


def _stack_pieces(sheets: "Sheets", crystal: int, atoms: slice, species: Ints) -> Flags:
    """Move the pieces so that the box is opened at its widest gap. Returns the atoms of one repeat."""
    from rigidex.engine.overlay.crystals.primitive import PrimitiveCells

    cell, axis, positions = sheets.cells[crystal], sheets.stacking_axes[crystal], sheets.positions[atoms]
    across = np.linalg.inv(cell)[:, axis]
    heights, pieces = positions @ across, np.unique(sheets.pieces[atoms], return_inverse=True)[1]
    bottoms, tops = np.full(pieces.max() + 1, np.inf), np.full(pieces.max() + 1, -np.inf)
    np.minimum.at(bottoms, pieces, heights)
    np.maximum.at(tops, pieces, heights)
    # Between the bottom of each piece and the top of the nearest image of each below it.
    gaps = (bottoms[:, None] - bottoms - 1e-9) % 1 - (tops - bottoms)
    above = bottoms - bottoms[gaps.min(axis=1).argmax()] + 1e-6
    positions -= np.floor(above)[pieces, None] * cell[axis]
    count, first = len(positions), np.zeros(1, np.int64)
    primitive = PrimitiveCells(positions, species, np.array([0, count]), cell[None]).including(first, first)
    repeats = count // math.gcd(count, *np.rint(primitive.bases[0] @ across * count).astype(int).tolist())
    return (above % 1 < (1 - 1e-3) / repeats)[pieces]
