"""The kernels for a query's far neighbours, against the plain kernel and a literal bound."""

import itertools

import numpy as np
import pytest
from support import benzene, disguised, mirrored, molecule

import rigidex
from rigidex import Structure
from rigidex.engine.molecules.cloud import Packed
from rigidex.engine.molecules.neighbour_bounds import neighbour_bounds
from rigidex.engine.molecules.plain_bottleneck import plain_distances
from rigidex.engine.molecules.unlike_bottleneck import LEAST_UNLIKE, unlike_distances
from rigidex.engine.solvers.race import new_race
from rigidex.search.cascade import best_first

RUNNING = np.zeros(1, np.int64)


def packed(clouds):
    positions, species = zip(*clouds, strict=True)
    return Packed(np.concatenate(positions), np.concatenate(species), np.cumsum([0, *map(len, species)]))


def isomers(rng, size, kinds, count, on_grid=False):
    """On a grid, many gaps tie exactly, and single precision cannot decide them."""
    species = rng.integers(kinds, size=size)
    shapes = rng.normal(scale=1.5, size=(count, size, 3))
    return [(points.round() if on_grid else points, rng.permutation(species)) for points in shapes]


def from_the_first(count):
    return np.column_stack([np.zeros(count - 1, np.int64), np.arange(1, count)])


def plainly(clouds, pairs, *settings):
    out = np.empty(len(pairs))
    plain_distances(clouds, clouds, pairs, np.inf, *settings, RUNNING, out)
    return out


def raced(clouds, pairs, settings, cutoff=np.inf, k=10**9, bounds=None):
    race = new_race(np.zeros(len(pairs)) if bounds is None else bounds, np.zeros(0), k, cutoff, 1e-9)
    unlike_distances(clouds, clouds, pairs, *settings, RUNNING, race)
    return race.distances


@pytest.mark.parametrize("size", [2, 3, 4, 7, 12, 16, 17, 23, 31])
def test_unlike_molecules_are_as_far_apart_as_by_the_plain_kernel(size, rng):
    cases = list(itertools.product((1, 2, 4), (False, True), (1 / 5000, 1e-5)))
    for kinds, on_grid, constant in cases[:: 1 if size < 20 else 5]:
        clouds = packed(isomers(rng, size, kinds, 6 if size < 20 else 3, on_grid))
        pairs = rng.permutation(list(itertools.combinations(range(len(clouds.offsets) - 1), 2)))
        settings = constant, bool(rng.integers(2))
        expected, found = plainly(clouds, pairs, *settings), raced(clouds, pairs, settings)
        taken = ~np.isnan(found)
        assert taken.any() and found[taken] == pytest.approx(expected[taken], abs=1e-11)
        cutoff = rng.choice(expected[taken])
        for limit in (cutoff, cutoff - 2e-9):
            within = np.where(expected <= limit + 1e-9, expected, np.inf)
            assert raced(clouds, pairs, settings, limit)[taken] == pytest.approx(within[taken], abs=1e-11)


@pytest.mark.parametrize(("scale", "offset"), [(1, 1e6), (1e3, 0), (1e7, 0)])
def test_unlike_molecules_at_any_scale_and_place(scale, offset, rng):
    clouds = packed([(scale * points + offset, species) for points, species in isomers(rng, 11, 2, 12)])
    pairs, settings = from_the_first(12), (1 / 5000, False)
    assert raced(clouds, pairs, settings) == pytest.approx(plainly(clouds, pairs, *settings), rel=1e-12)


def test_a_near_copy_is_left_out_unless_its_bound_says_that_it_is_far():
    points, species = np.array([[0, 0, 0], [2, 0, 0], [0, 2.1, 0], [0, 0, 2.2]]), np.arange(4)
    clouds, settings = packed([(points, species), (-points, species)]), (1e-5, False)
    (expected,) = plainly(clouds, from_the_first(2), *settings)
    assert expected > LEAST_UNLIKE and np.isnan(raced(clouds, from_the_first(2), settings)).all()
    assert raced(clouds, from_the_first(2), settings, bounds=np.array([LEAST_UNLIKE])) == [expected]


