"""What the overlay in a match of crystals costs, and the searches for defects, orderings and layers."""

from functools import partial
from statistics import median

import crystal_peers as peers
from inputs import REPOSITORY, Bench
from results import Result, require, speedup, time_share
from timing import race

import rigidex

DIVACANCIES = REPOSITORY / "tests" / "data" / "inputs" / "merges" / "si64_divacancies.extxyz"
RMSD = {"metric": "rmsd", "ignore_chirality": True}


def overlay_cost(bench: Bench) -> Result:
    """The default dedup of crystals, beside `--local`."""
    rows = []
    for name, threshold, goal in (("carbon_24", 0.1, 1.25), ("mp_20", 0.1, 1.25), ("mlearn", 0.3, 1.5)):
        dedup = partial(rigidex.dedup, peers.crystals_of(bench, name), threshold)
        ours, local = race(dedup, partial(dedup, local=True), bench.count(5, 1))
        work = f"Default dedup of `{name}` at {threshold} Å, keeping {ours.answer.attrs['kept']:,}"
        beside = f"`--local`, keeping {local.answer.attrs['kept']:,}"
        rows.append(time_share(work, ours.seconds, beside, local.seconds, goal))
    return Result(rows, "")


def divacancies(bench: Bench) -> Result:
    """`--preset defects`, beside the RMSD with no limit on shifts."""
    dedup = partial(rigidex.dedup, list(rigidex.read(DIVACANCIES))[: bench.count(9, 2)])
    ours, plain = race(partial(dedup, preset="defects"), partial(dedup, 0.3, **RMSD), bench.count(5, 1))
    require(ours.answer.attrs["kept"] == len(ours.answer), "distinct divacancies were merged")
    work = f"`--preset defects` on {len(ours.answer)} distinct divacancies in silicon, keeping all"
    beside = f"the RMSD at 0.3 Å, keeping {plain.answer.attrs['kept']}"
    return Result([speedup(work, ours.seconds, beside, plain.seconds, 20)], "")


def orderings_and_layers(bench: Bench) -> Result:
    """The fcc orderings and the monolayers, against pymatgen's StructureMatcher."""
    rows = []
    for name, work, options in (
        ("fcc_binary", "Default dedup of {:,} distinct orderings on fcc", {}),
        ("fcc_binary", "RMSD dedup of {:,} distinct orderings on fcc", RMSD),
        ("monolayers", "RMSD dedup of {:,} monolayers without vacuum", RMSD | {"ignore_vacuum": True}),
    ):
        crystals = peers.crystals_of(bench, name)
        dedup = partial(rigidex.dedup, crystals, jobs=1, **options)
        theirs = peers.grouped_once(bench, peers.structure_matcher, name)
        runs = [peers.timed_grouping(lambda call=dedup: call().representative.tolist()) for _ in range(4)]
        ours, beside = (
            median(run.cpu_seconds for run in runs[1:]),
            f"StructureMatcher, {theirs.groups:,} groups",
        )
        work = f"{work.format(len(crystals))}, {runs[0].groups:,} groups"
        rows.append(speedup(work, ours, beside, theirs.cpu_seconds, 50))
    return Result(rows, "As `carbon_rmsd`, at 0.1 Å.")
