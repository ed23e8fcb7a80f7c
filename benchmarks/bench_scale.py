"""A library ten times the size of QM9, and what its costs suggest for a far larger one."""

import math
import shutil
from pathlib import Path
from typing import NamedTuple

import numpy as np
from inputs import THRESHOLD, Bench
from results import Result, Row, duration, figure, memory, require, size, time_share
from timing import Finished, cores, metered, script, summarised, threads_note

import rigidex

VARIANTS = 10
# Two variants then differ by some 0.5 Å in their worst distance, well past the threshold.
DISTORTION = 0.1
TARGET = 100_000_000


class Costs(NamedTuple):
    structures: int
    add: Finished
    pairs: Finished
    disk_bytes: int

    @property
    def seconds(self) -> float:
        return self.add.seconds + self.pairs.seconds


def scale(bench: Bench) -> Result:
    """`add` then `pairs` on 1.3 million molecules, and the estimate for 100 million."""
    files = _distorted_sets(bench)
    _measure(bench, files[0])
    runs = [[_measure(bench, path) for path in files] for _ in range(bench.count(3, 1))]
    few, tenth, whole = (
        same[0]._replace(
            add=summarised([run.add for run in same]), pairs=summarised([run.pairs for run in same])
        )
        for same in zip(*runs, strict=True)
    )
    found = len(whole.pairs.output.splitlines()) - 1
    require(found < whole.structures / 100, f"the molecules are not distinct: {found:,} pairs")
    work = f"`add` then `pairs` on {whole.structures:,} molecules"
    private = max(whole.add.private_bytes, whole.pairs.private_bytes)
    return Result(
        [
            time_share(work, whole.seconds, "a tenth of them", tenth.seconds, 15),
            memory(f"{work}, memory beyond mapped files", private, 2),
            *_estimate(few, tenth, whole),
        ],
        f"Whole processes, from an XYZ file. Each QM9 molecule appears {VARIANTS} times, with Gaussian "
        f"noise of {DISTORTION} Å on every coordinate, which leaves {found:,} pairs within {THRESHOLD} Å. "
        "The tenth is drawn at random from the same set, so the formulas are the same and each group of "
        f"the whole is ten times as dense. {threads_note()} "
        "The estimates are not measurements. They extend the costs per structure, less start-up, to "
        "molecules of this size on the same hardware. The lower time for `pairs` assumes that new "
        "structures bring new formulas; the upper one continues the growth measured from the "
        "tenth to the whole. Candidates grow with the square of a group's density, so it can be worse. "
        "A cluster divides the time of `pairs` and the work in `add`, but its client alone reads the "
        "input, checks ids, plans the search and holds the result, so it needs memory of the order given.",
    )


def _estimate(few: Costs, tenth: Costs, whole: Costs) -> list[Row]:
    # The smallest set stands for start-up. The floor guards against noise where all the sets are small.
    add, pairs, tenth_pairs = (
        max(run.seconds - start.seconds, 1e-3)
        for run, start in ((whole.add, few.add), (whole.pairs, few.pairs), (tenth.pairs, few.pairs))
    )
    count, growth = whole.structures, TARGET / whole.structures
    exponent = max(1.0, math.log(pairs / tenth_pairs, count / tenth.structures))
    extra_bytes = max(
        0,
        whole.add.private_bytes - tenth.add.private_bytes,
        whole.pairs.private_bytes - tenth.pairs.private_bytes,
    )
    memory_each = extra_bytes / (count - tenth.structures)
    title = f"Estimate for {TARGET // 10**6} million molecules"
    return [
        Row("Per molecule: `add`", f"{figure(1e6 * add / count)} µs"),
        Row("Per molecule: `pairs`", f"{figure(1e6 * pairs / count)} µs, total growing as n^{exponent:.2f}"),
        Row("Per molecule: disk; memory", f"{size(whole.disk_bytes / count)}; {size(memory_each)}"),
        Row(f"{title}: `add` on {cores()} cores", duration(add * growth)),
        Row(
            f"{title}: `pairs` on {cores()} cores",
            f"{duration(pairs * growth)} to {duration(pairs * growth**exponent)}",
        ),
        Row(f"{title}: disk", size(whole.disk_bytes * growth)),
        Row(f"{title}: memory of the client", size(memory_each * TARGET)),
    ]


def _measure(bench: Bench, path: Path) -> Costs:
    library = bench.scratch / "library.rigidex"
    add = metered([script("rigidex"), "add", library, path, "--quiet"])
    pairs = metered([script("rigidex"), "pairs", library, "-t", THRESHOLD, "--format", "csv", "--quiet"])
    info = rigidex.Library(library).info()
    shutil.rmtree(library)
    return Costs(info["structures"], add, pairs, info["bytes"])


def _distorted_sets(bench: Bench) -> list[Path]:
    """Files of a thousandth, a tenth and the whole of one set. They are kept for the next run."""
    folder = bench.work / f"distorted-{VARIANTS}-{DISTORTION}"
    names = ["thousandth.xyz", "tenth.xyz", "whole.xyz"]
    if not folder.exists():
        unfinished = bench.scratch / "distorted"
        unfinished.mkdir()
        _write_distorted(bench, *(unfinished / name for name in names))
        unfinished.rename(folder)
    return [folder / name for name in names]


def _write_distorted(bench: Bench, thousandth: Path, tenth: Path, whole: Path) -> None:
    molecules = bench.qm9()
    templates = [
        f"{len(molecule)}\n\n" + "".join(f"{symbol} %.6f %.6f %.6f\n" for symbol in molecule.symbols)
        for molecule in molecules
    ]
    count = VARIANTS * len(molecules)
    lots = bench.random.permutation(count)
    with thousandth.open("w") as smallest, tenth.open("w") as middle, whole.open("w") as largest:
        for row in range(count):
            place = row % len(molecules)
            positions = bench.random.normal(molecules[place].positions, DISTORTION)
            frame = templates[place] % tuple(np.ravel(positions).tolist())
            for output, share in ((smallest, 1000), (middle, 10), (largest, 1)):
                if lots[row] < count // share:
                    output.write(frame)
