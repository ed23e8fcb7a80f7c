"""Libraries of millions, and what their costs suggest for a far larger one."""

import csv
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from inputs import THRESHOLD, Bench
from results import Result, Row, duration, figure, memory, require, size, time_share
from timing import Finished, cores, metered, script

import rigidex
from rigidex import Structure

# Two variants then differ by some 0.5 Å in their worst distance, well past the threshold.
DISTORTION = 0.1
# Each stands for carbon in one file, so ten files have ten times the formulas, and groups as dense as one.
CARBON_STAND_INS = ("C", "B", "Si", "P", "S", "Cl", "Ge", "As", "Se", "Al")
TARGET = 100_000_000
BYTES_GOAL = 150

# A variant of a crystal is strained and rattled by these deviations. A known query is far closer.
STRAIN, RATTLE, KNOWN_RATTLE = 0.06, 0.1, 0.003
VARIANTS_OF_A_COMPOSITION = 5
CRYSTAL_RMSD = 0.3


class Costs(NamedTuple):
    structures: int
    disk_bytes: int
    found: int
    steps: dict[str, Finished]


def scale(bench: Bench) -> Result:
    """`add`, `pairs` and `dedup` on 10 million molecules, and the estimate for 100 million."""
    files = molecule_files(bench, bench.count(1_000_000, 2000))
    _measure(bench, molecule_files(bench, 1000)[:1])
    tenth, whole = _measure(bench, files[:1]), _measure(bench, files)
    seconds = [sum(step.seconds for step in run.steps.values()) for run in (tenth, whole)]
    work, growth = f"`add`, `pairs` and `dedup` of {whole.structures:,} molecules", TARGET / whole.structures
    rows = [
        time_share(work, seconds[1], f"{tenth.structures:,}", seconds[0], 12),
        memory(f"{work}, private memory", max(step.private_bytes for step in whole.steps.values()), 3),
    ]
    estimates = []
    for name, step in whole.steps.items():
        more_bytes = step.private_bytes - tenth.steps[name].private_bytes
        each = max(0, more_bytes) / (whole.structures - tenth.structures)
        row = Row(
            f"`{name}`, for each molecule",
            f"{figure(1e6 * step.seconds / whole.structures)} µs, {size(each)}",
        )
        rows.append(
            row if name == "add" else row._replace(goal=f"≤ {BYTES_GOAL} bytes", met=each <= BYTES_GOAL)
        )
        needed = step.private_bytes + each * (TARGET - whole.structures)
        estimates.append(
            Row(f"Estimate for 100 million: `{name}`", f"{duration(step.seconds * growth)}, {size(needed)}")
        )
    return Result(
        [*rows, *estimates, Row("Estimate for 100 million: disk", size(whole.disk_bytes * growth))],
        "Whole processes, run once, from XYZ files to CSV files. QM9's molecules are repeated with "
        f"{DISTORTION} Å of noise on every coordinate, which leaves {whole.found:,} pairs within "
        f"{THRESHOLD} Å. Each of ten files has another element in place of carbon, so the whole has groups "
        "as dense as the first file's. Private memory leaves out mapped files; that for each molecule is "
        f"the growth from the tenth to the whole, and includes the result. The estimates "
        "are not measurements: they extend those costs to more formulas of the same density, on "
        f"{cores()} cores. Candidates grow with the square of a group's density. A cluster divides the "
        "times, but its client needs this memory.",
    )


def _measure(bench: Bench, files: list[Path]) -> Costs:
    library, command, table = bench.scratch / "library.rigidex", script("rigidex"), bench.scratch / "rows.csv"
    steps = {"add": metered([command, "add", library, *files, "--quiet"])}
    steps["pairs"] = metered([command, "pairs", library, "-o", table, "--quiet"])
    found = _lines(table) - 1
    steps["dedup"] = metered([command, "dedup", library, "-o", table, "--quiet"])
    count, disk_bytes = _lines(table) - 1, sum(path.stat().st_size for path in library.iterdir())
    require(count == len(files) * int(files[0].parent.name), "the table lacks a row for some molecule")
    require(found < count / 100, f"the molecules are not distinct: {found:,} pairs")
    shutil.rmtree(library)
    return Costs(count, disk_bytes, found, steps)


def _lines(path: Path) -> int:
    with path.open("rb") as file:
        return sum(block.count(b"\n") for block in iter(lambda: file.read(1 << 24), b""))


