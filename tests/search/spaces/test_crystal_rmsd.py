"""The RMSD between crystals through the public calls, on awkward files and on real data."""

import math

import numpy as np
import pandas as pd
import pytest
from support import INPUTS, crystal, disguised, supercell

import rigidex
from rigidex import LimitError, OptionError, Structure
from rigidex.search.compare.verdict import compare_pair
from rigidex.search.inputs.given import one_structure
from rigidex.search.options import Comparison

# Random crystals have such atoms.
pytestmark = pytest.mark.filterwarnings("ignore:.*closer than any bond")

RMSD = {"metric": "rmsd"}
ANY_HAND = RMSD | {"ignore_chirality": True}


def matching(name):
    return next((INPUTS / "matching").glob(f"{name}.*"))


@pytest.mark.parametrize(
    ("first", "second", "options", "expected"),
    [
        ("salt", "salt_dft", {}, 0.047773),
        ("salt", "salt_dft", {"ignore_scale": True}, 0),
        ("salt", "mgo", {}, math.inf),
        ("salt", "mgo", {"anonymous": True, "ignore_scale": True}, 0),
        ("salt", "one_element_sc", {"anonymous": True, "ignore_scale": True}, math.inf),
        ("salt", "occ_0998", {}, 0),
        ("occ_third_a", "occ_third_b", {}, 0),
        ("ordered", "disordered_parent", {}, math.inf),
        ("ordered", "disordered_parent", {"match_orderings": True}, 0),
        ("host", "host_guest", {"without": ["Li"]}, 0),
        ("sic_10H", "sic_15R", {}, pytest.approx(0.53, abs=0.005)),
    ],
)
def test_the_matching_inputs(first, second, options, expected):
    paths = matching(first), matching(second)
    distance = rigidex.distance(*paths, **RMSD, **options)
    assert round(distance, 6) == expected
    assert rigidex.distance(*paths[::-1], **RMSD, **options) == distance
    assert rigidex.pairs(list(paths), 1.0, **RMSD, **options).distance.tolist() == [distance][: distance <= 1]


def test_one_displaced_atom_fails_the_largest_shift(rng):
    perfect = supercell(next(rigidex.read(matching("salt"))), (2, 1, 1))
    positions = perfect.positions + np.outer(np.arange(16) == 3, [0, 0.4, 0])
    displaced = disguised(Structure(positions, perfect.elements, perfect.cell), rng)
    row = rigidex.compare(perfect, displaced, **RMSD)
    assert (row["distance"], row["max_shift"]) == pytest.approx((0.4 * 15**0.5 / 16, 0.4 * 15 / 16))
    assert [
        len(rigidex.pairs([perfect, displaced], 0.1, max_shift=most, **RMSD)) for most in (0.37, 0.38)
    ] == [0, 1]


def test_wires_and_huge_cells_are_refused_by_name(rng):
    bulk, wire = crystal(rng, "CO"), disguised(crystal(rng, "CO", [False, False, True]), rng, id="tube")
    for call in (lambda *both: rigidex.dedup(both, **RMSD), lambda *both: rigidex.distance(*both, **RMSD)):
        with pytest.raises(OptionError, match="tube: the RMSD is not defined for a wire"):
            call(bulk, wire)
    with pytest.raises(LimitError, match="a cell may hold at most 12,000 atoms, not 12,100"):
        rigidex.dedup([bulk, supercell(bulk, (11, 22, 25))], **RMSD)


def test_compare_says_why_crystals_of_one_formula_are_infinitely_far(rng):

    sides = (one_structure(crystal(rng, formula), formula) for formula in ("CC", "CCC"))
    assert "no overlay is within 1 Å" in compare_pair(*sides, 0.1, Comparison("rmsd"))[0].notes[0]


def test_experiment_matches_dft_and_no_polymorph_matches(corpus):
    distances = {}
    for name in ("same", "polymorphs"):
        frames = list(rigidex.read(corpus / f"crystals/x23/{name}.extxyz"))
        distances[name] = [
            rigidex.distance(*pair, ignore_hydrogens=True, **ANY_HAND)
            for pair in zip(frames[::2], frames[1::2], strict=True)
        ]
    assert len(distances["same"]) == 23 and max(distances["same"]) < 0.25
    assert len(distances["polymorphs"]) == 17 and min(distances["polymorphs"]) > 0.7


def test_all_cells_of_one_carbon_crystal_are_one_group(corpus):
    table = rigidex.dedup(corpus / "crystals/carbon_labelled/carbon_NXL.extxyz", 0.3, **ANY_HAND)
    assert len(table) == 353 and table.representative.nunique() == 1


def test_other_databases_are_found_in_mp_20(corpus):
    verdicts = pd.read_csv(corpus / "crystals/other_databases/structure_matcher.csv")
    others = rigidex.read(corpus / "crystals/other_databases/entries.extxyz", id_from="name")
    paths = (corpus / "crystals/mp_20").glob("*.gz")
    known = [each for path in paths for each in rigidex.read(path, id_from="material_id")]
    table = rigidex.pairs(list(others), 0.3, against=known, **ANY_HAND)
    agreed = verdicts[verdicts.structure_matcher].merge(
        table, left_on=["other", "mp_20"], right_on=["a", "b"]
    )
    assert len(agreed) >= 410
