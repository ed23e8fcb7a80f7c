"""The bottleneck distance between two SCDs or OSDs, with no matrix of row distances."""

from typing import NamedTuple

import numpy as np

from rigidex.arrays import Floats, Ints
from rigidex.compiling.decorators import entry, kernel
from rigidex.compiling.extremes import larger
from rigidex.compiling.lanes import largest_line_gap, padded
from rigidex.engine.clouds.row_distance import (
    IndexedRows,
    Pair,
    new_pair,
    next_order,
    species_run_end,
    write_column_costs,
)
from rigidex.engine.numerics.scalars import NO_LIMIT
from rigidex.engine.solvers.assignment import Assignment, add_row_at_least_worst, clear, new_assignment
from rigidex.engine.solvers.lazy_bottleneck import Arcs, RowMatching, match_rows, new_row_matching


class _Bounds(NamedTuple):
    """The two parts of the average vectors. L∞ between either is a lower bound of a row distance."""

    leading_a: Floats
    leading_b: Floats
    blocks_a: Floats
    blocks_b: Floats
    groups: Ints


class _Problem(NamedTuple):
    pair: Pair
    bounds: _Bounds
    cost: Floats
    heights: Floats  # infinite: every column must be matched
    assignment: Assignment


def rows_bottleneck(a: IndexedRows, b: IndexedRows, mirrored: bool, cutoff: float, stop: Ints) -> float:
    """The distance between equally many rows of count 1, or infinity above ``cutoff``."""
    rows, columns = len(a.averages.counts), a.lines.shape[1]
    leading = a.averages.leading, b.averages.leading
    blocks = a.averages.blocks.reshape(rows, -1), b.averages.blocks.reshape(rows, -1)
    floor = 0.0
    for ours, theirs in (leading, blocks):
        # Matched rows are close in every coordinate, so each coordinate's sorted values are too.
        gaps = np.sort(ours, axis=0)
        gaps -= np.sort(theirs, axis=0)
        floor = float(np.abs(gaps, out=gaps).max(initial=floor))
        if floor > cutoff:
            return np.inf
    problem = _Problem(
        new_pair(a, b, mirrored, stop),
        _Bounds(*leading, *blocks, a.averages.groups),
        np.zeros((columns, padded(columns))),
        np.full(columns, np.inf),
        new_assignment(columns),
    )
    return _match(new_row_matching(rows, rows, 1), problem, floor, min(cutoff, NO_LIMIT))


@entry
def _match(matching: RowMatching, problem: _Problem, floor: float, cap: float) -> float:
    return match_rows(matching, _list_targets, _row_distance, problem, floor, cap, problem.pair.stop)


@kernel
def _list_targets(problem: _Problem, row: int, limit: float, arcs: Arcs) -> int:
    ours, theirs, our_blocks, their_blocks, groups = problem.bounds
    group = 0
    while groups[group + 1] <= row:
        group += 1
    start, end = groups[group], groups[group + 1]
    key = ours.shape[1] - 1
    if key >= 0:
        # A group is sorted by this coordinate, so the targets within the limit are one run.
        start = _first_above(theirs, key, start, end, ours[row, key], np.nextafter(-limit, -np.inf))
        end = _first_above(theirs, key, start, end, ours[row, key], limit)
    count = 0
    for target in range(start, end):
        bound = 0.0
        for coordinate in range(key + 1):
            bound = larger(bound, abs(ours[row, coordinate] - theirs[target, coordinate]))
        if bound <= limit:
            bound = larger(bound, largest_line_gap(our_blocks, row, their_blocks, target))
            arcs.targets[count], arcs.variants[count], arcs.bounds[count] = target, 0, bound
            count += bound <= limit
    return count


@kernel
def _first_above(table: Floats, key: int, start: int, end: int, origin: float, gap: float) -> int:
    while start < end:
        middle = (start + end) // 2
        start, end = (start, middle) if table[middle, key] - origin > gap else (middle + 1, end)
    return start


@kernel
def _row_distance(problem: _Problem, row: int, target: int, variant: int, floor: float, cap: float) -> float:
    """max(floor, the distance between two rows), or infinity above ``cap``."""
    pair, _, cost, heights, assignment = problem
    least, restart = np.inf, True
    while least > floor:
        worst = larger(floor, next_order(pair, largest_line_gap, row, target, restart, cap))
        if worst > cap:
            break
        start, restart = 0, False
        while start < len(heights) and worst <= cap:
            size = species_run_end(pair.a.column_species, row, start) - start
            write_column_costs(pair, row, target, start, size, size, cost)
            clear(assignment)
            for column in range(size):
                if worst <= cap:
                    worst = add_row_at_least_worst(cost, column, 0, size, heights, worst, cap, assignment)
            start += size
        if worst <= cap:
            least, cap = worst, np.nextafter(worst, -1.0)
    return least
