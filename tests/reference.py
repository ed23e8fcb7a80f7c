"""The invariants and distances of finite clouds, straight from their definitions: a slow, independent oracle.

Nothing here imports rigidex. Every entry of every cost matrix is computed, so keep clouds under ten points.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linear_sum_assignment, linprog
from scipy.spatial.distance import cdist, pdist
from scipy.stats import wasserstein_distance


class Row(NamedTuple):
    """One base, in one order."""

    base: np.ndarray  # (n, n) distances
    base_elements: tuple
    columns: np.ndarray  # (points outside the base, n + 1)
    column_elements: np.ndarray


def default_strength_constant(n):
    return {1: 2.0, 2: math.sqrt(3), 3: 1 / 5000}.get(n) or 2 ** (n + 0.5) / (
        math.factorial(n) * n ** (2 * n - 4)
    )


def signed_strength(simplex):
    """Of one simplex of shape (n + 1, n), or of each in a stack."""
    simplex = np.asarray(simplex, dtype=float)
    n = simplex.shape[-1]
    volume = np.linalg.det(simplex[..., 1:, :] - simplex[..., :1, :]) / math.factorial(n)
    edges = np.sqrt(((simplex[..., :, None, :] - simplex[..., None, :, :]) ** 2).sum(axis=-1))
    half_perimeter = edges.sum(axis=(-1, -2)) / 4  # the matrix holds each edge twice
    return volume * abs(volume) / np.where(half_perimeter > 0, half_perimeter, 1.0) ** (2 * n - 1)


def bottleneck(costs):
    """The least possible largest cost of a one-to-one matching."""
    if costs.shape[0] != costs.shape[1]:
        return math.inf
    if costs.size == 0:
        return 0.0
    return least_feasible(costs, lambda too_dear: not too_dear[linear_sum_assignment(too_dear)].any())


def least_feasible(costs, can_avoid):
    """The smallest of the costs such that all dearer entries can be avoided."""
    values = np.unique(costs)
    low, high = 0, len(values) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if can_avoid(costs > values[middle]) else (middle + 1, high)
    return float(values[low])


def emd(costs):
    """The Earth Mover's Distance between equally weighted items. An infinite cost forbids a pair."""
    height, width = costs.shape
    if costs.size == 0:
        return 0.0 if height == width else math.inf
    common = math.lcm(height, width)
    if height == width or common <= 60:
        # Cut into equal pieces, transport is an assignment, which is far quicker than a linear program.
        pieces = costs.repeat(common // height, axis=0).repeat(common // width, axis=1)
        try:
            return float(pieces[linear_sum_assignment(pieces)].mean())
        except ValueError:
            return math.inf
    allowed = np.isfinite(costs).ravel()
    sent = sparse.kron(sparse.eye(height), np.ones((1, width)))
    received = sparse.kron(np.ones((1, height)), sparse.eye(width))
    solution = linprog(
        np.where(allowed, costs.ravel(), 0),
        A_eq=sparse.vstack([sent, received]),
        b_eq=[width] * height + [height] * width,
        bounds=[(0, None if free else 0) for free in allowed],
        options={"dual_feasibility_tolerance": 1e-10},
    )
    return solution.fun / costs.size if solution.success else math.inf


def largest_gap(a, b):
    return float(np.abs(np.subtract(a, b)).max(initial=0.0))


def line_emd(a, b):
    if len(a) == 0 or len(b) == 0:
        return 0.0 if len(a) == len(b) else math.inf
    return wasserstein_distance(a, b)


def row(points, elements, order, centre, strength_constant):
    """The row whose base is the points listed in ``order``, followed by the centre if there is one."""
    n = points.shape[1]
    base = np.array([*points[list(order)], *([] if centre is None else [centre])])
    others = [q for q in range(len(points)) if q not in order]
    constant = strength_constant or default_strength_constant(n)
    simplices = np.concatenate([np.broadcast_to(base, (len(others), n, n)), points[others, None]], axis=1)
    columns = np.column_stack([cdist(points[others], base), signed_strength(simplices) / constant])
    return Row(cdist(base, base), tuple(elements[list(order)]), columns, elements[others])


def rows(points, elements=None, centred=True, strength_constant=None, anchor=None):
    """For each unordered base of the SCD (``centred``) or OSD, its row in every order."""
    points = np.asarray(points, dtype=float)
    elements = np.zeros(len(points), dtype=int) if elements is None else np.asarray(elements)
    centre = (points.mean(axis=0) if anchor is None else anchor) if centred else None
    return [
        [row(points, elements, order, centre, strength_constant) for order in itertools.permutations(subset)]
        for subset in itertools.combinations(range(len(points)), points.shape[1] - centred)
    ]


def column_costs(a, b):
    same_element = a.column_elements[:, None] == b.column_elements[None, :]
    return np.where(same_element, cdist(a.columns, b.columns, "chebyshev"), math.inf)


def row_distance(orders_a, b, solve):
    costs = [
        max(largest_gap(a.base, b.base), solve(column_costs(a, b)))
        for a in orders_a
        if a.base_elements == b.base_elements
    ]
    return min(costs, default=math.inf)


def cost_matrix(items_a, items_b, cost):
    return np.reshape([cost(a, b) for a in items_a for b in items_b], (len(items_a), len(items_b)))


def rows_distance(rows_a, rows_b, metric):
    solve = {"bottleneck": bottleneck, "emd": emd}[metric]
    return solve(cost_matrix(rows_a, rows_b, lambda a, b: row_distance(a, b[0], solve)))


def average_vectors(points, centred, strength_constant=None):
    """The ACD (``centred``) or ASD: per base, its blocks. Base distances are one array and come first."""
    vectors = []
    for first, *_ in rows(points, None, centred, strength_constant):
        size = len(first.base) - centred
        within = np.sort(first.base[:size, :size][np.triu_indices(size, 1)])
        # On a line the centred base has no point, and the mean of no distances is taken as 0.
        means = np.sort(first.columns[:, :size].sum(axis=1) / max(size, 1))
        strengths = np.sort(np.abs(first.columns[:, -1]))
        if centred:
            base = np.concatenate([within, np.sort(first.base[:size, size])])
            vectors.append([base, means, np.sort(first.columns[:, size]), strengths])
        else:
            vectors.append([within, means, strengths])
    return vectors


def vector_distance(a, b):
    return max(largest_gap(a[0], b[0]), *map(line_emd, a[1:], b[1:]))


def moment(vectors, t):
    count = len(vectors)
    return [
        (count ** (1.0 - t) * np.mean(np.array(block) ** t, axis=0)) ** (1 / t)
        for block in zip(*vectors, strict=True)
    ]


def acm(points, t=1, strength_constant=None):
    return np.concatenate([[], *moment(average_vectors(points, True, strength_constant), t)])


def asm(points, t=1, strength_constant=None):
    return np.concatenate([[], *moment(average_vectors(points, False, strength_constant), t)])


def pdd_rows(points, k):
    return np.sort(cdist(points, points), axis=1)[:, 1 : k + 1]


def distance(
    points_a,
    points_b,
    elements_a=None,
    elements_b=None,
    invariant="scd",
    metric="bottleneck",
    ignore_chirality=False,
    strength_constant=None,
):
    """The distance by any invariant. ACD, ACM, ASD, ASM and AMD have one metric, and ignore ``metric``."""
    a, b = np.array(points_a, dtype=float), np.array(points_b, dtype=float)
    elements_a = np.zeros(len(a), dtype=int) if elements_a is None else np.asarray(elements_a)
    elements_b = np.zeros(len(b), dtype=int) if elements_b is None else np.asarray(elements_b)
    unlabelled = set(elements_a.tolist() + elements_b.tolist()) == {0}
    if not unlabelled and sorted(elements_a.tolist()) != sorted(elements_b.tolist()):
        return math.inf
    centred = invariant in ("scd", "acd", "acm")
    if invariant in ("pdd", "amd", "spd"):
        has_rows = min(len(a), len(b)) > 1
    else:
        has_rows = min(len(a), len(b)) >= a.shape[1] - centred
    if not has_rows:
        return 0.0 if len(a) == len(b) else math.inf

    if invariant in ("scd", "osd"):
        mirror = b * ([-1] + [1] * (b.shape[1] - 1))
        rows_a = rows(a, elements_a, centred, strength_constant)
        return min(
            rows_distance(rows_a, rows(hand, elements_b, centred, strength_constant), metric)
            for hand in ([b, mirror] if ignore_chirality else [b])
        )
    if invariant in ("acd", "asd", "acm", "asm"):
        vectors_a, vectors_b = (average_vectors(cloud, centred, strength_constant) for cloud in (a, b))
        if invariant in ("acm", "asm"):
            return vector_distance(moment(vectors_a, 1), moment(vectors_b, 1))
        return emd(cost_matrix(vectors_a, vectors_b, vector_distance))
    if invariant == "spd":
        if metric == "emd":
            return line_emd(pdist(a), pdist(b))
        return largest_gap(np.sort(pdist(a)), np.sort(pdist(b))) if len(a) == len(b) else math.inf
    k = min(len(a), len(b)) - 1
    if invariant == "amd":
        return largest_gap(pdd_rows(a, k).mean(axis=0), pdd_rows(b, k).mean(axis=0))
    assert invariant == "pdd", invariant
    return {"bottleneck": bottleneck, "emd": emd}[metric](cdist(pdd_rows(a, k), pdd_rows(b, k), "chebyshev"))
