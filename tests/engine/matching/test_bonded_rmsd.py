"""The RMSD that keeps the bonds equals the least over every isomorphism."""

import numpy as np
import pytest
from reference_matching import adjacency, bonded_rmsd, graph, isomorphisms, shuffled, with_bonds
from support import rotation

import rigidex
from rigidex.engine.matching import plan
from rigidex.search.spaces import bonded_rmsd as space

BONDS = {"metric": "rmsd", "bonds": True}
GRAPHS = {
    "one bond": "CC",
    "chain": "CCCCC",
    "no symmetry": "FC(H)(O)N",
    "methane": "C(H)(H)(H)H",
    "ethane": "HC(H)(H)C(H)(H)H",
    "methyls and methylenes": "HC(H)(H)C(H)(H)N(F)(F)C(H)(H)O",
    "isopropyl": "OC(C(H)(H)H)C(H)(H)H",
    "benzene": "C1(H)C(H)C(H)C(H)C(H)C1H",
    "para ring": "FC1C(H)C(H)C(N(H)H)C(H)C1H",
    "prism": "C12C3C1C4C2C34",
    "waters": "HOH.HOH.HOH",
    "unlike rings of like atoms": "C1CC1.C1CCC1",
    "complex": "P(OH)(OH)(OH)(F)(F).N.N",
    "ring with a metal": "C12C3C4C1V234",
    "arms": "B(N(OH)OH)N(OH)OH",
}


@pytest.fixture(params=["as planned", "looking ahead"])
def either_search(request, monkeypatch):
    if request.param == "looking ahead":
        monkeypatch.setattr(plan, "_WORTH_A_SURVEY", 1)
        monkeypatch.setattr(space, "_compounds", {})


def embedded(rng, count, bonds, flat):
    """Bonded atoms lie near each other, so that the bounds have something to work with."""
    points = rng.normal(scale=2.0, size=(count, 3))
    for one, other in bonds:
        points[max(one, other)] = points[min(one, other)] + rng.normal(scale=0.8, size=3)
    return points * flat


@pytest.mark.parametrize("name", GRAPHS)
def test_it_equals_enumeration_and_a_threshold_cuts_exactly(name, either_search, rng):
    elements, bonds = graph(GRAPHS[name])
    for trial, flat in enumerate([1, 1, 1, 1, [1, 1, 0], [1, 0, 0]]):
        points = embedded(rng, len(elements), bonds, flat)
        other = points + rng.normal(scale=[0.3, 0.6][trial % 2], size=points.shape) * flat
        other = embedded(rng, len(elements), bonds, flat) if trial % 3 == 2 else other
        options = [{}, {"ignore_chirality": True}, {"in_place": True}][(trial + len(bonds)) % 3]
        turn = np.eye(3) if "in_place" in options else rotation(rng) * (-1 if options else 1)
        first, (second, moved) = (
            with_bonds(points, elements, bonds),
            shuffled(rng, other @ turn, elements, bonds),
        )
        expected, shift = bonded_rmsd(
            first, bonds, second, moved, "in_place" in options, "ignore_chirality" in options
        )
        found = rigidex.distance(first, second, **BONDS, **options)
        assert found == pytest.approx(expected, abs=1e-9)
        assert found == rigidex.distance(second, first, **BONDS, **options)
        assert found >= rigidex.distance(first, second, metric="rmsd", **options) - 1e-9
        for margin, count in ((1e-7, 1), (-1e-7, 0)):
            assert len(rigidex.pairs([first, second], expected + margin, **BONDS, **options)) == count
        overlay = rigidex.align(first, second, **BONDS, **options)
        shifts = second.positions[overlay.permutation] @ overlay.rotation.T + overlay.translation - points
        assert np.sqrt((shifts**2).sum(axis=1).mean()) == pytest.approx(expected, abs=1e-9)
        assert overlay.max_shift == pytest.approx(shift, abs=1e-6) or flat != 1
        renamed = overlay.permutation[np.array(bonds)]
        assert (adjacency(len(points), renamed) == adjacency(len(points), moved)).all()


def test_many_terminal_groups_on_a_skeleton_that_holds_the_rotation_loosely(rng):
    elements, bonds = graph("HC(H)(H)N(H)(H)O(H)(H)S(H)(H)P(H)(H)H")
    table = adjacency(len(elements), bonds)
    every = np.array(list(isomorphisms(elements, table, elements, table)))
    points = rng.normal(size=(12, len(elements), 3))
    points -= points.mean(axis=1, keepdims=True)
    found = rigidex.distance_matrix([with_bonds(each, elements, bonds) for each in points], **BONDS)
    for distance, first, second in zip(found, *np.triu_indices(len(points), 1), strict=True):
        products = points[first].T @ points[second][every]
        values = np.linalg.svd(products, compute_uv=False)
        values[:, 2] *= np.sign(np.linalg.det(products))
        least = (points[[first, second]] ** 2).sum() - 2 * values.sum(axis=1).max()
        assert distance == pytest.approx(np.sqrt(least / len(elements)), abs=1e-9)


@pytest.mark.parametrize("options", [{}, {"in_place": True}], ids=str)
def test_billions_of_symmetries_are_not_tried_one_by_one(options, rng):
    butyl = "C(C(H)(H)H)(C(H)(H)H)C(H)(H)H"
    elements, bonds = graph("P" + f"(OCN({butyl}){butyl})" * 3 + "F" + ".HOH" * 12)
    points = embedded(rng, len(elements), bonds, 1)
    noise = rng.normal(scale=0.01, size=points.shape)
    copy = shuffled(rng, (points + noise) @ (np.eye(3) if options else rotation(rng)), elements, bonds)[0]
    found = rigidex.distance(with_bonds(points, elements, bonds), copy, **BONDS, **options)
    assert found == pytest.approx(np.sqrt(3 * (noise**2).mean()), rel=0.03)
    assert rigidex.distance(copy, copy, **BONDS, **options) == 0


def test_other_bonds_are_infinitely_far_though_the_atoms_coincide(rng):
    points = rng.normal(size=(6, 3))
    ring, triangles = (with_bonds(points, *graph(text)) for text in ("C1CCCCC1", "C1CC1.C1CC1"))
    assert rigidex.distance(ring, triangles, **BONDS) == np.inf
    assert rigidex.distance(ring, triangles, metric="rmsd") == 0
