"""The short cuts in the SCD kernels, each against the computation that it saves."""

import itertools

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from support import disguised, mirrored, molecule

import rigidex
from rigidex import Structure, invariants
from rigidex.compiling.decorators import entry
from rigidex.engine.molecules import bottleneck
from rigidex.engine.molecules.cloud import Packed, Settings, load_molecule
from rigidex.engine.molecules.emd_prices import new_prices, price_columns
from rigidex.engine.molecules.emd_rows import STRENGTH, tabulate_rows
from rigidex.engine.molecules.plain_bottleneck import plain_distances
from rigidex.engine.numerics.strength import strength_ceiling, tetrahedron_scale, tetrahedron_strength
from rigidex.search.spaces import molecules

ONE_PAIR, RUNNING = np.zeros((1, 2), np.int64), np.zeros(1, np.int64)


def packed(positions, species):
    return Packed(np.array(positions, float), np.array(species, np.int64), np.array([0, len(species)]))


def measured(kernel, first, second, cutoff, constant, ignore_chirality):
    out = np.full(1, np.nan)
    kernel(first, second, ONE_PAIR, Settings(cutoff, constant, ignore_chirality, RUNNING), out)
    return out[0]


@pytest.mark.parametrize("size", [0, 1, 2, 3, 4, 7, 8, 13, 16, 21, 32, 55, 56, 57])
def test_the_usual_and_the_plain_bottleneck_agree(size, rng):
    for noise, kinds, constant in itertools.product((0.0, 0.05, 0.5), (1, 3), (1 / 5000, 1e-5)):
        if size > 21 and (constant == 1e-5 or (kinds, noise) == (1, 0.5)):
            continue
        points, species = rng.normal(scale=2, size=(size, 3)), rng.integers(kinds, size=size)
        order, ignore_chirality = rng.permutation(size), size > 21 or bool(rng.integers(2))
        moved = (rng.normal(scale=noise, size=(size, 3)) - points)[order]
        both, settings = (
            (packed(points, species), packed(moved, species[order])),
            (constant, ignore_chirality),
        )
        expected = measured(plain_distances, *both, np.inf, *settings)
        for kernel in (bottleneck.bottleneck_distances, plain_distances):
            assert measured(kernel, *both, np.inf, *settings) == pytest.approx(expected, abs=1e-11)
            assert measured(kernel, *both, expected + 1e-9, *settings) == pytest.approx(expected, abs=1e-11)
            assert expected < 1e-9 or measured(kernel, *both, expected - 1e-9, *settings) == np.inf


def test_only_a_small_search_for_near_copies_uses_the_plain_bottleneck(rng, monkeypatch):
    served = []

    def counted(*arguments):
        served.append(arguments[0].offsets[1])
        plain_distances(*arguments)

    monkeypatch.setattr(molecules, "plain_distances", counted)
    small, large = molecule(rng, "CCCHHHHO"), molecule(rng, "C" * 31)
    for each, threshold, expected in [(small, 0.1, [8]), (small, 0.5, []), (large, 0.1, [])] * 2:
        served.clear()
        assert len(rigidex.pairs([each, disguised(each, rng, 0.01)], threshold)) == 1
        assert served == expected


def test_no_strength_exceeds_the_ceiling_of_its_base(rng):
    points = rng.normal(size=(3, 20_000, 3)) * rng.choice([0.01, 1, 5], (3, 20_000, 1))
    first, second, apex = points
    normal = np.cross(first, second)
    edges = np.linalg.norm([first, second, first - second], axis=2).sum(axis=0)
    perimeter = edges + np.linalg.norm([apex, apex - first, apex - second], axis=2).sum(axis=0)
    strengths = tetrahedron_strength((normal * apex).sum(axis=1), perimeter, -3.0)
    assert 0.8 < (abs(strengths) / strength_ceiling((normal**2).sum(axis=1), edges, -3.0)).max() <= 1


@entry
def row_bounds(first, second, constant, rows, bounds):
    scale = tetrahedron_scale(constant)
    own, other = tabulate_rows(load_molecule(first, 0), scale), tabulate_rows(load_molecule(second, 0), scale)
    prices = new_prices(max(own.width, other.width))
    for case in range(len(rows)):
        flip, pair = rows[case, 2] == 1, (rows[case, 0], rows[case, 1])
        bounds[case] = price_columns(own, other, pair, flip, -1.0 if flip else 1.0, prices)
    return own.columns, other.columns, own.run_ends


def column_emd(ours, theirs, flip, run_ends):
    if flip:
        ours = ours[[1, 0, 2, 3]]
        ours[STRENGTH] *= -1
    costs = np.abs(ours[:, :, None] - theirs[:, None]).max(axis=0)
    if costs.shape[0] != costs.shape[1]:
        runs = [costs.repeat(costs.shape[1], axis=0).repeat(costs.shape[0], axis=1)]
    else:
        runs = [costs[start:end, start:end] for start, end in itertools.pairwise([0, *run_ends])]
    return np.concatenate([run[linear_sum_assignment(run)] for run in runs]).mean()


@pytest.mark.parametrize(
    ("counts", "extra"),
    [([3], 0), ([20], 0), ([35, 27, 5, 4, 1], 0), ([2] * 9 + [14], 0), ([15], 4)],
    ids=str,
)
def test_prices_bound_the_emd_between_two_rows_at_any_scale(counts, extra, rng):
    species, shares = np.repeat(np.arange(len(counts)), counts), []
    for scale, constant, noise in itertools.product((0, 1e-6, 2, 1e8), (1 / 5000, 1e-15), (0, 1e-4, 1)):
        points = rng.normal(size=(len(species) + extra, 3))
        first = packed(scale * points[: len(species)], species)
        second = packed(
            scale * (points + rng.normal(scale=noise, size=points.shape)), [*species, *[0] * extra]
        )
        # Rows with both base atoms of the first species come first.
        rows = rng.integers(counts[0] * (counts[0] - 1) // 2, size=(6, 3))
        rows[0, 1:] = rows[0, 0], 0
        rows[:, 2] = rng.integers(2, size=6) * (np.arange(6) > 0)
        bounds = np.empty(6)
        ours, theirs, run_ends = row_bounds(first, second, constant, rows, bounds)
        for (row, target, flip), bound in zip(rows, bounds, strict=True):
            columns = ours[row, :, : len(species) - 2], theirs[target, :, : len(points) - 2]
            exact = column_emd(*columns, flip, run_ends[row])
            assert bound <= exact
            if (scale, constant, noise) == (2, 1 / 5000, 1):
                shares.append(bound / exact)
    assert np.mean(shares) > 0.6


@pytest.mark.parametrize("options", [{}, {"ignore_chirality": True}, {"ignore_elements": True}], ids=str)
def test_the_emd_agrees_with_the_engine_for_any_dimension(options, rng):
    a = molecule(rng, "C" * 15 + "H" * 4 + "NO")
    others = [disguised(mirrored(a), rng, noise) for noise in (0.05, 1.0)]
    if "ignore_elements" in options:
        others.append(Structure(others[1].positions[:16], others[1].elements[:16]))
    described = {name: value for name, value in options.items() if name != "ignore_chirality"}
    for b in others:
        general = rigidex.distance(
            invariants.scd(a, **described), invariants.scd(b, **described), metric="emd", **options
        )
        assert rigidex.distance(a, b, metric="emd", **options) == pytest.approx(general, abs=1e-9)
        found = [len(rigidex.pairs([a, b], general + gap, metric="emd", **options)) for gap in (1e-8, -1e-8)]
        assert found == [1, 0]
