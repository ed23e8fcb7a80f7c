"""Dealing out whole groups at random, so that each part gets its share of the structures."""

import numpy as np

from rigidex.arrays import Floats, Ints

# Of all the structures. A part this near to its share needs no better deal.
TOLERANCE = 0.01
_DEALS = 20
# Counted and not timed, so that every machine stops at the same deal.
_MOST_NODES = 2000


def deal(sizes: Ints, shares: Floats, seed: int) -> Ints:
    """The part of each group. A deal says how many groups of each size each part gets."""
    random, (distinct, classes, counts) = np.random.default_rng(seed), _by_size(sizes)
    targets = np.diff(np.rint(np.append(0, shares.cumsum()) * sizes.sum())).astype(np.int64)

    def miss(hands: Ints) -> float:
        return max(TOLERANCE, abs(distinct @ hands / max(1, sizes.sum()) - shares).max())

    hands = _random_deal(distinct, counts, targets, random)
    for _ in range(_DEALS):
        if miss(hands) > TOLERANCE:
            hands = min(hands, _random_deal(distinct, counts, targets, random), key=miss)
    if miss(hands) > TOLERANCE and len(sizes):
        hands = min(hands, _best_deal(distinct, counts, shares, hands, random), key=miss)
    parts, order = np.empty(len(sizes), np.int64), np.lexsort((random.random(len(sizes)), classes))
    parts[order] = np.repeat(np.tile(np.arange(len(shares)), len(distinct)), hands.ravel())
    return parts


def _by_size(sizes: Ints) -> tuple[Ints, Ints, Ints]:
    """The distinct sizes from the largest down, each group's place among them, and how many have each."""
    negated, classes, counts = np.unique(-sizes, return_inverse=True, return_counts=True)
    return -negated, classes, counts


def _random_deal(sizes: Ints, counts: Ints, targets: Ints, random: np.random.Generator) -> Ints:
    """The largest groups go first, each to a part that it fits into, with odds by the room that is left."""
    hands, room = np.zeros((len(sizes), len(targets)), np.int64), targets.copy()
    for hand, size, count in zip(hands, sizes.tolist(), counts.tolist(), strict=True):
        places = np.maximum(room, 0) // size
        hand[:] = random.multivariate_hypergeometric(places, min(count, places.sum()))
        room -= size * hand
        for _ in range(count - hand.sum()):
            emptiest = random.choice(np.flatnonzero(room == room.max()))
            hand[emptiest], room[emptiest] = hand[emptiest] + 1, room[emptiest] - size
    return hands


def _best_deal(sizes: Ints, counts: Ints, shares: Floats, known: Ints, random: np.random.Generator) -> Ints:
    """An integer programme for the least miss, where a few large groups leave little choice."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    total, parts = sizes @ counts, len(shares)
    # The unknowns are the hands, and last the miss in structures.
    filling = np.kron(sizes, np.eye(parts))
    dealt = np.kron(np.eye(len(sizes)), np.ones(parts))
    constraints = [
        LinearConstraint(np.column_stack([dealt, np.zeros(len(sizes))]), counts, counts),
        LinearConstraint(np.column_stack([filling, -np.ones(parts)]), ub=shares * total),
        LinearConstraint(np.column_stack([filling, np.ones(parts)]), lb=shares * total),
    ]
    # A slight random cost lets the seed choose among deals that are equally good.
    costs = np.append(random.random(known.size) / (100 * counts.sum()), 1)
    bounds = Bounds(np.append(np.zeros(known.size), TOLERANCE * total * (1 - 1e-6)))
    whole = np.append(np.ones(known.size), 0)
    found = milp(
        costs, constraints=constraints, integrality=whole, bounds=bounds, options={"node_limit": _MOST_NODES}
    )
    return known if found.x is None else np.rint(found.x[:-1]).astype(np.int64).reshape(known.shape)
