"""The RMSD that keeps the bonds, the graph of a molecule, and the search for motifs."""

import itertools
from functools import partial
from typing import Any

import numpy as np
from inputs import REPOSITORY, Bench, peer
from results import Result, memory, require, speedup, time_share
from scipy.spatial.distance import squareform
from scipy.spatial.transform import Rotation
from timing import race, race_commands, race_over, script

import rigidex
from rigidex import Structure

BONDS = {"metric": "rmsd", "bonds": True}
MOTIFS = REPOSITORY / "tests" / "data" / "inputs" / "motifs"
# Each has six methyl groups.
METHYLATED = {
    "hexamethylbenzene": "Cc1c(C)c(C)c(C)c(C)c1C",
    "nobiletin": "COc1ccc(-c2cc(=O)c3c(OC)c(OC)c(OC)c(OC)c3o2)cc1OC",
}
MOFUN_TOLERANCE = 0.2
RATTLE = 0.02
NO_CAP = 2**31 - 1


def bonded_matrix(bench: Bench) -> Result:
    """`distance_matrix` of a peptide's conformers with bonds, against RDKit."""
    chem, align = peer("rdkit.Chem"), peer("rdkit.Chem.rdMolAlign")
    path = bench.corpus("molecules/cremp/F.F.C.K.xyz.gz")
    conformers = list(itertools.islice(rigidex.read(path), bench.count(500, 50)))
    molecule = chem.RemoveAllHs(_for_rdkit(conformers), sanitize=False)
    ours, theirs = race(
        lambda: rigidex.distance_matrix(conformers, ignore_hydrogens=True, jobs=1, **BONDS),
        lambda: align.GetAllConformerBestRMS(molecule, numThreads=1),
        bench.count(5, 1),
    )
    lower = squareform(ours.answer)[np.tril_indices(len(conformers), -1)]
    require(np.allclose(lower, theirs.answer, rtol=0, atol=1e-5), "the RMSDs differ from RDKit's")
    work = f"`distance_matrix` with bonds, {len(conformers)} conformers of 37 heavy atoms"
    return Result(
        [speedup(work, ours.seconds, "RDKit's `GetAllConformerBestRMS`", theirs.seconds, 10)],
        "The peptide is `F.F.C.K`, in memory, on one thread each. Our time includes finding the bonds of "
        "every conformer. All values agree within 0.00001 Å.",
    )


def _for_rdkit(conformers: list[Structure]) -> Any:
    chem, first = peer("rdkit.Chem"), conformers[0]
    lines = (
        f"{symbol} {x:f} {y:f} {z:f}\n"
        for symbol, (x, y, z) in zip(first.symbols, first.positions, strict=True)
    )
    molecule = chem.MolFromXYZBlock(f"{len(first)}\n\n{''.join(lines)}")
    peer("rdkit.Chem.rdDetermineBonds").DetermineConnectivity(molecule)
    molecule.RemoveAllConformers()
    for each in conformers:
        conformer = chem.Conformer(len(each))
        conformer.SetPositions(each.positions)
        molecule.AddConformer(conformer, assignId=True)
    return molecule


def methyl_groups(bench: Bench) -> Result:
    """Two conformers with all their hydrogens and many methyl groups, against RDKit."""
    chem, rows = peer("rdkit.Chem.AllChem"), []
    for name, smiles in itertools.islice(METHYLATED.items(), bench.count(2, 1)):
        molecule = chem.AddHs(chem.MolFromSmiles(smiles))
        chem.EmbedMultipleConfs(molecule, 2, randomSeed=1)
        elements = [atom.GetAtomicNum() for atom in molecule.GetAtoms()]
        first, second = (Structure(each.GetPositions(), elements) for each in molecule.GetConformers())
        ours, theirs = race(
            lambda: rigidex.distance(first, second, **BONDS),  # noqa: B023
            lambda: chem.GetBestRMS(chem.Mol(molecule), molecule, 1, 0, maxMatches=NO_CAP),  # noqa: B023
            bench.count(3, 1),
        )
        require(abs(ours.answer - theirs.answer) < 1e-5, f"the RMSD of {name} differs from RDKit's")
        work = f"RMSD with bonds and all hydrogens, {name}"
        rows.append(speedup(work, ours.seconds, "RDKit's `GetBestRMS`", theirs.seconds, 20))
    return Result(
        rows,
        "Two conformers that RDKit embedded, on one thread each, with no cap on RDKit's matches. Our time "
        "includes finding the bonds. The values agree within 0.00001 Å.",
    )


def poses(bench: Bench) -> Result:
    """Docking poses against a reference, in place, against spyrmsd."""
    theirs, docked = (
        peer("spyrmsd.rmsd"),
        list(rigidex.read(bench.corpus("molecules/spyrmsd/1cbr_docking.sdf"))),
    )
    reference = Structure(
        docked[0].positions[docked[0].elements > 1], docked[0].elements[docked[0].elements > 1]
    )
    moved = []
    for pose in itertools.islice(itertools.cycle(docked), bench.count(1000, 50)):
        points = pose.positions[pose.elements > 1]
        turn, centre = Rotation.from_rotvec(bench.random.normal(scale=0.1, size=3)), points.mean(axis=0)
        moved.append(
            Structure(turn.apply(points - centre) + bench.random.normal(centre, 0.3), reference.elements)
        )
    numbers, points = reference.elements, [each.positions for each in moved]
    bonded = peer("spyrmsd.graph").adjacency_matrix_from_atomic_coordinates(numbers, reference.positions)
    rows = []
    for name, cache in (("in any atom order", False), ("told that all have one atom order", True)):
        ours, other = race(
            lambda: rigidex.pairs(moved, np.inf, against=reference, in_place=True, jobs=1, **BONDS)[
                "distance"
            ],
            partial(
                theirs.symmrmsd, reference.positions, points, numbers, numbers, bonded, bonded, cache=cache
            ),
            bench.count(7, 1),
        )
        require(np.allclose(ours.answer, other.answer, rtol=0, atol=1e-6), "the RMSDs differ from spyrmsd's")
        work = f"{len(moved):,} poses against a reference, in place"
        rows.append(speedup(work, ours.seconds, f"spyrmsd, {name}", other.seconds, 50))
    return Result(
        rows,
        "Jostled copies of ten docked poses of 22 heavy atoms, in memory, on one thread each. spyrmsd "
        f"is given the bonds, and uses {peer('spyrmsd').get_backend()}. Our time includes finding them.",
    )


