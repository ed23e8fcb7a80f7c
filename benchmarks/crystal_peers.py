"""The slow matchers of crystals. Each runs once on a data set, and its groups and times are kept."""

import json
import os
import time
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from inputs import Bench, peer
from scipy.sparse.csgraph import connected_components

import rigidex
from rigidex import Structure

# The default of `oxtalign dedup`, for the RMSD of 15 molecules.
OXTALIGN_THRESHOLD = 0.25
FILES = {
    "carbon_24": ("crystals/carbon_24", "*.csv"),
    "carbon_NXL": ("crystals/carbon_labelled", "carbon_NXL.extxyz"),
    "fcc_binary": ("crystals/orderings", "fcc_binary.extxyz.gz"),
    "mlearn": ("crystals/mlearn", "*.extxyz.gz"),
    "monolayers": ("crystals/monolayers", "*.tgz"),
    "mp_20": ("crystals/mp_20", "*.extxyz.gz"),
    "roy": ("crystals/roy", "*.extxyz.gz"),
}

# Given the crystals, it converts them, which is not timed, and returns the call that labels their groups.
Matcher = Callable[[Bench, list[Structure]], Callable[[], list[int]]]


class Grouping(NamedTuple):
    cpu_seconds: float
    seconds: float
    labels: list[int]

    @property
    def groups(self) -> int:
        return len(set(self.labels))


def crystals_of(bench: Bench, name: str) -> list[Structure]:
    folder, pattern = FILES[name]
    crystals = [each for path in sorted(bench.corpus(folder).glob(pattern)) for each in rigidex.read(path)]
    crystals = crystals[: bench.count(len(crystals), 12)]
    return [Structure(each.positions, each.elements, each.cell) for each in crystals]


def timed_grouping(group: Callable[[], list[int]]) -> Grouping:
    cpu_start, start = time.process_time(), time.perf_counter()
    labels = group()
    return Grouping(time.process_time() - cpu_start, time.perf_counter() - start, labels)


def grouped_once(bench: Bench, matcher: Matcher, name: str) -> Grouping:
    """The saved run of this matcher on this data set, or else a new one."""
    path = bench.work / "peers" / f"{matcher.__name__}-{name}.json"
    if not path.exists():
        grouping = timed_grouping(matcher(bench, crystals_of(bench, name)))
        path.parent.mkdir(exist_ok=True)
        path.write_text(json.dumps(grouping._asdict()))
    return Grouping(**json.loads(path.read_text()))


def structure_matcher(bench: Bench, crystals: list[Structure]) -> Callable[[], list[int]]:
    matcher = peer("pymatgen.analysis.structure_matcher").StructureMatcher()
    converted = _for_pymatgen(crystals)

    def group() -> list[int]:
        groups = matcher.group_structures(converted)
        return _labels([member.properties["row"] for member in members] for members in groups)

    return group


def ferrox(bench: Bench, crystals: list[Structure]) -> Callable[[], list[int]]:
    os.environ["RAYON_NUM_THREADS"] = "1"
    matcher = peer("ferrox").StructureMatcher()
    texts = [json.dumps(each.as_dict()) for each in _for_pymatgen(crystals)]
    return lambda: _labels(matcher.group(texts).values())


def oxtalign(bench: Bench, crystals: list[Structure]) -> Callable[[], list[int]]:
    """What `oxtalign dedup` does: all pairs, then the connected groups."""
    batch = peer("oxtalign.batch")
    paths = [str(bench.scratch / f"{row}.cif") for row in range(len(crystals))]
    for path, converted in zip(paths, _for_pymatgen(crystals), strict=True):
        converted.to(filename=path)

    def group() -> list[int]:
        same = np.zeros((len(paths), len(paths)), bool)
        for pair, result in batch.distance_matrix(paths)[1].items():
            same[pair] = result.status == "full" and result.rmsd_n < OXTALIGN_THRESHOLD
        return connected_components(same, directed=False)[1].tolist()

    return group


def _for_pymatgen(crystals: list[Structure]) -> list:
    make = peer("pymatgen.core").Structure
    return [
        make(each.cell, each.symbols, each.positions, coords_are_cartesian=True, properties={"row": row})
        for row, each in enumerate(crystals)
    ]


def _labels(groups: Iterable[list[int]]) -> list[int]:
    label_of = {row: label for label, rows in enumerate(groups) for row in rows}
    return [label_of[row] for row in range(len(label_of))]
