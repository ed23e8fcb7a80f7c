"""Write QM9 as one XYZ file, from the qm9pack package.

    python datasets/write_qm9.py qm9.xyz                         all 130,831 molecules
    python datasets/write_qm9.py --sample datasets/qm9_sample.xyz

QM9 is by Ramakrishnan, Dral, Rupp and von Lilienfeld (2014). Coordinates are in ångströms, and
``energy`` is the internal energy at 0 K in hartrees.
"""

import argparse
import csv
import importlib.util
import itertools
import json
import random
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from scipy.spatial.distance import pdist

SAMPLE_SIZE = 800
SAMPLE_SEED = 2014
# Two entries of one compound whose sorted pair distances agree this well, in ångströms, have one shape.
SAME_SHAPE = 0.05

Molecule = dict[str, str]


def molecules() -> Iterator[Molecule]:
    """The rows of qm9pack's tables, in order of QM9 index."""
    package = importlib.util.find_spec("qm9pack")
    if package is None or package.origin is None:
        sys.exit(f"QM9 comes from the qm9pack package (100 MB): {sys.executable} -m pip install qm9pack")
    columns = ("Index", "SMILES", "InChi", "InternalEnergy_0K_au", "Elements", "XYZ_Ang")
    for part in sorted((Path(package.origin).parent / "data").glob("qm9_part*.csv")):
        with part.open(newline="", encoding="utf-8") as table:
            for row in csv.DictReader(table):
                yield {column: row[column] for column in columns}


def coordinates(molecule: Molecule) -> list[list[float]]:
    """The positions, whose numbers may end in a bare point, which JSON does not allow."""
    return json.loads(molecule["XYZ_Ang"].replace(".,", ".0,").replace(".]", ".0]").replace(".e", ".0e"))


def frame(molecule: Molecule) -> str:
    symbols = json.loads(molecule["Elements"].replace("'", '"'))
    comment = 'index={Index} smiles="{SMILES}" inchi="{InChi}" energy={InternalEnergy_0K_au}'.format(
        **molecule
    )
    atoms = (
        f"{symbol} {x:.10f} {y:.10f} {z:.10f}"
        for symbol, (x, y, z) in zip(symbols, coordinates(molecule), strict=True)
    )
    return "\n".join([str(len(symbols)), comment, *atoms, ""])


def likely_duplicates(everything: list[Molecule]) -> set[int]:
    """The rows that share both their InChI and their sorted pair distances with another row."""
    by_inchi = defaultdict(list)
    for row, molecule in enumerate(everything):
        by_inchi[molecule["InChi"]].append(row)
    found: set[int] = set()
    for rows in by_inchi.values():
        for pair in itertools.combinations(rows, 2):
            first, second = (np.sort(pdist(coordinates(everything[row]))) for row in pair)
            if first.shape == second.shape and np.abs(first - second).max() <= SAME_SHAPE:
                found.update(pair)
    return found


def sample(everything: list[Molecule]) -> list[Molecule]:
    """Every likely duplicate, made up to the sample's size with molecules drawn at random."""
    chosen = likely_duplicates(everything)
    others = [row for row in range(len(everything)) if row not in chosen]
    chosen.update(random.Random(SAMPLE_SEED).sample(others, SAMPLE_SIZE - len(chosen)))
    return [everything[row] for row in sorted(chosen)]


def write(path: Path, chosen: Iterable[Molecule]) -> int:
    """Write through a scratch file, so that an interrupted run leaves no short copy of QM9 behind."""
    scratch = path.with_name(path.name + ".partial")
    count = 0
    try:
        with scratch.open("w", encoding="utf-8", newline="\n") as output:
            for molecule in chosen:
                output.write(frame(molecule))
                count += 1
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)
    return count


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("output", type=Path, nargs="?", default=Path("qm9.xyz"), help="default: qm9.xyz")
    parser.add_argument("--sample", action="store_true", help=f"write only the sample of {SAMPLE_SIZE}")
    arguments = parser.parse_args()
    count = write(arguments.output, sample(list(molecules())) if arguments.sample else molecules())
    print(f"wrote {count:,} molecules to {arguments.output}")


if __name__ == "__main__":
    main()
