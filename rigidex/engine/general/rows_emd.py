"""The Earth Mover's Distance between two SCDs or OSDs, solving only the row distances that it needs."""

from typing import NamedTuple

import numpy as np

from rigidex.arrays import Ints
from rigidex.engine.assignment import least_sum
from rigidex.engine.general.row_distance import (
    IndexedRows,
    Pair,
    bound_by_lines,
    new_pair,
    row_distance,
    species_run_end,
    write_column_costs,
)
from rigidex.engine.general.vectors import common_units, line_emd, vector_transport
from rigidex.engine.scalars import larger, row_minimum
from rigidex.engine.transport import (
    EXACT,
    ROUGH,
    TIGHT,
    Transport,
    already_exact,
    solve_transport,
    uniform_transport,
)
from rigidex.jit import entry, inlined, kernel


class _Problem(NamedTuple):
    pair: Pair
    columns: Transport  # for rows of different lengths


def rows_emd(a: IndexedRows, b: IndexedRows, mirrored: bool, cutoff: float, stop: Ints) -> float:
    """The distance, or infinity above ``cutoff``. The rows of both, or of neither, must have columns."""
    return _transport(a, b, *common_units(a.averages, b.averages), mirrored, cutoff, stop)


@entry
def _transport(
    a: IndexedRows, b: IndexedRows, supply: Ints, demand: Ints, mirrored: bool, cutoff: float, stop: Ints
) -> float:
    ours, theirs = a.lines.shape[1], b.lines.shape[1]
    if ours == theirs:
        ours = theirs = 1
    problem = _Problem(new_pair(a, b, mirrored, stop), uniform_transport(ours, theirs, EXACT))
    work = vector_transport(a.averages, b.averages, supply, demand, np.int64(ROUGH), stop)
    distance = np.nan if stop[0] else solve_transport(work, _refine, problem, False, 0.0, cutoff, stop)
    return np.nan if stop[0] else distance


@kernel
def _refine(
    problem: _Problem, row: int, target: int, level: int, floor: float, cap: float
) -> tuple[float, int]:
    scratch = (problem.columns, level == TIGHT)
    return row_distance(problem.pair, _columns_emd, scratch, row, target, floor, cap), level + 1


@inlined
def _columns_emd(
    pair: Pair,
    scratch: tuple[Transport, bool],
    row: int,
    target: int,
    flipped: bool,
    floor: float,
    cap: float,
) -> float:
    work, exactly = scratch
    bound = bound_by_lines(pair, line_emd, row, target, flipped, floor, cap)
    ours, theirs = pair.cost.shape
    if bound > cap or not exactly or ours == 0:
        return bound
    if ours == theirs:
        return larger(bound, _assign_columns(pair, row, target, flipped, cap))
    for column in range(ours):
        write_column_costs(pair, row, target, flipped, column, 0, theirs, work.cost)
    return larger(bound, solve_transport(work, already_exact, 0, False, 0.0, cap, pair.stop))


@inlined
def _assign_columns(pair: Pair, row: int, target: int, flipped: bool, cap: float) -> float:
    count = len(pair.cost)
    total, start = 0.0, 0
    while start < count:
        size = species_run_end(pair.a.rows.column_species, row, start) - start
        at_least = total
        for column in range(size):
            write_column_costs(pair, row, target, flipped, start + column, start, size, pair.cost)
            at_least += row_minimum(pair.cost, column, size)
        if at_least / count > cap:
            return np.inf
        total += least_sum(pair.cost, size, pair.assignment)
        start += size
    return total / count
