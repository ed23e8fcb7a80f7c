"""The public calls: what they take, what they give back, and what they refuse."""

import math
import subprocess
import sys

import numpy as np
import pytest
from scipy.cluster.hierarchy import fcluster, linkage
from support import INPUTS, ROOT, disguised, mirrored, molecule, named

import rigidex
from rigidex import InputError, LimitError, OptionError, Structure
from rigidex.search import pairs

CLEAN = INPUTS / "molecule" / "clean.xyz"


def test_every_awkward_molecule_file_holds_the_same_molecule():
    with pytest.warns(rigidex.RigidexWarning, match="not UTF-8"):
        result = rigidex.dedup(INPUTS / "molecule", 0)
    assert (len(result), result.attrs["kept"]) == (15, 1)


def test_mirror_images_stay_apart_unless_chirality_is_ignored():
    forms = [named("CHFClBr"), named("CHFClBr_mirror")]
    assert rigidex.dedup(forms).status.tolist() == ["kept", "kept"]
    assert rigidex.dedup(forms, ignore_chirality=True).representative.tolist() == ["CHFClBr"] * 2


def test_arrays_lists_paths_and_generators_mix(rng):
    points = rng.normal(size=(5, 3))
    given = iter([points, CLEAN, points.tolist(), Structure(points, id="named"), str(CLEAN)])
    found = rigidex.pairs(given, 0)
    assert found[["a", "b"]].to_numpy().tolist() == [
        ["0", "2"],
        ["0", "named"],
        [str(CLEAN)] * 2,
        ["2", "named"],
    ]
    assert len(rigidex.pairs(np.stack([points, points + 1]), 0)) == 1


def test_ase_and_pymatgen_objects_go_in():
    build, core = pytest.importorskip("ase.build"), pytest.importorskip("pymatgen.core")
    salt = named("nacl")
    foreign = core.Structure(salt.cell, salt.symbols, salt.positions, coords_are_cartesian=True)
    given = [salt.to_ase(), foreign, build.bulk("NaCl", "rocksalt", 5.64, cubic=True), build.molecule("H2O")]
    assert rigidex.dedup(given, 1e-6).representative.tolist() == ["0", "0", "0", "3"]
    assert rigidex.distance(foreign, given[2]) == 0


def test_each_conformer_of_an_rdkit_molecule_is_a_structure():
    chemistry = pytest.importorskip("rdkit.Chem.AllChem")
    butanol = chemistry.AddHs(chemistry.MolFromSmiles("CCCCO"))
    chemistry.EmbedMultipleConfs(butanol, 3, randomSeed=1)
    assert rigidex.dedup([butanol, butanol], 0).representative.tolist() == ["0", "1", "2"] * 2
    with pytest.raises(InputError, match="a must be one structure, but it holds several"):
        rigidex.distance(butanol, butanol)


def test_importing_rigidex_and_its_help_load_nothing_heavy():
    script = """if True:
        import sys, rigidex, rigidex.cli
        assert not {"numpy", "numba"} & set(sys.modules)
        [getattr(rigidex, name) for name in rigidex.__all__]
        assert not {"ase", "rdkit", "pymatgen", "dask", "distributed", "pandas"} & set(sys.modules)
    """
    subprocess.run([sys.executable, "-c", script], check=True, cwd=ROOT)


def test_scipy_clusters_the_distance_matrix(rng):
    shapes = [molecule(rng, "CCHHO") for _ in range(2)]
    matrix = rigidex.distance_matrix([disguised(shapes[place % 2], rng, 0.01) for place in range(6)])
    labels = fcluster(linkage(matrix, "average"), 0.05, "distance")
    assert (labels == labels[0]).tolist() == [True, False] * 3
    assert rigidex.distance_matrix([]).shape == rigidex.distance_matrix(shapes[:1]).shape == (0,)


def test_properties_become_columns(rng):
    points = rng.normal(size=(4, 3))
    given = [Structure(points, properties={"energy": "-2.5", "formula": "mine"}), Structure(points)]
    with pytest.warns(rigidex.RigidexWarning, match="the column energy_b is empty"):
        found = rigidex.pairs(given, columns="energy")
    assert list(found) == ["a", "b", "distance", "rmsd", "formula", "energy_a", "energy_b"]
    assert (found.energy_a[0], found.energy_b.isna()[0]) == ("-2.5", True)
    assert rigidex.dedup(given, columns=["formula"]).property_formula[0] == "mine"
    with pytest.warns(rigidex.RigidexWarning, match="property 'enrgy'; the first has: energy"):
        rigidex.dedup(given, columns=["enrgy"])


@pytest.mark.parametrize("keep", ["min:energy", "max:energy"])
@pytest.mark.parametrize("properties", [{}, {"energy": math.nan}, {"energy": None}, {"energy": ""}], ids=str)
def test_a_structure_without_the_property_is_ranked_last(properties, keep):
    lacking = Structure([[0, 0, 0]], None, None, "odd", properties)
    given = [lacking, Structure([[0, 0, 0]], None, None, "valued", {"energy": 1})]
    with pytest.warns(rigidex.RigidexWarning, match=r"1 of 2 records has no 'energy' \(odd\).*ranked last"):
        assert set(rigidex.dedup(given, keep=keep).representative) == {"valued"}
    with pytest.raises(InputError, match=r"^odd: .*'energy'"):
        rigidex.dedup([lacking], keep=keep)


