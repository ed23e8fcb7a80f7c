"""``find`` on files and libraries: its options, its output and its refusals."""

import csv

import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from support import DATA, INPUTS, benzene, chain, crystal, disguised, mirrored, named

import rigidex
from rigidex import Structure
from rigidex.search.find import search, tasks

MOTIFS = INPUTS / "motifs"
EXPECTED = list(csv.DictReader((DATA / "expected_motifs.csv").read_text().splitlines()))


def perovskite(middle="Ti", **more):
    places = np.array([[0, 0, 0], [1, 1, 1], [0, 1, 1], [1, 0, 1], [1, 1, 0]]) * 1.95
    return Structure(places, ["Sr", middle, "O", "O", "O"], 3.9 * np.eye(3), **more)


@pytest.mark.parametrize("row", EXPECTED, ids=lambda row: row["file"][-12:])
def test_the_counts_of_an_independent_program(row, corpus):
    table = rigidex.find(
        DATA / row["motif"], corpus / row["file"].removeprefix("data/"), float(row["threshold"])
    )
    assert (table["id"].nunique(), len(table)) == (int(row["structures"]), int(row["occurrences"]))
    assert table["rmsd"].mean() == pytest.approx(float(row["mean_rmsd"]), abs=1e-6)


def test_a_ligand_with_an_atom_missing_is_placed_in_a_pose():
    files = INPUTS / "bonds/xray_one_atom_missing.sdf", INPUTS / "bonds/pose.sdf"
    assert rigidex.find(*files, bonds=True, in_place=True)["rmsd"].tolist() == [0]


def test_a_shared_site_is_its_main_element():
    crystals = [
        perovskite(id=str(share), mixtures={1: {"Ti": share, "Zr": 1 - share}}) for share in (0.6, 0.4)
    ]
    table = rigidex.find(MOTIFS / "TiO6.xyz", crystals)
    assert table[["id", "disordered"]].to_numpy().tolist() == [["0.6", True]]
    assert len(rigidex.find(MOTIFS / "XO6.xyz", crystals, bonds=True)) == 2


def test_atoms_cuts_the_motif_out_in_the_order_given_and_makes_it_whole(rng):
    molecule = chain(rng, 30)
    assert rigidex.find(molecule, molecule, 0, atoms=[9, 3, 4, 20])["atoms"].tolist() == [[9, 3, 4, 20]]
    boxed = Structure(molecule.positions % 40, molecule.elements, 40 * np.eye(3))
    assert rigidex.find(boxed, molecule, 1e-6, atoms=range(25))["atoms"].tolist() == [list(range(25))]


def test_atoms_that_are_left_out_keep_their_numbers_and_match_nothing():
    ring = benzene()
    hydrogens_first = Structure(ring.positions[::-1], ring.elements[::-1])
    for options in ({"ignore_hydrogens": True}, {"without": "nonpolar-H"}):
        (atoms,) = rigidex.find(ring, hydrogens_first, **options)["atoms"]
        assert sorted(atoms) == list(range(6, 12))
    outer = Structure(ring.positions[6:])
    assert [len(rigidex.find(outer, ring, without=left_out)) for left_out in ("N", "H")] == [1, 0]


def test_chirality_and_elements_count_unless_they_are_ignored():
    motif = named("CHFClBr")
    renamed = Structure(motif.positions, motif.elements + 1)
    for other, option in ((mirrored(motif), "ignore_chirality"), (renamed, "ignore_elements")):
        assert [len(rigidex.find(motif, other, **{option: value})) for value in (False, True)] == [0, 1]


@pytest.mark.parametrize("bonds", [False, True])
def test_a_motif_of_a_hundred_atoms(bonds, rng):
    molecule = Structure(np.cumsum(rng.normal(0.7, 0.3, (150, 3)), axis=0), rng.choice([16, 17], 150))
    copy = disguised(molecule, rng, 0 if bonds else 0.05)
    (rmsd,) = rigidex.find(molecule, copy, 0.06, atoms=range(20, 120), bonds=bonds)["rmsd"]
    assert rmsd == pytest.approx(0 if bonds else 0.05, abs=0.002)


