"""Deduplication of crystals by RMSD, beside the matchers that people use today."""

from collections import Counter
from statistics import median

import crystal_peers as peers
import numpy as np
from crystal_peers import Grouping, Matcher, crystals_of, grouped_once, timed_grouping
from inputs import Bench
from results import Result, Row, require, speedup

import rigidex

THRESHOLD = 0.3
NAMES = {
    peers.structure_matcher: "StructureMatcher",
    peers.ferrox: "ferrox",
    peers.oxtalign: "`oxtalign dedup`",
}
METHOD = (
    f"By RMSD at {THRESHOLD} Å and ignoring chirality, as the peers do at their "
    "defaults. Times are processor time on one thread. Each peer runs once, and its result is kept in the "
    "work folder."
)


def carbon_rmsd(bench: Bench) -> Result:
    """Dedup of carbon_24 by RMSD, against StructureMatcher and ferrox."""
    return _race(bench, "carbon_24", {peers.structure_matcher: 100, peers.ferrox: 1})


def mp_20_rmsd(bench: Bench) -> Result:
    """Dedup of mp_20 by RMSD, against StructureMatcher and ferrox."""
    return _race(bench, "mp_20", {peers.structure_matcher: 20, peers.ferrox: 1})


def roy_rmsd(bench: Bench) -> Result:
    """Dedup of the ROY landscape by RMSD without hydrogens, against oxtalign."""
    rows, method, _ = _race(bench, "roy", {peers.oxtalign: 1}, ignore_hydrogens=True)
    peer = f"oxtalign reads CIF files, and compares shells of 15 molecules at {peers.OXTALIGN_THRESHOLD} Å."
    return Result(rows, f"{method} Both leave out hydrogens. {peer}")


def one_crystal(bench: Bench) -> Result:
    """How many groups each matcher makes of the cells of one carbon crystal."""
    ours = _dedup(bench, "carbon_NXL")
    require(ours.groups == 1, f"one crystal is split into {ours.groups} groups")
    work = f"Groups among {len(ours.labels):,} cells of one crystal"
    rows = [
        Row(
            work, "1", f"{NAMES[matcher]}: {grouped_once(bench, matcher, 'carbon_NXL').groups}", "", "1", True
        )
        for matcher in (peers.structure_matcher, peers.ferrox)
    ]
    return Result(
        rows, f"`carbon_NXL`, by RMSD at {THRESHOLD} Å and ignoring chirality; peers at their defaults."
    )


def _race(bench: Bench, name: str, goals: dict[Matcher, float], **options: bool) -> Result:
    runs = {matcher: grouped_once(bench, matcher, name) for matcher in goals}
    ours = _dedup(bench, name, **options)
    work = f"RMSD dedup of `{name}`, {len(ours.labels):,} crystals into {ours.groups:,} groups"
    rows, notes = [], [METHOD if name == "carbon_24" else "As `carbon_rmsd`."]
    for matcher, theirs in runs.items():
        beside = f"{NAMES[matcher]}, {theirs.groups:,} groups"
        rows.append(speedup(work, ours.cpu_seconds, beside, theirs.cpu_seconds, goals[matcher]))
        both = _pairs_together(list(zip(ours.labels, theirs.labels, strict=True)))
        if pairs := _pairs_together(theirs.labels):
            notes.append(f"Rigidex also groups {both:,} of the {pairs:,} pairs that {NAMES[matcher]} does.")
    return Result(rows, " ".join(notes))


def _dedup(bench: Bench, name: str, **options: bool) -> Grouping:
    """The median of some runs, after one to warm up."""
    crystals = crystals_of(bench, name)

    def group() -> list[int]:
        table = rigidex.dedup(crystals, THRESHOLD, metric="rmsd", ignore_chirality=True, jobs=1, **options)
        return np.asarray(table["representative"], int).tolist()

    runs = [timed_grouping(group) for _ in range(bench.count(4, 2))][1:]
    return runs[0]._replace(cpu_seconds=median(run.cpu_seconds for run in runs))


def _pairs_together(labels: list) -> int:
    return sum(size * (size - 1) // 2 for size in Counter(labels).values())
