"""One-to-one matching on a small dense cost matrix: the least sum, or the least worst entry."""

from typing import NamedTuple

import numpy as np

from rigidex.arrays import Floats, Ints
from rigidex.engine.scalars import fill, larger, smaller, unsigned
from rigidex.jit import allocating, inlined, kernel

UNMATCHED = -1


class Assignment(NamedTuple):
    """A matching and the scratch space that finds it."""

    column_of: Ints  # (rows,)
    row_of: Ints  # (columns,)
    reached_from: Ints  # (columns,) the row before each column on the best path so far
    pending: Ints  # (columns,) columns outside the search tree first, those inside it last
    label: Floats  # (columns,)
    price: Floats  # (columns,) dual variables


@allocating
def new_assignment(size: int) -> Assignment:
    """Space for matrices of up to ``size`` rows and columns."""
    return Assignment(
        np.empty(size, np.int64),
        np.empty(size, np.int64),
        np.empty(size, np.int64),
        np.empty(size, np.int64),
        np.empty(size, np.float64),
        np.empty(size, np.float64),
    )


@inlined
def clear(work: Assignment) -> None:
    """Forget the matching."""
    fill(work.column_of, UNMATCHED)
    fill(work.row_of, UNMATCHED)


@inlined
def claim(work: Assignment, row: int, column: int) -> None:
    """Match a row to a column, unless another row has it."""
    if work.row_of[column] == UNMATCHED:
        work.row_of[column] = row
        work.column_of[row] = column


@inlined
def _shift_along_path(work: Assignment, column: int) -> None:
    while column != UNMATCHED:
        row = work.reached_from[column]
        work.row_of[column] = row
        work.column_of[row], column = column, work.column_of[row]


@inlined
def _open_search(work: Assignment, start: int, stop: int) -> int:
    for column in range(start, stop):
        work.pending[column - start] = column
        work.label[column] = np.inf
    return stop - start


@inlined
def _take_pending(work: Assignment, place: int, outside: int) -> int:
    column = work.pending[place]
    work.pending[place] = work.pending[outside - 1]
    work.pending[outside - 1] = column
    return column


@kernel
def least_sum(cost: Floats, size: int, work: Assignment) -> float:
    """The least total of a perfect matching in cost[:size, :size], which is left in ``work``.

    Costs must be finite. This is the shortest augmenting path method, started from the column minima.
    """
    clear(work)
    for column in range(size):
        work.price[column] = np.inf
    for row in range(size):
        for column in range(size):
            cheaper = cost[row, column] < work.price[column]
            work.reached_from[column] = row if cheaper else work.reached_from[column]
            work.price[column] = cost[row, column] if cheaper else work.price[column]
    for column in range(size):
        if work.column_of[work.reached_from[column]] == UNMATCHED:
            claim(work, work.reached_from[column], column)
    total = 0.0
    for row in range(size):
        if work.column_of[row] == UNMATCHED:
            _add_row_at_least_sum(cost, size, row, work)
    for row in range(size):
        total += cost[row, work.column_of[row]]
    return total


@inlined
def _add_row_at_least_sum(cost: Floats, size: int, row: int, work: Assignment) -> None:
    outside = _open_search(work, 0, size)
    offset = 0.0
    while True:
        nearest, length = 0, np.inf
        for place in range(unsigned(outside)):
            column = unsigned(work.pending[place])
            through_row = offset + cost[row, column] - work.price[column]
            shorter = through_row < work.label[column]
            work.reached_from[column] = row if shorter else work.reached_from[column]
            label = through_row if shorter else work.label[column]
            work.label[column] = label
            nearest = np.int64(place) if label < length else nearest
            length = label if label < length else length
        reached = _take_pending(work, nearest, outside)
        outside -= 1
        row = work.row_of[reached]
        if row == UNMATCHED:
            break
        offset = length - cost[row, reached] + work.price[reached]
    for place in range(outside, size):
        work.price[work.pending[place]] += work.label[work.pending[place]] - length
    _shift_along_path(work, reached)


@kernel
def add_row_at_least_worst(
    cost: Floats, row: int, start: int, stop: int, heights: Floats, floor: float, cap: float, work: Assignment
) -> float:
    """Extend the matching to ``row`` within columns start to stop, keeping the worst entry least.

    Any row may instead stay unmatched at the cost of its height. Entries already matched must be at most
    ``floor``. Returns the new worst entry (at least ``floor``), or infinity if that would exceed ``cap``.
    """
    outside = _open_search(work, start, stop)
    lowest = row
    while True:
        if heights[row] < heights[lowest]:
            lowest = row
        nearest, step = 0, np.inf
        for place in range(unsigned(outside)):
            column = unsigned(work.pending[place])
            entry, label = cost[row, column], work.label[column]
            work.reached_from[column] = row if entry < label else work.reached_from[column]
            work.label[column] = label = smaller(entry, label)
            # A free column that costs nothing more ends the search, so it goes before all others.
            rank = -1.0 if (label <= floor) & (work.row_of[column] == UNMATCHED) else label
            nearest, step = np.int64(place) if rank < step else nearest, smaller(rank, step)
        if step > cap and heights[lowest] > cap:
            return np.inf
        if heights[lowest] <= larger(floor, step):
            freed, work.column_of[lowest] = work.column_of[lowest], UNMATCHED
            _shift_along_path(work, freed)
            return larger(floor, heights[lowest])
        floor = larger(floor, step)
        reached = _take_pending(work, nearest, outside)
        outside -= 1
        row = work.row_of[reached]
        if row == UNMATCHED:
            _shift_along_path(work, reached)
            return floor


@allocating
def least_worst(cost: Floats, size: int, floor: float, cap: float, work: Assignment) -> float:
    """max(floor, the bottleneck of a perfect matching in cost[:size, :size]), or infinity above ``cap``.

    ``cap`` must be finite; forbidden entries are infinite.
    """
    heights = np.empty(size, np.float64)
    fill(heights, np.inf)
    clear(work)
    for row in range(size):
        floor = add_row_at_least_worst(cost, row, 0, size, heights, floor, cap, work)
        if floor > cap:
            return np.inf
    return floor
