"""One pair of structures at a time."""

import importlib
import json
import subprocess
import sys
from collections import defaultdict

import numpy as np
from inputs import (
    C60,
    CONFORMERS,
    IRMSD_THRESHOLD,
    NO_INVERSION,
    NOISE,
    QM9_SAMPLE,
    REPOSITORY,
    THRESHOLD,
    Bench,
    for_irmsd,
    peer,
)
from results import Result, Row, Skipped, duration, memory, require, speedup
from scipy.spatial.distance import pdist
from timing import race_commands, race_over, script

import rigidex
from rigidex import Structure

ROUNDING = 1e-7


def bottleneck(bench: Bench) -> Result:
    """The exact distance to a noisy copy, at 18, 60 and 136 atoms."""
    irmsd, count = peer("irmsd"), bench.count(40, 3)
    rows = []
    for originals in (
        bench.drawn(_sample_of_size(18), count),
        [bench.first_in(C60)] * count,
        bench.drawn(list(rigidex.read(bench.corpus(CONFORMERS))), count),
    ):
        pairs = [(original, bench.noisy_copy(original)) for original in originals]
        ours, theirs = race_over(
            [(pair, [for_irmsd(each) for each in pair]) for pair in pairs],
            lambda case: rigidex.distance(*case[0]),
            lambda case: irmsd.get_irmsd_molecule(*case[1], iinversion=NO_INVERSION),
        )
        require(max(ours.answer) <= THRESHOLD, "a noisy copy is not within the threshold")
        work = f"Exact bottleneck distance to a noisy copy, {len(originals[0])} atoms"
        rows.append(speedup(work, ours.seconds, "`irmsd.get_irmsd_molecule`", theirs.seconds, 2))
    return Result(
        rows,
        f"The median of {count} pairs: QM9 molecules, C60, and conformers from `crest_ensemble.xyz`. "
        "One thread each.",
    )


def emd(bench: Bench) -> Result:
    """The exact EMD of near and far pairs, against the reference in the tests."""
    sys.path.append(str(REPOSITORY / "tests"))
    reference = importlib.import_module("reference")
    atoms, count = bench.count(18, 12), bench.count(5, 1)
    isomers = defaultdict(list)
    for molecule in _sample_of_size(atoms):
        isomers[molecule.formula].append(molecule)
    candidates = [(group[0], group[-1]) for group in isomers.values()]
    far = [pair for pair in candidates if rigidex.distance(*pair) > 5 * THRESHOLD][:count]
    near = [(first, bench.noisy_copy(first)) for first, _ in far]

    def literal(pair: tuple[Structure, Structure]) -> float:
        a, b = pair
        return reference.distance(a.positions, b.positions, a.elements, b.elements, metric="emd")

    rows = []
    for name, pairs in (("a noisy copy", near), ("another isomer", far)):
        ours, theirs = race_over(pairs, lambda pair: rigidex.distance(*pair, metric="emd"), literal)
        require(np.allclose(ours.answer, theirs.answer, 0, ROUNDING), "the EMD differs from the reference")
        work = f"Exact EMD to {name}, {atoms} atoms"
        rows.append(speedup(work, ours.seconds, "the literal definition", theirs.seconds, 500))
    return Result(
        rows,
        f"The median of {len(far)} pairs from QM9, whose distances agree with those of `tests/reference.py`. "
        "That fills every cost matrix, and at equal sizes solves both levels of transport with scipy's "
        "`linear_sum_assignment`, which is far quicker than a linear program. One thread each.",
    )


def c60_misses(bench: Bench) -> Result:
    """How many noisy copies of C60 each method fails to recognise."""
    original = bench.first_in(C60)
    copies = [bench.noisy_copy(original) for _ in range(bench.count(20, 2))]
    missed = sum(rigidex.distance(original, copy) > THRESHOLD for copy in copies)

    def by_irmsd(copy: Structure) -> float:
        return peer("irmsd").get_irmsd_molecule(for_irmsd(original), for_irmsd(copy))[0]

    def by_rmsd(copy: Structure) -> float:
        peer("rmsd")
        command = [str(script("calculate_rmsd")), "--reorder", *_files(bench, original, copy)]
        # Some releases print the answer on standard error and exit with 1.
        run = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
        return float(run.stdout)

    rows = []
    for name, rmsd in (("irmsd", by_irmsd), ("`calculate_rmsd --reorder`", by_rmsd)):
        try:
            theirs = f"{sum(rmsd(copy) > IRMSD_THRESHOLD for copy in copies)} missed"
        except Skipped:
            theirs = "not installed"
        work = f"Recognising {len(copies)} noisy copies of C60"
        rows.append(Row(work, f"{missed} missed", f"{name}: {theirs}", "", "none missed", missed == 0))
    return Result(
        rows,
        f"A miss is a distance above {THRESHOLD} Å, or for a peer with its default settings an RMSD above "
        f"{IRMSD_THRESHOLD} Å. The true RMSD is about {NOISE * 3**0.5:.3f} Å.",
    )


def c540(bench: Bench) -> Result:
    """The largest fullerene against a noisy copy."""
    return _large_pair(bench, bench.first_in(f"molecules/fullerenes/C{bench.count(540, 80)}.xyz"))


def largest_cof(bench: Bench) -> Result:
    """The largest covalent organic framework against a noisy copy."""
    files = sorted(bench.corpus("crystals/cofs").glob("*.cif"))
    cells = sorted((cell for path in files for cell in rigidex.read(path)), key=len)
    return _large_pair(bench, cells[0 if bench.quick else -1])


def _large_pair(bench: Bench, original: Structure) -> Result:
    shifts = bench.random.normal(scale=NOISE, size=original.positions.shape)
    copy = bench.disguised(original, shifts)
    command = [script("rigidex"), "compare", *_files(bench, original, copy), "--format", "json", "--quiet"]
    (run,) = race_commands([command], bench.count(3, 1))
    distance = json.loads(run.output)[0]["distance"]
    if original.cell is None:
        name, centred = original.formula, shifts - shifts.mean(axis=0)
        lowest = np.abs(np.sort(pdist(original.positions)) - np.sort(pdist(copy.positions))).max()
    else:
        name, centred = f"a framework of {len(original):,} atoms", shifts
        lowest = rigidex.distance(original, copy, invariant="amd")
    highest = 2 * np.linalg.norm(centred, axis=1).max()
    require(lowest - ROUNDING <= distance <= highest, f"{distance} is outside [{lowest}, {highest}]")
    row = memory(f"`rigidex compare` of {name} and a noisy copy", run.peak_bytes, 1)
    return Result(
        [row._replace(ours=f"{row.ours}, {duration(run.seconds)}")],
        f"The whole process, with its peak resident memory. The distance, {distance:.4f} Å, lies between a "
        f"lower bound from sorted distances ({lowest:.4f} Å) and twice the largest shift ({highest:.4f} Å).",
    )


def _sample_of_size(atoms: int) -> list[Structure]:
    return [molecule for molecule in rigidex.read(QM9_SAMPLE) if len(molecule) == atoms]


def _files(bench: Bench, *structures: Structure) -> list[str]:
    paths = [str(bench.scratch / f"{place}.xyz") for place in range(len(structures))]
    for path, structure in zip(paths, structures, strict=True):
        rigidex.write(path, Structure(structure.positions, structure.elements, structure.cell))
    return paths
