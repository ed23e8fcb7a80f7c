"""The worked examples and tables of Kurlin's paper. Where it slips, the corrected value is marked."""

import math
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy.stats import wasserstein_distance

from rigidex import invariants
from rigidex.formats.reading import read_batches
from rigidex.invariants import invariant_distance

R = [[0, 0], [4, 0], [0, 3]]
R_MIRROR = [[0, 0], [4, 0], [0, -3]]
T = [[1, 1], [-1, 1], [-2, 0], [2, 0]]
K = [[0, 1], [-1, 0], [0, -1], [3, 0]]
C3 = [[math.cos(turn * math.tau / 3), math.sin(turn * math.tau / 3)] for turn in range(3)]
C4 = [[1, 0], [0, 1], [-1, 0], [0, -1]]

ROOT_2, ROOT_3, ROOT_10 = math.sqrt(2), math.sqrt(3), math.sqrt(10)
SIGMA_1 = (2 / (ROOT_2 + 2 + ROOT_10)) ** 3 / ROOT_3
SIGMA_2 = 4 * (2 / (ROOT_2 + ROOT_10 + 4)) ** 3 / ROOT_3
SIGMA_3 = 1 / (1 + ROOT_2) ** 3 / ROOT_3
SIGMA_4 = 3 * ROOT_3 / (1 + ROOT_10) ** 3
SIGMA_C3 = ROOT_3 / 2 / (2 + ROOT_3) ** 3
SIGMA_C4 = 2 / ROOT_3 / (2 + ROOT_2) ** 3


def as_printed(invariant):
    """The rows of a plane SCD or OSD as in the paper: a base length and columns that end in a sign."""
    return [
        (base[0, 1], np.column_stack([columns[:2].T, signs]).tolist())
        for base, columns, signs, count in zip(
            invariant.base_distances, invariant.columns, invariant.signs, invariant.counts, strict=True
        )
        for _ in range(count)
    ]


def without_orders(rows, swapping=True):
    def forms(columns):
        yield sorted(np.round(columns, 9).tolist())
        if swapping:
            yield sorted(np.round([(second, first, -sign) for first, second, sign in columns], 9).tolist())

    return sorted((round(length, 9), min(forms(columns))) for length, columns in rows)


def test_osd_of_the_right_triangle_and_of_its_mirror_image():
    for cloud, sign in ((R, 1), (R_MIRROR, -1)):
        printed = [(4, [(3, 5, sign)]), (5, [(4, 3, sign)]), (3, [(5, 4, sign)])]
        assert without_orders(as_printed(invariants.osd(cloud))) == without_orders(printed)
    assert invariant_distance(invariants.osd(R).mirror(), invariants.osd(R_MIRROR)) == approx(0)
    assert invariant_distance(invariants.osd(R), invariants.osd(R_MIRROR)) > 0.19


def test_osd_table_of_the_trapezoid():
    printed = [
        (ROOT_2, [(2, ROOT_10, -1), (ROOT_10, 4, -1)]),
        (ROOT_2, [(2, ROOT_10, 1), (ROOT_10, 4, 1)]),
        (2, [(ROOT_2, ROOT_10, -1), (ROOT_10, ROOT_2, -1)]),
        (ROOT_10, [(ROOT_2, 2, 1), (4, ROOT_2, -1)]),
        (ROOT_10, [(ROOT_2, 2, -1), (4, ROOT_2, 1)]),
        (4, [(ROOT_2, ROOT_10, 1), (ROOT_10, ROOT_2, 1)]),
    ]
    assert without_orders(as_printed(invariants.osd(T))) == without_orders(printed)


def test_osd_table_of_the_kite():
    printed = [
        (ROOT_2, [(2, ROOT_2, -1), (ROOT_10, 4, -1)]),
        (ROOT_2, [(2, ROOT_2, 1), (ROOT_10, 4, 1)]),
        (2, [(ROOT_2, ROOT_2, -1), (ROOT_10, ROOT_10, 1)]),
        (ROOT_10, [(ROOT_2, 4, -1), (2, ROOT_10, -1)]),
        (ROOT_10, [(ROOT_2, 4, 1), (2, ROOT_10, 1)]),
        (4, [(ROOT_2, ROOT_10, 1), (ROOT_2, ROOT_10, -1)]),
    ]
    assert without_orders(as_printed(invariants.osd(K))) == without_orders(printed)


@pytest.mark.parametrize(
    ("cloud", "columns"),
    [(C3, [(ROOT_3, 1, -1), (ROOT_3, 1, 1)]), (C4, [(ROOT_2, 1, -1), (2, 1, 0), (ROOT_2, 1, 1)])],
)
def test_scd_of_a_regular_polygon_is_one_row(cloud, columns):
    scd = invariants.scd(cloud)
    assert scd.weights.tolist() == [1]
    assert without_orders(as_printed(scd), False) == without_orders([(1, columns)] * len(cloud), False)


