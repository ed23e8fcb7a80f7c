"""The k nearest structures to each query: best bound first, with a falling cut-off."""

import time
from typing import NamedTuple

import numpy as np

from rigidex.arrays import Floats, Ints
from rigidex.index.vectors import gaps_to_all
from rigidex.search.block import SLACK, Block, Matches, exact_distances
from rigidex.search.grouping import Grouped
from rigidex.search.planning import Plan
from rigidex.search.tiles import Tile
from rigidex.search.workers import Runner, Work, shares

# Each tile finds its own k nearest, so tiles are as large as memory comfortably allows.
_TILE_BYTES = 384 << 20
_QUERIES_AT_ONCE = 32
_SEEDS_PER_NEIGHBOUR = 8
# The k-th distance is guessed to be this much above the k-th bound of the seeds. A wrong guess costs a pass.
_GUESS = 1.15
# A member that is infinitely far lies beyond every guess, so after this many the guessing ends.
_MOST_GUESSES = 24
# Under a time limit, the first pass may overrun by this many seconds so that every query has some answer.
GRACE_SECONDS = 2.0


class _Search(NamedTuple):
    queries: Tile
    members: Tile
    k: int
    within: float
    deadline: float | None
    first_answers: bool  # stop once k distances are known


class Neighbours(NamedTuple):
    """Pairs (query, member) in order of query and rank."""

    matches: Matches
    floors: Floats  # per query: nothing left unexamined is nearer; infinite once its search is complete


def find_nearest(
    queries: Grouped, plan: Plan, k: int, within: float, time_limit: float | None, runner: Runner
) -> Neighbours:
    """The nearest k within a distance, for every query."""
    tiles = [
        (Tile(queries, rows[share]), members)
        for bundle, rows in plan.assign(queries)
        for members in plan.runs(bundle, _TILE_BYTES)
        for share in shares(len(rows), _QUERIES_AT_ONCE)
    ]
    passes: list[tuple[float | None, bool]] = [(None, False)]
    if time_limit is not None:
        runner.prepare(_compile_kernels, list({asking.family: asking for asking, _ in tiles}.values()))
        deadline = time.time() + time_limit
        passes = [(deadline + GRACE_SECONDS, True), (deadline, False)]
    found, tile_floors = [], [np.zeros(len(asking)) for asking, _ in tiles]
    for deadline_of_pass, first_answers in passes:
        tasks = [
            _Search(asking, members, k, within, deadline_of_pass, first_answers) for asking, members in tiles
        ]
        results = runner.run("Searching", _search_tile, tasks, [len(asking) for asking, _ in tiles])
        found += [matches for matches, _ in results]
        tile_floors = [np.maximum(old, new) for old, (_, new) in zip(tile_floors, results, strict=True)]
    floors = np.full(len(queries.groups), np.inf)
    for (asking, _), tile_floor in zip(tiles, tile_floors, strict=True):
        floors[asking.rows] = np.minimum(floors[asking.rows], tile_floor)
    nearest = ranked(Matches.joined(found), k)[0]
    runner.funnel.add(exact=len(nearest.pairs))
    return Neighbours(nearest, floors)


def ranked(matches: Matches, k: int | None = None) -> tuple[Matches, Ints]:
    """Each query's first k distinct matches, by distance and then input order, and their ranks from 1."""
    matches = matches.where(np.lexsort((matches.pairs[:, 1], matches.distances, matches.pairs[:, 0])))
    matches = matches.where(np.diff(matches.pairs, axis=0, prepend=-1).any(axis=1))
    queries = matches.pairs[:, 0]
    ranks = 1 + np.arange(len(queries)) - np.searchsorted(queries, queries)
    return (matches, ranks) if k is None else (matches.where(ranks <= k), ranks[ranks <= k])


def _compile_kernels(tile: Tile, work: Work) -> None:
    """Compiling is not searching, so it is done before the clock starts."""
    block = tile.block(work)
    gaps_to_all(block.vectors, block.vectors, 0)
    with work.until(0.0):
        block.space.prepare(work)


