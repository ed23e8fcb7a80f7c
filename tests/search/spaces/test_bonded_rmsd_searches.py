"""``bonds``, ``bond_graph`` and ``atoms`` in every kind of search."""

import csv
import itertools
import warnings

import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from reference_matching import bonded_rmsd, graph, shuffled, with_bonds
from support import DATA, INPUTS, benzene, chain, crystal, disguised, rotation

import rigidex
from rigidex import Structure

BONDS = {"metric": "rmsd", "bonds": True}
EXPECTED = list(csv.DictReader((DATA / "expected_bond_rmsd.csv").read_text().splitlines()))
BUTANOL = INPUTS / "bonds/butanol_two_conformers.xyz"


@pytest.mark.parametrize("row", EXPECTED, ids=lambda row: row["file"][-14:])
def test_the_values_from_every_isomorphism_that_rdkit_lists(row, request):
    folder, _, name = row["file"].partition("/")
    records = list(rigidex.read((INPUTS if folder == "inputs" else request.getfixturevalue("corpus")) / name))
    options = {name: row[name] == "True" for name in ("ignore_hydrogens", "in_place")}
    found = rigidex.distance(records[int(row["a"]) - 1], records[int(row["b"]) - 1], **BONDS, **options)
    assert found == pytest.approx(float(row["rmsd_with_bonds"]), abs=2e-6)


def test_how_many_conformers_of_a_peptide_are_kept(corpus):
    conformers = list(rigidex.read(corpus / "molecules/cremp/F.F.C.K.xyz.gz"))
    tables = (rigidex.dedup(conformers, each, ignore_hydrogens=True, **BONDS) for each in (0.25, 0.5, 1))
    assert [table.attrs["kept"] for table in tables] == [1088, 430, 94]


def test_radii_give_the_bonds_that_sdf_files_list(corpus):
    listed = [each for path in sorted(corpus.glob("molecules/*/*.sdf")) for each in rigidex.read(path)]
    bare = [Structure(each.positions, each.elements) for each in listed]
    ours, theirs = (rigidex.dedup(each, 0, columns="bond_graph")["bond_graph"] for each in (listed, bare))
    assert len(ours) > 600
    assert ours.tolist() == theirs.tolist()


@pytest.mark.parametrize("options", [{}, {"in_place": True}, {"max_shift": 0.6}], ids=str)
def test_searches_among_isomers_equal_brute_force(options, task_size, rng, tmp_path):
    points, molecules = rng.normal(size=(6, 3)), []
    for text in ["CC(C)COO", "C1CCC1OO", "OCCCCO"] * 6:
        elements, bonds = graph(text)
        turn = np.eye(3) if "in_place" in options else rotation(rng)
        molecules.append(shuffled(rng, (points + rng.normal(scale=0.2, size=(6, 3))) @ turn, elements, bonds))
    structures = [each for each, _ in molecules]
    overlays = np.array(
        [bonded_rmsd(*a, *b, "in_place" in options) for a, b in itertools.combinations(molecules, 2)]
    )
    expected = np.where(overlays[:, 1] <= options.get("max_shift", np.inf), overlays[:, 0], np.inf)
    assert rigidex.distance_matrix(structures, **BONDS, **options) == pytest.approx(expected)
    threshold = np.sort(expected)[15] + 1e-7
    found = rigidex.pairs(structures, threshold, **BONDS, **options)
    assert found["distance"].tolist() == pytest.approx(expected[expected <= threshold])
    library = rigidex.Library(tmp_path / "isomers.rigidex")
    library.add(structures)
    assert_frame_equal(rigidex.pairs(library, threshold, **BONDS, **options), found)
    nearest = library.query(structures[0], k=18, **BONDS, **options)["distance"]
    assert nearest.tolist() == pytest.approx([0, *sorted(each for each in expected[:17] if each < np.inf)])


def test_bonds_are_found_before_elements_are_ignored_or_renamed_or_the_cell_is_dropped(rng):
    first, second = rigidex.read(BUTANOL)
    expected = rigidex.distance(first, second, **BONDS)
    amine = Structure(second.positions, np.where(second.elements == 8, 7, second.elements))
    assert rigidex.distance(first, amine, anonymous=True, **BONDS) == expected
    assert 1 < rigidex.distance(first, amine, ignore_elements=True, **BONDS) <= expected
    boxed = Structure(second.positions % 12, second.elements, 12 * np.eye(3))
    assert rigidex.distance(first, boxed, ignore_cell=True, same="bond_graph", **BONDS) == pytest.approx(
        expected
    )
    assert rigidex.distance(first, second, time_limit=60, **BONDS) == (expected, expected)
    for options in (BONDS, {"same": "bond_graph"}):
        with pytest.raises(rigidex.RigidexError, match="--ignore-cell"):
            rigidex.dedup([first, boxed], **options)
    with pytest.raises(rigidex.OptionError, match=r"--bonds.*needs --metric rmsd"):
        rigidex.distance(first, second, bonds=True)


