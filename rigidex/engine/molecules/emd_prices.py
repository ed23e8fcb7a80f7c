"""Lower bounds on the EMD between the columns of two rows, from prices found in single precision.

Give their columns any prices. Price each of ours at its cheapest cost less the partner's price, and theirs
again in the same way. No pair then costs less than its two prices, so the mean prices add up to a lower
bound. Starting from 0 leaves about a fifth of the EMD between unlike rows unproved. A few rounds of
Sinkhorn's scaling give prices that leave a twentieth.
"""

from typing import NamedTuple

import numpy as np

from rigidex.arrays import Floats, Floats32, Ints
from rigidex.compiling.allocation import empty, zeros
from rigidex.compiling.decorators import allocating, inlined, kernel
from rigidex.compiling.extremes import larger
from rigidex.compiling.lanes import (
    SINGLE_LANES,
    Lanes,
    columns_from,
    lanes_max,
    lanes_min,
    lanes_sqrt,
    load,
    rough_log2,
    spread_for,
    store,
    sum_of_lanes,
    where_less,
)
from rigidex.engine.molecules.cloud import filled_ints
from rigidex.engine.molecules.emd_rows import STRENGTH, TO_ANCHOR, TO_FIRST, TO_SECOND, RowTable
from rigidex.engine.numerics.scalars import signed, unsigned

OURS, THEIRS = 0, 1
_ROUNDS = 4
# The width of the scaling's kernel, as a share of the mean cost.
_BLUR = 0.55
_FEWEST_SCALED = 12
# As a share of the clouds' extent.
_UNLIKE = 0.02
# These keep all products finite and normal. They change only how good the prices are.
_LEAST_ROOT, _MOST_SCALE = 0.1, 1e9
# Prices stay within some twenty extents, so rounding moves their means by under a fifth of this share.
_ROUNDING = 1e-4
# The spacing of species rounds as much as would this many ångströms more.
_SPACING_SHARE = 0.5
_KEPT_PER_ROW = 7


class Pricing(NamedTuple):
    """Space for two rows. Each table has a part for our columns, and one for theirs."""

    costs: Floats32  # (2, columns, padded columns) from each column of the side to those of the other
    weights: Floats32  # as ``costs``
    scales: Floats32  # (2, padded columns)
    prices: Floats32  # (2, padded columns) for the columns of all species