def _search_tile(task: _Search, work: Work) -> tuple[Matches, Floats]:
    if task.deadline is not None and time.time() >= task.deadline:
        return Matches.joined([]), np.zeros(len(task.queries))
    started, deadline = time.time(), task.deadline
    queries, members = task.queries.block(work), task.members.block(work)
    if deadline is not None and task.first_answers:
        # Loading cannot be cut short, and would be wasted if it left no time for an answer.
        deadline += time.time() - started
    with work.until(deadline):
        searches = work.map(
            lambda query: _Query(queries, query, members, task, work).run(), range(len(queries))
        )
    matches = Matches.joined([found for found, _ in searches]).renumbered(
        task.queries.rows, task.members.rows
    )
    return matches, np.array([floor for _, floor in searches])


class _Query:
    """One query against the members of its group, which are adjacent in their block."""

    def __init__(self, queries: Block, query: int, members: Block, task: _Search, work: Work) -> None:
        self.queries, self.query, self.members, self.task, self.work = queries, query, members, task, work
        group = queries.groups[query]
        self.start, end = (
            np.searchsorted(members.groups, group),
            np.searchsorted(members.groups, group, "right"),
        )
        # Far neighbours leave the cells of an index nothing to exclude, and this scan is cheap.
        self.bounds = gaps_to_all(members.vectors[self.start : end], queries.vectors, query)
        self.bounds -= max(queries.margin, members.margin)
        self.tight = np.zeros(len(self.bounds), bool)
        self.cutoff = task.within
        self.found = Matches.joined([])

    def run(self) -> tuple[Matches, float]:
        """The matches, and the least bound among undecided members. A decided one's bound is infinite."""
        k = self.task.k
        reach = self.cutoff
        if len(self.bounds) > _SEEDS_PER_NEIGHBOUR * k:
            seeds = np.argpartition(self.bounds, _SEEDS_PER_NEIGHBOUR * k)[: _SEEDS_PER_NEIGHBOUR * k]
            self._tighten(seeds, reach)
            reach = min(reach, _GUESS * max(0.0, np.partition(self.bounds[seeds], k - 1)[k - 1]) + SLACK)
            if self.task.first_answers:
                self._measure_in_order(seeds)
        guesses = 0
        while not self._finished():
            (reached,) = np.nonzero(self.bounds <= min(reach + SLACK, np.finfo(float).max))
            self._tighten(reached[~self.tight[reached]], reach)
            self._measure_in_order(reached[self.tight[reached]])
            if self.cutoff <= reach:
                break
            guesses += 1
            guessing = self.cutoff == self.task.within and guesses < _MOST_GUESSES
            reach = min(self.cutoff, 1.5 * self.bounds.min() + 1e-3) if guessing else self.cutoff
        floor = float(self.bounds.min(initial=np.inf))
        return self.found, floor - SLACK if floor <= self.cutoff + SLACK else np.inf

    def _finished(self) -> bool:
        return bool(self.work.stop[0]) or (self.task.first_answers and len(self.found.pairs) >= self.task.k)

    def _pairs(self, members: Ints) -> Ints:
        return np.column_stack([np.full(len(members), self.query), self.start + members])

    def _tighten(self, members: Ints, reach: float) -> None:
        bounds = self.queries.bounds(self.members, self._pairs(members), reach, self.work)
        self.tight[members] = bounds < np.inf
        bounds[bounds == np.inf] = np.nextafter(reach + SLACK, np.inf)
        self.bounds[members] = np.maximum(self.bounds[members], bounds)
        self._count(vectors=len(members))

    def _measure_in_order(self, members: Ints) -> None:
        queue = members[np.argsort(self.bounds[members], kind="stable")]
        step = min(self.task.k, 256)
        while not self._finished():
            turn, queue = queue[:step], queue[step:]
            turn = turn[(self.bounds[turn] <= self.cutoff + SLACK) & (self.bounds[turn] < np.inf)]
            if not len(turn):
                return
            pairs = self._pairs(turn)
            distances = exact_distances(self.queries.space, self.members.space, pairs, self.cutoff, self.work)
            self.bounds[turn[~np.isnan(distances)]] = np.inf
            self._count(bounds=len(turn))
            near = distances < np.inf
            if near.any():
                self._admit(Matches(pairs, distances).where(near))
            else:
                step = min(2 * step, 1024)

    def _admit(self, matches: Matches) -> None:
        found = Matches.joined([self.found, matches])
        rows = self.task.members.rows[found.pairs[:, 1]]
        self.found = found.where(np.lexsort((rows, found.distances))[: self.task.k])
        if len(self.found.pairs) == self.task.k:
            self.cutoff = float(self.found.distances[-1])

    def _count(self, **counts: int) -> None:
        if not self.task.first_answers:
            self.work.funnel.add(**counts)
