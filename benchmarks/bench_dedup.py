"""Deduplication and pairs of molecules."""

import sys

from inputs import CONFORMERS, IRMSD_THRESHOLD, NO_INVERSION, THRESHOLD, Bench, for_irmsd, peer
from results import Result, Row, Skipped, duration, memory, require, speedup, time_share
from timing import cores, metered, race, race_commands, script, timed

import rigidex
from rigidex import Structure

# By (ignore_elements, ignore_chirality), as an independent prototype counted them.
QM9_PAIRS = {(False, False): 141, (False, True): 165, (True, False): 445, (True, True): 480}
COPY_NOISE = 0.005


def qm9_command(bench: Bench) -> Result:
    """`rigidex dedup` of all QM9, against ASE reading the file, with and without its long comment lines."""
    peer("ase")
    plain, table, rows = bench.scratch / "plain.xyz", bench.scratch / "dedup.csv", []
    with bench.qm9_file().open() as lines:
        plain.write_text("".join("\n" if "=" in line else line for line in lines))
    read = "import sys, ase.io; print(len(ase.io.read(sys.argv[1], ':')))"
    for path, kind in ((plain, "plain XYZ"), (bench.qm9_file(), "XYZ with long comment lines")):
        (ours,) = race_commands(
            [[script("rigidex"), "dedup", path, "-o", table, "--quiet"]], bench.count(3, 1)
        )
        theirs = metered([sys.executable, "-c", read, path])
        count = int(theirs.output)
        require(len(table.read_text().splitlines()) == count + 1, "the table lacks a row for some molecule")
        work = f"`rigidex dedup` of QM9 ({count:,} molecules)"
        rows.append(speedup(f"{work}, {kind}", ours.seconds, "`ase.io.read` alone", theirs.seconds, 3))
    return Result(
        [*rows, memory(f"{work}, peak memory", ours.peak_bytes, 1)],
        "Whole processes, from the XYZ file to a CSV file; ASE runs once. The long comment lines hold four "
        "properties each, which ASE parses at once and Rigidex on use.",
    )


def qm9_pairs(bench: Bench) -> Result:
    """The pairs in QM9, with and without elements and chirality."""
    molecules, rows = bench.qm9(), []

    def pairs(structures: list[Structure], elements: bool, chirality: bool) -> int:
        return len(rigidex.pairs(structures, THRESHOLD, ignore_elements=elements, ignore_chirality=chirality))

    pairs(molecules[:1000] * 2, True, True)
    for options, expected in QM9_PAIRS.items():
        seconds, found = timed(pairs, molecules, *options)
        ignored = [name for name, flag in zip(("elements", "chirality"), options, strict=True) if flag]
        work = f"Pairs in QM9 at {THRESHOLD} Å" + (f", ignoring {' and '.join(ignored)}" if ignored else "")
        row = Row(work, f"{found} pairs, {duration(seconds)}")
        rows.append(row if bench.quick else row._replace(goal=f"{expected} pairs", met=found == expected))
    return Result(rows, "One run each.")


def isomers(bench: Bench) -> Result:
    """Dedup of the isomers of C7H10O2, against irmsd."""
    peer("irmsd")
    molecules = [molecule for molecule in bench.qm9() if molecule.formula == "C7H10O2"]
    return _against_prune(bench, molecules, f"Dedup of QM9's {len(molecules):,} isomers of C7H10O2", 100)


def conformers(bench: Bench) -> Result:
    """Dedup of a conformer ensemble, against irmsd."""
    molecules = list(rigidex.read(bench.corpus(CONFORMERS)))[: bench.count(100, 10)]
    return _against_prune(bench, molecules, f"Dedup of {len(molecules)} conformers of 136 atoms", 2)


def _against_prune(bench: Bench, molecules: list[Structure], work: str, goal: float) -> Result:
    irmsd, converted = peer("irmsd"), list(map(for_irmsd, molecules))
    ours, theirs = race(
        lambda: _kept(molecules),
        lambda: len(irmsd.prune(converted, IRMSD_THRESHOLD, iinversion=NO_INVERSION)),
        bench.count(5, 1),
    )
    return Result(
        [speedup(work, ours.seconds, "`irmsd.prune`", theirs.seconds, goal)],
        f"Rigidex keeps {ours.answer:,} at {THRESHOLD} Å, a worst case over the "
        f"atoms; irmsd keeps {theirs.answer:,} at an RMSD of {IRMSD_THRESHOLD} Å.",
    )


def two_jobs(bench: Bench) -> Result:
    """Dedup of QM9 on two threads, against one."""
    if cores() < 2:
        raise Skipped("this machine has one core")
    molecules = bench.qm9()
    two, one = race(
        lambda: rigidex.dedup(molecules, jobs=2), lambda: rigidex.dedup(molecules, jobs=1), bench.count(5, 1)
    )
    require(two.answer.equals(one.answer), "the result depends on the number of jobs")
    return Result(
        [speedup("Dedup of QM9 with two jobs", two.seconds, "one job", one.seconds, 1.6)],
        "From a list of structures to a DataFrame. The two results are equal.",
    )


def copies(bench: Bench) -> Result:
    """Dedup of many copies of ten molecules, against a tenth as many."""
    originals = bench.drawn(bench.qm9(), 10)
    distinct = _kept(originals)
    many = [bench.noisy_copy(original, COPY_NOISE) for original in originals * bench.count(10_000, 100)]
    for row, copy in enumerate(many):
        copy.id = str(row)
    few = many[: len(many) // 10]
    ours, theirs = race(lambda: _kept(many), lambda: _kept(few), bench.count(3, 1))
    require(ours.answer == theirs.answer == distinct, f"{ours.answer} are kept of {distinct} molecules")
    work = f"Dedup of {len(many):,} noisy copies of ten molecules"
    return Result(
        [time_share(work, ours.seconds, f"{len(few):,} copies", theirs.seconds, 12)],
        f"With {COPY_NOISE} Å of noise. Both keep {distinct}.",
    )


def single_linkage(bench: Bench) -> Result:
    """Single linkage of many copies of one molecule, against a tenth as many."""
    (original,) = bench.drawn(bench.qm9(), 1)
    many = [bench.noisy_copy(original) for _ in range(bench.count(20_000, 200))]
    for row, copy in enumerate(many):
        copy.id = str(row)
    few = many[: len(many) // 10]
    ours, theirs = race(lambda: _kept(many, "single"), lambda: _kept(few, "single"), bench.count(3, 1))
    require(ours.answer <= 1 + len(many) // 1000, f"{ours.answer} are kept of one molecule")
    work = f"Single linkage of {len(many):,} noisy copies of one molecule"
    return Result(
        [time_share(work, ours.seconds, f"{len(few):,} copies", theirs.seconds)],
        f"They keep {ours.answer} and {theirs.answer}.",
    )


def _kept(structures: list[Structure], linkage: str = "leader") -> int:
    return int((rigidex.dedup(structures, THRESHOLD, linkage=linkage)["status"] == "kept").sum())
