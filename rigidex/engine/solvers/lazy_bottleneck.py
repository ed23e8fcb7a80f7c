"""Bottleneck matching of rows to targets without a cost matrix, in memory linear in their number.

The threshold starts at a known lower bound and rises only when a row has no augmenting path below it. By
Berge's theorem no matching of all rows exists below it then either, so it never passes the true value.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from rigidex.arrays import Floats, Ints
from rigidex.compiling.allocation import empty
from rigidex.compiling.decorators import allocating, inlined, kernel
from rigidex.compiling.extremes import larger, smaller
from rigidex.engine.numerics.scalars import fill, unsigned

NONE = -1
_FREE, _TAKEN = 1, 2
_REMEMBERED = 16
# An exit is sought a little beyond the best so far, so that the answer still holds after the next rise.
_EXIT_MARGIN = 1.03
# Room for options that repeat a target with a cheaper estimate of its cost.
_SPARE_OPTIONS = 128


class Options(NamedTuple):
    """The ways in which one row might be matched. A target may be listed once per variant (base order)."""

    targets: Ints
    variants: Ints
    bounds: Floats  # lower bounds of the costs
    complete: bool  # whether all options are wanted; if not, listing only the likely ones is enough


# list_options(problem, row, limit, options) -> count. A complete list has every option within ``limit``.
ListOptions = Callable[[Any, int, float, Options], int]
# option_cost(problem, row, target, variant, floor, cap) -> max(floor, cost), or infinity above ``cap``.
OptionCost = Callable[[Any, int, int, int, float, float], float]


class RowMatching(NamedTuple):
    """A matching, what the caller knows in advance, and scratch space."""

    heights: Floats  # (rows,) the cost of leaving a row unmatched; starts infinite
    hints: Ints  # (rows,) distinct targets from a known correspondence
    hint_costs: Floats  # (rows,) upper bounds for those; start infinite
    target_of: Ints
    row_of: Ints
    reached_from: Ints  # (targets,) the row before it in the search tree, or NONE outside the tree
    tree: Ints  # the rows in the search tree
    exit_costs: Floats  # (rows,) a lower bound on a tree row's cheapest edge out of the tree
    exit_targets: Ints  # (rows,) that edge's target, where the bound is exact
    barren_at: Floats  # (rows,) the threshold at which the row last had no free target
    edges: Ints  # (rows, _REMEMBERED) the last targets found within the threshold, which never falls
    edge_counts: Ints
    options: Options
    lookahead: Options
    every_option: Options  # complete, in the space of ``lookahead``


@allocating
def new_options(capacity: int, complete: bool) -> Options:
    """Space for the options of one row."""
    return Options(
        empty(capacity, np.int64), empty(capacity, np.int64), empty(capacity, np.float64), complete
    )


@allocating
def new_row_matching(rows: int, targets: int, variants: int) -> RowMatching:
    """Space for a problem in which a row can meet a target in ``variants`` ways."""
    lookahead = new_options(targets * variants + _SPARE_OPTIONS, False)
    work = RowMatching(
        empty(rows, np.float64),
        empty(rows, np.int64),
        empty(rows, np.float64),
        empty(rows, np.int64),
        empty(targets, np.int64),
        empty(targets, np.int64),
        empty(rows, np.int64),
        empty(rows, np.float64),
        empty(rows, np.int64),
        empty(rows, np.float64),
        empty((rows, _REMEMBERED), np.int64),
        empty(rows, np.int64),
        new_options(targets * variants + _SPARE_OPTIONS, False),
        lookahead,
        Options(lookahead.targets, lookahead.variants, lookahead.bounds, True),
    )
    fill(work.heights, np.inf)
    fill(work.hint_costs, np.inf)
    fill(work.reached_from, NONE)
    fill(work.row_of, NONE)
    return work


@kernel
def match_rows(
    work: RowMatching,
    list_options: ListOptions,
    option_cost: OptionCost,
    problem: Any,
    floor: float,
    cap: float,
    stop: Ints,
) -> float:
    """max(floor, the least t at which every row higher than t has its own target at a cost of at most t).

    Returns infinity above ``cap``, which must be finite, and NaN once stop[0] is set.
    """
    fill(work.target_of, NONE)
    fill(work.row_of, NONE)
    fill(work.barren_at, -1.0)
    fill(work.edge_counts, 0)
    rows = len(work.target_of)
    hardest, ceiling = 0, 0.0
    for row in range(rows):
        ease = smaller(work.hint_costs[row], work.heights[row])
        if ease > ceiling:
            hardest, ceiling = row, ease
    cap = smaller(cap, ceiling)
    # The hardest row usually lifts the threshold most of the way, after which the other hints hold.
    for turn in range(-1, rows):
        if floor >= ceiling:
            break
        row = hardest if turn < 0 else turn
        if turn == 0:
            for hinted in range(rows):
                follow_hint(work, hinted, floor)
        follow_hint(work, row, floor)
        if work.target_of[row] == NONE and work.heights[row] > floor:
            floor = add_row(work, list_options, option_cost, problem, row, floor, cap, rows + 1, stop)
            if stop[0]:
                return np.nan
    return floor


@inlined
def follow_hint(work: RowMatching, row: int, floor: float) -> None:
    """Give the row its hinted target, if both are free and the cost is within the floor."""
    if work.hint_costs[row] <= floor and work.target_of[row] == NONE and work.row_of[work.hints[row]] == NONE:
        work.target_of[row], work.row_of[work.hints[row]] = work.hints[row], row


@kernel
def _next_edge(
    work: RowMatching,
    option_cost: OptionCost,
    problem: Any,
    row: int,
    options: Options,
    start: int,
    count: int,
    wanted: int,
    floor: float,
    cap: float,
) -> tuple[int, float]:
    """The place and cost of the next option outside the tree that costs at most ``cap``; or ``count``."""
    for place in range(start, count):
        target, bound = options.targets[unsigned(place)], options.bounds[unsigned(place)]
        state = _FREE if work.row_of[unsigned(target)] == NONE else _TAKEN
        if (state & wanted != 0) & (work.reached_from[unsigned(target)] == NONE) & (bound <= cap):
            variant = options.variants[unsigned(place)]
            cost = option_cost(problem, row, target, variant, larger(floor, bound), cap)
            if cost <= cap:
                return place, cost
    return count, np.inf


@inlined
def _most_promising_first(options: Options, count: int) -> None:
    """Trying the option with the least bound first lowers the cap, so that the others fail early."""
    for place in range(1, count):
        if options.bounds[place] < options.bounds[0]:
            options.targets[0], options.targets[place] = options.targets[place], options.targets[0]
            options.variants[0], options.variants[place] = options.variants[place], options.variants[0]
            options.bounds[0], options.bounds[place] = options.bounds[place], options.bounds[0]


@kernel
def cheapest_option(
    work: RowMatching,
    list_options: ListOptions,
    option_cost: OptionCost,
    problem: Any,
    row: int,
    floor: float,
    cap: float,
) -> tuple[int, int, float]:
    """The target, variant and max(floor, cost) of a row's best way out of the tree; NONE above ``cap``."""
    options = work.every_option
    count = list_options(problem, row, cap, options)
    _most_promising_first(options, count)
    target, variant, least, place = NONE, 0, np.inf, -1
    while least > floor:
        place, cost = _next_edge(
            work,
            option_cost,
            problem,
            row,
            options,
            place + 1,
            count,
            _FREE | _TAKEN,
            floor,
            cap,
        )
        if place == count:
            break
        target, variant, least = options.targets[place], options.variants[place], cost
        cap = np.nextafter(cost, -1.0)
    return target, variant, least


