"""Peers that scan every ACM vector: with FAISS in L∞, and with numpy in the paper's distance."""

from collections import defaultdict

import faiss
import numpy as np

import rigidex
from rigidex import Structure

# An ACM in 3D holds three base distances, then three sorted blocks of one length.
BASE, BLOCKS = 3, 3

# For each number of atoms: the rows of those molecules, and their vectors.
BySize = dict[int, tuple[np.ndarray, np.ndarray]]


def acm_of(molecule: Structure) -> np.ndarray:
    return np.asarray(rigidex.invariants.acm(molecule, ignore_elements=True))


def acm_by_size(molecules: list[Structure]) -> BySize:
    members = defaultdict(list)
    for row, molecule in enumerate(molecules):
        members[len(molecule)].append(row)
    return {
        atoms: (np.array(rows), np.array([acm_of(molecules[row]) for row in rows]))
        for atoms, rows in members.items()
    }


class FlatScan:
    """A flat L∞ index for each size."""

    def __init__(self, entries: BySize) -> None:
        self._indexes = {}
        for atoms, (rows, vectors) in entries.items():
            index = faiss.IndexFlat(vectors.shape[1], faiss.METRIC_Linf)
            index.add(vectors.astype(np.float32))
            self._indexes[atoms] = rows, index

    def within(self, queries: BySize, radius: float) -> np.ndarray:
        """The pairs (query, entry) whose vectors are within the radius."""
        pairs = []
        for atoms, (asking, vectors) in queries.items():
            rows, index = self._indexes[atoms]
            limits, _, found = index.range_search(vectors.astype(np.float32), radius)
            pairs.append(np.column_stack([asking.repeat(np.diff(limits).astype(int)), rows[found]]))
        return np.concatenate(pairs)


class NumpyScan:
    """The distance to all entries of one size at once, with entries along the contiguous axis."""

    def __init__(self, entries: BySize) -> None:
        self._tables = [np.ascontiguousarray(vectors.T) for _, vectors in entries.values()]

    def nearest(self, query: np.ndarray, k: int) -> np.ndarray:
        """The k smallest distances."""
        distances = np.concatenate([_distances(query, table) for table in self._tables])
        return np.sort(np.partition(distances, k)[:k])


def _distances(query: np.ndarray, table: np.ndarray) -> np.ndarray:
    ours, theirs = query[BASE:].reshape(BLOCKS, -1), table[BASE:].reshape(BLOCKS, -1, table.shape[1])
    our_length, their_length = ours.shape[1], theirs.shape[1]
    # Both quantile functions are constant between these steps, so their EMD is a weighted sum.
    whole = our_length * their_length
    steps = np.union1d(np.arange(0, whole, their_length), np.arange(0, whole, our_length))
    widths = np.diff(steps, append=whole) / whole
    distances = np.abs(table[:BASE] - query[:BASE, None]).max(axis=0)
    for our_block, their_block in zip(ours, theirs, strict=True):
        gaps = their_block[steps // our_length]
        gaps -= our_block[steps // their_length, None]
        np.maximum(distances, widths @ np.abs(gaps, out=gaps), out=distances)
    return distances