@allocating
def new_pricing(width: int) -> Pricing:
    room = (width // SINGLE_LANES + 2) * SINGLE_LANES
    return Pricing(
        empty((2, width, room), np.float32),
        empty((2, width, room), np.float32),
        zeros((2, room), np.float32),
        zeros((2, room), np.float32),
    )


class KeptPrices(NamedTuple):
    """For each of our rows, the scaled prices of a few targets. A matching that starts from them is brief."""

    prices: Floats32  # (slots, their columns)
    keys: Ints  # (slots,) twice the target, plus 1 if its base is reversed


@allocating
def new_kept_prices(rows: int, width: int) -> KeptPrices:
    slots = _KEPT_PER_ROW * rows
    return KeptPrices(empty((slots, width), np.float32), filled_ints(slots, signed(-1)))


@inlined
def _slot(row: int, key: int) -> int:
    return unsigned(row * _KEPT_PER_ROW + key % _KEPT_PER_ROW)


@inlined
def are_kept(kept: KeptPrices, row: int, key: int) -> bool:
    return kept.keys[_slot(row, key)] == key


@inlined
def keep_prices(kept: KeptPrices, row: int, key: int, work: Pricing) -> None:
    slot = _slot(row, key)
    kept.keys[slot] = key
    for column in range(unsigned(kept.prices.shape[1])):
        kept.prices[slot, column] = work.prices[THEIRS, column]


@inlined
def recall_prices(kept: KeptPrices, row: int, key: int, prices: Floats) -> None:
    """Zeros will do where none were kept."""
    slot, found = _slot(row, key), are_kept(kept, row, key)
    for column in range(unsigned(len(prices))):
        prices[column] = kept.prices[slot, column] if found else 0.0


@inlined
def unlike_cost(own: RowTable, other: RowTable) -> float:
    """Between rows at a lower cost, nearly every column's cheapest partner is its own."""
    return _UNLIKE * larger(own.extent, other.extent)


@inlined
def scaling_pays(own: RowTable, row: int) -> bool:
    first, longest = 0, 0
    for end in own.run_ends[unsigned(row)]:
        first, longest = end, max(longest, end - first)
    return longest >= _FEWEST_SCALED


@kernel
def price_columns(
    own: RowTable,
    other: RowTable,
    rows: tuple[int, int],
    flip: bool,
    sign: float,
    scaling: bool,
    work: Pricing,
) -> float:
    """A lower bound on the EMD between two rows. Their prices are left in ``work``."""
    extent = larger(own.extent, other.extent)
    total, first = 0.0, signed(0)
    ends = own.run_ends[unsigned(rows[0])]
    for kind, end in enumerate(ends):
        # Species that fit into one vector go together. Letting them mix can only lower the bound.
        if end > first and (end == own.width or ends[kind + 1] > first + SINGLE_LANES):
            # Widths differ only between unlabelled clouds, whose columns are a single run.
            counts = end - first, end - first + other.width - own.width
            for start in range(0, counts[THEIRS], SINGLE_LANES):
                store(work.prices, THEIRS, first + start, 0.0)
            mean = _fill_and_price((own, other), rows, flip, sign, first, counts, OURS, work)
            mean += _fill_and_price((other, own), rows, flip, sign, first, counts, THEIRS, work)
            if scaling and counts[OURS] >= _FEWEST_SCALED and mean > unlike_cost(own, other):
                _scale_prices(work, first, counts, _BLUR * mean + 1e-30)
                mean = larger(mean, _reprice(work, first, counts))
            total, first = total + mean * counts[OURS], end
    return total / max(own.width, 1) - _ROUNDING * (extent + _SPACING_SHARE)


@inlined
def _fill_and_price(
    tables: tuple[RowTable, RowTable],
    rows: tuple[int, int],
    flip: bool,
    sign: float,
    first: int,
    counts: tuple[int, int],
    side: int,
    work: Pricing,
) -> float:
    """Write L∞ from the partners to a side's columns, whose table is first, and return their mean price."""
    priced, partners, prices = tables[0].singles, tables[1].singles, work.prices
    width, partner_width, row, partner_row = (
        tables[0].width,
        tables[1].width,
        rows[side],
        unsigned(rows[1 - side]),
    )
    costs, total = work.costs[1 - side], spread_for(prices, 0.0)
    for start in range(0, counts[side], SINGLE_LANES):
        to_first = load(priced, row, (TO_FIRST + flip) * width + first + start)
        to_second = load(priced, row, (TO_SECOND - flip) * width + first + start)
        to_anchor = load(priced, row, TO_ANCHOR * width + first + start)
        strength = sign * load(priced, row, STRENGTH * width + first + start)
        least = spread_for(prices, np.inf)
        for partner in range(first, first + counts[1 - side]):
            distance_gaps = lanes_max(
                abs(to_first - partners[partner_row, unsigned(TO_FIRST * partner_width + partner)]),
                abs(to_second - partners[partner_row, unsigned(TO_SECOND * partner_width + partner)]),
            )
            other_gaps = lanes_max(
                abs(to_anchor - partners[partner_row, unsigned(TO_ANCHOR * partner_width + partner)]),
                abs(strength - partners[partner_row, unsigned(STRENGTH * partner_width + partner)]),
            )
            gaps = lanes_max(distance_gaps, other_gaps)
            store(costs, partner - first, start, gaps)
            least = lanes_min(gaps - prices[unsigned(1 - side), unsigned(partner)], least)
        total = total + _set_prices(prices, side, first, start, counts[side], least)
    return sum_of_lanes(total) / counts[side]


@inlined
def _reprice(work: Pricing, first: int, counts: tuple[int, int]) -> float:
    """Price our columns by theirs, and then theirs by ours. Returns the sum of the two means."""
    prices, means = work.prices, 0.0
    for side in range(2):
        costs, total = work.costs[1 - side], spread_for(prices, 0.0)
        for start in range(0, counts[side], SINGLE_LANES):
            least = spread_for(prices, np.inf)
            for partner in range(counts[1 - side]):
                left = load(costs, partner, start) - prices[unsigned(1 - side), unsigned(first + partner)]
                least = lanes_min(left, least)
            total = total + _set_prices(prices, side, first, start, counts[side], least)
        means += sum_of_lanes(total) / counts[side]
    return means


@inlined
def _set_prices(prices: Floats32, side: int, first: int, start: int, count: int, values: Lanes) -> Lanes:
    """Store and return the values, with 0 past the end of the run."""
    values = where_less(columns_from(spread_for(prices, start)), count, values, 0.0)
    store(prices, side, first + start, values)
    return values


@inlined
def _scale_prices(work: Pricing, first: int, counts: tuple[int, int], blur: float) -> None:
    """Move their prices towards those at which a blurred matching uses every column equally."""
    prices, scales = work.prices, work.scales
    for side in range(2):
        costs, weights = work.costs[side], work.weights[side]
        for start in range(0, counts[1 - side], SINGLE_LANES):
            store(scales, 1 - side, start, 1.0)
            partner_prices = load(prices, 1 - side, first + start)
            for column in range(counts[side]):
                price = prices[unsigned(side), unsigned(first + column)]
                store(
                    weights, column, start, _fading(load(costs, column, start) - partner_prices - price, blur)
                )
    for turn in range(2 * _ROUNDS):
        side = turn & 1
        weights, mass = work.weights[1 - side], counts[OURS] / counts[side]
        for start in range(0, counts[side], SINGLE_LANES):
            scale = mass / _weighted_sum(weights, scales[1 - side], counts[1 - side], start)
            if turn > 1:
                # Overshooting by the power 3/4 of the step converges several times as fast.
                root = lanes_sqrt(scale / load(scales, side, start))
                scale = scale * root * lanes_sqrt(root)
            store(scales, side, start, lanes_max(lanes_min(scale, _MOST_SCALE), 1.0 / _MOST_SCALE))
    for start in range(0, counts[THEIRS], SINGLE_LANES):
        rise = (blur * np.log(2.0)) * rough_log2(load(scales, THEIRS, start))
        store(prices, THEIRS, first + start, load(prices, THEIRS, first + start) + rise)


@inlined
def _weighted_sum(table: Floats32, factors: Floats32, count: int, start: int) -> Lanes:
    """Of the table's first lines, four at a time so that few additions wait for the last."""
    total, whole = spread_for(table, 0.0), count & -4
    for line in range(0, whole, 4):
        total = total + (
            (_product(table, factors, line, start) + _product(table, factors, line + 1, start))
            + (_product(table, factors, line + 2, start) + _product(table, factors, line + 3, start))
        )
    for line in range(whole, count):
        total = total + _product(table, factors, line, start)
    return total


@inlined
def _product(table: Floats32, factors: Floats32, line: int, start: int) -> Lanes:
    return load(table, line, start) * factors[unsigned(line)]


@inlined
def _fading(excess: Lanes, blur: float) -> Lanes:
    """Roughly exp(-excess / blur), as a sixteenth power."""
    weight = lanes_min(lanes_max(1.0 - excess * (1.0 / (16.0 * blur)), _LEAST_ROOT), 1.0)
    for _ in range(4):
        weight = weight * weight
    return weight
