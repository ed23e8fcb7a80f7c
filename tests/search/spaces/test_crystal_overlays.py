"""The overlay of crystals under the default distance."""

import numpy as np
import pytest
from click.testing import CliRunner
from support import INPUTS, crystal, disguised, mirrored, molecule, supercell, transformed

import rigidex
from rigidex import InputError, Structure
from rigidex.cli import cli

# Random crystals have such atoms.
pytestmark = pytest.mark.filterwarnings("ignore:.*closer than any bond")

MATCHING = INPUTS / "matching"


def roomy(rng, elements):
    return transformed(crystal(rng, elements), np.eye(3) * 1.5)


def misses(first, second, alignment):
    """How far each atom of the first is from its partner, up to the lattices of both."""
    moved = second.positions[alignment.permutation] @ alignment.rotation.T + alignment.translation
    cell = min(first.cell, second.cell @ alignment.rotation.T, key=lambda cell: abs(np.linalg.det(cell)))
    gaps = (moved - first.positions) @ np.linalg.inv(cell)
    return np.linalg.norm((gaps - np.rint(gaps)) @ cell, axis=1)


@pytest.mark.parametrize("repeats", [(1, 1, 1), (2, 1, 3)])
@pytest.mark.parametrize("swap", [False, True])
def test_the_alignment_is_what_it_says(rng, repeats, swap):
    small = roomy(rng, "CCNOH")
    first, second = [small, disguised(supercell(small, repeats), rng, 0.05)][:: -1 if swap else 1]
    alignment = rigidex.align(first, second)
    assert alignment.strain == 0 and not alignment.mirrored
    assert (first.elements == second.elements[alignment.permutation]).all()
    assert alignment.supercell == pytest.approx(np.diag(np.array(repeats) ** (1.0 if swap else -1.0)))
    assert misses(first, second, alignment).max() <= alignment.max_shift + 1e-9
    if len(first) >= len(second):
        assert np.sqrt((misses(first, second, alignment) ** 2).mean()) == pytest.approx(alignment.rmsd)


def test_a_mirror_image_is_reflected_only_if_it_must_be(rng):
    chiral = roomy(rng, "CNOFS")
    other_hand = disguised(mirrored(chiral), rng)
    alignment = rigidex.align(chiral, other_hand, ignore_chirality=True)
    assert alignment.mirrored and alignment.rmsd == 0 and misses(chiral, other_hand, alignment).max() < 1e-9
    assert not rigidex.align(MATCHING / "salt.cif", MATCHING / "salt_dft.cif", ignore_chirality=True).mirrored


def test_the_rmsd_column_is_filled_beside_molecules_slabs_and_wires(rng):
    originals = [roomy(rng, "CCNO"), molecule(rng, "CCNO"), crystal(rng, "CCNO", pbc=[True, True, False])]
    originals.append(crystal(rng, "CCNO", pbc=[True, False, False]))
    copies = [disguised(each, rng, 0.01) for each in originals]
    table = rigidex.pairs(originals + copies, 0.1)
    expected = [rigidex.align(*pair).rmsd for pair in zip(originals[:3], copies[:3], strict=True)]
    assert table.rmsd.tolist() == pytest.approx([*expected, np.nan], nan_ok=True)
    with pytest.raises(InputError, match="a wire cannot be overlaid"):
        rigidex.align(originals[3], copies[3])


def test_polytypes_are_alike_only_locally():
    row = rigidex.compare(MATCHING / "sic_10H.vasp", MATCHING / "sic_15R.vasp")
    assert row["distance"] < 1e-4 and row["rmsd"] == pytest.approx(0.53, abs=0.005)
    assert row["relation"] == "alike only locally"
    assert rigidex.compare(MATCHING / "salt.cif", MATCHING / "salt_dft.cif", 0.2)["relation"] == "same"


def test_crystals_with_no_overlay_have_an_empty_rmsd():
    dense, open_ = (Structure([[0, 0, 0]], ["Po"], np.eye(3) * side) for side in (3, 5))
    assert np.isnan(rigidex.compare(dense, open_)["rmsd"])
    with pytest.raises(InputError, match="no overlay within an RMSD of 1 Å"):
        rigidex.align(dense, open_)


def test_aligned_writes_both_in_the_mean_cell(rng, tmp_path):
    first = roomy(rng, "CCNOH")
    stretch = np.diag([1.02, 0.99, 1.0])
    second = disguised(transformed(supercell(first, (1, 2, 1)), stretch), rng, 0.04)
    paths = [tmp_path / name for name in ("a.extxyz", "b.extxyz", "both.extxyz")]
    for path, structure in zip(paths[:2], (first, second), strict=True):
        rigidex.write(path, [structure])
    CliRunner().invoke(
        cli, ["compare", *map(str, paths[:2]), "--aligned", str(paths[2])], catch_exceptions=False
    )
    ours, theirs = rigidex.read(paths[2])
    strain = np.linalg.norm(np.log(stretch.diagonal()))
    assert (ours.cell == theirs.cell).all() and (ours.elements == theirs.elements).all() and len(ours) == 10
    assert theirs.properties["strain"] == pytest.approx(strain, abs=1e-6)
    shifts = ((ours.positions - theirs.positions) ** 2).sum(axis=1)
    assert theirs.properties["rmsd"] == pytest.approx(np.sqrt(shifts.mean() + 5 * strain**2), abs=1e-6)
    assert rigidex.align(transformed(first, np.sqrt((np.eye(3) + stretch**2) / 2)), ours).rmsd < 1e-6
