"""Every row of the table for inputs/readers."""

import re

import numpy as np
import pytest
from formats.helpers import INPUTS, assert_same, distances, extras_of, read, read_one, read_warned, refusal

import rigidex

READERS = INPUTS / "readers"


def kept(*names, **options):
    table = rigidex.dedup([READERS / name for name in names], 0.1, **options)
    return [name.rpartition("/")[2] for name in table["id"][table["id"] == table["representative"]]]


@pytest.mark.parametrize(
    ("name", "formulas", "warning"),
    [
        ("jarvis.json", ["ClNa"] * 3, None),
        ("nomad.json", ["CHN"] * 2, None),
        ("ptcl4_pdcl4.pdb", ["Cl4Pt", "Cl4Pd"], None),
        ("charmm_ions.pdb", ["CaClCsKNa"], None),
        ("stale_formula_selenium.cif", ["Zn(S0.5Se0.5)"], "but the formula is 'S Zn'"),
        ("ammine_group.cif", ["ClNNi"], None),
        ("three_runs.dlg", ["C2HO"] * 3, None),
        ("tip4p.pdb", ["H2O"], "virtual sites"),
        ("atom_names.xyz", ["H2O"], None),
        ("abcluster_water.xyz", ["H2O"], None),
        ("water.cjson", ["H2O"], None),
        ("tabs.pdb", ["CO"], None),
        ("mixture_with_uncertainty.cif", ["(Fe0.6Ni0.4)"], None),
        ("dummy_site_over_one.cif", ["NaO"], "dummy sites"),
        ("comma_after_quote.cif", ["ClCs"], "_citation_title is invalid"),
        ("by_columns_small.json.gz", ["Po"] * 3, None),
    ],
)
def test_formulas(name, formulas, warning):
    found = read_warned(READERS / name, warning) if warning else read(READERS / name)
    assert [one.formula for one in found] == formulas


def test_jarvis_crystals_have_fractional_or_cartesian_coordinates():
    salt, other, again = read(READERS / "jarvis.json")
    assert (salt.properties, other.positions[1].tolist()) == ({"jid": "rocksalt"}, [1.75] * 3)
    assert (salt.positions[1].tolist(), again.positions[1].tolist()) == ([2.82] * 3, [2.82, 0, 0])
    assert kept("jarvis.json") == ["jarvis.json:1", "jarvis.json:2"]


def test_nomad_is_in_metres():
    first, _ = read(READERS / "nomad.json")
    assert (first.properties, first.cell) == ({"entry_id": "hcn"}, None)
    assert first.positions[:, 2] == pytest.approx([-1.07, 0, 1.16])
    assert len(kept("nomad.json")) == 2


def test_a_stale_formula_does_not_make_a_duplicate(warnings_allowed):
    assert len(kept("stale_formula_parent.cif", "stale_formula_selenium.cif")) == 2


def test_freeze_codes_in_a_z_matrix():
    frozen = read_one(READERS / "zmatrix_freeze.gjf")
    assert_same(frozen, read_one(READERS / "zmatrix_plain.gjf"))
    assert extras_of(frozen).arrays["move_mask"].tolist() == [True, True, True, False, False]


@pytest.mark.parametrize(("name", "energy"), [("mp3.log", -2073.780), ("ccsdt_archive.log", -2076.229)])
def test_a_log_gives_its_last_method(name, energy):
    pytest.importorskip("ase")
    last = read_one(READERS / name, frames="last")
    assert (last.formula, last.properties["energy"]) == ("H2O", pytest.approx(energy, abs=1e-3))


def test_charges_keep_ions_apart():
    pytest.importorskip("ase")
    assert read_one(READERS / "cation.log", frames="last").properties["multiplicity"] == 2
    for names, options in ((("neutral.log", "cation.log"), {"frames": "last"}), (("omol_like.db",), {})):
        assert len(kept(*names, **options)) == 1
        assert len(kept(*names, same="charge", **options)) == 2


def test_frames_of_gro_are_one_molecule_without_their_cell():
    assert kept("two_frames.gro", ignore_cell=True) == ["two_frames.gro:1"]


def test_frames_of_pdb_are_made_whole_in_their_box(tmp_path, warnings_allowed):
    assert len(kept("wrapped_md.pdb")) == 2
    assert kept("wrapped_md.pdb", ignore_cell=True) == ["wrapped_md.pdb:1"]
    assert kept("wrapped_md.pdb", ignore_cell=True, preset="conformers") == ["wrapped_md.pdb:1"]
    frames = read(READERS / "wrapped_md.pdb")
    assert rigidex.distance(*frames, ignore_cell=True) < 0.01
    rigidex.Library(tmp_path / "a.rigidex").add(frames)
    assert rigidex.dedup(tmp_path / "a.rigidex", 0.1, ignore_cell=True)["representative"].nunique() == 1


def test_energies_in_comments_and_docking_logs():
    assert kept("orca_docker.xyz", keep="min:energy") == ["orca_docker.xyz:2"]
    assert [one.properties.get("energy") for one in read(READERS / "missing_energy.xyz")] == [
        -154.1,
        None,
        -154.2,
    ]
    poses = read(READERS / "three_runs.dlg")
    assert [(one.properties["energy"], one.positions[0, 0]) for one in poses] == [
        (-2.1, 10.901),
        (-2.4, 11.001),
        (-1.9, 16.901),
    ]


def test_tabs_keep_the_coordinates():
    assert distances(read_one(READERS / "tabs.pdb"))[0, 1] == pytest.approx(1.2)


def test_a_table_by_columns_gives_each_row_its_properties():
    found = [one.properties for one in read(READERS / "by_columns_small.json.gz")]
    assert [(one["material_id"], one["formula_from_cse"], one["energy"]) for one in found] == [
        (f"wbm-1-{row}", "Ac6 U2", -2 - row) for row in (1, 2, 3)
    ]


@pytest.mark.parametrize(("name", "count"), [("t1x_like.h5", 14), ("t1x_like.h5/test", 7), ("mptrj.json", 2)])
def test_training_sets_have_energies_and_forces(name, count):
    found = read(READERS / name)
    assert len(found) == count
    for one in found:
        assert np.isfinite(one.properties["energy"])
        assert extras_of(one).arrays["forces"].shape == (len(one), 3)


def test_settings_are_no_structure():
    assert re.search(
        "settings_only.cell: the file holds no structure", refusal(READERS / "settings_only.cell")
    )