@pytest.mark.parametrize("k", [1, 5, 39])
def test_a_race_keeps_the_k_nearest_and_their_ties(k, rng):
    clouds, pairs, settings = packed(isomers(rng, 8, 2, 21)), from_the_first(21), (1 / 5000, False)
    pairs = np.vstack([pairs, pairs])
    expected = plainly(clouds, pairs, *settings)
    found = raced(clouds, pairs, settings, k=k, bounds=expected * rng.random(40))
    wanted = expected <= np.sort(expected)[k - 1]
    assert found[wanted] == pytest.approx(expected[wanted])
    assert k == 39 or np.isinf(found).sum() > 10


def test_a_race_lowers_its_cut_off_no_further_than_the_kth_distance(rng):
    clouds, pairs, settings = packed(isomers(rng, 8, 2, 4)), from_the_first(4), (1 / 5000, False)
    distances = plainly(clouds, pairs, *settings)
    for count, k in [(0, 2), (2, 4), (3, 3), (20, 20), (20, 22)]:
        known = 50.0 + np.arange(count)
        race = new_race(np.zeros(3), known, k, np.inf, 1e-9)
        unlike_distances(clouds, clouds, pairs, *settings, RUNNING, race)
        assert race.cutoff == pytest.approx([sorted([*known, *distances])[k - 1]])


def literal_bound(first, second):
    if sorted(first[1]) != sorted(second[1]):
        return np.inf

    def profiles(points, species):
        distances = np.linalg.norm(points[:, None] - points, axis=2)
        radii = np.linalg.norm(points - points.mean(axis=0), axis=1, keepdims=True)
        return np.hstack([radii, *(np.sort(distances[:, species == kind]) for kind in np.unique(species))])

    gaps = np.abs(profiles(*first)[:, None] - profiles(*second)).max(axis=2)
    gaps[first[1][:, None] != second[1]] = np.inf
    return max(gaps.min(axis=0).max(), gaps.min(axis=1).max())


@pytest.mark.parametrize("size", [1, 2, 5, 16, 19, 64])
def test_neighbour_bounds_are_just_below_the_literal_bound(size, rng):
    for kinds, (scale, offset) in itertools.product((1, 5), [(1, 0), (1, 1e5), (1e6, 0), (1e-6, 0)]):
        clouds = [(scale * points + offset, species) for points, species in isomers(rng, size, kinds, 35)]
        points, species = clouds[0]
        clouds[3], clouds[17] = (points[::-1], species[::-1]), (points, species + 1)
        clouds[4], clouds[20] = (
            (points, np.where(np.arange(size), species, species.max())),
            isomers(rng, 3, 1, 1)[0],
        )
        clouds[5] = (points - offset) * 1e4, species
        expected, found = np.array([literal_bound(clouds[0], other) for other in clouds[1:]]), np.empty(34)
        neighbour_bounds(packed(clouds), packed(clouds), from_the_first(35), RUNNING, found)
        assert (found <= expected).all() and found == pytest.approx(expected, rel=1e-3, abs=1e-3 * scale)


@pytest.mark.parametrize("jobs", [1, 3])
@pytest.mark.parametrize("options", [{}, {"ignore_chirality": True}, {"same": "energy:1.5"}], ids=str)
def test_far_neighbours_equal_brute_force(jobs, options, rng, tmp_path, monkeypatch):
    if jobs == 1:
        monkeypatch.setattr(best_first, "_LONGEST_RACE", 2)
    query = Structure(benzene().positions, benzene().elements, properties={"energy": 0.0})
    shapes = [molecule(rng, "C" * 6 + "H" * 6) for _ in range(90)]
    shapes += [disguised(query, rng, noise) for noise in (0.01, 0.1, 0.2, 0.3, 0.5)]
    shapes += [*shapes[-3:], *map(mirrored, shapes[-2:])]
    entries = [
        Structure(shape.positions, shape.elements, id=str(row), properties={"energy": float(row % 3)})
        for row, shape in enumerate(shapes)
    ]
    library = rigidex.Library(tmp_path / "isomers")
    library.add(entries)
    distances = np.array([rigidex.distance(query, entry, **options) for entry in entries])
    for k in (1, 4, 9, 30, 200):
        expected = np.argsort(distances, kind="stable")[: min(k, np.isfinite(distances).sum())]
        table = library.query(query, k, jobs=jobs, **options)
        assert table["id"].tolist() == list(map(str, expected)) and table["proven"].all()
        assert table["distance"].tolist() == distances[expected].tolist()
