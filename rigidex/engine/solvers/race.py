"""A queue of pairs that threads measure together, under a cut-off that falls to the k-th distance found."""

from typing import NamedTuple

import numpy as np

from rigidex.arrays import Floats, Ints
from rigidex.compiling.atomics import read_shared, take_next, write_shared
from rigidex.compiling.decorators import inlined, kernel
from rigidex.compiling.extremes import larger, smaller
from rigidex.engine.numerics.scalars import NO_LIMIT


class Race(NamedTuple):
    bounds: Floats  # (pairs,) lower bounds, best in rising order
    distances: Floats  # of the pairs, NaN until measured; then those that were known before
    k: int
    cutoff: Floats  # (1,)
    slack: float  # how far beyond the cut-off a distance is still wanted
    taken: Ints  # (1,) how many pairs the threads have begun


def new_race(bounds: Floats, known: Floats, k: int, cutoff: float, slack: float) -> Race:
    """``known`` are at most k distances, in rising order."""
    # The pairs can displace no more than their own number, so the nearest of many need only be counted.
    safe = max(0, len(known) - len(bounds) - 1)
    distances = np.concatenate([np.full(len(bounds), np.nan), known[safe:]])
    return Race(bounds, distances, k - safe, np.array([cutoff], np.float64), slack, np.zeros(1, np.int64))


@inlined
def next_pair(race: Race) -> tuple[int, float]:
    """A pair that no other thread has, or their number; and the distance beyond which it does not matter."""
    while True:
        pair, cap = take_next(race.taken, 0), smaller(read_shared(race.cutoff, 0) + race.slack, NO_LIMIT)
        if pair >= len(race.bounds):
            return len(race.bounds), cap
        if race.bounds[pair] <= cap:
            return pair, cap
        write_shared(race.distances, pair, np.inf)


@kernel
def finish_pair(race: Race, pair: int, distance: float) -> None:
    """Two threads may overwrite each other's cut-off, but either has k distances within it."""
    write_shared(race.distances, pair, distance)
    cutoff = read_shared(race.cutoff, 0)
    while distance < cutoff and race.k <= len(race.distances):
        nearer, farthest = 0, 0.0
        for index in range(len(race.distances)):
            known = read_shared(race.distances, index)
            if known < cutoff:
                nearer, farthest = nearer + 1, larger(known, farthest)
        if nearer < race.k:
            return
        cutoff = farthest
        write_shared(race.cutoff, 0, cutoff)
