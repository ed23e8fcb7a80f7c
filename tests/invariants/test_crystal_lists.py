"""PDD and AMD of crystals."""

import math

import numpy as np
import pytest
import reference_crystals
from pytest import approx

from rigidex.errors import InputError
from rigidex.invariants import KINDS, amd, compute, invariant_distance, pdd
from rigidex.structure import Structure

CELL = np.array([[3.0, 0, 0], [0.4, 3.3, 0], [0.2, -0.5, 3.6]])


def crystal(rng, elements, pbc=True):
    return Structure(rng.random((len(elements), 3)) @ CELL, elements, CELL, pbc=pbc)


def doubled(structure):
    positions = np.concatenate([structure.positions, structure.positions + CELL[0]])
    return Structure(positions, [*structure.elements] * 2, CELL * [[2], [1], [1]])


@pytest.mark.parametrize("metric", ["bottleneck", "emd"])
@pytest.mark.parametrize("ignore_elements", [False, True])
@pytest.mark.parametrize("pbc", [True, [True, True, False], [False, True, False]])
def test_pdd_distance_equals_the_reference_and_amd_is_below_it(rng, metric, ignore_elements, pbc):
    a, b = crystal(rng, [8, 14, 8], pbc), crystal(rng, [14, 8, 8, 8, 14, 8], pbc)
    parts = [(each.positions, each.elements, each.cell, each.pbc) for each in (a, b)]
    expected = reference_crystals.distance(*parts, "pdd", metric, ignore_elements)
    assert invariant_distance(pdd(a), pdd(b), metric, ignore_elements) == approx(expected)
    assert 0 < invariant_distance(amd(a), amd(b), metric, ignore_elements) <= expected


def test_a_supercell_collapses_to_the_rows_of_its_cell(rng):
    small = crystal(rng, [8, 14, 8])
    large = pdd(doubled(small))
    assert (large.k, large.counts.tolist(), large.row_species.tolist()) == (100, [2, 2, 2], [8, 8, 14])
    assert invariant_distance(large, pdd(small)) < 1e-12
    assert invariant_distance(amd(doubled(small)), amd(small)) < 1e-12


@pytest.mark.parametrize("invariant", [pdd, amd])
def test_another_composition_or_a_molecule_is_infinitely_far(rng, invariant):
    a = crystal(rng, [8, 14, 8])
    assert invariant_distance(invariant(a), invariant(crystal(rng, [8, 14])), "emd") == math.inf
    assert (
        invariant_distance(invariant(a), invariant(Structure(a.positions, a.elements)), "emd", True)
        == math.inf
    )


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind not in ("pdd", "amd")])
def test_the_other_invariants_refuse_a_crystal(rng, kind):
    with pytest.raises(InputError, match="is a crystal; use pdd or amd"):
        compute(kind, crystal(rng, [6]))
