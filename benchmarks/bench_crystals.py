"""Pairs and deduplication of the carbon_24 crystals."""

from statistics import median

import crystal_peers as peers
import numpy as np
from inputs import THRESHOLD, Bench, peer
from results import Result, require, speedup
from scipy.spatial import KDTree
from timing import race

import rigidex
from rigidex import Structure

NEIGHBOURS = 100
# The peer merges rows of a PDD that agree to this, which moves a distance by as much on either side.
COLLAPSE_TOLERANCE = 1e-4


def pdd_pairs(bench: Bench) -> Result:
    """PDD pairs, against average-minimum-distance behind a k-d tree."""
    amd, crystals = peer("amd"), _carbon(bench, 150)
    periodic_sets = [amd.PeriodicSet(crystal.positions, crystal.cell) for crystal in crystals]

    def search(sets: list[object]) -> dict[tuple[str, str], float]:
        pdds = [amd.PDD(each, NEIGHBOURS) for each in sets]
        near = KDTree([amd.PDD_to_AMD(pdd) for pdd in pdds]).query_pairs(THRESHOLD, p=np.inf)
        distances = {(str(a), str(b)): amd.EMD(pdds[a], pdds[b]) for a, b in near}
        return {pair: distance for pair, distance in distances.items() if distance <= THRESHOLD}

    search(periodic_sets[:10] * 2)
    ours, theirs = race(
        lambda: rigidex.pairs(crystals, THRESHOLD, invariant="pdd", metric="emd"),
        lambda: search(periodic_sets),
        bench.count(3, 1),
    )
    found = {(a, b): distance for a, b, distance in ours.answer[["a", "b", "distance"]].to_numpy()}
    gaps = [
        abs(found.get(pair, THRESHOLD) - theirs.answer.get(pair, THRESHOLD)) for pair in found | theirs.answer
    ]
    require(max(gaps) <= 2 * COLLAPSE_TOLERANCE, f"a distance differs from the peer's by {max(gaps)}")
    work = f"PDD pairs at {THRESHOLD} Å among {len(crystals):,} carbon crystals"
    return Result(
        [speedup(work, ours.seconds, "average-minimum-distance with a k-d tree", theirs.seconds, 3)],
        f"`carbon_24`, with the EMD and {NEIGHBOURS} neighbours. Rigidex finds "
        f"{len(found):,} pairs and the peer {len(theirs.answer):,}, and they agree to {max(gaps):.0e} Å.",
    )


def structure_matcher(bench: Bench) -> Result:
    """The default dedup, against pymatgen's StructureMatcher."""
    crystals = peers.crystals_of(bench, "carbon_24")
    theirs = peers.grouped_once(bench, peers.structure_matcher, "carbon_24")
    runs = [
        peers.timed_grouping(lambda: rigidex.dedup(crystals, jobs=1)["representative"].tolist())
        for _ in range(4)
    ]
    seconds = median(run.cpu_seconds for run in runs[1:])
    work = f"SCD dedup of `carbon_24`, {len(crystals):,} crystals into {runs[0].groups:,} groups"
    beside = f"`StructureMatcher.group_structures`, {theirs.groups:,} groups"
    return Result(
        [speedup(work, seconds, beside, theirs.cpu_seconds, 100)],
        "As `carbon_rmsd`, with the defaults of each. pymatgen rescales volumes and merges mirror images.",
    )


def _carbon(bench: Bench, quick_count: int) -> list[Structure]:
    files = sorted(bench.corpus("crystals/carbon_24").glob("*.csv"))
    crystals = [
        Structure(each.positions, each.elements, each.cell) for path in files for each in rigidex.read(path)
    ]
    return crystals[:quick_count] if bench.quick else crystals
