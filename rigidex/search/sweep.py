"""How many structures a deduplication would drop at other thresholds, for a bounded amount of work.

Where near pairs are few, they are listed once and the clustering is replayed on the list. Where they are
many, as among copies, the clustering itself is run again. Either way a count is exact or absent.
"""

import math
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np

from rigidex.arrays import Ints
from rigidex.search.block import Block, Matches
from rigidex.search.dedup import DUPLICATE, KEPT, Deduplication, Policy, find_duplicates
from rigidex.search.grouping import CRYSTALS, Grouped
from rigidex.search.join import join_across, join_within, with_partners
from rigidex.search.leaders import _settle_tile
from rigidex.search.options import DECIMALS
from rigidex.search.planning import Plan
from rigidex.search.progress import Funnel, Monitor
from rigidex.search.tiles import Tile, block_bytes
from rigidex.search.workers import Item, Result, Runner, Task, Work

# The thresholds to try, as multiples of the chosen one, and those up to which a listing is attempted.
_MULTIPLES = (0, 0.1, 0.25, 0.5, 0.75, 1, 1.25, 1.5, 2, 2.5, 3, 4)
_LISTED_MULTIPLES = (4, 2)
_USUAL_THRESHOLD = 0.1
_REMEMBERED_BYTES = 256 << 20

# Work is counted, not timed, so that every machine draws the same curve. A unit is about a microsecond.
# An attempt gets this much plus a share of what the run took, so that a large input has a curve too.
LISTING_ALLOWANCE, RERUN_ALLOWANCE = 5e6, 5e6
_SHARE_OF_RUN = 0.6


class Sweep(NamedTuple):
    dropped: dict[float, int]  # by threshold, ascending
    too_costly: list[float]  # the thresholds that were given up


def sweep(result: Deduplication, jobs: int, monitor: Monitor) -> Sweep:
    """The number dropped at thresholds around the chosen one, with its keep order, linkage and reference."""
    chosen = result.policy.threshold
    unit = chosen if 0 < chosen * max(_MULTIPLES) < math.inf else _USUAL_THRESHOLD
    thresholds = sorted({round(unit * multiple, DECIMALS) for multiple in _MULTIPLES})
    low, high = _unchanged_range(result)
    dropped = {at: int((result.status != KEPT).sum()) for at in (chosen, *thresholds) if low <= at <= high}
    if dropped.keys() >= set(thresholds):
        return Sweep(dict(sorted(dropped.items())), [])
    with monitor.stage("Trying other thresholds", None):
        for multiple in _LISTED_MULTIPLES:
            reach = round(unit * multiple, DECIMALS)
            with _attempt(jobs, result, LISTING_ALLOWANCE) as runner:
                within, across = _near_pairs(result, reach, runner)
                dropped |= {at: _replay(result, within, across, at) for at in thresholds if at <= reach}
                break
        missing = [at for at in thresholds if at not in dropped]
        tiles = None
        for outwards in ([at for at in missing[::-1] if at < chosen], [at for at in missing if at > chosen]):
            if outwards and tiles is None:
                tiles = _remembering_tiles(result)
            with _attempt(jobs, result, RERUN_ALLOWANCE) as runner:
                for at in outwards:
                    dropped[at] = _rerun(result, tiles, at, runner)
            if not dropped.keys() >= set(outwards):
                tiles = None  # what an abandoned rerun remembers depends on timing
    return Sweep(dict(sorted(dropped.items())), [at for at in thresholds if at not in dropped])


def _unchanged_range(result: Deduplication) -> tuple[float, float]:
    """Thresholds between these drop as many as the run did.

    Downwards, that holds while every structure still reaches its representative. Upwards, it holds for ever
    once no two kept structures can be compared.
    """
    chosen, kept = result.policy.threshold, result.structures.groups[result.status == KEPT]
    final = not len(kept) or (result.reference is None and len(np.unique(kept)) == len(kept))
    widest = float(np.max(result.table.columns["distance"], initial=0))
    return min(widest, chosen), math.inf if final else chosen