def test_bond_graph_sees_the_hydrogens_that_the_distance_leaves_out(rng):
    heavy = rng.normal(size=(4, 3))
    tautomers = [
        with_bonds(
            np.vstack([heavy, rng.normal(size=3)]), list("OCCNH"), [(0, 1), (1, 2), (2, 3), (bearer, 4)]
        )
        for bearer in (0, 3, 0)
    ]
    options = {"ignore_hydrogens": True, **BONDS}
    assert rigidex.dedup(tautomers, **options).attrs["kept"] == 1
    assert rigidex.dedup(tautomers, same="bond_graph", **options)["representative"].tolist() == [
        "0",
        "1",
        "0",
    ]
    assert rigidex.compare(*tautomers[:2], same="bond_graph", **options)["relation"] == "different"


def test_align_and_compare_warn_only_if_their_order_breaks_bonds(rng):
    first, second = rigidex.read(BUTANOL)
    for call in (rigidex.align, rigidex.compare):
        with pytest.warns(rigidex.RigidexWarning, match="breaks bonds"):
            call(first, second, metric="rmsd")
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            call(first, second, **BONDS)
            call(first, second, metric="rmsd", ignore_hydrogens=True)
            call(first, disguised(first, rng))


@pytest.mark.parametrize("options", [{}, {"metric": "rmsd"}, BONDS | {"ignore_hydrogens": True}], ids=str)
def test_atoms_is_the_same_as_cutting_them_out(options, rng, tmp_path):
    core, chosen = benzene(), [7, 0, 1, 2, 3, 4, 5]
    molecules = [
        Structure(
            np.vstack([core.positions + rng.normal(0, 0.03, (12, 3)), tail.positions + 9]),
            [*core.elements, *tail.elements],
        )
        for tail in (chain(rng, count) for count in range(1, 7))
    ]
    cut = [Structure(each.positions[chosen], each.elements[chosen]) for each in molecules]
    expected = rigidex.distance_matrix(cut, **options)
    assert rigidex.distance_matrix(molecules, atoms=chosen, **options) == pytest.approx(expected)
    library = rigidex.Library(tmp_path / "whole.rigidex")
    library.add(molecules)
    assert rigidex.pairs(library, 9, atoms=chosen, **options)["distance"].tolist() == pytest.approx(expected)
    assert set(rigidex.align(*molecules[:2], atoms=chosen, **options).permutation) <= set(chosen)


def test_atoms_in_a_crystal_and_atoms_that_are_not_there(rng):
    first = crystal(rng, "CCON")
    second = Structure(np.vstack([first.positions[:3], rng.normal(size=3)]), list("CCOF"), first.cell, id="b")
    assert rigidex.distance(first, second, atoms=range(3)) == 0
    for call in (rigidex.distance, lambda *both, atoms: rigidex.dedup(both, atoms=atoms)):
        with pytest.raises(rigidex.InputError, match="b: it has 4 atoms"):
            call(second, benzene(), atoms=[4])
    for atoms in ("1-3", [], [-1], [0.5], [True], 3):
        with pytest.raises(rigidex.OptionError, match="atoms"):
            rigidex.distance(first, second, atoms=atoms)


@pytest.mark.parametrize(
    "name", ["alanine_enantiomers", "diol_cis_trans", "chair_twistboat", "butane_gauche", "glycol_OH"]
)
def test_the_preset_for_conformers_keeps_these_apart(name):
    (path,) = (INPUTS / "conformers").glob(f"{name}.*")
    assert rigidex.dedup(path, preset="conformers").attrs["kept"] == 2


def test_a_further_condition_does_not_displace_that_of_the_preset():
    ring = benzene()
    both = [
        Structure(ring.positions[:size], ring.elements[:size], properties={"run": 0}) for size in (11, 12)
    ]
    kept = [rigidex.dedup(both, preset="conformers", same=same).attrs["kept"] for same in ("run", ())]
    assert kept == [2, 1]
