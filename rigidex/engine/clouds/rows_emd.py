"""The Earth Mover's Distance between two SCDs or OSDs, solving only the row distances that it needs.

A row distance starts as that of the average vectors, is tightened by the sorted lines, and only then solved.
Rows of equal and of unequal length have separate entries, so that neither compiles the other's solver.
"""

from typing import NamedTuple

import numpy as np

from rigidex.arrays import Floats, Ints
from rigidex.compiling.decorators import entry, inlined, kernel
from rigidex.compiling.extremes import larger
from rigidex.compiling.lanes import padded
from rigidex.engine.clouds.row_distance import (
    IndexedRows,
    Pair,
    new_pair,
    next_order,
    species_run_end,
    write_column_costs,
)
from rigidex.engine.clouds.vectors import vector_transport
from rigidex.engine.numerics.scalars import total_gap
from rigidex.engine.solvers.assignment import Assignment, least_sum, new_assignment
from rigidex.engine.solvers.transport import (
    EXACT,
    ROUGH,
    TIGHT,
    Transport,
    already_exact,
    solve_transport,
    uniform_transport,
)


class _EqualRows(NamedTuple):
    pair: Pair
    cost: Floats
    assignment: Assignment


class _UnequalRows(NamedTuple):
    pair: Pair
    columns: Transport


def rows_emd(a: IndexedRows, b: IndexedRows, mirrored: bool, cutoff: float, stop: Ints) -> float:
    """The distance, or infinity above ``cutoff``. The rows of both, or of neither, must have columns."""
    flow = vector_transport(a.averages, b.averages, ROUGH, stop)
    if stop[0]:
        return np.nan
    pair, ours, theirs = new_pair(a, b, mirrored, stop), a.lines.shape[1], b.lines.shape[1]
    if ours == theirs:
        return _solve_equal(
            flow, _EqualRows(pair, np.zeros((ours, padded(ours))), new_assignment(ours)), cutoff
        )
    return _solve_unequal(flow, _UnequalRows(pair, uniform_transport(ours, theirs, EXACT)), cutoff)


@entry
def _solve_equal(flow: Transport, problem: _EqualRows, cutoff: float) -> float:
    return solve_transport(flow, _refine_equal, problem, False, 0.0, cutoff, problem.pair.stop)


@kernel
def _refine_equal(
    problem: _EqualRows, row: int, target: int, level: int, floor: float, cap: float
) -> tuple[float, int]:
    pair, count = problem.pair, len(problem.cost)
    least, restart = np.inf, True
    while least > floor:
        cost = next_order(pair, _mean_gap, row, target, restart, cap)
        if cost > cap:
            break
        total, start, restart = 0.0, 0, False
        while level == TIGHT and start < count:
            size = species_run_end(pair.a.column_species, row, start) - start
            write_column_costs(pair, row, target, start, size, size, problem.cost)
            total += least_sum(problem.cost, size, problem.assignment)
            start += size
        least = min(least, larger(cost, total / max(count, 1)))
        cap = min(cap, least)
    return least, level + 1


@inlined
def _mean_gap(first: Floats, first_line: int, second: Floats, second_line: int) -> float:
    return total_gap(first, first_line, second, second_line) / max(first.shape[1], 1)


@entry
def _solve_unequal(flow: Transport, problem: _UnequalRows, cutoff: float) -> float:
    return solve_transport(flow, _refine_unequal, problem, False, 0.0, cutoff, problem.pair.stop)


@kernel
def _refine_unequal(
    problem: _UnequalRows, row: int, target: int, level: int, floor: float, cap: float
) -> tuple[float, int]:
    pair, columns = problem
    least, restart = np.inf, True
    while least > floor:
        cost = next_order(pair, _line_emd, row, target, restart, cap)
        if cost > cap:
            break
        if level == TIGHT:
            write_column_costs(pair, row, target, 0, len(columns.supply), len(columns.demand), columns.cost)
            cost = larger(cost, solve_transport(columns, already_exact, 0, False, 0.0, cap, pair.stop))
        if cost <= cap:
            least = cap = cost
        restart = False
    return least, level + 1


@inlined
def _line_emd(first: Floats, first_line: int, second: Floats, second_line: int) -> float:
    """The EMD between two sorted lists of equally weighted numbers."""
    first_length, second_length = first.shape[1], second.shape[1]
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
