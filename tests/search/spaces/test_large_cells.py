"""Cells too large for every pairing to be searched, and structures that are past a limit."""

import numpy as np
import pytest
from support import INPUTS, crystal, disguised, molecule, supercell

import rigidex
from rigidex import LimitError, RigidexWarning, Structure
from rigidex.formats.options import ReadOptions
from rigidex.search.inputs import limits
from rigidex.search.inputs.given import Inputs

COPPER = Structure([[0, 0, 0]], ["Cu"], 1.8 * (1 - np.eye(3)))


def with_vacancies(*sites):
    whole = supercell(COPPER, (13, 13, 13))
    return Structure(np.delete(whole.positions, sites, axis=0), whole.elements[len(sites) :], whole.cell)


def test_a_large_cell_reduces_to_its_primitive_cell():
    assert rigidex.dedup(INPUTS / "merges/one_big_cell.extxyz", metric="rmsd").attrs["kept"] == 1


def test_near_copies_of_a_large_primitive_cell_are_measured(rng):
    original, other = with_vacancies(0, 5), with_vacancies(0, 6)
    shifts = rng.normal(scale=0.005, size=original.positions.shape)
    rattled = disguised(Structure(original.positions + shifts, original.elements, original.cell), rng)
    result = rigidex.dedup([original, other, rattled], 0.03, metric="rmsd")
    assert result.representative.tolist() == ["0", "1", "0"]
    assert result.distance[2] == pytest.approx(np.sqrt(shifts.var(axis=0).sum()), abs=1e-9)


def test_skip_bad_lists_and_skips_what_is_past_a_limit(rng, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_CELL_ATOMS", 10)
    small, path = crystal(rng, "CO"), tmp_path / "mixed.extxyz"
    wire = crystal(rng, "CO", [True, False, False])
    rigidex.write(path, [small, supercell(small, (2, 2, 2)), wire, molecule(rng, "CO"), small])
    with pytest.raises(LimitError, match=r"mixed\.extxyz:2: a cell may hold at most 10 atoms"):
        rigidex.dedup(Inputs(path))
    skipped = []
    skipping = Inputs(path, ReadOptions(skip_bad=True, on_skip=skipped.append))
    result = rigidex.dedup(skipping, metric="rmsd", unique=tmp_path / "unique.extxyz")
    assert [name[-1] for name in (*result.id, *result.representative)] == list("145141")
    assert "mixed.extxyz:2: a cell may hold" in skipped[0] and "mixed.extxyz:3: the RMSD" in skipped[1]
    library = rigidex.Library(tmp_path / "library")
    assert library.add(skipping).added == 4
    with pytest.warns(RigidexWarning, match=r"skipped .*:3: the RMSD is not defined for a wire"):
        assert len(rigidex.pairs(Inputs(library, ReadOptions(skip_bad=True)), metric="rmsd")) == 1


def test_a_match_has_its_rmsd_even_where_the_full_search_is_given_up(rng):
    cell = supercell(COPPER, (6, 6, 6))
    original = Structure(cell.positions[1:], cell.elements[1:], cell.cell)
    assert rigidex.pairs([original, disguised(original, rng, 0.04)]).rmsd[0] == pytest.approx(0.04, abs=1e-3)
