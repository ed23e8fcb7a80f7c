"""The distance between two rows of an SCD or OSD: the best order of the base, then a matching of columns."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from rigidex.arrays import Floats, Ints
from rigidex.engine.assignment import Assignment, new_assignment
from rigidex.engine.general.rows import Rows
from rigidex.engine.general.vectors import Vectors, average_vectors, split_vectors
from rigidex.engine.scalars import larger, unsigned
from rigidex.jit import allocating, inlined, kernel


class IndexedRows(NamedTuple):
    """Rows grouped by the species of their base, and in each group sorted by ``keys``, with their bounds."""

    rows: Rows
    averages: Vectors  # their distance is a lower bound of the rows', whatever the order of the base
    keys: Floats  # (rows,) the last leading coordinate of ``averages``
    lines: Floats  # (rows · (n + 2), columns) each line of a row sorted by itself, then its negated strengths


def index_rows(rows: Rows, counts: Ints) -> IndexedRows:
    """Prepare at least one row for comparison."""
    size, dimension = rows.base_species.shape[1], rows.base_distances.shape[1]
    table = average_vectors(rows)
    leading = dimension * (dimension - 1) // 2
    keys = table[:, leading - 1] if leading else np.zeros(len(table))
    order = np.lexsort([keys, *rows.base_species.T])
    rows = rows.take(order)
    changes = np.flatnonzero((rows.base_species[1:] != rows.base_species[:-1]).any(axis=1)) + 1
    groups = np.concatenate([[0], changes, [len(order)]])
    lines = np.concatenate([rows.columns, -rows.columns[:, dimension:]], axis=1)
    lines.sort(axis=2)
    return IndexedRows(
        rows,
        split_vectors(table[order], leading, 2 + dimension - size, counts[order], groups),
        keys[order],
        lines.reshape(len(order) * (dimension + 2), lines.shape[2]),
    )


class Pair(NamedTuple):
    """Two structures with the same formula, or both unlabelled, and the space to compare their rows."""

    a: IndexedRows
    b: IndexedRows
    mirrored: bool  # whether ``a`` stands for its mirror image
    stop: Ints
    order: Ints  # (n,) the base point of ``a`` that meets each one of ``b``
    base_gaps: Floats  # (n + 1,) the L∞ gap among the first so many base points
    cost: Floats  # (columns of a, columns of b)
    assignment: Assignment


@allocating
def new_pair(a: IndexedRows, b: IndexedRows, mirrored: bool, stop: Ints) -> Pair:
    """Space for comparing the rows of ``a`` with those of ``b``."""
    dimension, width = a.rows.base_distances.shape[1], b.lines.shape[1]
    order = np.empty(dimension, np.int64)
    order[dimension - 1] = dimension - 1  # a centre stays last
    cost = np.empty((a.lines.shape[1], width), np.float64)
    return Pair(a, b, mirrored, stop, order, np.empty(dimension + 1, np.float64), cost, new_assignment(width))


# compare_columns(pair, scratch, row, target, flipped, floor, cap) -> max(floor, the distance between the
# columns under pair.order), or any value above ``cap`` if it is. ``flipped`` negates the strengths of ``a``.
CompareColumns = Callable[[Pair, Any, int, int, bool, float, float], float]


@kernel
def row_distance(
    pair: Pair, compare_columns: CompareColumns, scratch: Any, row: int, target: int, floor: float, cap: float
) -> float:
    """max(floor, the distance between two rows), or infinity above ``cap``.

    Orders of the base are built one point at a time. The gap between base distances can only grow as points
    are added, so a partial order that passes the best result so far is dropped with all its completions.
    """
    order, size = pair.order, pair.a.rows.base_species.shape[1]
    least, depth = np.inf, 0
    pair.base_gaps[0] = floor
    if size > 0:
        order[0] = -1
    while depth >= 0 and least > floor and not pair.stop[0]:
        if depth == size:
            flipped = _is_odd(order) != pair.mirrored
            base_gap: float = pair.base_gaps[size]
            cost = compare_columns(pair, scratch, row, target, flipped, base_gap, cap)
            if cost <= cap:
                least, cap = cost, np.nextafter(cost, -1.0)
            depth -= 1
        elif order[depth] == size - 1 or pair.base_gaps[depth] > cap:
            depth -= 1
        else:
            order[depth] += 1
            gap = _added_gap(pair.a.rows, row, pair.b.rows, target, order, depth)
            if gap <= cap:
                pair.base_gaps[depth + 1] = larger(pair.base_gaps[depth], gap)
                depth += 1
                if depth < size:
                    order[depth] = -1
    return least


@inlined
def _added_gap(a: Rows, row: int, b: Rows, target: int, order: Ints, place: int) -> float:
    """The L∞ gap in the distances that base point ``place`` adds; infinite if the choice is not allowed."""
    chosen, size = order[place], a.base_species.shape[1]
    if a.base_species[row, chosen] != b.base_species[target, place]:
        return np.inf
    gap = 0.0
    if size < len(order):
        gap = abs(a.base_distances[row, chosen, size] - b.base_distances[target, place, size])
    for earlier in range(place):
        if order[earlier] == chosen:
            return np.inf
        ours = a.base_distances[row, chosen, order[earlier]]
        gap = larger(gap, abs(ours - b.base_distances[target, place, earlier]))
    return gap


@inlined
def _is_odd(order: Ints) -> bool:
    odd = False
    for place in range(len(order)):
        for earlier in range(place):
            odd ^= order[earlier] > order[place]
    return odd


@inlined
def bound_by_lines(
    pair: Pair, gap: Callable[..., float], row: int, target: int, flipped: bool, floor: float, cap: float
) -> float:
    """A `CompareColumns` that gives a lower bound: no matching of whole columns beats sorting each line."""
    dimension = len(pair.order)
    ours, theirs = row * (dimension + 2), target * (dimension + 2)
    bound = larger(floor, gap(pair.a.lines, ours + dimension + flipped, pair.b.lines, theirs + dimension))
    for line in range(dimension):
        if bound <= cap:
            bound = larger(bound, gap(pair.a.lines, ours + pair.order[line], pair.b.lines, theirs + line))
    return bound


@inlined
def species_run_end(species: Ints, row: int, start: int) -> int:
    """Where the columns that share the species of column ``start`` end."""
    end = start + 1
    while end < species.shape[1] and species[row, end] == species[row, start]:
        end += 1
    return end


@inlined
def write_column_costs(
    pair: Pair, row: int, target: int, flipped: bool, column: int, start: int, width: int, cost: Floats
) -> None:
    """Fill line ``column - start`` of ``cost``: L∞ from that column of ``a`` to a run of those of ``b``."""
    ours, theirs = pair.a.rows.columns, pair.b.rows.columns
    dimension, first, line = len(pair.order), unsigned(start), column - start
    strength = -ours[row, dimension, column] if flipped else ours[row, dimension, column]
    for place in range(unsigned(width)):
        cost[line, place] = abs(strength - theirs[target, dimension, first + place])
    for point in range(dimension):
        distance = ours[row, pair.order[point], column]
        for place in range(unsigned(width)):
            cost[line, place] = larger(
                cost[line, place], abs(distance - theirs[target, point, first + place])
            )
