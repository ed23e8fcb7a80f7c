"""Lower bounds on the EMD between the columns of two rows, from prices found in single precision.

Price each of our columns at its cheapest cost, and then each of theirs at its cheapest cost less the
partner's price. No pair then costs less than its two prices, so the mean prices add up to a lower bound.
Between rows that are far apart it proves about four fifths of the EMD.
"""

import numpy as np

from rigidex.arrays import Floats32
from rigidex.compiling.allocation import zeros
from rigidex.compiling.decorators import allocating, inlined, kernel
from rigidex.compiling.extremes import larger
from rigidex.compiling.lanes import (
    SINGLE_LANES,
    columns_from,
    lanes_max,
    lanes_min,
    load,
    spread_for,
    store,
    sum_of_lanes,
    where_less,
)
from rigidex.engine.molecules.emd_rows import STRENGTH, TO_ANCHOR, TO_FIRST, TO_SECOND, RowTable
from rigidex.engine.numerics.scalars import signed, unsigned

# Rounding moves the mean prices by under a fifth of this share of the clouds' extent.
_ROUNDING = 1e-4
# The spacing of species rounds as much as would this many ångströms more.
_SPACING_SHARE = 0.5


@allocating
def new_prices(width: int) -> Floats32:
    """Space for the prices of two rows' columns, ours and then theirs."""
    return zeros((2, width + SINGLE_LANES), np.float32)


@kernel
def price_columns(
    own: RowTable, other: RowTable, rows: tuple[int, int], flip: bool, sign: float, prices: Floats32
) -> float:
    """A lower bound on the EMD between two rows."""
    total, first = 0.0, signed(0)
    ends = own.run_ends[unsigned(rows[0])]
    for kind, end in enumerate(ends):
        # Species that fit into one vector go together. Letting them mix can only lower the bound.
        if end > first and (end == own.width or ends[kind + 1] > first + SINGLE_LANES):
            # Widths differ only between unlabelled clouds, whose columns are a single run.
            counts = end - first, end - first + other.width - own.width
            for start in range(0, counts[1], SINGLE_LANES):
                store(prices, 1, start, 0.0)
            mean = _price_side((own, other), rows, flip, sign, first, counts, 0, prices)
            mean += _price_side((other, own), rows, flip, sign, first, counts, 1, prices)
            total, first = total + mean * counts[0], end
    return total / max(own.width, 1) - _ROUNDING * (larger(own.extent, other.extent) + _SPACING_SHARE)


@inlined
def _price_side(
    tables: tuple[RowTable, RowTable],
    rows: tuple[int, int],
    flip: bool,
    sign: float,
    first: int,
    counts: tuple[int, int],
    side: int,
    prices: Floats32,
) -> float:
    """Price a run of the columns of one side, whose table is first, and return their mean price."""
    priced, width, row = tables[0].singles, tables[0].width, rows[side]
    partners, partner_width = tables[1].singles[unsigned(rows[1 - side])], tables[1].width
    total = spread_for(prices, 0.0)
    for start in range(0, counts[side], SINGLE_LANES):
        to_first = load(priced, row, (TO_FIRST + flip) * width + first + start)
        to_second = load(priced, row, (TO_SECOND - flip) * width + first + start)
        to_anchor = load(priced, row, TO_ANCHOR * width + first + start)
        strength = sign * load(priced, row, STRENGTH * width + first + start)
        least = spread_for(prices, np.inf)
        for partner in range(first, first + counts[1 - side]):
            distance_gaps = lanes_max(
                abs(to_first - partners[unsigned(TO_FIRST * partner_width + partner)]),
                abs(to_second - partners[unsigned(TO_SECOND * partner_width + partner)]),
            )
            other_gaps = lanes_max(
                abs(to_anchor - partners[unsigned(TO_ANCHOR * partner_width + partner)]),
                abs(strength - partners[unsigned(STRENGTH * partner_width + partner)]),
            )
            price = prices[unsigned(1 - side), unsigned(partner - first)]
            least = lanes_min(lanes_max(distance_gaps, other_gaps) - price, least)
        least = where_less(columns_from(spread_for(prices, start)), counts[side], least, 0.0)
        store(prices, side, start, least)
        total = total + least
    return sum_of_lanes(total) / counts[side]
