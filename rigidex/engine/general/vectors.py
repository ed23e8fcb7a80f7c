"""Distances between weighted sets of sorted vectors: ACD, ASD and PDD; with one vector, the other kinds."""

import math
from typing import NamedTuple

import numpy as np

from rigidex.arrays import Floats, Ints
from rigidex.engine.general.rows import Rows
from rigidex.engine.scalars import larger, largest_gap, total_gap
from rigidex.engine.transport import EXACT, Transport, already_exact, new_transport, solve_transport
from rigidex.jit import allocating, entry, inlined, kernel


class Vectors(NamedTuple):
    """Weighted vectors, in groups that may meet only the same group of another structure."""

    leading: Floats  # (vectors, width), compared by L∞
    blocks: Floats  # (vectors · blocks, length) sorted values, each line compared by EMD
    counts: Ints  # (vectors,) weights before dividing by their sum
    groups: Ints  # (groups + 1,) offsets


def split_vectors(
    table: Floats, leading: int, blocks: int = 0, counts: Ints | None = None, groups: Ints | None = None
) -> Vectors:
    """Cut each line of a table into its leading coordinates and that many blocks of equal length."""
    length = (table.shape[1] - leading) // max(blocks, 1)
    return Vectors(
        np.require(table[:, :leading], np.float64, ["C", "W"]),
        np.require(table[:, leading:], np.float64, ["C", "W"]).reshape(len(table) * blocks, length),
        np.ones(len(table), np.int64) if counts is None else np.array(counts, np.int64),
        np.array([0, len(table)]) if groups is None else groups,
    )


def average_vectors(rows: Rows) -> Floats:
    """The paper's ACV or ASV of each row: what is left of it when all orders and signs are forgotten."""
    size, dimension = rows.base_species.shape[1], rows.base_distances.shape[1]
    first, second = np.triu_indices(size, 1)
    within = rows.base_distances[:, first, second]
    # On a line a centred base has no point of its own, and the mean of no distances is taken as 0.
    means = rows.columns[:, :size].sum(axis=1) / max(size, 1)
    strengths = np.abs(rows.columns[:, dimension])
    if size == dimension:
        parts = [within, means, strengths]
    else:
        parts = [within, rows.base_distances[:, size, :size], means, rows.columns[:, size], strengths]
    return np.concatenate([np.sort(part, axis=1) for part in parts], axis=1)


def vectors_distance(a: Vectors, b: Vectors, bottleneck: bool, cutoff: float, stop: Ints) -> float:
    """The EMD, or the least cost at which all weight can flow. Each group must weigh the same in both."""
    if len(a.counts) == 1 and len(b.counts) == 1:
        return _single_distance(a, b)
    return _transport_distance(a, b, *common_units(a, b), bottleneck, cutoff, stop)


def common_units(a: Vectors, b: Vectors) -> tuple[Ints, Ints]:
    """Both sets of weights as the smallest whole numbers with one total."""
    total_a, total_b = int(a.counts.sum()), int(b.counts.sum())
    common = math.gcd(total_a, total_b)
    return a.counts * (total_b // common), b.counts * (total_a // common)


@entry
def _single_distance(a: Vectors, b: Vectors) -> float:
    return _vector_distance(a, 0, b, 0)


@entry
def _transport_distance(
    a: Vectors, b: Vectors, supply: Ints, demand: Ints, bottleneck: bool, cutoff: float, stop: Ints
) -> float:
    work = vector_transport(a, b, supply, demand, np.int64(EXACT), stop)
    return np.nan if stop[0] else solve_transport(work, already_exact, 0, bottleneck, 0.0, cutoff, stop)


@allocating
def vector_transport(
    a: Vectors, b: Vectors, supply: Ints, demand: Ints, level: np.int64, stop: Ints
) -> Transport:
    """The transport problem whose costs are the distances between vectors; unfinished if stop[0] is set."""
    largest_demand = 0
    for amount in demand:
        largest_demand = max(largest_demand, amount)
    work = new_transport(a.groups, b.groups, largest_demand)
    for row in range(len(supply)):
        work.supply[row] = supply[row]
    for target in range(len(demand)):
        work.demand[target] = demand[target]
    _write_costs(a, b, work, level, stop)
    return work


@kernel
def _write_costs(a: Vectors, b: Vectors, work: Transport, level: np.int64, stop: Ints) -> None:
    for group in range(len(a.groups) - 1):
        start = b.groups[group]
        for row in range(a.groups[group], a.groups[group + 1]):
            if stop[0]:
                return
            for place in range(b.groups[group + 1] - start):
                work.cost[row, place] = _vector_distance(a, row, b, start + place)
                work.level[row, place] = level


@inlined
def _vector_distance(a: Vectors, row: int, b: Vectors, target: int) -> float:
    worst = largest_gap(a.leading, row, b.leading, target)
    blocks = len(a.blocks) // len(a.leading)
    for block in range(blocks):
        worst = larger(worst, line_emd(a.blocks, row * blocks + block, b.blocks, target * blocks + block))
    return worst


@inlined
def line_emd(first: Floats, first_line: int, second: Floats, second_line: int) -> float:
    """The EMD between two sorted lists of equally weighted numbers. Both or neither may be empty."""
    first_length, second_length = first.shape[1], second.shape[1]
    if first_length == second_length:
        return total_gap(first, first_line, second, second_line) / max(first_length, 1)
    # In units of 1 / (the product of the lengths), every step of either quantile function is whole.
    whole = first_length * second_length
    total, moved, first_place, second_place = 0.0, 0, 0, 0
    while moved < whole:
        first_end, second_end = (first_place + 1) * second_length, (second_place + 1) * first_length
        end = min(first_end, second_end)
        total += (end - moved) * abs(first[first_line, first_place] - second[second_line, second_place])
        moved = end
        first_place += first_end == end
        second_place += second_end == end
    return total / whole
