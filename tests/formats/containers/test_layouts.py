"""Layouts of data sets, and the refusal of those that would be misread."""

import json

import h5py
import numpy as np
import pandas as pd
import pytest
from formats.helpers import FORMATS, assert_same, read, read_one, read_warned, refusal

from rigidex.errors import InputError
from rigidex.formats.containers import json_tree
from rigidex.formats.molecules.bonds import listed_bonds
from rigidex.formats.reading import input_files
from rigidex.formats.streams import lines

CSCL = json.loads((FORMATS / "pymatgen.json").read_text())
CUBE = (4.0 * np.eye(3)).tolist()
PAIR = {"positions": [[0.0, 0, 0], [0, 0, 0.97]], "numbers": [8, 1]}


@pytest.fixture(params=[400, 2**22], ids=["streamed", "whole"])
def window(request, monkeypatch):
    monkeypatch.setattr(json_tree, "_WINDOW", request.param)
    monkeypatch.setattr(lines, "BLOCK_BYTES", request.param // 2)


@pytest.fixture(params=["json", "jsonl", "parquet", "npz", "h5", "h5 attributes"])
def container(request, tmp_path):
    """Write PAIR with further keys."""
    path = tmp_path / f"a.{request.param.split()[0]}"

    def make(further):
        row = PAIR | further
        if request.param == "parquet":
            pytest.importorskip("pyarrow")
            pd.DataFrame([row]).to_parquet(path)
        elif request.param == "npz":
            np.savez(path, **row)
        elif path.suffix == ".h5":
            with h5py.File(path, "w") as file:
                file.update(PAIR)
                for key, value in further.items():
                    (file.attrs if "attr" in request.param and key not in ("cell", "pbc") else file)[key] = (
                        value
                    )
        else:
            path.write_text(json.dumps(row))
        return path

    return make


@pytest.mark.parametrize(
    ("key", "value"),
    [
        *(("unit_cell", CUBE), ("h", CUBE), ("h", np.ravel(CUBE).tolist()), ("boxLengths", [4.0, 4, 4])),
        *(("cellpar", [4.0, 4, 4, 90, 90, 90]), ("lattice_constant", 4.0), ("is_periodic", True)),
        *(("cartesian", False), ("fractional", True), ("coordinate_type", "Direct")),
    ],
)
def test_what_looks_like_a_crystal_is_not_read_as_a_molecule(container, key, value):
    assert repr(key) in refusal(container({key: value}))


def test_the_remedies_of_that_refusal_work(container):
    assert "give the lattice vectors as cell, or add pbc as false" in refusal(container({"h": CUBE}))
    assert read_one(container({"cell": CUBE})).cell.tolist() == CUBE
    assert read_one(container({"h": CUBE, "pbc": False})).cell is None


def test_fractions_beside_a_cell_are_not_taken_for_lengths(container):
    assert "fractional coordinates" in refusal(container({"cell": CUBE, "fractional": True}))


def test_a_direct_gap_is_no_flag_for_fractions(container):
    assert read_one(container({"cell": CUBE, "is_gap_direct": True, "formula_reduced": "HO"})).pbc.all()


def test_a_cell_in_the_group_above(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["cell"] = CUBE
        file.create_group("frames").update(PAIR)
    assert "'cell' looks like a cell" in refusal(tmp_path / "a.h5")


def test_the_properties_of_a_molecule_are_no_signs(container):
    further = {"polarizability": CUBE, "dipole": [1.0, 2, 3], "fraction_csp3": 0.5, "cell_line": "A549"}
    assert read_one(container(further | {"is_periodic": False, "cartesian": True, "A": 3.0})).cell is None


@pytest.mark.parametrize("row", [{"lattice": CUBE, "atoms": PAIR}, PAIR | {"info": {"lattice": CUBE}}])
def test_a_cell_above_or_below_the_atoms(file, row):
    assert "'lattice' looks like a cell" in refusal(file("a.json", json.dumps(row)))


def test_a_whole_archive_of_nomad(file, window):
    def system(length):
        atoms = {"labels": ["Cs", "Cl"], "positions": [[0] * 3, [length / 2] * 3], "periodic": [True] * 3}
        return {"atoms": atoms | {"lattice_vectors": (length * np.eye(3)).tolist()}}

    calculation = {"system_ref": "#/run/0/system/1", "energy": {"total": {"value": -3.204353268e-19}}}
    run = {"system": [system(4e-10), system(4.1e-10)], "calculation": [calculation]}
    archive = {"run": [run], "results": {"material": {"topology": [system(4.1e-10)]}}}
    first, last = read(file("a.json", json.dumps({"entry_id": "e", "archive": archive}, indent=1)))
    assert (first.properties, last.properties["energy"]) == ({"entry_id": "e"}, pytest.approx(-2))
    assert (last.cell[0, 0], last.positions[1, 0]) == pytest.approx((4.1, 2.05))


def test_nomad_results_alone_and_disorder(file):
    found = {"species_at_sites": ["Po"], "cartesian_site_positions": [[0] * 3], "cell_volume": 6.4e-29}
    found["lattice_vectors"] = (4e-10 * np.eye(3)).tolist()
    assert read_one(file("a.json", json.dumps({"structure_original": found}))).cell[0, 0] == pytest.approx(4)
    atoms = {"labels": ["Fe"], "positions": [[0] * 3], "concentrations": [0.5]}
    assert "disorder" in refusal(file("a.json", json.dumps({"run": [{"system": [{"atoms": atoms}]}]})))


def test_chemical_json_conformers_and_bonds(file):
    sets = [[0, 0, 0, 0, 0, length] for length in (0.95, 1.0)]
    document = {
        "chemicalJson": 1,
        "atoms": {"elements": {"number": [8, 1]}, "coords": {"3d": sets[0], "3dSets": sets}},
        "bonds": {"connections": {"index": [1, 0]}},
        "properties": {"totalCharge": -1, "energies": [-2.0, -1.0]},
    }
    found = read(file("a.cjson", json.dumps(document)))
    assert [one.properties for one in found] == [{"charge": -1, "energy": energy} for energy in (-2, -1)]
    assert (found[1].positions[1, 2], listed_bonds(found[1]).tolist()) == (1, [[0, 1]])


def test_chemical_json_crystals_lose_their_copies_on_faces(file):
    box = {"a": 4, "b": 4, "c": 4, "alpha": 90, "beta": 90, "gamma": 90}
    atoms = {
        "elements": {"number": [55, 17, 55]},
        "coords": {"3d fractional": [0] * 3 + [0.5] * 3 + [1, 0, 1]},
    }
    document = {"chemical json": 0, "unit cell": box, "atoms": atoms}
    assert read_one(file("a.cjson", json.dumps(document))).positions.tolist() == [[0] * 3, [2] * 3]
    box["spaceGroup"] = "P m -3 m"
    read_warned(file("a.cjson", json.dumps(document)), "space group is not applied")


@pytest.mark.parametrize("indent", [0, 2])
@pytest.mark.parametrize(
    "columns", [["id", "structure", "gap"], ["structure", "id", "gap"], ["positions", "id", "numbers", "gap"]]
)
@pytest.mark.parametrize("index", [None, "row"])
def test_a_table_by_columns_equals_its_records(file, window, columns, index, indent):
    rows = [
        PAIR | {"id": f"é-{row}", "structure": CSCL, "gap": row or None, "row": f"r{row}"}
        for row in range(60)
    ]
    table = pd.DataFrame(rows)
    table = (table.set_index(index) if index else table)[columns]
    if index and columns[0] == "positions":
        table = table.iloc[:20]
    found = read(file("a.json", table.to_json(indent=indent)))
    expected = read(file("b.json", table.to_json(orient="records")))
    assert len(found) == len(table)
    for row, (one, other) in enumerate(zip(found, expected, strict=True)):
        assert_same(one, other)
        assert one.properties == other.properties | ({"index": f"r{row}"} if index else {})


def test_a_table_by_rows_is_not_transposed(file):
    table = pd.DataFrame([{"gap": 1, "structure": CSCL}, {"gap": 2, "structure": CSCL}], index=["a", "b"])
    found = read(file("a.json", table.to_json(orient="index")))
    assert [(one.properties["name"], one.properties["gap"]) for one in found] == [("a", 1), ("b", 2)]


def test_the_final_energy_is_not_the_initial_structures(file):
    first, last = read(file("a.json", json.dumps({"energy": -1, "initial_structure": CSCL, "relaxed": CSCL})))
    assert ("energy" in first.properties, last.properties["energy"]) == (False, -1)


@pytest.fixture
def linked(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.attrs["length_unit"] = "nm"
        for name in "ab":
            file.create_group(f"data/{name}").update(PAIR | {"positions": [[0, 0, 0], [0, 0, 0.1]]})
        file["hard/a"], file["alias/b"] = file["data/a"], h5py.SoftLink("/data/b")
        file["data/loop"], file["alias/broken"] = h5py.SoftLink("/data/a"), h5py.SoftLink("/nowhere")
    return path


def test_linked_groups_are_read_once(linked):
    assert [one.properties["name"] for one in read(linked)] == ["data/a", "data/b"]
    assert len(read(linked / "data")) == 2
    for group in ("hard", "alias", "data/b"):
        one = read_one(linked / group)
        assert (one.id, one.positions[1, 2]) == (str(linked / group), 1)
    assert input_files(linked / "data") == [linked]


def test_a_group_that_is_not_there(linked, file):
    assert "no group 'test' in '/', which holds alias, data, hard" in refusal(linked / "test")
    with pytest.raises(InputError, match="no such file"):
        read(file("a.xyz", "") / "test")


@pytest.mark.parametrize("options", [{"mode": "r"}, {"mode": "r+"}, {"locking": False}, {"locking": True}])
def test_a_file_that_the_caller_has_open(linked, options):
    with h5py.File(linked, **options) as file:
        assert len(read(linked)) == len(file["hard"]) + 1


@pytest.mark.parametrize("chunks", [None, (100, 2, 3)])
def test_frames_that_are_declared_but_not_stored(tmp_path, chunks):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["numbers"] = [8, 1]
        positions = file.create_dataset("positions", (10**10, 2, 3), "f8", chunks=chunks)
        if chunks:
            positions[0] = PAIR["positions"]
    assert "declared as (10000000000, 2, 3), but not all are stored" in refusal(tmp_path / "a.h5")