def molecule_files(bench: Bench, count: int) -> list[Path]:
    """Ten files of so many molecules each. They are kept for the next run."""
    folder = bench.work / "distorted" / str(count)
    if not folder.exists():
        molecules = [molecule for molecule in bench.qm9() if "C" in molecule.symbols]
        templates = [f"{len(molecule)}\n\n{_atom_lines(molecule.symbols)}" for molecule in molecules]
        frames = (
            templates[place]
            % tuple(bench.random.normal(molecules[place].positions, DISTORTION).ravel().tolist())
            for place in (bench.random.permutation(count) % len(molecules)).tolist()
        )
        text, unfinished = "".join(frames).encode(), bench.scratch / "distorted"
        unfinished.mkdir()
        for symbol in CARBON_STAND_INS:
            (unfinished / f"{symbol}.xyz").write_bytes(text.replace(b"\nC ", f"\n{symbol} ".encode()))
        folder.parent.mkdir(exist_ok=True)
        unfinished.rename(folder)
    return [folder / f"{symbol}.xyz" for symbol in CARBON_STAND_INS]


def _atom_lines(symbols: list[str]) -> str:
    return "".join(f"{symbol} %.5f %.5f %.5f\n" for symbol in symbols)


def crystal_scale(bench: Bench) -> Result:
    """`add` of a million crystals, then the novelty of 10,000 by SCD and by RMSD."""
    count, asked = bench.count(1_000_000, 2000), bench.count(10_000, 100)
    entries, queries = _crystal_files(bench, count, asked)
    library, command, table = bench.scratch / "library.rigidex", script("rigidex"), bench.scratch / "rows.csv"
    add = metered([command, "add", library, entries, "--quiet"])
    rows = [Row(f"`add` of {count:,} crystals", f"{duration(add.seconds)}, {size(add.private_bytes)}")]
    for name, options in (
        (f"SCD at {THRESHOLD} Å", []),
        (f"RMSD at {CRYSTAL_RMSD} Å", ["--metric", "rmsd", "-t", CRYSTAL_RMSD]),
    ):
        run = metered([command, "dedup", queries, "--against", library, "-o", table, "--quiet", *options])
        with table.open() as file:
            known = [row["status"] == "known" for row in csv.DictReader(file)]
        require(all(known[::2]), "a copy of an entry is called novel")
        outcome = f"{duration(run.seconds)}, {size(run.private_bytes)}; {sum(known):,} known"
        rows.append(Row(f"Novelty of {asked:,} crystals against {count:,}, by {name}", outcome))
    return Result(
        rows,
        "Whole processes, run once, with their private memory. The entries are the crystals of `mp_20`, "
        f"strained by {STRAIN:.0%} and rattled by {RATTLE} Å, {VARIANTS_OF_A_COMPOSITION} times under "
        "each of several renamings of the elements. Half of the queries are near copies of entries, and "
        f"all of those are found. The rest are further variants.",
    )


def _crystal_files(bench: Bench, count: int, asked: int) -> tuple[Path, Path]:
    folder = bench.work / "crystals" / str(count)
    if not folder.exists():
        unfinished = bench.scratch / "crystals"
        unfinished.mkdir()
        with (
            (unfinished / "entries.xyz").open("w") as entries,
            (unfinished / "queries.xyz").open("w") as queries,
        ):
            for row, (template, original) in zip(range(count), _compositions(bench), strict=False):
                numbers = _variant(bench, original)
                entries.write(template % tuple(numbers.ravel().tolist()))
                if row % (2 * count // asked) == 0:
                    numbers[3:] += bench.random.normal(scale=KNOWN_RATTLE, size=(len(original), 3))
                    for each in (numbers, _variant(bench, original)):
                        queries.write(template % tuple(each.ravel().tolist()))
        folder.parent.mkdir(exist_ok=True)
        unfinished.rename(folder)
    return folder / "entries.xyz", folder / "queries.xyz"


def _compositions(bench: Bench) -> Iterator[tuple[str, Structure]]:
    """Without end, a crystal and the text of a frame for it, under one renaming after another."""
    originals = list(rigidex.read(bench.corpus("crystals/mp_20")))
    symbols = sorted({symbol for original in originals for symbol in original.symbols} - {"H"})
    while True:
        renamed = dict(zip(symbols, bench.random.permutation(symbols).tolist(), strict=True))
        for original in originals:
            atoms = _atom_lines([renamed.get(symbol, symbol) for symbol in original.symbols])
            template = f'{len(original)}\nLattice="{" ".join(["%.5f"] * 9)}"\n{atoms}'
            yield from [(template, original)] * VARIANTS_OF_A_COMPOSITION


def _variant(bench: Bench, crystal: Structure) -> np.ndarray:
    """The cell and then the positions."""
    rattled = np.vstack([crystal.cell, bench.random.normal(crystal.positions, RATTLE)])
    return rattled @ bench.random.normal(np.eye(3), STRAIN)