def test_trapezoid_and_kite_share_their_spd_but_not_their_pdd():
    for cloud in (T, K):
        assert np.asarray(invariants.spd(cloud)) == approx([ROOT_2, ROOT_2, 2, ROOT_10, ROOT_10, 4])
    assert invariants.pdd(T).values == approx(np.array([[ROOT_2, 2, ROOT_10], [ROOT_2, ROOT_10, 4]]))
    assert invariants.pdd(K).weights.tolist() == [0.25, 0.5, 0.25]
    assert invariant_distance(invariants.pdd(T), invariants.pdd(K), "emd") > 0.8


def test_strength_of_a_segment_and_of_a_triangle():
    assert invariants.signed_strength([[5], [2]]) == approx(2 * (2 - 5))
    assert invariants.signed_strength(R) == approx((6 - 3) * (6 - 4) * (6 - 5) / 6**2)
    assert invariants.signed_strength(R_MIRROR) == approx(-1 / 6)
    assert invariants.signed_strength(7 * np.array(R)) == approx(7 / 6)
    assert invariants.signed_strength([[1, 1]] * 3) == 0


@pytest.mark.parametrize("length", [1, 1e3, 1e6])
def test_strength_of_a_thin_triangle_stays_small_where_its_area_does_not(length):
    assert 0 < invariants.signed_strength([[-length, 0], [length, 0], [0, 0.01]]) <= 2 * ROOT_3 * 0.01


def test_the_rounded_strengths():
    assert np.round([SIGMA_1, SIGMA_2, SIGMA_3, SIGMA_4, SIGMA_C3], 3).tolist() == [
        0.016,
        0.029,
        0.041,
        0.072,
        0.017,
    ]
    assert np.round(SIGMA_C4, 6) == 0.029013  # corrected from 0.022


def test_asd_table():
    trapezoid, kite = invariants.asd(T), invariants.asd(K)
    assert trapezoid.counts.tolist() == kite.counts.tolist() == [2, 1, 2, 1]
    assert trapezoid.values.round(3).tolist() == [
        [1.414, 2.581, 3.581, 0.016, 0.029],
        [2, 2.288, 2.288, 0.016, 0.016],  # corrected from 2.581
        [3.162, 1.707, 2.707, 0.016, 0.029],
        [4, 2.288, 2.288, 0.029, 0.029],
    ]
    assert kite.values.round(3).tolist() == [
        [1.414, 1.707, 3.581, 0.029, 0.041],
        [2, 1.414, 3.162, 0.041, 0.072],
        [3.162, 2.581, 2.707, 0.029, 0.072],  # corrected from 0.042
        [4, 2.288, 2.288, 0.029, 0.029],
    ]


def test_asm_table():
    trapezoid, kite = invariants.asm(T), invariants.asm(K)
    assert trapezoid[:3] == approx([(whole + ROOT_2 + ROOT_10) / 3 for whole in (3, 2, 4)])
    assert trapezoid[3:] == approx([(5 * SIGMA_1 + SIGMA_2) / 6, (SIGMA_1 + 5 * SIGMA_2) / 6])
    assert kite[0] == approx(trapezoid[0])
    assert kite[1:3] == approx([(8 + 5 * ROOT_2 + 3 * ROOT_10) / 12, (16 + 3 * ROOT_2 + 5 * ROOT_10) / 12])
    assert kite[3] == approx((5 * SIGMA_2 + SIGMA_3) / 6)
    assert kite[4] == approx(0.054588, abs=1e-6)  # corrected from 0.045
    assert np.abs(np.subtract(trapezoid, kite)).max() == approx(0.145672, abs=1e-6)  # corrected from 0.018


@pytest.mark.parametrize(
    ("cloud", "vector"),
    [
        (C3, [1, ROOT_3, ROOT_3, 1, 1, SIGMA_C3, SIGMA_C3]),
        (C4, [1, ROOT_2, ROOT_2, 2, 1, 1, 1, 0, SIGMA_C4, SIGMA_C4]),
    ],
)
def test_acd_and_acm_of_a_regular_polygon_are_one_vector(cloud, vector):
    assert invariants.acd(cloud).values == approx(np.array([vector]))
    assert invariants.acm(cloud).values == approx(vector)
    assert invariants.acm(cloud, t=2).values == approx(
        np.divide(vector, len(cloud) ** 0.5)
    )  # corrected from 0


def test_distance_between_the_triangle_and_the_square():
    total = (2 - ROOT_3) / 3 + 2 * (ROOT_3 - ROOT_2) / 3
    assert total == approx(0.301208, abs=1e-6)
    for invariant in (invariants.acd, invariants.acm):
        assert invariant_distance(invariant(C3), invariant(C4)) == approx(total)
    strengths = [invariants.acm(cloud).blocks["strengths"] for cloud in (C3, C4)]
    assert wasserstein_distance(*strengths) == approx(0.013789, abs=1e-6)  # corrected from 0.003


def test_published_distances_between_qm9_molecules():
    batches = read_batches(Path(__file__).with_name("qm9_near_pairs.xyz"))
    molecules = {int(each.properties["index"]): each for batch in batches for each in batch}
    by_spd = invariant_distance(*(invariants.spd(molecules[index]) for index in (123533, 24547)), None, True)
    by_pdd = invariant_distance(*(invariants.pdd(molecules[index]) for index in (123533, 24521)), "emd", True)
    assert (round(by_spd, 3), round(by_pdd, 3)) == (0.055, 0.051)
