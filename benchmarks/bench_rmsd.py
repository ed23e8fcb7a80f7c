"""The proven RMSD between molecules."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from inputs import C60, CONFORMERS, IRMSD_THRESHOLD, NO_INVERSION, NOISE, QM9_SAMPLE, Bench, for_irmsd, peer
from results import Result, Row, duration, figure, memory, require, speedup, time_share
from scipy.spatial.distance import squareform
from scipy.spatial.transform import Rotation
from timing import cores, metered, race, race_over, script, timed

import rigidex
from rigidex import Structure

PEPTIDE = "molecules/cremp/F.F.C.K.xyz.gz"
# By (threshold, ignore_hydrogens), as an independent prototype counted them.
PEPTIDE_KEPT = {(0.125, False): 2536, (0.25, True): 1088, (0.5, True): 423}
QM9_PAIRS = 122
# A peer's RMSD counts as above the true one when it is this much higher.
MARGIN = 1e-3
IMATINIB = "Cc1ccc(NC(=O)c2ccc(CN3CCN(C)CC3)cc2)cc1Nc1nccc(-c2cccnc2)n1"
ROTATABLE = "[!D1]-&!@[!D1]"
TORSION_NOISE, CLOSEST_CONTACT = 10.0, 2.5

Pair = tuple[Structure, Structure]


def rmsd_distances(bench: Bench) -> Result:
    """The proven RMSD of one pair, against irmsd."""
    irmsd, count = peer("irmsd"), bench.count(40, 3)
    conformers = list(rigidex.read(bench.corpus(CONFORMERS)))
    small = [molecule for molecule in rigidex.read(QM9_SAMPLE) if len(molecule) == 18]
    rows = []
    for name, goal, pairs in (
        ("to a noisy copy, 18 atoms", 2, _with_copies(bench, bench.drawn(small, count))),
        ("to a noisy copy of C60", 1, _with_copies(bench, [bench.first_in(C60)] * count)),
        ("to a noisy copy, 136 atoms", 10, _with_copies(bench, bench.drawn(conformers, count))),
        ("between two conformers, 136 atoms", 3, _drawn_pairs(bench, conformers, count)),
    ):
        ours, theirs = race_over(
            [(pair, [for_irmsd(each) for each in pair]) for pair in pairs],
            lambda case: rigidex.distance(*case[0], metric="rmsd"),
            lambda case: irmsd.get_irmsd_molecule(*case[1], iinversion=NO_INVERSION)[0],
        )
        above = _times_above(ours.answer, theirs.answer)
        row = speedup(f"Proven RMSD {name}", ours.seconds, "`irmsd.get_irmsd_molecule`", theirs.seconds, goal)
        rows.append(row._replace(peer=f"{row.peer}, too high for {above} of {count}"))
    return Result(
        rows,
        f"The median of {count} pairs: QM9 molecules, C60, and conformers from `crest_ensemble.xyz`. "
        f"One thread each. An RMSD is too high when it is over {MARGIN} Å above the proven one.",
    )


def rmsd_errors(bench: Bench) -> Result:
    """How often the RMSD of each heuristic is above the proven one."""
    irmsd, count = peer("irmsd"), bench.count(40, 2)
    heuristics: dict[str, Callable[[Structure, Structure], float]] = {
        "irmsd": lambda a, b: irmsd.get_irmsd_molecule(for_irmsd(a), for_irmsd(b), iinversion=NO_INVERSION)[
            0
        ],
        "rmsd": _by_rmsd_package,
        "`align` by default": lambda a, b: rigidex.align(a, b).rmsd,
    }
    rows = []
    for name, pairs in {
        "noisy copies of QM9 molecules": _with_copies(
            bench, bench.drawn(list(rigidex.read(QM9_SAMPLE)), count)
        ),
        "copies of C60 with 0.1 Å of noise": _with_copies(bench, [bench.first_in(C60)] * count, 0.1),
        "pairs of `F.F.C.K` conformers": _drawn_pairs(
            bench, list(rigidex.read(bench.corpus(PEPTIDE))), count
        ),
        "pairs of C40 isomers": _drawn_pairs(
            bench, list(rigidex.read(bench.corpus("molecules/fullerenes/C40.xyz"))), count
        ),
    }.items():
        (ours,) = race_over(pairs, lambda pair: rigidex.distance(*pair, metric="rmsd"))
        counts = [
            f"{label}: {_times_above(ours.answer, [measure(*pair) for pair in pairs])}"
            for label, measure in heuristics.items()
        ]
        rows.append(
            Row(
                f"RMSDs too high, of {count} {name}",
                f"0, in {duration(ours.seconds)}",
                "; ".join(counts),
            )
        )
    return Result(
        rows,
        f"Too high means over {MARGIN} Å above the proven RMSD, and no heuristic was ever below it. "
        "The time is the median for a pair. The package `rmsd` reorders by `inertia-hungarian`. "
        f"Noise is {NOISE} Å unless stated.",
    )


def rmsd_peptide(bench: Bench) -> Result:
    """Dedup of a peptide's conformers by RMSD, against irmsd and RDKit."""
    irmsd, chem = peer("irmsd"), peer("rdkit.Chem.AllChem")
    conformers = list(rigidex.read(bench.corpus(PEPTIDE)))[: bench.count(10_000, 150)]
    converted, bonded = list(map(for_irmsd, conformers)), _heavy_rdkit_molecule(conformers)
    pruning = timed(lambda: len(irmsd.prune(converted, IRMSD_THRESHOLD, iinversion=NO_INVERSION)))
    all_pairs = timed(lambda: chem.GetAllConformerBestRMS(bonded, numThreads=cores()))
    by_bonds = np.zeros((len(conformers),) * 2)
    by_bonds[np.tril_indices(len(conformers), -1)] = all_pairs.answer
    rows = []
    for ((threshold, heavy), expected), goal in zip(PEPTIDE_KEPT.items(), (100, 50, 10), strict=True):
        options = {"threshold": threshold, "metric": "rmsd", "ignore_hydrogens": heavy}
        runs = [timed(lambda: rigidex.dedup(conformers, **options)) for _ in range(bench.count(6, 2))][1:]  # noqa: B023
        seconds, kept = float(np.median([run.seconds for run in runs])), runs[0].answer.attrs["kept"]
        require(bench.quick or kept == expected, f"{kept} are kept at {threshold} Å, not {expected}")
        work = f"Dedup of {len(conformers):,} conformers by RMSD at {threshold} Å{', without H' * heavy}"
        if heavy:
            row = speedup(work, seconds, "RDKit's `GetAllConformerBestRMS`", all_pairs.seconds, goal)
            remark = _bonded_errors(conformers, by_bonds, threshold)
        else:
            row, remark = (
                speedup(work, seconds, "`irmsd.prune`", pruning.seconds, goal),
                f"keeps {pruning.answer:,}",
            )
        rows.append(row._replace(ours=f"{row.ours}, keeps {kept:,}", peer=f"{row.peer}, {remark}"))
    return Result(
        rows,
        "`F.F.C.K`, a cyclic peptide of 72 atoms. Each peer runs once. "
        "RDKit's time is for all pairs, without the pruning; it pairs atoms only as the bonds allow. "
        f"Threads: {cores()} for Rigidex and RDKit, 1 for irmsd.",
    )