def same_graph(bench: Bench) -> Result:
    """What `--same bond_graph` adds to a dedup of QM9."""
    command = [script("rigidex"), "dedup", bench.qm9_file(), "-o", bench.scratch / "rows.csv", "--quiet"]
    graphs, plain = race_commands([[*command, "--same", "bond_graph"], command], bench.count(5, 1))
    row = time_share("`dedup` of QM9 with `--same bond_graph`", graphs.seconds, "without", plain.seconds, 1.5)
    return Result([row], "Whole processes.")


def octahedra(bench: Bench) -> Result:
    """`find` of any octahedron of oxygens in mp_20, beside its dedup."""
    folder, tail = bench.corpus("crystals/mp_20"), ["-o", bench.scratch / "rows.csv", "--quiet"]
    files = sorted(folder.glob("*.extxyz.gz"))[-bench.count(9, 1) :]
    dedup, find = race_commands(
        [
            [script("rigidex"), "dedup", *files, *tail],
            [script("rigidex"), "find", MOTIFS / "XO6.xyz", *files, "-t", 0.15, *tail],
        ],
        bench.count(3, 1),
    )
    found = len((bench.scratch / "rows.csv").read_text().splitlines()) - 1
    work = f"`find` of XO6 at 0.15 Å in `mp_20`, {found:,} occurrences"
    return Result([time_share(work, find.seconds, "`dedup`", dedup.seconds, 2)], "Whole processes.")


def rings_in_frameworks(bench: Bench) -> Result:
    """`find` of the benzene ring in two metal-organic frameworks, against mofun."""
    mofun, ring, rows = peer("mofun"), next(rigidex.read(MOTIFS / "benzene_ring.xyz")), []
    pattern = mofun.Atoms(elements=ring.symbols, positions=ring.positions)
    for name, file in (("HKUST-1", "hkust-1-with-bonds.cif"), ("UiO-66", "uio66.cif")):
        crystal = bench.first_in(f"crystals/mofs/{file}")
        wrapped = crystal.positions @ np.linalg.inv(crystal.cell) % 1 @ crystal.cell
        atoms = mofun.Atoms(elements=crystal.symbols, positions=wrapped, cell=crystal.cell)
        ours, theirs = race_over(
            range(bench.count(5, 1)),
            lambda _: rigidex.find(ring, crystal, 0.1, jobs=1)["atoms"],  # noqa: B023
            lambda _: mofun.find_pattern_in_structure(atoms, pattern, atol=MOFUN_TOLERANCE),  # noqa: B023
        )
        sets = [sorted(map(sorted, side.answer[0])) for side in (ours, theirs)]
        require(sets[0] == sets[1], f"in {name}, we find {len(sets[0])} rings and mofun {len(sets[1])}")
        rows.append(
            speedup(
                f"`find` of the {len(sets[0])} benzene rings in {name}",
                ours.seconds,
                "mofun",
                theirs.seconds,
                50,
            )
        )
    return Result(
        rows,
        f"In memory, on one thread each, at an RMSD of 0.1 Å and mofun's tolerance of {MOFUN_TOLERANCE} Å. "
        "Both find the same sets of atoms.",
    )


def motif_scale(bench: Bench) -> Result:
    """`find` in a library of a million crystals, and in a tenth of it."""
    count, table = bench.count(1_000_000, 2000), bench.scratch / "rows.csv"
    originals = list(rigidex.read(bench.corpus("crystals/mp_20")))
    crystals = (
        Structure(bench.random.normal(each.positions, RATTLE), each.elements, each.cell, str(row))
        for row, each in enumerate(itertools.cycle(originals))
    )
    library, runs = rigidex.Library(bench.scratch / "library.rigidex"), []
    command = [
        script("rigidex"),
        "find",
        MOTIFS / "TiO6.xyz",
        library.path,
        "-t",
        0.3,
        "-o",
        table,
        "--quiet",
    ]
    for more in (count // 10, count - count // 10):
        library.add(itertools.islice(crystals, more))
        runs += race_commands([command], bench.count(3, 1))
    found = len(table.read_text().splitlines()) - 1
    require(found, "no octahedron was found")
    work = f"`find` of TiO6 at 0.3 Å in a library of {count:,} crystals"
    return Result(
        [
            time_share(work, runs[1].seconds, f"{count // 10:,}", runs[0].seconds, 12),
            memory(f"{work}, peak memory", runs[1].peak_bytes, 1),
        ],
        f"Whole processes. The crystals are copies of those of `mp_20`, rattled by {RATTLE} Å, and hold "
        f"{found:,} occurrences.",
    )
