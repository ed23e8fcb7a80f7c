"""The bottleneck distance between two SCDs or OSDs, with no matrix of row distances."""

from typing import NamedTuple

import numpy as np

from rigidex.arrays import Floats, Ints
from rigidex.engine.assignment import add_row_at_least_worst, clear
from rigidex.engine.general.row_distance import (
    IndexedRows,
    Pair,
    bound_by_lines,
    new_pair,
    row_distance,
    species_run_end,
    write_column_costs,
)
from rigidex.engine.lazy_bottleneck import Options, match_rows, new_row_matching
from rigidex.engine.scalars import NO_LIMIT, fill, larger, largest_gap, row_minimum
from rigidex.jit import entry, inlined, kernel


class _Problem(NamedTuple):
    pair: Pair
    heights: Floats  # infinite: every column must be matched


def rows_bottleneck(a: IndexedRows, b: IndexedRows, mirrored: bool, cutoff: float, stop: Ints) -> float:
    """The distance between equally many rows of count 1, or infinity above ``cutoff``."""
    # Matched rows are close in every coordinate of their average vectors, so the sorted coordinates are too.
    floor = 0.0
    for ours, theirs in zip(a.averages[:2], b.averages[:2], strict=True):
        if ours.size:
            ours, theirs = (np.sort(table.reshape(len(a.keys), -1), axis=0) for table in (ours, theirs))
            floor = max(floor, float(np.abs(ours - theirs).max()))
    return np.inf if floor > cutoff else _match(a, b, mirrored, floor, min(cutoff, NO_LIMIT), stop)


@entry
def _match(a: IndexedRows, b: IndexedRows, mirrored: bool, floor: float, cap: float, stop: Ints) -> float:
    heights = np.empty(a.lines.shape[1], np.float64)
    fill(heights, np.inf)
    work = new_row_matching(len(a.keys), len(b.keys), np.int64(1))  # type: ignore[arg-type]
    problem = _Problem(new_pair(a, b, mirrored, stop), heights)
    return match_rows(work, _list_targets, _target_cost, problem, floor, cap, stop)


@kernel
def _list_targets(problem: _Problem, row: int, limit: float, options: Options) -> int:
    a, b = problem.pair.a, problem.pair.b
    group = 0
    while a.averages.groups[group + 1] <= row:
        group += 1
    target, end = b.averages.groups[group], b.averages.groups[group + 1]
    key, beyond = a.keys[row], end
    while target < beyond:
        middle = (target + beyond) // 2
        target, beyond = (middle + 1, beyond) if key - b.keys[middle] > limit else (target, middle)
    count = 0
    while target < end and b.keys[target] - key <= limit:
        bound = _averages_gap(a, row, b, target, limit)
        if bound <= limit:
            options.targets[count], options.variants[count], options.bounds[count] = target, 0, bound
            count += 1
        target += 1
    return count


@inlined
def _averages_gap(a: IndexedRows, row: int, b: IndexedRows, target: int, limit: float) -> float:
    bound = largest_gap(a.averages.leading, row, b.averages.leading, target)
    blocks = 2 + a.rows.base_distances.shape[1] - a.rows.base_species.shape[1]
    for block in range(blocks):
        if bound <= limit:
            ours, theirs = row * blocks + block, target * blocks + block
            bound = larger(bound, largest_gap(a.averages.blocks, ours, b.averages.blocks, theirs))
    return bound


@inlined
def _target_cost(problem: _Problem, row: int, target: int, variant: int, floor: float, cap: float) -> float:
    return row_distance(problem.pair, _columns_bottleneck, problem.heights, row, target, floor, cap)


@inlined
def _columns_bottleneck(
    pair: Pair, heights: Floats, row: int, target: int, flipped: bool, floor: float, cap: float
) -> float:
    worst = bound_by_lines(pair, largest_gap, row, target, flipped, floor, cap)
    start = 0
    while start < len(heights) and worst <= cap:
        size = species_run_end(pair.a.rows.column_species, row, start) - start
        for column in range(size):
            write_column_costs(pair, row, target, flipped, start + column, start, size, pair.cost)
            worst = larger(worst, row_minimum(pair.cost, column, size))
            if worst > cap:
                return np.inf
        clear(pair.assignment)
        for column in range(size):
            if worst <= cap:
                worst = add_row_at_least_worst(
                    pair.cost, column, 0, size, heights, worst, cap, pair.assignment
                )
        start += size
    return worst