def rmsd_qm9(bench: Bench) -> Result:
    """Dedup of QM9 by RMSD, against the default distance."""
    molecules = bench.qm9()
    ours, default = race(
        lambda: rigidex.dedup(molecules, IRMSD_THRESHOLD, metric="rmsd"),
        lambda: rigidex.dedup(molecules),
        bench.count(3, 1),
    )
    found = len(rigidex.pairs(molecules, IRMSD_THRESHOLD, metric="rmsd"))
    require(bench.quick or found == QM9_PAIRS, f"QM9 has {QM9_PAIRS} pairs, not {found}")
    work = f"Dedup of QM9 by RMSD at {IRMSD_THRESHOLD} Å"
    return Result(
        [time_share(work, ours.seconds, "by SCD at its default", default.seconds, 3)],
        f"{found} pairs are within that RMSD.",
    )


def rmsd_scale(bench: Bench) -> Result:
    """Dedup by RMSD of 100,000 conformers of one drug, against a tenth of them."""
    count, table = bench.count(100_000, 2000), bench.scratch / "dedup.csv"
    runs, kept = [], []
    for size in (100, count // 10, count):
        options = "--metric", "rmsd", "--ignore-hydrogens", "-t", 0.25, "--quiet", "-o", table
        runs.append(metered([script("rigidex"), "dedup", _drug_conformers(bench, size), *options]))
        kept.append(table.read_text().count(",kept"))
    _, tenth, whole = runs
    work, growth = f"`rigidex dedup` of {count:,} conformers by RMSD", whole.seconds / tenth.seconds
    return Result(
        [
            Row(
                work,
                f"{duration(whole.seconds)}, keeps {kept[2]:,}",
                f"a tenth of them: {duration(tenth.seconds)}, keeps {kept[1]:,}",
                f"{figure(growth)}× the time, or n^{np.log10(growth):.2f}",
            ),
            memory(f"{work}, peak memory", whole.peak_bytes, 2),
        ],
        "Whole processes, once each, without hydrogens at 0.25 Å. The conformers are of imatinib "
        "(68 atoms, 37 heavy). Each rotatable bond is turned by a random multiple of 120°, give or take "
        f"{TORSION_NOISE:g}°, and clashes are left out.",
    )


def _with_copies(bench: Bench, originals: list[Structure], noise: float = NOISE) -> list[Pair]:
    return [(original, bench.noisy_copy(original, noise)) for original in originals]


def _drawn_pairs(bench: Bench, structures: list[Structure], count: int) -> list[Pair]:
    return [(a, bench.noisy_copy(b, 0.0)) for a, b in (bench.drawn(structures, 2) for _ in range(count))]


def _times_above(proven: Any, heuristic: Any) -> int:
    excess = np.asarray(heuristic) - np.asarray(proven)
    require(
        excess.min(initial=0) > -1e-5, f"a peer found an RMSD {-excess.min(initial=0)} below the proven one"
    )
    return int((excess > MARGIN).sum())


def _by_rmsd_package(a: Structure, b: Structure) -> float:
    package = peer("rmsd")
    ours, theirs = (each.positions - each.positions.mean(axis=0) for each in (a, b))
    order = package.reorder_inertia_hungarian(a.elements, b.elements, ours, theirs)
    return float(package.kabsch_rmsd(ours, theirs[order]))


def _heavy_rdkit_molecule(conformers: list[Structure]) -> Any:
    chem, first = peer("rdkit.Chem"), conformers[0]
    lines = (
        f"{symbol} {x:f} {y:f} {z:f}"
        for symbol, (x, y, z) in zip(first.symbols, first.positions, strict=True)
    )
    molecule = chem.MolFromXYZBlock(f"{len(first)}\n\n" + "\n".join(lines))
    peer("rdkit.Chem.rdDetermineBonds").DetermineBonds(molecule, charge=0)
    molecule.RemoveAllConformers()
    for conformer in conformers:
        added = chem.Conformer(len(conformer))
        added.SetPositions(conformer.positions.copy())
        molecule.AddConformer(added, assignId=True)
    return chem.RemoveAllHs(molecule)


def _bonded_errors(conformers: list[Structure], by_bonds: np.ndarray, threshold: float) -> str:
    numbered = [Structure(each.positions, each.elements, id=str(row)) for row, each in enumerate(conformers)]
    near = rigidex.pairs(numbered, threshold, metric="rmsd", ignore_hydrogens=True)
    theirs = by_bonds[near["b"].astype(int), near["a"].astype(int)]
    all_near = (squareform(by_bonds.T, checks=False) <= threshold).sum()
    require(all_near == (theirs <= threshold).sum(), "RDKit has a pair within the threshold that we lack")
    return f"too high for {_times_above(near['distance'], theirs):,} of the {len(near):,} near pairs"


def _drug_conformers(bench: Bench, count: int) -> Path:
    """A file of conformers, which is kept for the next run. A smaller one is the start of a larger."""
    path = bench.work / f"imatinib-{count}.xyz"
    if path.exists():
        return path
    chem = peer("rdkit.Chem.AllChem")
    molecule, random = chem.AddHs(chem.MolFromSmiles(IMATINIB)), np.random.default_rng(0)
    chem.EmbedMolecule(molecule, randomSeed=0)
    chem.MMFFOptimizeMolecule(molecule)
    frame = f"{molecule.GetNumAtoms()}\n\n" + "".join(
        f"{atom.GetSymbol()} %.6f %.6f %.6f\n" for atom in molecule.GetAtoms()
    )
    with (bench.scratch / path.name).open("w") as output:
        while count > 0:
            drawn = _with_random_torsions(chem, molecule, random)[:count]
            output.writelines(frame % tuple(positions.ravel().tolist()) for positions in drawn)
            count -= len(drawn)
    return (bench.scratch / path.name).rename(path)


def _with_random_torsions(chem: Any, molecule: Any, random: np.random.Generator) -> np.ndarray:
    """Up to a thousand conformers without a clash, as (n, atoms, 3)."""
    steps, heavy = chem.GetDistanceMatrix(molecule), molecule.GetNumHeavyAtoms()
    positions = np.tile(molecule.GetConformer().GetPositions(), (1000, 1, 1))
    for near, far in chem.RemoveHs(molecule).GetSubstructMatches(chem.MolFromSmarts(ROTATABLE)):
        degrees = random.normal(120 * random.integers(3, size=len(positions)), TORSION_NOISE)
        axes, moving = positions[:, far] - positions[:, near], steps[far] < steps[near]
        turns = Rotation.from_rotvec(axes * (degrees / np.linalg.norm(axes, axis=1))[:, None], degrees=True)
        pivots = positions[:, far, None]
        positions[:, moving] = (positions[:, moving] - pivots) @ turns.as_matrix() + pivots
    firsts, seconds = np.nonzero(np.triu(steps[:heavy, :heavy] > 3))
    contacts = np.linalg.norm(positions[:, firsts] - positions[:, seconds], axis=2)
    return positions[contacts.min(axis=1) > CLOSEST_CONTACT]
