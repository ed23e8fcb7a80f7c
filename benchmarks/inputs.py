"""Where benchmarks get their structures and their peers."""

import importlib
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from results import Skipped
from scipy.spatial.transform import Rotation

import rigidex
from rigidex import Structure

REPOSITORY = Path(__file__).resolve().parents[1]
QM9_SAMPLE = REPOSITORY / "datasets" / "qm9_sample.xyz"
CONFORMERS = "molecules/prism/crest_ensemble.xyz"
C60 = "molecules/fullerenes/C60.xyz"
THRESHOLD = 0.1
IRMSD_THRESHOLD = 0.125
# irmsd's code for never inverting. It then keeps mirror images apart, as Rigidex does, and works less.
NO_INVERSION = 2
NOISE = 0.01


@dataclass(frozen=True)
class Bench:
    """What one run of one benchmark is given."""

    quick: bool
    data: Path | None
    qm9_given: Path | None
    work: Path  # kept between runs
    scratch: Path  # deleted afterwards
    random: np.random.Generator

    def count(self, full: int, quick: int) -> int:
        return quick if self.quick else full

    def corpus(self, name: str) -> Path:
        if self.data is None or not (self.data / name).exists():
            raise Skipped(f"{name} is not in the data folder (--data or RIGIDEX_CORPUS)")
        return self.data / name

    def first_in(self, name: str) -> Structure:
        return next(rigidex.read(self.corpus(name)))

    def qm9_file(self) -> Path:
        if self.quick:
            return QM9_SAMPLE
        if self.qm9_given is not None:
            return self.qm9_given
        path = self.work / "qm9.xyz"
        if not path.exists():
            peer("qm9pack")
            subprocess.run([sys.executable, REPOSITORY / "datasets" / "write_qm9.py", path], check=True)
        return path

    def qm9(self) -> list[Structure]:
        """QM9 in memory, with each molecule's row as its id."""
        molecules = rigidex.read(self.qm9_file())
        return [Structure(each.positions, each.elements, id=str(row)) for row, each in enumerate(molecules)]

    def library_of(self, structures: list[Structure]) -> rigidex.Library:
        library = rigidex.Library(self.scratch / "library.rigidex")
        library.add(structures)
        return library

    def drawn(self, structures: list[Structure], count: int) -> list[Structure]:
        return [structures[row] for row in self.random.choice(len(structures), count, replace=False)]

    def noisy_copy(self, structure: Structure, noise: float = NOISE) -> Structure:
        """Rotated and shuffled, with Gaussian noise of this deviation on each coordinate."""
        shifts = self.random.normal(scale=noise, size=structure.positions.shape)
        return self.disguised(structure, shifts)

    def disguised(self, structure: Structure, shifts: np.ndarray) -> Structure:
        order = self.random.permutation(len(structure))
        rotation = Rotation.from_quat(self.random.normal(size=4)).as_matrix()
        cell = None if structure.cell is None else structure.cell @ rotation
        positions = (structure.positions + shifts)[order] @ rotation
        return Structure(positions, structure.elements[order], cell, structure.id)


def peer(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise Skipped(f"{module} is not installed (see benchmarks/requirements.txt)") from None


def for_irmsd(structure: Structure) -> Any:
    return peer("irmsd").Molecule(structure.symbols, structure.positions.copy())
