"""``find`` lists the sets that enumeration does, in molecules and in any cell of a crystal."""

import numpy as np
import pytest
from reference_matching import graph, occurrences, with_bonds
from support import crystal, disguised, rotation, supercell, transformed

import rigidex
from rigidex import Structure
from rigidex.engine.matching.links import BONDING_RADII


def assert_finds(expected, motif, structure, threshold, **options):
    table = rigidex.find(motif, structure, threshold, **options)
    assert table["rmsd"].tolist() == pytest.approx([each[0] for each in expected], abs=1e-8)
    assert sorted(map(sorted, table["atoms"])) == sorted(each[2] for each in expected)
    return table


def assert_cuts_exactly(expected, motif, structure, **options):
    edge = expected[len(expected) // 2][0]
    for threshold in (edge + 1e-7, edge - 1e-7):
        assert_finds(
            [each for each in expected if each[0] <= threshold], motif, structure, threshold, **options
        )


@pytest.mark.parametrize("elements", ["CO", "CCC", "OXC", "CCOX", "CCCOO"])
@pytest.mark.parametrize("flat", [1, [1, 1, 0], [1, 0, 0]], ids=["solid", "planar", "linear"])
def test_in_a_molecule(elements, flat, rng):
    for options in ({}, {"mirror": True}, {"in_place": True}):
        motif = Structure(rng.normal(size=(len(elements), 3)) * flat, list(elements))
        molecule = Structure(rng.normal(size=(8, 3)), list("CCCCOOON"))
        widest = 2.6 if "in_place" in options else 1.0
        expected = occurrences(motif, molecule, widest, **options)
        flags = {"ignore_chirality" if name == "mirror" else name: True for name in options}
        table = assert_finds(expected, motif, molecule, widest, **flags)
        assert all(
            molecule.symbols[atom] == element or element == "X"
            for atoms in table["atoms"]
            for atom, element in zip(atoms, elements, strict=True)
        )
        assert_cuts_exactly(expected, motif, molecule, **flags)
        if flat == 1 and len(elements) > 2:
            most = expected[len(expected) // 2][1] + 1e-7
            within = [each for each in expected if each[1] <= most]
            assert_finds(within, motif, molecule, widest, max_shift=most, **flags)


@pytest.mark.parametrize("pbc", [True, [True, False, True], [False, True, False]], ids=str)
@pytest.mark.parametrize("elements", ["CC", "CCO", "XCO"])
def test_in_any_cell_of_a_crystal_slab_or_wire(elements, pbc, rng):
    structure = transformed(crystal(rng, "CCO", pbc), 1.3 * np.eye(3))
    points = structure.positions[: len(elements)] + rng.normal(scale=0.2, size=(len(elements), 3))
    motif = Structure(
        points + np.outer(np.arange(len(elements)) == 1, structure.cell[structure.pbc][0]), list(elements)
    )
    expected = occurrences(motif, structure, 0.7)
    assert_finds(expected, motif, structure, 0.7)
    shear = np.array([[1, 0, 0], [0, 1, 0], [7, 0, 1]] if structure.pbc[0] else np.eye(3))
    strayed = structure.positions + (rng.integers(-30, 30, (3, 3)) * structure.pbc) @ structure.cell
    turn = rotation(rng)
    other = Structure(strayed @ turn, structure.elements, shear @ structure.cell @ turn, pbc=pbc)
    assert_cuts_exactly(expected, motif, other)
    larger = disguised(supercell(structure, 1 + structure.pbc), rng)
    repeated = np.repeat([each[0] for each in expected], len(larger) // len(structure))
    assert rigidex.find(motif, larger, 0.7)["rmsd"].to_numpy() == pytest.approx(repeated, abs=1e-8)


def test_images_of_one_atom_are_different_atoms():
    cubic = Structure([[0, 0, 0]], ["Po"], 3 * np.eye(3))
    square = Structure([[0, 0, 0], [3, 0, 0], [3, 3, 0], [0, 3, 0]], ["Po"] * 4)
    assert rigidex.find(square, cubic, 0)["atoms"].tolist() == [[0] * 4] * 3


@pytest.mark.parametrize("text", ["CC", "HCH", "C(H)(H)CH", "C1CC1H", "HCH.C", "XCX"])
def test_with_listed_bonds(text, rng):
    elements, bonds = graph("HC(H)(H)C1C(H)(H)C1H")
    molecule = with_bonds(rng.normal(size=(len(elements), 3)), elements, bonds)
    kinds, motif_bonds = graph(text)
    motif = with_bonds(rng.normal(size=(len(kinds), 3)), kinds, motif_bonds)
    expected = occurrences(
        motif, molecule, 1.6, lambda *ends: (min(ends[:2]), max(ends[:2])) in bonds, motif_bonds
    )
    assert_finds(expected, motif, molecule, 1.6, bonds=True)
    assert_cuts_exactly(expected, motif, molecule, bonds=True)


@pytest.mark.parametrize("text", ["SI", "ISI", "S1IS1", "SI.S"])
def test_with_bonds_across_the_faces_of_a_cell(text, rng):
    structure, (kinds, motif_bonds) = crystal(rng, "SSI"), graph(text)
    radii = BONDING_RADII[structure.elements]
    motif = with_bonds(rng.normal(size=(len(kinds), 3)), kinds, motif_bonds)
    expected = occurrences(
        motif, structure, 0.8, lambda one, other, gap: gap < radii[one] + radii[other], motif_bonds
    )
    assert_finds(expected, motif, structure, 0.8, bonds=True)
    assert_cuts_exactly(expected, motif, structure, bonds=True)
