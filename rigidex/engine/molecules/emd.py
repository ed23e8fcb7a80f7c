"""The exact SCD Earth Mover's distance between two molecules, of equal or different sizes."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from rigidex.arrays import Floats, Ints
from rigidex.compiling.allocation import empty
from rigidex.compiling.decorators import allocating, entry, inlined, kernel
from rigidex.compiling.extremes import larger, smaller
from rigidex.compiling.lanes import lane_zero, padded
from rigidex.compiling.references import keep_until_here, reference_to
from rigidex.engine.molecules.atom_bounds import (
    mean_atom_gaps,
    unequal_atom_gaps,
    unlabelled_with_columns,
)
from rigidex.engine.molecules.cloud import Packed, load_molecule, same_formula
from rigidex.engine.molecules.emd_prices import (
    KeptPrices,
    Pricing,
    are_kept,
    keep_prices,
    new_kept_prices,
    new_pricing,
    price_columns,
    recall_prices,
    scaling_pays,
    unlike_cost,
)
from rigidex.engine.molecules.emd_rows import (
    RowTable,
    fill_column_costs,
    fill_rough_costs,
    rough_costs,
    tabulate_rows,
)
from rigidex.engine.numerics.scalars import fill, signed, unsigned
from rigidex.engine.numerics.strength import tetrahedron_scale
from rigidex.engine.solvers.assignment import least_sum_from_prices, new_assignment
from rigidex.engine.solvers.auction import solve_after_auction
from rigidex.engine.solvers.transport import (
    EXACT,
    ROUGH,
    SHARP,
    TIGHT,
    Transport,
    already_exact,
    bound_transport,
    new_transport,
    solve_transport,
    uniform_transport,
)


class _Problem(NamedTuple):
    own: RowTable
    other: RowTable
    hand: float  # -1 compares with the mirror image of ``other``
    cost: Floats  # between the columns of two rows, padded
    kept: KeptPrices
    prices: Floats  # of their columns, from which a matching starts
    floors: Floats  # scratch
    pricing: Pricing
    columns: Any  # an Assignment for equal sizes, otherwise a Transport
    stop: Ints


# column_emd(problem, rows, flip, sign of the strengths).
_ColumnEmd = Callable[[_Problem, tuple[int, int], bool, float], float]


@entry
def equal_size_emds(
    firsts: Packed,
    seconds: Packed,
    pairs: Ints,
    cutoff: float,
    strength_constant: float,
    ignore_chirality: bool,
    stop: Ints,
    out: Floats,
) -> None:
    """For each pair (n, 2), write the distance, or infinity above ``cutoff`` and between different formulas.

    Once stop[0] is set, the remaining entries of ``out`` are left as they were.
    """
    scale = tetrahedron_scale(strength_constant)
    for pair in range(len(pairs)):
        own, other = load_molecule(firsts, pairs[pair, 0]), load_molecule(seconds, pairs[pair, 1])
        size = len(own.species)
        distance = 0.0 if same_formula(own, other) else np.inf
        if distance == 0.0 and size >= 2:
            own_rows, other_rows = tabulate_rows(own, scale), tabulate_rows(other, scale)
            rows = new_transport(own_rows.blocks, other_rows.blocks, 1)
            fill(rows.supply, 1)
            fill(rows.demand, 1)
            gaps = mean_atom_gaps(own, other)
            distance = _both_hands(
                own_rows,
                other_rows,
                gaps,
                rows,
                new_assignment(size),
                _refine_equal,
                ignore_chirality,
                cutoff,
                stop,
            )
        if stop[0]:
            return
        out[pair] = distance


@entry
def unequal_size_emds(
    firsts: Packed,
    seconds: Packed,
    pairs: Ints,
    cutoff: float,
    strength_constant: float,
    ignore_chirality: bool,
    stop: Ints,
    out: Floats,
) -> None:
    """As `equal_size_emds`, for different sizes. Only unlabelled clouds are a finite distance apart."""
    scale = tetrahedron_scale(strength_constant)
    for pair in range(len(pairs)):
        own, other = load_molecule(firsts, pairs[pair, 0]), load_molecule(seconds, pairs[pair, 1])
        distance = np.inf
        if unlabelled_with_columns(own) and unlabelled_with_columns(other):
            own_rows, other_rows = tabulate_rows(own, scale), tabulate_rows(other, scale)
            rows = uniform_transport(own_rows.blocks[1], other_rows.blocks[1], ROUGH)
            columns = uniform_transport(len(own.species) - 2, len(other.species) - 2, EXACT)
            gaps = unequal_atom_gaps(own, other)
            distance = _both_hands(
                own_rows,
                other_rows,
                gaps,
                rows,
                columns,
                _refine_unequal,
                ignore_chirality,
                cutoff,
                stop,
            )
        if stop[0]:
            return
        out[pair] = distance


@allocating
def _both_hands(
    own: RowTable,
    other: RowTable,
    atom_gaps: Floats,
    rows: Transport,
    columns: Any,
    refine: Any,
    ignore_chirality: bool,
    cutoff: float,
    stop: Ints,
) -> float:
    cost = empty((own.width, padded(other.width)), np.float64)
    prices, floors = empty(other.width, np.float64), empty(own.width, np.float64)
    best, pricing = np.inf, new_pricing(max(own.width, other.width))
    for turn in range(2 if ignore_chirality else 1):
        kept = new_kept_prices(len(own.flippable), other.width)
        whole = _Problem(
            own, other, -1.0 if turn else 1.0, cost, kept, prices, floors, pricing, columns, stop
        )
        problem = reference_to(whole)
        fill_rough_costs(own, other, problem.hand, atom_gaps, rows.cost, rows.level)
        cap = smaller(cutoff, best)
        # Most pairs of a search fail, and do so on the bounds alone, at a fraction of the cost.
        if cap == np.inf or bound_transport(rows, refine, problem, cap, stop) <= cap:
            best = smaller(
                best, solve_after_auction(rows, refine, problem, unlike_cost(own, other), cap, stop)
            )
        keep_until_here(whole)
    return best


@inlined
def _refine_row_pair(
    problem: _Problem, row: int, target: int, level: int, known: float, column_emd: _ColumnEmd
) -> tuple[float, int]:
    """From ROUGH to plain prices of the columns, to scaled ones where those pay, and then to EXACT."""
    own, other = problem.own, problem.other
    straight = lane_zero(rough_costs(own, other, problem.hand, row, target, False))
    flipped = (
        lane_zero(rough_costs(own, other, problem.hand, row, target, True)) if own.flippable[row] else np.inf
    )
    unlike = known > unlike_cost(own, other)
    scaling = unlike and level != ROUGH and scaling_pays(own, row)
    # Between near rows of one size, a matching costs no more than the prices.
    plain = level == ROUGH and (unlike or own.width != other.width)
    reached = TIGHT if plain else SHARP if scaling and level == TIGHT else EXACT
    best, rows = np.inf, (row, target)
    for turn in range(2):
        flip = (flipped < straight) != (turn == 1)
        rough, sign = flipped if flip else straight, -problem.hand if flip else problem.hand
        if rough < best:
            key, cost = 2 * target + flip, 0.0
            if (
                plain
                or turn == 1
                or (scaling and not (reached == EXACT and are_kept(problem.kept, row, key)))
            ):
                cost = price_columns(own, other, rows, flip, sign, scaling, problem.pricing)
                if scaling and cost < best:
                    keep_prices(problem.kept, row, key, problem.pricing)
            if reached == EXACT and cost < best:
                recall_prices(problem.kept, row, key, problem.prices)
                cost = column_emd(problem, rows, flip, sign)
            # The summaries hold the base distances, and nothing else in them exceeds the EMD of the columns.
            best = smaller(best, larger(rough, cost))
    return best, reached


@inlined
def _assigned_mean(problem: _Problem, rows: tuple[int, int], flip: bool, sign: float) -> float:
    """No column changes species, so each species is an assignment of its own."""
    ours, theirs = problem.own.columns[unsigned(rows[0])], problem.other.columns[unsigned(rows[1])]
    total, first, floors = 0.0, signed(0), problem.floors
    for end in problem.own.run_ends[unsigned(rows[0])]:
        if end > first:
            count, prices = end - first, problem.prices[first:]
            fill_column_costs(ours, theirs, flip, sign, first, (count, count), problem.cost)
            total += least_sum_from_prices(problem.cost, count, prices, floors, np.inf, problem.columns)
            first = end
    return total / max(problem.own.width, 1)


@inlined
def _transported_mean(problem: _Problem, rows: tuple[int, int], flip: bool, sign: float) -> float:
    own, other = problem.own, problem.other
    ours, theirs = own.columns[unsigned(rows[0])], other.columns[unsigned(rows[1])]
    fill_column_costs(ours, theirs, flip, sign, signed(0), (own.width, other.width), problem.cost)
    for column in range(unsigned(own.width)):
        for partner in range(unsigned(other.width)):
            problem.columns.cost[column, partner] = problem.cost[column, partner]
    return solve_transport(problem.columns, already_exact, 0, False, 0.0, np.inf, problem.stop)


@kernel
def _refine_equal(
    problem: _Problem, row: int, target: int, level: int, floor: float, cap: float
) -> tuple[float, int]:
    return _refine_row_pair(problem, row, target, level, floor, _assigned_mean)


@kernel
def _refine_unequal(
    problem: _Problem, row: int, target: int, level: int, floor: float, cap: float
) -> tuple[float, int]:
    return _refine_row_pair(problem, row, target, level, floor, _transported_mean)
