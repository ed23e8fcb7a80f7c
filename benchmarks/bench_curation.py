"""`select` and `split`, each with its covered radius or its leaks."""

import csv
import sys
from functools import partial

import crystal_peers as peers
import numpy as np
from bench_scale import molecule_files
from inputs import Bench, peer
from results import Result, Row, duration, memory, require, speedup, time_share
from timing import metered, race, race_commands, script, timed

import rigidex
from rigidex import Structure

PEPTIDE = "molecules/cremp/F.F.C.K.xyz.gz"
HEAVY_ATOMS = {"metric": "rmsd", "ignore_hydrogens": True}
SHAPES = {"ignore_elements": True, "invariant": "acm"}
# A small SOAP, averaged over the atoms: 840 numbers for QM9's five elements.
SOAP = {"r_cut": 5.0, "n_max": 4, "l_max": 3, "average": "inner"}


def radius_of(picks: list[int], structures: list[Structure], **options: object) -> float:
    """How far any structure is from another program's picks, by our distance."""
    reference = [structures[row] for row in picks]
    farthest = rigidex.select(structures, 1, against=reference, **options)["rank"].idxmin()
    return float(rigidex.query(reference, structures[farthest], 1, **options).distance[0])


def kabsch_picks(points: np.ndarray, count: int) -> list[int]:
    """Farthest points by the RMSD in the given atom order, with all conformers fitted at once."""
    points = points - points.mean(axis=1, keepdims=True)
    norms, squares, picks = (points**2).sum(axis=(1, 2)), np.full(len(points), np.inf), [0]
    for _ in range(count):
        covariances = points.transpose(0, 2, 1) @ points[picks[-1]]
        values = np.linalg.svd(covariances, compute_uv=False)
        values[:, 2] *= np.sign(np.linalg.det(covariances))
        squares = np.minimum(squares, norms + norms[picks[-1]] - 2 * values.sum(axis=1))
        picks.append(int(squares.argmax()))
    return picks[:count]


def select_conformers(bench: Bench) -> Result:
    """Diverse conformers of a peptide, against farthest points in numpy."""
    conformers, count = (
        list(rigidex.read(bench.corpus(PEPTIDE)))[: bench.count(10_000, 60)],
        bench.count(100, 5),
    )
    points = np.array([each.positions[each.elements > 1] for each in conformers])
    select = partial(rigidex.select, conformers, count, **HEAVY_ATOMS)
    ours, theirs = race(partial(select, bonds=True), partial(kabsch_picks, points, count), bench.count(5, 1))
    work = f"`select` {count} of {len(conformers):,} conformers, heavy atoms"
    beside = f"numpy Kabsch, radius {radius_of(theirs.answer, conformers, bonds=True, **HEAVY_ATOMS):.2f} Å"
    rows = [
        speedup(
            f"{work}, `--bonds`, radius {ours.answer.attrs['radius']:.2f} Å",
            ours.seconds,
            beside,
            theirs.seconds,
            5,
        )
    ]
    seconds, table = timed(select)
    funnel = table.attrs["funnel"]
    share = funnel["bounds"] / funnel["all"]
    work = f"The same without `--bonds`, radius {table.attrs['radius']:.2f} Å"
    rows.append(
        Row(
            work,
            duration(seconds),
            f"all {funnel['all']:,} distances",
            f"{share:.1%} computed",
            "< 20%",
            share < 0.2,
        )
    )
    return Result(rows, "`F.F.C.K`. Both radii are by our RMSD; numpy keeps the atom order.")


def select_qm9(bench: Bench) -> Result:
    """1,000 diverse molecules of QM9, against DScribe's SOAP and skmatter's farthest points."""
    soap = peer("dscribe.descriptors").SOAP(species=list("CHNOF"), **SOAP)
    count, path, molecules = bench.count(1000, 10), bench.qm9_file(), bench.qm9()
    atoms = [each.to_ase() for each in molecules]

    def by_soap() -> list[int]:
        selector = peer("skmatter.sample_selection").FPS(n_to_select=count)
        return selector.fit(soap.create(atoms, n_jobs=1)).selected_idx_.tolist()

    ours, theirs = race(partial(rigidex.select, molecules, count, **SHAPES), by_soap, bench.count(3, 1))
    work = f"`select` {count:,} of QM9 by ACM"
    beside = f"SOAP and skmatter, radius {radius_of(theirs.answer, molecules, **SHAPES):.2f} Å"
    flags = ["--ignore-elements", "--invariant", "acm", "-q", "-o", bench.scratch / "rows.csv"]
    used = metered([script("rigidex"), "select", path, "-n", count, *flags]).peak_bytes
    return Result(
        [
            speedup(
                f"{work}, radius {ours.answer.attrs['radius']:.2f} Å",
                ours.seconds,
                beside,
                theirs.seconds,
                10,
            ),
            memory(f"{work}, peak memory", used, 1),
        ],
        "Both radii are by ACM, which favours our picks. DScribe's SOAP has 840 numbers for each molecule.",
    )


def split_cost(bench: Bench) -> Result:
    """`split` of `carbon_24` and of a million molecules, beside single linkage."""
    crystals = peers.crystals_of(bench, "carbon_24")
    ours, linked = race(
        partial(rigidex.split, crystals), partial(rigidex.dedup, crystals, linkage="single"), 3
    )
    near = rigidex.pairs(crystals)
    ends = near[["a", "b"]].to_numpy(int)

    def leaks(parts: np.ndarray) -> int:
        across = ends[parts[ends[:, 0]] != parts[ends[:, 1]]]
        return len(set(across[parts[across] == "test"]))

    parts = ours.answer.part.to_numpy()
    require(not leaks(parts), "the split leaks")
    work = (
        f"`split` of `carbon_24`; 0 test crystals leak ({leaks(bench.random.permutation(parts))} at random)"
    )
    rows = [time_share(work, ours.seconds, "single linkage", linked.seconds, 1.25)]
    library, command = bench.scratch / "library.rigidex", script("rigidex")
    metered([command, "add", library, molecule_files(bench, bench.count(1_000_000, 2000))[0], "-q"])
    tables = {name: bench.scratch / f"{name}.csv" for name in ("split", "dedup", "pairs")}
    commands = {name: [command, name, library, "-q", "-o", path] for name, path in tables.items()}
    ours, linked = race_commands([commands["split"], [*commands["dedup"], "--linkage", "single"]], 1)
    metered(commands["pairs"])
    with tables["split"].open() as dealt, tables["pairs"].open() as listed:
        part_of = {row["id"]: sys.intern(row["part"]) for row in csv.DictReader(dealt)}
        require(
            all(part_of[row["a"]] == part_of[row["b"]] for row in csv.DictReader(listed)), "the split leaks"
        )
    work = f"`split` of {len(part_of):,} molecules; 0 leak"
    rows.append(time_share(work, ours.seconds, "single linkage", linked.seconds, 1.25))
    return Result(rows, "The molecules are those of `scale`, in a library.")
