"""The coordinates that the page draws: a duplicate on its representative, or beside it."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from rigidex.arrays import Floats
from rigidex.batch import Batch
from rigidex.elements import SYMBOLS
from rigidex.errors import InputError
from rigidex.search.compare.overlaid import overlaid
from rigidex.search.compare.overlay import pair_alignment
from rigidex.search.inputs.compared import compared_atoms, reshaped
from rigidex.search.options import Comparison
from rigidex.search.spaces.alignment import CrystalAlignment
from rigidex.structure import Structure

# More than this would turn too slowly on a canvas.
MOST_ATOMS = 2000
_VISIBLE_RMSD = 0.01


def element_table() -> list[tuple[str, float]]:
    """The symbol and covalent radius for each atomic number."""
    import gemmi

    return [(symbol, round(gemmi.Element(symbol).covalent_r, 2)) for symbol in SYMBOLS]


def scene_of(kept: Structure, dropped: Structure, comparison: Comparison) -> dict[str, Any]:
    """Two shapes. If they have an ``overlay``, they share one frame; otherwise each has its own."""
    sides = Batch.pack([kept]), Batch.pack([dropped])
    try:
        alignment = pair_alignment(*sides, comparison)
    except InputError:
        return side_by_side((kept, dropped), comparison)
    kept, dropped = (reshaped(side, comparison).structure(0) for side in sides)
    if isinstance(alignment, CrystalAlignment):
        return _crystal_overlay(sides, alignment, comparison)
    moved = dropped.positions @ alignment.rotation.T + alignment.translation
    (compared,) = np.nonzero(compared_atoms(sides[0], comparison))
    worst = np.linalg.norm(kept.positions[compared] - moved[alignment.permutation], axis=1).argmax()
    return {
        "shapes": [
            _shape(kept, _facing(kept.positions, kept.positions)),
            _shape(dropped, _facing(moved, kept.positions)),
        ],
        "overlay": {
            "rmsd": alignment.rmsd,
            "maxShift": alignment.max_shift,
            "worst": [int(compared[worst]), int(alignment.permutation[worst])],
            "mirrored": alignment.mirrored,
            "mirrorRmsd": _closer_mirror_rmsd(sides, comparison, alignment.rmsd),
        },
    }


def side_by_side(structures: tuple[Structure, ...], comparison: Comparison) -> dict[str, Any]:
    seen = [reshaped(Batch.pack([each]), comparison).structure(0) for each in structures]
    if seen[0].cell is not None:
        return {"shapes": list(map(_crystal, seen))}
    shapes = [_shape(each, _facing(each.positions, each.positions)) for each in seen]
    return {"shapes": shapes, "dimension": seen[0].positions.shape[1]}


def _crystal_overlay(
    sides: tuple[Batch, Batch], alignment: CrystalAlignment, comparison: Comparison
) -> dict[str, Any]:
    """Both in the common cell, where equal rows are partners. Each also brings its own form of that cell."""
    common = alignment.common
    # A slab's cell is drawn flat, through its middle.
    lift = (common.positions[0] @ np.linalg.inv(common.cell)).mean(axis=0) * ~common.pbc @ common.cell
    shapes = [
        _shape(crystal, crystal.positions - lift)
        | {"cell": common.cell[common.pbc].round(4).tolist(), "own": own[common.pbc].round(4).tolist()}
        for crystal, own in zip(overlaid(*sides, alignment, comparison), common.own_cells, strict=True)
    ]
    worst = int(np.linalg.norm(common.positions[0] - common.positions[1], axis=1).argmax())
    overlay = {"rmsd": alignment.rmsd, "maxShift": alignment.max_shift, "worst": [worst, worst]}
    overlay |= {"mirrored": alignment.mirrored, "strain": alignment.strain, "averaged": common.averaged}
    return {"shapes": shapes, "overlay": overlay}


def _closer_mirror_rmsd(sides: tuple[Batch, Batch], comparison: Comparison, rmsd: float) -> float | None:
    """The two hands of a nearly flat molecule are a small distance apart, yet overlay poorly."""
    if comparison.ignore_chirality or comparison.in_place or rmsd < _VISIBLE_RMSD:
        return None
    reflected = pair_alignment(*sides, replace(comparison, ignore_chirality=True))
    return reflected.rmsd if reflected.mirrored and reflected.rmsd < rmsd / 2 else None


def _facing(points: Floats, frame: Floats) -> Floats:
    """The points along the three longest principal axes of ``frame``, so that it is first seen face on."""
    centred = frame - frame.mean(axis=0)
    axes = np.linalg.eigh(centred.T @ centred)[1][:, ::-1].copy()
    # A reflection would show the other hand of a chiral molecule.
    axes[:, -1] *= np.sign(np.linalg.det(axes))
    turned = (points - frame.mean(axis=0)) @ axes[:, :3]
    return np.pad(turned, ((0, 0), (0, 3 - turned.shape[1])))


def _crystal(crystal: Structure) -> dict[str, Any]:
    """The sites wrapped into the cell, with only the vectors that repeat."""
    assert crystal.cell is not None
    vectors = crystal.cell[crystal.pbc]
    # The margin keeps a site at -0.000001 on the near face.
    positions = crystal.positions - np.floor(crystal.positions @ np.linalg.pinv(vectors) + 1e-4) @ vectors
    return _shape(crystal, positions) | {"cell": vectors.round(4).tolist()}


def _shape(structure: Structure, positions: Floats) -> dict[str, Any]:
    # Thousandths of an ångström, and more for a cloud that is small in its own units.
    extent = float(np.abs(positions).max())
    decimals = 3 - math.floor(math.log10(extent)) if 1e-9 < extent < 1 else 3
    return {"numbers": structure.elements.tolist(), "xyz": positions.round(decimals).ravel().tolist()}
