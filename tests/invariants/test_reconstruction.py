import itertools

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.stats import special_ortho_group

from rigidex.errors import InputError
from rigidex.invariants import acm, compute, osd, reconstruct, scd
from rigidex.structure import Structure


def misfit(found, points):
    """The largest shift after the best proper superposition of points in the same order."""
    found, points = found - found.mean(axis=0), points - points.mean(axis=0)
    left, _, right = np.linalg.svd(found.T @ points)
    left[:, -1] *= np.linalg.det(left @ right)
    return np.linalg.norm(found @ left @ right - points, axis=1).max()


def turned(rng, points):
    dimension = points.shape[1]
    return points @ special_ortho_group.rvs(dimension, random_state=rng) + 3 if dimension > 1 else points + 3


def round_trip_error(kind, points):
    """Each point has its own element, which says which point of the result it is."""
    found = reconstruct(compute(kind, Structure(points, range(1, len(points) + 1))))
    assert sorted(found.elements) == list(range(1, len(points) + 1))
    return misfit(found.positions[np.argsort(found.elements)], points)


@pytest.mark.parametrize("kind", ["scd", "osd"])
@pytest.mark.parametrize("dimension", [1, 2, 3, 4, 7, 20])
def test_generic_clouds_keep_their_shape_and_hand(rng, kind, dimension):
    for extra in (0, 1, 2):
        assert round_trip_error(kind, 3 * rng.normal(size=(dimension + extra, dimension))) < 1e-9


@pytest.mark.parametrize("kind", ["scd", "osd"])
@pytest.mark.parametrize("flat_axes", [1, 2, 3])
@pytest.mark.parametrize("dimension", [3, 4])
def test_flat_and_nearly_flat_clouds(rng, kind, dimension, flat_axes):
    for thickness in (0, *np.logspace(-10, -2, 17)):
        widths = [3] * (dimension - flat_axes) + [thickness] * flat_axes
        assert round_trip_error(kind, turned(rng, rng.normal(size=(8, dimension)) * widths)) < 1e-6, thickness


@pytest.mark.parametrize("kind", ["scd", "osd"])
@pytest.mark.parametrize(
    "points",
    [
        [[1, 2, 3]],
        [[0, 0, -1], [0, 0, 0], [0, 0, 1]],
        [[0, 0, 0], [1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]],
        [[0, 0, 0], [0, 0, 0], [1, 0, 0], [1, 0, 0], [0, 2, 0], [0, 0, 3]],
    ],
    ids=["one point", "linear about the centroid", "a point at the centroid", "coincident points"],
)
def test_special_positions(rng, kind, points):
    assert round_trip_error(kind, turned(rng, np.array(points, dtype=float))) < 1e-9


@pytest.mark.parametrize("invariant", [scd, osd])
def test_collapsed_rows_still_give_every_point(rng, invariant):
    cube = turned(rng, np.array(list(itertools.product([0.0, 2.0], repeat=3))))
    found = reconstruct(invariant(Structure(cube, ["C"] * 8, id="cube")))
    assert (found.id, found.formula) == ("cube", "C8")
    assert np.sort(cdist(found.positions, found.positions)) == pytest.approx(np.sort(cdist(cube, cube)))


@pytest.mark.parametrize("widths", [[1, 1, 1], [1, 1, 0], [1, 0, 0]])
def test_an_anchor_ends_at_the_origin(rng, widths):
    points, anchor = rng.normal(size=(5, 3)) * widths, [2, -1, 4]
    found = reconstruct(scd(Structure(points, range(1, 6)), anchor, strength_constant=0.37))
    with_anchor = np.vstack([found.positions[np.argsort(found.elements)], np.zeros(3)])
    assert misfit(with_anchor, np.vstack([points, anchor])) < 1e-9


def test_a_diatomic_needs_the_scd():
    hydrogen = np.array([[0, 0, 0], [0, 0, 0.74]])
    assert round_trip_error("scd", hydrogen) < 1e-12
    with pytest.raises(InputError, match="too few points for a base; use scd"):
        reconstruct(osd(hydrogen))


def test_an_incomplete_invariant_is_refused():
    with pytest.raises(InputError, match=r"needs an SCD or an OSD.*not ACM"):
        reconstruct(acm(np.eye(3)))