@pytest.mark.parametrize("properties", [{"energy": "low"}, {"energy": [1]}], ids=str)
def test_keeping_by_a_property_names_the_structure_that_lacks_a_number(properties):
    given = [
        Structure([[0, 0, 0]], properties={"energy": 1}),
        Structure([[0, 0, 0]], None, None, "odd", properties),
    ]
    with pytest.raises(InputError, match=r"^odd: .*'energy'"):
        rigidex.dedup(given, keep="min:energy")


def test_repeated_ids_are_pointed_out():
    with pytest.warns(rigidex.RigidexWarning, match="ids repeat"):
        rigidex.dedup([CLEAN, CLEAN])


def test_empty_results_have_the_usual_columns_and_types(tmp_path):
    one = Structure(named("a5").positions)
    library = rigidex.Library(tmp_path / "library")
    library.add(one)
    for search in (rigidex.pairs, rigidex.dedup, library.query):
        empty, full = search([]), search([one, one])
        assert (len(empty), empty.dtypes.to_dict()) == (0, full.dtypes.to_dict())
    assert rigidex.dedup([one, one], against=one, linkage="single").status.tolist() == ["known"] * 2
    assert rigidex.dedup([one], against=[]).status.tolist() == ["kept"]


@pytest.mark.parametrize(
    ("names", "against", "note"),
    [
        (["a7"], None, "fewer than two"),
        (["CO2", "CHFClBr"], None, "no two structures have the same formula; try --ignore-elements"),
        (["a7", "b7"], None, "nothing is within 0.1 Å; try a larger --threshold"),
        (["CO2"], ["a7"], "CO2: no entry of the reference set has the formula CO2"),
        (["nacl"], ["fcc"], "is a crystal with the composition of ClNa"),
        ([], ["a7"], "fewer than two"),
    ],
)
def test_an_empty_result_says_why(names, against, note):
    found = rigidex.pairs(map(named, names), against=against and map(named, against))
    assert found.empty
    assert note in found.attrs["notes"][0]


def test_the_funnel_narrows_to_the_pairs_found():
    found = rigidex.pairs(ROOT / "datasets" / "qm9_sample.xyz")
    counts = list(found.attrs["funnel"].values())
    assert counts == sorted(counts, reverse=True)
    assert (len(counts), counts[0], counts[-1]) == (6, 800 * 799 // 2, len(found))
    assert (found.distance <= 0.1).all()
    assert found.rmsd.max() < 0.2


@pytest.mark.parametrize(
    "options",
    [
        {"threshold": -0.1},
        {"threshold": math.nan},
        {"threshold": "0.1"},
        {"metric": "euclid"},
        {"invariant": "SOAP"},
        {"metric": "bottleneck", "invariant": "acm"},
        {"strength_constant": 0},
        {"ignore_elements": "false"},
        {"ignore_hydrogens": [1]},
        {"jobs": 0},
        {"keep": "min:"},
        {"linkage": "average"},
        {"columns": [3]},
    ],
    ids=str,
)
def test_a_bad_option_is_named(options):
    with pytest.raises(OptionError, match=next(iter(options))):
        rigidex.dedup([], **options)


def test_an_unknown_option_lists_the_known_ones():
    with pytest.raises(TypeError, match=r"'ignore_element'.*ignore_elements"):
        rigidex.pairs([], ignore_element=True)


def test_flags_may_come_from_numpy():
    a = named("CHFClBr")
    assert rigidex.distance(a, mirrored(a), ignore_chirality=np.True_, ignore_elements=0) == 0


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (7, "expected structures"),
        ([np.zeros((2, 3)), None], "item 1 of the input"),
        ([np.zeros((2, 3)), [[0, 0, math.nan]]], "item 1 of the input: positions must be finite"),
        ([np.zeros((2, 3)), np.zeros((2, 2))], "cannot mix 2D and 3D"),
        ("missing.xyz", "missing.xyz: no such file"),
    ],
)
def test_bad_input_is_refused_with_its_place(given, cause):
    with pytest.raises(InputError, match=cause):
        rigidex.pairs(given)


@pytest.mark.parametrize(
    ("atoms", "cell", "options", "advice"),
    [
        (1501, None, {}, "at most 1,500 atoms.*amd"),
        (151, None, {"metric": "emd"}, "use the bottleneck metric"),
        (100, None, {"invariant": "osd"}, "use scd"),
        (12_001, 50 * np.eye(3), {}, "primitive cell"),
    ],
)
def test_a_structure_past_a_limit_is_refused_with_advice(atoms, cell, options, advice, rng):
    large = Structure(50 * rng.random((atoms, 3)), cell=cell, id="large")
    for call in (rigidex.distance, lambda *two, **given: rigidex.dedup(two, **given)):
        with pytest.raises(LimitError, match=f"^large: .*{advice}"):
            call(large, large, **options)


def test_what_has_no_meaning_is_refused(monkeypatch):
    with pytest.raises(OptionError, match="nacl: OSD is not defined for a crystal; use scd"):
        rigidex.pairs([named("nacl")], invariant="osd")
    with pytest.raises(InputError, match="nothing is left"):
        rigidex.pairs([Structure([[0, 0, 0]], ["H"], np.eye(3))], ignore_hydrogens=True)
    monkeypatch.setattr(pairs, "MAX_MATRIX_STRUCTURES", 1)
    with pytest.raises(LimitError, match="use pairs"):
        rigidex.distance_matrix([CLEAN, CLEAN])
