"""Pairs of rows with their distances: what every stage of the cascade returns."""

from typing import Any, NamedTuple

import numpy as np

from rigidex.arrays import Floats, Ints


class Matches(NamedTuple):
    pairs: Ints  # (n, 2)
    distances: Floats

    @classmethod
    def joined(cls, pieces: "list[Matches]") -> "Matches":
        return cls(
            np.concatenate([np.zeros((0, 2), np.int64), *(piece.pairs for piece in pieces)]),
            np.concatenate([np.zeros(0), *(piece.distances for piece in pieces)]),
        )

    def where(self, chosen: Any) -> "Matches":
        return Matches(self.pairs[chosen], self.distances[chosen])

    def renumbered(self, firsts: Ints, seconds: Ints) -> "Matches":
        return Matches(renumbered(self.pairs, firsts, seconds), self.distances)

    def nearest(self, tie_order: Ints | None = None) -> "Matches":
        """For each first member, its nearest match; in a tie, the one lowest in ``tie_order``."""
        seconds = self.pairs[:, 1] if tie_order is None else tie_order[self.pairs[:, 1]]
        order = np.lexsort((seconds, self.distances, self.pairs[:, 0]))
        return self.where(order[np.unique(self.pairs[order, 0], return_index=True)[1]])


def renumbered(pairs: Ints, firsts: Ints, seconds: Ints) -> Ints:
    return np.column_stack([firsts[pairs[:, 0]], seconds[pairs[:, 1]]])


def ranked(matches: Matches, k: int | None = None) -> tuple[Matches, Ints]:
    """Each query's first k distinct matches, by distance and then input order, and their ranks from 1."""
    matches = matches.where(np.lexsort((matches.pairs[:, 1], matches.distances, matches.pairs[:, 0])))
    repeats = (matches.pairs[1:] == matches.pairs[:-1]).all(axis=1)
    matches = matches.where(np.append(True, ~repeats)) if repeats.any() else matches
    ranks = ranks_in(matches.pairs[:, 0])
    return (matches, ranks) if k is None else (matches.where(ranks <= k), ranks[ranks <= k])


def ranks_in(queries: Ints) -> Ints:
    """The place of each among its equals, from 1, in a sorted array."""
    return 1 + np.arange(len(queries)) - np.searchsorted(queries, queries)
