"""The distance between crystals, straight from its definition: a slow, independent oracle.

A crystal is a tuple (positions, elements, cell, pbc). Nothing here imports rigidex.
"""

import functools
import itertools
import math

import numpy as np
import reference
from scipy.spatial.distance import cdist

PDD_NEIGHBOURS = 100
EDGE_NEIGHBOUR = 16

# Distances between neighbourhoods, which take up to a second each and recur in symmetric crystals.
_known = {}


def neighbours(positions, cell, pbc, k):
    """For each site, the vectors to its k nearest atoms in increasing length, and which sites they repeat."""
    positions = np.asarray(positions, dtype=float)
    lattice = np.asarray(cell, dtype=float)[np.full(3, True if pbc is None else pbc, dtype=bool)]
    dual = np.linalg.pinv(lattice)
    positions = positions - np.floor(positions @ dual) @ lattice
    found, radius = [], 2.0
    for site, centre in enumerate(positions):
        while True:
            # An atom within the radius is at most this many cells away along each lattice vector.
            reach = np.ceil(radius * np.linalg.norm(dual, axis=0)).astype(int) + 1
            steps = np.indices(2 * reach + 1).reshape(len(reach), -1).T - reach
            vectors = ((steps @ lattice)[:, None] + positions - centre).reshape(-1, 3)
            lengths = np.linalg.norm(vectors, axis=1)
            lengths[len(steps) // 2 * len(positions) + site] = math.inf
            inside = np.flatnonzero(lengths <= radius)
            if len(inside) >= k:
                break
            radius *= 1.3
        nearest = inside[np.argsort(lengths[inside])[:k]]
        found.append((vectors[nearest], nearest % len(positions)))
    return found


def pdd_rows(positions, cell, pbc, k=PDD_NEIGHBOURS):
    return np.array([np.linalg.norm(vectors, axis=1) for vectors, _ in neighbours(positions, cell, pbc, k)])


class Neighbourhood:
    """The SCD of the atoms around a site, anchored at it, with the height of each row and column."""

    def __init__(self, vectors, elements):
        lengths = np.linalg.norm(vectors, axis=1)
        heights = (lengths[-1] - lengths) / 2
        inside = heights > 1e-11  # "strictly closer", allowing for rounding
        heights, elements = heights[inside], elements[inside]
        bases = list(itertools.combinations(range(len(heights)), 2))
        self.rows = reference.rows(vectors[inside], elements, anchor=np.zeros(3))
        self.bases = np.reshape([[row.base for row in orders] for orders in self.rows], (-1, 2, 9))
        self.row_heights = np.array([heights[list(base)].min() for base in bases])
        self.column_heights = [np.delete(heights, base) for base in bases]
        # Equal for neighbourhoods related by a rotation, as those of equivalent sites are.
        self.key = (round(lengths[-1], 9), tuple(sorted(zip(elements, heights.round(9), strict=True))))
        self.key += tuple(sorted(min(map(_rounded, orders)) for orders in self.rows))


def _rounded(row):
    columns = np.column_stack([row.column_elements, row.columns.round(9)])
    return row.base_elements, tuple(row.base.round(9).flat), tuple(sorted(map(tuple, columns.tolist())))


def partial_bottleneck(costs, heights_a, heights_b):
    """The bottleneck distance when an item may be left unmatched at the cost of its height."""
    height, width = costs.shape
    padded = np.zeros((height + width, width + height))
    padded[:height, :width] = costs
    padded[:height, width:] = heights_a[:, None]
    padded[height:, :width] = heights_b[None, :]
    return reference.bottleneck(padded)


def neighbourhood_distance(a, b):
    if (a.key, b.key) not in _known:
        costs = np.full((len(a.rows), len(b.rows)), math.inf)
        # A match that costs this much is no better than leaving both rows unmatched.
        useless = np.maximum.outer(a.row_heights, b.row_heights)
        for order in range(2):
            bases = cdist(a.bases[:, order], b.bases[:, 0], "chebyshev")
            for i, j in np.argwhere(bases < useless):
                row_a, row_b = a.rows[i][order], b.rows[j][0]
                if row_a.base_elements == row_b.base_elements:
                    columns = reference.column_costs(row_a, row_b)
                    cost = partial_bottleneck(columns, a.column_heights[i], b.column_heights[j])
                    costs[i, j] = min(costs[i, j], max(bases[i, j], cost))
        _known[a.key, b.key] = partial_bottleneck(costs, a.row_heights, b.row_heights)
    return _known[a.key, b.key]


@functools.lru_cache(maxsize=100)
def _neighbourhood(vectors, elements):
    return Neighbourhood(np.reshape(vectors, (-1, 3)), np.array(elements))


def neighbourhoods(positions, elements, cell, pbc, hand=1):
    return [
        _neighbourhood(tuple((hand * vectors).flat), tuple(elements[sites]))
        for vectors, sites in neighbours(positions, cell, pbc, EDGE_NEIGHBOUR)
    ]


def flow_bottleneck(costs):
    """The smallest cost at which all weight can flow between equally weighted sites."""
    return reference.least_feasible(costs, lambda too_dear: reference.emd(too_dear.astype(float)) < 1e-9)


def distance(a, b, invariant="scd", metric="bottleneck", ignore_elements=False, ignore_chirality=False):
    (positions_a, elements_a, *lattice_a), (positions_b, elements_b, *lattice_b) = a, b
    elements_a, elements_b = (
        np.zeros(len(positions), dtype=int) if ignore_elements or elements is None else np.asarray(elements)
        for positions, elements in ((positions_a, elements_a), (positions_b, elements_b))
    )
    solve = {"bottleneck": flow_bottleneck, "emd": reference.emd}[metric]
    pdd_costs = cdist(pdd_rows(positions_a, *lattice_a), pdd_rows(positions_b, *lattice_b), "chebyshev")
    pdd_costs[elements_a[:, None] != elements_b[None, :]] = math.inf
    if invariant == "pdd" or solve(pdd_costs) == math.inf:
        return solve(pdd_costs)
    assert invariant == "scd", invariant
    around_a = neighbourhoods(positions_a, elements_a, *lattice_a)
    results = []
    for hand in (1, -1) if ignore_chirality else (1,):
        around_b = neighbourhoods(positions_b, elements_b, *lattice_b, hand)
        costs = pdd_costs.copy()
        for i, j in np.argwhere(np.isfinite(costs)):
            costs[i, j] = max(costs[i, j], neighbourhood_distance(around_a[i], around_b[j]))
        results.append(solve(costs))
    return min(results)
