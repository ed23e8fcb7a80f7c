"""Queries against a library of QM9. Each is a noisy copy of an entry drawn at random, and has its id."""

from collections import defaultdict
from functools import partial
from typing import Any

import faiss
import numpy as np
from inputs import NO_INVERSION, THRESHOLD, Bench, for_irmsd, peer
from results import Result, Row, duration, require, speedup
from scans import FlatScan, NumpyScan, acm_by_size, acm_of
from timing import race, race_over

from rigidex import Library, Structure

K = 10
FLOAT32_MARGIN = 1e-4


def top_ten(bench: Bench) -> Result:
    """The exact top 10, against irmsd on each molecule of the formula."""
    irmsd = peer("irmsd")
    molecules, library, queries = _prepared(bench, bench.count(100, 3))
    isomers = defaultdict(list)
    for molecule in molecules:
        isomers[molecule.formula].append(for_irmsd(molecule))

    def scan(query: Structure) -> list[float]:
        asking, entries = for_irmsd(query), isomers[query.formula]
        rmsds = (irmsd.get_irmsd_molecule(asking, entry, iinversion=NO_INVERSION)[0] for entry in entries)
        return sorted(rmsds)[:K]

    library.query(queries, K)
    ours, theirs = race_over(queries, lambda query: library.query(query, K), scan)
    _require_sources(queries, ours.answer)
    return Result(
        [speedup("Exact top 10 in QM9", ours.seconds, "irmsd on each isomer", theirs.seconds)],
        f"The median of {len(queries)} single queries to an open library.",
    )


def ranges(bench: Bench) -> Result:
    """Range queries, against a flat FAISS scan."""
    molecules, library, queries = _prepared(bench, bench.count(10_000, 100))
    scan, vectors = FlatScan(acm_by_size(molecules)), acm_by_size(queries)
    rows = []
    for ignore_elements in (False, True):
        ours, theirs = race(
            partial(library.query, queries, within=THRESHOLD, ignore_elements=ignore_elements),
            partial(scan.within, vectors, THRESHOLD + FLOAT32_MARGIN),
            bench.count(3, 1),
        )
        candidates = {(queries[query].id, str(entry)) for query, entry in theirs.answer.tolist()}
        found = set(zip(ours.answer["query"], ours.answer["id"], strict=True))
        require(found <= candidates, "a match is not among the scan's candidates")
        require(all((query.id, query.id) in found for query in queries), "a query misses its original")
        work = f"{len(queries):,} exact range queries at {THRESHOLD} Å in QM9"
        work += ", ignoring elements" * ignore_elements
        rows.append(speedup(work, ours.seconds, "a flat FAISS L∞ scan", theirs.seconds, 10))
    return Result(
        rows,
        "One batch. The scan covers the ACM vectors of the query's size, is given all the vectors, and "
        "yields only candidates. Rigidex starts from coordinates and ends with exact distances and RMSDs. "
        f"FAISS has {faiss.omp_get_max_threads()}.",
    )


def acm_top_ten(bench: Bench) -> Result:
    """The top 10 by ACM across all sizes, against a numpy scan."""
    molecules, library, queries = _prepared(bench, bench.count(50, 3))
    scan = NumpyScan(acm_by_size(molecules))
    ours, theirs = race_over(
        queries,
        lambda query: library.query(query, K, invariant="acm", ignore_elements=True),
        lambda query: scan.nearest(acm_of(query), K),
    )
    distances = [table["distance"] for table in ours.answer]
    require(np.allclose(distances, theirs.answer, 0, 1e-7), "the distances differ from the scan's")
    together, scanned = race(
        lambda: library.query(queries, K, invariant="acm", ignore_elements=True),
        lambda: [scan.nearest(acm_of(query), K) for query in queries],
        bench.count(5, 1),
    )
    require(
        np.allclose(together.answer["distance"], np.ravel(scanned.answer), 0, 1e-7),
        "the batch differs from the scan",
    )
    work, count = "Top 10 by ACM in QM9, ignoring elements", len(queries)
    return Result(
        [
            speedup(f"{work}, one query a call", ours.seconds, "a numpy scan", theirs.seconds),
            speedup(
                f"{work}, each of {count} in one call",
                together.seconds / count,
                "a numpy scan",
                scanned.seconds / count,
            ),
        ],
        "The distances agree. The scan is vectorised over all entries of each size, and gives only those; "
        "Rigidex also gives RMSDs and a DataFrame.",
    )


def emd_top_ten(bench: Bench) -> Result:
    """The top 10 by EMD, within a formula and across sizes."""
    _, library, queries = _prepared(bench, bench.count(10, 2))
    rows = []
    for scope, ignore_elements, limit in (
        ("with elements", False, bench.count(30, 1)),
        ("across formulas and sizes", True, bench.count(10, 1)),
    ):
        query = partial(library.query, k=K, metric="emd", ignore_elements=ignore_elements, time_limit=limit)
        (ours,) = race_over(queries, query)
        proven = np.concatenate([table["proven"] for table in ours.answer]).mean()
        finished = sum(not table.attrs["unfinished"] for table in ours.answer)
        outcome = f"{proven:.0%} of rows proven, {finished} of {len(queries)} queries complete"
        work = f"Top 10 by EMD in QM9, {scope}, limited to {limit} s"
        rows.append(Row(work, f"{duration(ours.seconds)}; {outcome}"))
    return Result(rows, f"The median of {len(queries)} single queries.")


def _prepared(bench: Bench, count: int) -> tuple[list[Structure], Library, list[Structure]]:
    molecules = bench.qm9()
    return molecules, bench.library_of(molecules), list(map(bench.noisy_copy, bench.drawn(molecules, count)))


def _require_sources(queries: list[Structure], tables: list[Any]) -> None:
    for query, table in zip(queries, tables, strict=True):
        require(query.id in set(table["id"]) and table["proven"].all(), "a query misses its original")