def test_what_is_written_lies_on_the_motif(rng, tmp_path):
    motif = Structure(rng.normal(size=(3, 3)) + 5, list("XCO"))
    table = rigidex.find(motif, [crystal(rng, "CCOON"), chain(rng, 20)], 0.3, write=tmp_path / "found.xyz")
    written = list(rigidex.read(tmp_path / "found.xyz"))
    assert set(table["id"]) == {"0", "1"}
    for found, row in zip(written, table.itertuples(), strict=True):
        shifts = np.linalg.norm(found.positions - motif.positions, axis=1)
        assert [np.sqrt((shifts**2).mean()), shifts.max()] == pytest.approx([row.rmsd, row.max_shift])
        assert found.symbols[1:] == ["C", "O"]


def test_the_rows_are_the_same_however_the_work_is_cut_and_from_a_library(rng, monkeypatch, tmp_path):
    structures = [crystal(rng, "CCO") if place % 2 else chain(rng, 12) for place in range(24)]
    for place, structure in enumerate(structures):
        structure.id, structure.properties = f"s{place}", {"place": place}
    library = rigidex.Library(tmp_path / "some.rigidex")
    library.add(structures)
    motif = Structure([[0, 0, 0], [1.4, 0, 0], [0, 2, 0]], list("CXO"))
    whole = rigidex.find(motif, structures, 0.4, columns="place", jobs=1)
    assert whole["place"].is_monotonic_increasing
    assert whole["id"].tolist() == [f"s{place}" for place in whole["place"]]
    monkeypatch.setattr(tasks, "_FIRST_ROOM", 2)
    monkeypatch.setattr(tasks, "_MOST_LINKS", (1, 1 << 20))
    monkeypatch.setattr(tasks, "_ALLOWANCE", tasks._ALLOWANCE._replace(trials=100))
    monkeypatch.setattr(search, "_ROWS_AT_ONCE", 5)
    assert_frame_equal(rigidex.find(motif, library, 0.4, columns="place", jobs=2), whole)


def test_structures_without_the_elements_are_not_loaded(monkeypatch):
    loaded, search_tile = [], search.search_tile
    monkeypatch.setattr(
        search, "search_tile", lambda task, work: loaded.extend(task.tile.rows) or search_tile(task, work)
    )
    small = Structure(np.eye(3), ["Ti", "O", "O"])
    table = rigidex.find(MOTIFS / "TiO6.xyz", [perovskite("Zr"), small, perovskite(), benzene()])
    assert (loaded, table["id"].tolist(), table.attrs["searched"]) == ([2], ["2"], 1)
    assert "(O, Ti)" in rigidex.find(MOTIFS / "TiO6.xyz", benzene()).attrs["notes"][0]


@pytest.mark.parametrize(
    ("motif", "options", "error", "message"),
    [
        (perovskite(), {}, rigidex.InputError, "periodic.*--atoms"),
        (MOTIFS / "XO6.xyz", {"atoms": [7]}, rigidex.InputError, "it has 7 atoms"),
        (MOTIFS / "TiO6.xyz", {"without": "Ti,O"}, rigidex.LimitError, "has 0"),
        (np.eye(2), {}, rigidex.InputError, "three dimensions"),
        (MOTIFS / "XO6.xyz", {"in_place": True}, rigidex.OptionError, "molecules only"),
        (MOTIFS / "XO6.xyz", {"anonymous": True}, rigidex.OptionError, "takes no anonymous"),
        (MOTIFS / "XO6.xyz", {"threshold": np.inf}, rigidex.LimitError, "no further than 100"),
        (MOTIFS / "XO6.xyz", {"threshold": 3}, rigidex.LimitError, "3 Å is too wide.*10 occurrences"),
        (np.arange(120.0).reshape(40, 3) % 1.7, {"threshold": 1.2}, rigidex.LimitError, "millions of ways"),
    ],
)
def test_refusals(motif, options, error, message, monkeypatch, tmp_path):
    monkeypatch.setattr(tasks, "_ALLOWANCE", tasks.Allowance(1000, 100_000, 10))
    with pytest.raises(error, match=message):
        rigidex.find(motif, perovskite(), write=tmp_path / "found.xyz", **options)
    assert not list(tmp_path.iterdir())
