"""Time against size, beside the peers, for the plot in the manual."""

from collections.abc import Callable, Sequence
from typing import Any

from crystal_peers import crystals_of, structure_matcher
from inputs import IRMSD_THRESHOLD, NO_INVERSION, Bench, for_irmsd, peer
from results import Curve, Result
from timing import timed

import rigidex

# A peer gets no larger input once it has taken this long.
PATIENCE_SECONDS = 4.0


def growth(bench: Bench) -> Result:
    """Dedup of ever larger samples of conformers and of crystals, against irmsd and StructureMatcher."""
    irmsd = peer("irmsd")

    def prune(sample: list[Any]) -> Callable[[], object]:
        converted = list(map(for_irmsd, sample))
        return lambda: irmsd.prune(converted, IRMSD_THRESHOLD, iinversion=NO_INVERSION)

    conformers = list(rigidex.read(bench.corpus("molecules/cremp/F.F.C.K.xyz.gz")))
    panels = {
        "Conformers of a peptide, 72 atoms": (conformers, IRMSD_THRESHOLD, "irmsd.prune", prune),
        "Carbon crystals": (
            crystals_of(bench, "carbon_24"),
            0.3,
            "StructureMatcher",
            lambda sample: structure_matcher(bench, sample),
        ),
    }
    curves = []
    for panel, (structures, threshold, peer_name, prepare) in panels.items():
        shuffled = bench.drawn(structures, bench.count(len(structures), 12))
        sizes = sorted({min(len(shuffled), 64 << step) for step in range(7)})
        for name, ready in (
            ("Rigidex, RMSD", _ours(threshold=threshold, metric="rmsd")),
            ("Rigidex, SCD", _ours()),
            (peer_name, prepare),
        ):
            ready(shuffled[:8] * 2)()
            curves.append(Curve(panel, name, _points(shuffled, sizes, ready, name == peer_name)))
    return Result(
        [],
        "The plot: one run for each random sample. The RMSD is at "
        f"{IRMSD_THRESHOLD} Å for conformers and 0.3 Å for crystals; SCD and StructureMatcher have their "
        f"defaults.",
        curves,
    )


def _ours(**options: Any) -> Callable[[list[Any]], Callable[[], object]]:
    def ready(sample: list[Any]) -> Callable[[], object]:
        nameless = [rigidex.Structure(each.positions, each.elements, each.cell) for each in sample]
        return lambda: rigidex.dedup(nameless, **options)

    return ready


def _points(
    structures: list[Any], sizes: Sequence[int], ready: Any, is_peer: bool
) -> list[tuple[int, float]]:
    points = []
    for count in sizes:
        points.append((count, timed(ready(structures[:count])).seconds))
        if is_peer and points[-1][1] > PATIENCE_SECONDS:
            break
    return points
