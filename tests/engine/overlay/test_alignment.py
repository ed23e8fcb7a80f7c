"""Overlays, and the relation between two structures in words."""

import math

import numpy as np
import pytest
from support import benzene, buckyball, chain, disguised, mirrored, molecule, named

import rigidex
from rigidex import Structure
from rigidex.search.spaces import finite

NOISE = 0.01
MOLECULES = {
    "C60": buckyball(),
    "benzene": benzene(),
    "136 atoms": chain(np.random.default_rng(3), 136),
    "linear": named("CO2"),
    "diatomic": Structure([[0, 0, 0], [0, 0, 1.1]], ["C", "O"]),
    "atom": Structure([[1, 2, 3]], ["He"]),
}


def shifts(a, b, overlay):
    moved = b.positions[overlay.permutation] @ overlay.rotation.T + overlay.translation
    return np.linalg.norm(moved - a, axis=1)


@pytest.mark.parametrize("name", MOLECULES)
def test_noisy_copies_reduce_to_one_within_the_noise(name, rng):
    original = MOLECULES[name]
    result = rigidex.dedup([original, *(disguised(original, rng, NOISE) for _ in range(20))])
    assert set(result.representative) == {result.id[0]}
    assert result.distance.max() <= 2 * NOISE
    assert result.rmsd.max() <= NOISE


@pytest.mark.parametrize("name", MOLECULES)
def test_the_overlay_achieves_what_it_reports(name, rng):
    a = MOLECULES[name]
    for noise in (0, NOISE, 0.05, 1.0):
        b = disguised(a, rng, noise)
        overlay = rigidex.align(a, b)
        moved = shifts(a.positions, b, overlay)
        assert sorted(overlay.permutation) == list(range(len(a)))
        assert (b.elements[overlay.permutation] == a.elements).all()
        assert np.linalg.det(overlay.rotation) == pytest.approx(1)
        assert (overlay.rmsd, overlay.max_shift) == pytest.approx(
            (np.mean(moved**2) ** 0.5, moved.max()), abs=1e-9
        )
        assert overlay.rmsd <= noise + 1e-7 or noise == 1


@pytest.mark.parametrize("options", [{}, {"ignore_chirality": True}, {"ignore_elements": True}], ids=str)
def test_the_default_overlay_is_the_best_or_when_short_of_effort_that_of_the_column(
    options, rng, monkeypatch
):
    pairs = [[molecule(rng, "C" * 8 + "H" * 6) for _ in range(2)] for _ in range(12)]
    best = [rigidex.distance(a, b, metric="rmsd", **options) for a, b in pairs]
    column = [rigidex.pairs(pair, 100, **options).rmsd[0] for pair in pairs]
    assert [rigidex.align(a, b, **options).rmsd for a, b in pairs] == pytest.approx(best, abs=2e-9)
    monkeypatch.setattr(finite, "_EFFORT", 0.0)
    assert [rigidex.align(a, b, **options).rmsd for a, b in pairs] == column != pytest.approx(best)
    monkeypatch.setattr(finite, "_EFFORT", 3e4)
    for (a, b), least, most in zip(pairs, best, column, strict=True):
        overlay = rigidex.align(a, b, **options)
        assert least - 1e-9 <= overlay.rmsd <= most
        assert overlay.rmsd == pytest.approx(np.mean(shifts(a.positions, b, overlay) ** 2) ** 0.5)


def test_an_overlay_follows_the_options(rng):
    a = named("CHFClBr")
    b = disguised(mirrored(a), rng)
    assert rigidex.align(a, b).rmsd > 0.3
    overlay = rigidex.align(a, b, ignore_chirality=True, ignore_hydrogens=True)
    assert overlay.mirrored
    assert shifts(a.positions[a.elements != 1], b, overlay).max() < 1e-7
    assert rigidex.align(a, named("CHFClBr_relabelled"), ignore_elements=True).rmsd < 1e-7


@pytest.mark.parametrize(
    ("a", "b", "cause"),
    [
        ("nacl", "a5", "a crystal and the other a molecule"),
        ("T", "K", "three"),
        ("a5", "a7", "5 and 7"),
        ("a5", "CHFClBr", "formulas"),
    ],
)
def test_what_cannot_be_overlaid_says_why(a, b, cause):
    with pytest.raises(rigidex.InputError, match=f"cannot align {b} on {a}: .*{cause}"):
        rigidex.align(named(a), named(b))
    assert math.isnan(rigidex.compare(named(a), named(b))["rmsd"])


@pytest.mark.parametrize(
    ("a", "b", "options", "relation"),
    [
        ("a7", "a7", {}, "same"),
        ("a7", "b7", {}, "different"),
        ("a7", "CO2", {"threshold": math.inf}, "different"),
        ("CHFClBr", "CHFClBr_mirror", {}, "mirror images"),
        ("CHFClBr", "CHFClBr_mirror", {"ignore_chirality": True}, "mirror images"),
        ("CHFClBr", "CHFClBr_relabelled", {}, "same shape with other elements"),
        ("CHFClBr_mirror", "CHFClBr_relabelled", {}, "mirrored shape with other elements"),
        (
            "CHFClBr_mirror",
            "CHFClBr_relabelled",
            {"ignore_chirality": True, "ignore_elements": True},
            "mirrored shape with other elements",
        ),
        ("quartz", "quartz_mirror", {}, "mirror images"),
    ],
)
def test_compare_gives_the_relation_in_words(a, b, options, relation):
    assert rigidex.compare(named(a), named(b), **options)["relation"] == relation