@kernel
def add_row(
    work: RowMatching,
    list_options: ListOptions,
    option_cost: OptionCost,
    problem: Any,
    root: int,
    floor: float,
    cap: float,
    patience: int,
    stop: Ints,
) -> float:
    """Match one more row by a breadth-first search, raising the threshold whenever the search is stuck.

    After ``patience`` rows it gives up, and leaves the one with most options unmatched in place of the root.
    """
    row_of, reached_from = work.row_of, work.reached_from
    grown, recalled, expanded, place, count = 0, 0, 0, 0, 0
    row, target, roomiest, most_options = root, NONE, root, 0
    while not stop[0] and grown < patience:
        work.tree[grown], work.exit_costs[row], work.exit_targets[row] = row, 0.0, NONE
        grown += 1
        target = NONE
        if work.heights[row] <= floor:
            break
        # Looking at once for a free target spares most evaluations of taken ones. Free targets only get
        # fewer, so a row that found none need not look again until the threshold rises.
        if work.barren_at[row] < floor:
            ahead = list_options(problem, row, floor, work.lookahead)
            free, _ = _next_edge(
                work, option_cost, problem, row, work.lookahead, 0, ahead, _FREE, floor, floor
            )
            if free < ahead:
                target = work.lookahead.targets[free]
                break
            work.barren_at[row] = floor
            if ahead > most_options:
                roomiest, most_options = row, ahead
        while target == NONE and recalled < grown:
            row = work.tree[recalled]
            target = _remembered_target(work, row)
            recalled += target == NONE
        while target == NONE and (place < count or expanded < grown):
            if place >= count:
                place, count = 0, list_options(problem, work.tree[expanded], floor, work.options)
                expanded += 1
            row = work.tree[expanded - 1]
            place, _ = _next_edge(
                work, option_cost, problem, row, work.options, place, count, _TAKEN, floor, floor
            )
            if place < count:
                target = work.options.targets[place]
                place += 1
        if target == NONE:
            row, target, floor = _cheapest_exit(work, list_options, option_cost, problem, grown, floor, cap)
        if floor > cap or target == NONE or row_of[target] == NONE:
            break
        _remember(work, row, target)
        reached_from[target] = row
        row = row_of[target]
    else:
        row, target = roomiest, NONE
    found = floor <= cap and not stop[0]
    if found:
        _shift_along_path(work, row, target)
    fill(reached_from, NONE)
    return floor if found else np.inf


