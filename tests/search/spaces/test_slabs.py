"""The RMSD of slabs, and slabs that are stored in boxes."""

import numpy as np
import pytest
from reference_crystal_rmsd import crystal_rmsd
from support import INPUTS, crystal, disguised, mirrored, supercell, transformed

import rigidex
from rigidex import OptionError, Structure

MERGES = INPUTS / "merges"
RMSD, UNBOXED = {"metric": "rmsd"}, {"metric": "rmsd", "ignore_vacuum": True}
HEIGHT = 60.0


def slab(rng, atoms, kinds=2):
    cell = np.diag([*rng.uniform(2.6, 3.6, 2), HEIGHT])
    cell[1, 0] = rng.uniform(-1, 1)
    return Structure(
        rng.random((atoms, 3)) * [1, 1, 3 / HEIGHT] @ cell, 6 + np.arange(atoms) % kinds, cell, pbc=[1, 1, 0]
    )


def literal(structure):
    return structure.cell, structure.positions @ np.linalg.inv(structure.cell), structure.elements


def boxed(rng, structure, vacuum):
    """In a leaning box, with a skewed cell of which no vector need lie in the plane."""
    cell = structure.cell.copy()
    cell[2] = [*rng.normal(size=2), np.ptp(structure.positions[:, 2]) + vacuum]
    shears = np.triu(rng.integers(-2, 3, (2, 3, 3)), 1) + np.eye(3)
    cell = rng.permutation(shears[0] @ shears[1].T) @ cell
    wrapped = (structure.positions + rng.normal(size=3)) @ np.linalg.inv(cell) % 1 @ cell
    return disguised(Structure(wrapped, structure.elements, cell), rng)


@pytest.mark.parametrize(("atoms", "repeats"), [(1, 1), (2, 1), (4, 1), (5, 1), (2, 2), (1, 2)])
def test_the_rmsd_of_slabs_equals_the_literal_search(atoms, repeats):
    rng, finite = np.random.default_rng(10 * atoms + repeats), 0
    for turn in range(8):
        first = slab(rng, atoms, 1 + turn % 2)
        other = supercell(first if turn % 4 < 3 else slab(rng, atoms, 1 + turn % 2), (repeats, 1, 1))
        stretch = np.eye(3)
        stretch[:2, :2] += rng.normal(scale=0.05, size=(2, 2))
        shifts = rng.normal(size=(len(other), 3))
        shifts *= 0.45 / np.linalg.norm(shifts - shifts.mean(axis=0) * (len(other) > 1), axis=1).mean()
        second = transformed(
            Structure(other.positions + shifts, other.elements, other.cell, pbc=other.pbc), stretch
        )
        second, mirror = mirrored(second) if turn % 3 == 1 else second, turn % 2 == 0
        expected = crystal_rmsd(literal(first), literal(second), 0.8, mirror, slabs=True)
        row = rigidex.compare(
            disguised(first, rng), boxed(rng, second, 9), ignore_chirality=mirror, **UNBOXED
        )
        assert min(row["distance"], 0.8) == pytest.approx(min(expected[0], 0.8), abs=1e-8)
        if expected[0] < np.inf:
            finite += 1
            assert row["max_shift"] == pytest.approx(expected[1], abs=1e-8)
            assert len(rigidex.pairs([first, second], row["distance"], ignore_chirality=mirror, **RMSD)) == 1
    assert finite >= 3


def test_turning_over_is_a_rotation_and_a_slab_is_no_crystal(rng):
    chiral = slab(rng, 5, kinds=5)
    assert rigidex.distance(chiral, transformed(chiral, np.diag([1.0, -1, -1])), **RMSD) == 0
    assert (
        rigidex.compare(chiral, transformed(chiral, np.diag([1.0, 1, -1])), **RMSD)["relation"]
        == "mirror images"
    )
    assert rigidex.distance(chiral, boxed(rng, chiral, 9), **RMSD) == np.inf


@pytest.mark.parametrize("metric", ["bottleneck", "emd", "rmsd"])
def test_a_slab_is_the_same_in_any_box_and_a_solid_is_unchanged(rng, metric, tmp_path):
    sheet, solid = slab(rng, 4), crystal(rng, "CCNO")
    # The last atom lies too far above the sheet to be linked to it.
    covered = Structure([*sheet.positions, [0, 0, 9]], [*sheet.elements, 8], sheet.cell, pbc=sheet.pbc)
    for original in (sheet, covered):
        copies = [boxed(rng, original, 12), boxed(rng, supercell(original, (2, 1, 1)), 20)]
        copies.append(supercell(boxed(rng, original, 10), (2, 1, 2)))
        library = rigidex.Library(tmp_path / str(len(original)))
        library.add(copies)
        assert len(library.query(original, within=1e-6, metric=metric, ignore_vacuum=True)) == 3
    rattled = disguised(solid, rng, 0.05)
    assert rigidex.distance(solid, rattled, metric=metric, ignore_vacuum=True) == rigidex.distance(
        solid, rattled, metric=metric
    )


def test_the_overlay_of_two_slabs_is_what_it_claims(rng, tmp_path):
    first = slab(rng, 4)
    second = disguised(first, rng, 0.05)
    overlay = rigidex.align(first, second, **RMSD)
    gaps = second.positions[overlay.permutation] @ overlay.rotation.T + overlay.translation - first.positions
    fractions = gaps @ np.linalg.inv(first.cell)
    shifts = np.linalg.norm((fractions - np.rint(fractions) * first.pbc) @ first.cell, axis=1)
    assert (np.sqrt((shifts**2).mean()), shifts.max()) == pytest.approx((overlay.rmsd, overlay.max_shift))


def test_one_monolayer_in_two_boxes():
    thin, thick, strained = (MERGES / f"mos2_vacuum{name}.vasp" for name in ("15", "20", "20_strained"))
    result = rigidex.dedup([thin, thick])
    assert (result.attrs["kept"], result.rmsd[1]) == (1, pytest.approx(0, abs=1e-6))
    assert rigidex.distance(thin, thick, **UNBOXED) == pytest.approx(0, abs=1e-6)
    assert rigidex.distance(thin, strained, **UNBOXED) == pytest.approx(0.047, abs=5e-4)
    assert "add --ignore-vacuum" in rigidex.dedup([thin, thick], **RMSD).attrs["notes"][0]
    assert rigidex.dedup([thin, thick], **UNBOXED).attrs["notes"] == []


@pytest.mark.parametrize("other", ["ignore_scale", "ignore_cell"])
def test_options_that_need_a_volume_or_no_cell_are_refused(other):
    with pytest.raises(OptionError, match=rf"{other} .* cannot go with ignore_vacuum"):
        rigidex.dedup(MERGES / "mos2_vacuum15.vasp", ignore_vacuum=True, **{other: True})


def test_real_monolayers(corpus):
    result = rigidex.dedup(corpus / "crystals/monolayers/2D.tgz", ignore_chirality=True, **UNBOXED)
    assert 57 <= len(result) - result.attrs["kept"] < 100