class _Spent(Exception):
    """Unwinds an attempt that has used its allowance."""


class _Meter(Funnel, Monitor):
    """Charges for the pairs that tasks report. Only the total decides, whatever the order of threads."""

    def __init__(self, prices: dict[str, float], allowance: float) -> None:
        super().__init__()
        self._prices, self._left, self._charging = prices, allowance, threading.Lock()

    def add(self, **counts: int) -> None:
        with self._charging:
            self._left -= sum(self._prices.get(name, 0) * count for name, count in counts.items())
            if self._left < 0:
                raise _Spent

    def compared(self, count: int) -> None:
        self.add(compared=count)


class _MeteredRunner(Runner):
    """Local threads whose tasks raise `_Spent` once the allowance is gone."""

    def __init__(self, jobs: int, result: Deduplication, allowance: float) -> None:
        super().__init__(jobs)
        prices, funnel = _prices(result.structures), result.table.funnel
        structures = len(result.order) + (len(result.reference.groups) if result.reference else 0)
        done = funnel | {"compared": funnel.get("bounds", 0)}
        spent = sum(prices.get(name, 0) * count for name, count in done.items())
        # One pass over the structures is always allowed.
        self.meter = _Meter(prices, allowance + _SHARE_OF_RUN * spent + structures * prices["structures"])
        self.monitor, self._structures = Monitor(), structures

    def charge_for_a_pass(self) -> None:
        self.meter.add(structures=self._structures)

    def map(
        self, task: Task[Item, Result], items: Iterable[Item], ahead: int | None = None
    ) -> Iterator[Result]:
        def metered(item: Item, work: Work) -> Result:
            work.funnel = work.monitor = self.meter
            return task(item, work)

        return super().map(metered, items, ahead)


@contextmanager
def _attempt(jobs: int, result: Deduplication, allowance: float) -> Iterator[_MeteredRunner]:
    """A block that ends early, without an error, once the allowance is spent."""
    runner = _MeteredRunner(jobs, result, allowance)
    with suppress(_Spent), runner:
        yield runner


def _prices(structures: Grouped) -> dict[str, float]:
    """The rough cost of a structure, and of a pair at each step, in quarters so that sums are exact."""
    comparison, sizes = structures.comparison, structures.sizes.astype(float)
    if (structures.families == CRYSTALS).any():
        sites = sizes.mean()
        attempt = 150 * sites if comparison.invariant == "scd" else sites
        prices = {"structures": 30 * sites, "vectors": sites, "compared": attempt, "exact": 3 * attempt}
    else:
        area = (sizes**2).mean()
        usual = (comparison.invariant, comparison.metric) == ("scd", "bottleneck")
        attempt = 10 + (area / 4 if usual else area**1.5 / 2)
        prices = {"structures": 5 + area / 10, "vectors": area / 50, "compared": attempt}
    return {name: math.ceil(4 * price) / 4 for name, price in prices.items()} | {"index": 0.25}


def _known(result: Deduplication, threshold: float, runner: Runner) -> Matches:
    if result.reference is None:
        return Matches.joined([])
    return join_across(result.structures, Plan(result.reference), threshold, runner)


