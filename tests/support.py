"""Structures for tests, and ways to disguise them."""

import itertools
import json
from pathlib import Path

import numpy as np

from rigidex import Structure

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
INPUTS = DATA / "inputs"
EXPECTED = json.loads((DATA / "expected.json").read_text())


def named(name):
    """One of the structures of expected.json."""
    return Structure(**EXPECTED["structures"][name], id=name)


def rotation(rng, dimension=3):
    matrix = np.linalg.qr(rng.normal(size=(dimension, dimension)))[0]
    matrix[0] *= np.sign(np.linalg.det(matrix))
    return matrix


def disguised(structure, rng, noise=0.0, id=None):
    """A rotated, shifted and shuffled copy, with every atom then moved by exactly ``noise``."""
    count, dimension = structure.positions.shape
    turn, order = rotation(rng, dimension), rng.permutation(count)
    shifts = rng.normal(size=(count, dimension))
    shifts *= noise / np.linalg.norm(shifts, axis=1, keepdims=True)
    return Structure(
        structure.positions[order] @ turn.T + rng.normal(size=dimension) + shifts,
        structure.elements[order],
        None if structure.cell is None else structure.cell @ turn.T,
        id,
        pbc=structure.pbc,
        mixtures={order.tolist().index(site): shares for site, shares in structure.mixtures.items()},
    )


def transformed(structure, matrix):
    cell = None if structure.cell is None else structure.cell @ matrix
    return Structure(structure.positions @ matrix, structure.elements, cell, pbc=structure.pbc)


def mirrored(structure):
    return transformed(structure, np.diag([-1.0] + [1.0] * (structure.positions.shape[1] - 1)))


def supercell(crystal, repeats):
    steps = np.array(list(itertools.product(*map(range, repeats))))
    return Structure(
        ((steps @ crystal.cell)[:, None] + crystal.positions).reshape(-1, 3),
        np.tile(crystal.elements, len(steps)),
        crystal.cell * np.array(repeats)[:, None],
        pbc=crystal.pbc,
        mixtures={
            copy * len(crystal) + site: shares
            for copy in range(len(steps))
            for site, shares in crystal.mixtures.items()
        },
    )


def molecule(rng, elements, dimension=3):
    """Random points with these one-letter elements."""
    return Structure(rng.normal(size=(len(elements), dimension)), list(elements))


def crystal(rng, elements, pbc=True):
    cell = 3 * np.eye(3) + rng.normal(scale=0.4, size=(3, 3))
    return Structure(rng.random((len(elements), 3)) @ cell, list(elements), cell, pbc=pbc)


def ring(count, radius):
    angles = 2 * np.pi * np.arange(count) / count
    return radius * np.column_stack([np.cos(angles), np.sin(angles), np.zeros(count)])


def benzene():
    return Structure(np.vstack([ring(6, 1.39), ring(6, 2.48)]), list("CCCCCCHHHHHH"))


def buckyball():
    """C60 as a truncated icosahedron: the points a third of the way along each edge."""
    golden = (1 + 5**0.5) / 2
    corners = [np.roll([0, a, b * golden], turn) for a in (-1, 1) for b in (-1, 1) for turn in range(3)]
    thirds = [(2 * p + q) / 3 for p, q in itertools.permutations(corners, 2) if np.linalg.norm(p - q) < 2.1]
    return Structure(np.array(thirds) * 1.5 * 1.43, ["C"] * 60)


def chain(rng, count):
    """A floppy molecule of any size."""
    steps = rng.normal(size=(count, 3))
    steps *= 1.5 / np.linalg.norm(steps, axis=1, keepdims=True)
    return Structure(steps.cumsum(axis=0), rng.choice([1, 1, 6, 6, 7, 8], count))


def with_relatives(originals, rng):
    """The originals with exact, near and far copies and mirror images, shuffled."""
    copies = [disguised(each, rng, noise) for each in originals for noise in (0, 0, 0.02, 0.05, 0.15)]
    copies += [disguised(mirrored(each), rng, 0.01) for each in originals]
    return [copies[place] for place in rng.permutation(len(copies))]
