"""From the best overlay of two primitive cells to both crystals in one cell, and to the atoms as given."""

from typing import NamedTuple

import numpy as np

from rigidex.arrays import Flags, Floats, Ints
from rigidex.engine.overlay.crystals.primitive import SOURCE, Cells
from rigidex.engine.overlay.crystals.search import LARGE_CELL, SMALL_CELL, SWAPPED, Best
from rigidex.engine.overlay.crystals.torus import SLAB_HEIGHT

_PAIRS_AT_ONCE = 1 << 20


class CommonCell(NamedTuple):
    """Two crystals in the cell with their mean metric, turned as the first is. Equal rows are partners."""

    cell: Floats
    positions: Floats  # (2, atoms, 3)
    atoms: Ints  # (2, atoms) a given atom that each row is a repeat of
    own_cells: Floats  # (2, 3, 3) the same cell in each crystal as given
    own_fractions: Floats  # (2, atoms, 3) the rows in those cells
    pbc: Flags  # a slab's third vector only gives its normal
    averaged: bool  # whether rattled repeats were averaged


def common_cell(firsts: Cells, seconds: Cells, best: Best) -> CommonCell:
    """The overlay that a search left in ``best``."""
    small, large, swapped = (int(best.figures[entry]) for entry in (SMALL_CELL, LARGE_CELL, SWAPPED))
    smalls, larges = (seconds, firsts) if swapped else (firsts, seconds)
    start, count = larges.runs[large]
    rows, partners = start + np.arange(count), smalls.runs[small, 0] + best.partners[:count]
    shifted = larges.fractions[rows] + best.shifts[:count]
    origin = smalls.fractions[partners[0]] @ np.linalg.inv(best.supercell) - shifted[0]
    order = slice(None, None, -1 if swapped else 1)
    cells = np.array([best.supercell @ smalls.bases[small], larges.bases[large]])[order]
    fractions = np.array([shifted + origin, larges.fractions[rows]])[order]
    atoms = np.array([smalls.labels[partners, SOURCE], larges.labels[rows, SOURCE]])[order]
    shifts = best.shifts[:count] if swapped else -best.shifts[:count]
    if np.linalg.det(cells[0]) < 0:
        cells, fractions, shifts = -cells, -fractions, -shifts
    # The margin keeps an atom at -0.000001 on the near face.
    pbc = np.array([True, True, abs(np.linalg.norm(cells[0, 2]) - SLAB_HEIGHT) > 1e-3])
    fractions -= np.floor(fractions[0] + 1e-4) * pbc
    _, stretches, axes = np.linalg.svd(np.linalg.solve(cells[0], cells[1]).T)
    cell = cells[0] @ axes.T * np.sqrt((1 + stretches**2) / 2) @ axes
    return CommonCell(
        cell,
        np.array([fractions[0], fractions[0] + shifts]) @ cell,
        atoms,
        cells,
        fractions,
        pbc,
        small % 2 == 1,
    )


def rigid_part(common: CommonCell) -> tuple[Floats, Floats]:
    """The rotation and translation that take the second crystal onto the first, but for the strain."""
    left, _, right = np.linalg.svd(np.linalg.solve(common.own_cells[1], common.own_cells[0]))
    rotation = (left @ right).T
    first, second = (common.own_fractions @ common.own_cells).mean(axis=1)
    return rotation, first - rotation @ second


def given_supercell(common: CommonCell, first_cell: Floats, second_cell: Floats) -> Floats:
    """The vectors of the first crystal's given cell, in terms of the second's."""
    carried = first_cell @ np.linalg.solve(*common.own_cells)
    return (carried @ np.linalg.inv(second_cell)).round(9) + 0.0


def given_partners(common: CommonCell, first: Floats, second: Floats, second_cell: Floats) -> Ints:
    """For each given position in the first crystal, the given atom of the second that lies on it."""
    ours, theirs = common.own_cells
    fractions = common.own_fractions
    rows = _nearest(first, fractions[0] @ ours, ours)
    carried = first @ np.linalg.inv(ours) + (fractions[1] - fractions[0])[rows]
    return _nearest(carried @ theirs, second, second_cell)


def _nearest(points: Floats, atoms: Floats, cell: Floats) -> Ints:
    """Each point is almost on an image of an atom, so rounding finds that image."""
    to_fractions, found = np.linalg.inv(cell), []
    for part in np.array_split(points, 1 + len(points) * len(atoms) // _PAIRS_AT_ONCE):
        gaps = (part @ to_fractions)[:, None] - atoms @ to_fractions
        found.append((((gaps - np.rint(gaps)) @ cell) ** 2).sum(axis=2).argmin(axis=1))
    return np.concatenate(found)