def _near_pairs(result: Deduplication, reach: float, runner: _MeteredRunner) -> tuple[Matches, Matches]:
    """The pairs within the input, and those across to the reference."""
    # Most pairs of one group are near, so large groups show at once that a listing is hopeless.
    followers = np.bincount(result.representatives[result.status == DUPLICATE])
    foreseen = int((followers * (followers + 1) // 2).sum())
    runner.meter.add(compared=foreseen, exact=foreseen)
    runner.meter.add(compared=-foreseen, exact=-foreseen)
    runner.charge_for_a_pass()
    return join_within(result.structures, reach, runner), _known(result, reach, runner)


def _replay(result: Deduplication, within: Matches, across: Matches, threshold: float) -> int:
    count = len(result.order)
    ranks, dropped = np.argsort(result.order), np.zeros(count, bool)
    dropped[ranks[across.pairs[across.distances <= threshold, 0]]] = True
    pairs = np.sort(ranks[within.pairs[within.distances <= threshold]], axis=1)
    pairs = pairs[~dropped[pairs].any(axis=1)]
    if result.policy.linkage == "single":
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        graph = coo_array((np.ones(len(pairs), bool), tuple(pairs.T)), shape=(count, count))
        return int(dropped.sum() + count - connected_components(graph, directed=False)[0])
    for earlier, later in pairs[np.argsort(pairs[:, 1])].tolist():
        dropped[later] |= not dropped[earlier]
    return int(dropped.sum())


class _RememberingBlock(Block):
    """Measures no pair twice. Most structures keep their representative from one threshold to the next."""

    def __init__(self, tile: Tile, distances: dict[tuple[int, int], float], work: Work) -> None:
        super().__init__(tile.space(), tile.groups, work)
        self._distances = dict(distances)
        self._beyond: dict[tuple[int, int], float] = {}

    def confirm(self, other: Block, pairs: Ints, threshold: float, work: Work) -> Matches:
        keys = list(zip(*pairs.T.tolist(), strict=True))
        new = [key for key in keys if key not in self._distances and self._beyond.get(key, -1) < threshold]
        if new:
            found = super().confirm(other, np.array(new), threshold, work)
            self._beyond.update(dict.fromkeys(new, threshold))
            self._distances.update(_by_pair(found))
        distances = np.array([self._distances.get(key, np.inf) for key in keys])
        return Matches(pairs, distances).where(distances <= threshold)


def _by_pair(matches: Matches) -> dict[Any, float]:
    return dict(zip(map(tuple, matches.pairs.tolist()), matches.distances.tolist(), strict=True))


class _RememberingTile(Tile):
    """Whole groups in keep order, with the distances that the run found among them."""

    def __init__(self, result: Deduplication, rows: Ints) -> None:
        super().__init__(result.structures, rows)
        self._result = result
        self._block: Block | None = None

    def block(self, work: Work) -> Block:
        if self._block is None:
            result, rows = self._result, self.rows
            (followers,) = np.nonzero(result.status[rows] == DUPLICATE)
            by_row = np.argsort(rows)
            leaders = by_row[np.searchsorted(rows, result.representatives[rows[followers]], sorter=by_row)]
            distances = np.asarray(result.table.columns["distance"])[rows[followers]]
            found = Matches(np.column_stack([followers, leaders]), distances)
            self._block = _RememberingBlock(self, _by_pair(found), work)
        return self._block


def _remembering_tiles(result: Deduplication) -> list[_RememberingTile] | None:
    """None unless the run is a plain leader walk that fits in memory."""
    plain = result.policy.linkage == "leader" and result.reference is None
    if not plain or block_bytes(result.structures).sum() > _REMEMBERED_BYTES:
        return None
    rows = result.order[with_partners(result.structures.subset(result.order))]
    plan = Plan(result.structures.subset(rows))
    return [_RememberingTile(result, rows[plan.rows(bundle)]) for bundle in range(len(plan.bytes))]


def _rerun(
    result: Deduplication, tiles: list[_RememberingTile] | None, threshold: float, runner: _MeteredRunner
) -> int:
    if tiles is not None:
        found = runner.map(_settle_tile, [(tile, threshold) for tile in tiles])
        return sum(len(np.unique(matches.pairs[:, 0])) for matches in found)
    runner.charge_for_a_pass()
    known = np.unique(_known(result, threshold, runner).pairs[:, 0])
    novel = result.order[~np.isin(result.order, known)]
    policy = Policy(threshold, result.policy.keep, result.policy.linkage)
    return len(known) + len(find_duplicates(result.structures, novel, policy, runner).pairs)