@inlined
def _remembered_target(work: RowMatching, row: int) -> int:
    """One outside the tree, or NONE."""
    for slot in range(smaller(work.edge_counts[row], _REMEMBERED)):
        if work.reached_from[work.edges[row, slot]] == NONE:
            return work.edges[row, slot]
    return NONE


@inlined
def _remember(work: RowMatching, row: int, target: int) -> None:
    for slot in range(smaller(work.edge_counts[row], _REMEMBERED)):
        if work.edges[row, slot] == target:
            return
    work.edges[row, work.edge_counts[row] % _REMEMBERED] = target
    work.edge_counts[row] += 1


@kernel
def _cheapest_exit(
    work: RowMatching,
    list_options: ListOptions,
    option_cost: OptionCost,
    problem: Any,
    grown: int,
    floor: float,
    cap: float,
) -> tuple[int, int, float]:
    """The cheapest way out of a stuck tree: a row, its new target (NONE to leave it out) and the cost."""
    best_row, best_target, least = NONE, NONE, np.inf
    for place in range(grown):
        row = work.tree[place]
        target = work.exit_targets[row]
        if target != NONE and work.reached_from[target] != NONE:
            work.exit_targets[row] = NONE
        elif target != NONE and work.exit_costs[row] < least:
            best_row, best_target, least = row, target, work.exit_costs[row]
        if work.heights[row] < least:
            best_row, best_target, least = row, NONE, work.heights[row]
    for place in range(grown):
        row = work.tree[place]
        if work.exit_targets[row] == NONE and work.exit_costs[row] < least and least > floor:
            limit = smaller(cap, _EXIT_MARGIN * least)
            target, _, cost = cheapest_option(work, list_options, option_cost, problem, row, floor, limit)
            work.exit_targets[row], work.exit_costs[row] = target, smaller(cost, limit)
            if cost < least:
                best_row, best_target, least = row, target, cost
    return best_row, best_target, larger(least, floor)


@inlined
def _shift_along_path(work: RowMatching, row: int, target: int) -> None:
    """Give ``row`` the target (or none), and pass each freed target to the row that reached it."""
    while True:
        freed, work.target_of[row] = work.target_of[row], target
        if target != NONE:
            work.row_of[target] = row
        if freed == NONE:
            return
        _remember(work, row, freed)
        row, target = work.reached_from[freed], freed
