"""Run the benchmarks, each in a process of its own, and print or publish their table."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import bench_bonds
import bench_crystal_rmsd
import bench_crystals
import bench_curation
import bench_dedup
import bench_distances
import bench_growth
import bench_overlays
import bench_queries
import bench_rmsd
import bench_scale
import bench_startup
import numpy as np
import publishing
from inputs import REPOSITORY, Bench
from results import Result, Row, Skipped, duration

PAGE = REPOSITORY / "docs" / "performance.md"
SEED = 2023
BENCHMARKS: dict[str, Callable[[Bench], Result]] = {
    benchmark.__name__: benchmark
    for benchmark in (
        bench_distances.bottleneck,
        bench_distances.emd,
        bench_distances.c60_misses,
        bench_distances.c540,
        bench_dedup.qm9_command,
        bench_dedup.qm9_pairs,
        bench_dedup.isomers,
        bench_dedup.conformers,
        bench_dedup.two_jobs,
        bench_dedup.copies,
        bench_dedup.single_linkage,
        bench_rmsd.rmsd_distances,
        bench_rmsd.rmsd_errors,
        bench_rmsd.rmsd_peptide,
        bench_rmsd.rmsd_qm9,
        bench_rmsd.rmsd_scale,
        bench_queries.top_ten,
        bench_queries.ranges,
        bench_queries.acm_top_ten,
        bench_queries.emd_top_ten,
        bench_crystals.pdd_pairs,
        bench_crystals.structure_matcher,
        bench_crystal_rmsd.carbon_rmsd,
        bench_crystal_rmsd.mp_20_rmsd,
        bench_crystal_rmsd.roy_rmsd,
        bench_crystal_rmsd.one_crystal,
        bench_overlays.overlay_cost,
        bench_overlays.divacancies,
        bench_overlays.orderings_and_layers,
        bench_bonds.bonded_matrix,
        bench_bonds.methyl_groups,
        bench_bonds.poses,
        bench_bonds.same_graph,
        bench_bonds.octahedra,
        bench_bonds.rings_in_frameworks,
        bench_curation.select_conformers,
        bench_curation.select_qm9,
        bench_curation.split_cost,
        bench_distances.largest_cof,
        bench_startup.startup,
        bench_growth.growth,
        bench_scale.scale,
        bench_scale.crystal_scale,
        bench_bonds.motif_scale,
    )
}


def parse_arguments() -> argparse.Namespace:
    listing = "\n".join(f"  {name:<19}{benchmark.__doc__}" for name, benchmark in BENCHMARKS.items())
    parser = argparse.ArgumentParser(
        description=__doc__, epilog=f"benchmarks:\n{listing}", formatter_class=argparse.RawTextHelpFormatter
    )
    add = parser.add_argument
    add("--only", nargs="*", choices=BENCHMARKS, metavar="NAME", help="run these; with no name, run none")
    add("--quick", action="store_true", help="small sizes, to see that the benchmarks work")
    add(
        "--data",
        type=Path,
        metavar="FOLDER",
        default=os.environ.get("RIGIDEX_CORPUS"),
        help="public data sets",
    )
    add("--qm9", type=Path, metavar="FILE", help="all of QM9; by default it is written from qm9pack")
    add(
        "--work",
        type=Path,
        metavar="FOLDER",
        default=Path(__file__).parent / "work",
        help="results and inputs",
    )
    add("--write", action="store_true", help="put every saved result into docs/performance.md")
    add("--here", choices=BENCHMARKS, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.write and arguments.quick:
        parser.error("--quick results are not published; leave out --write")
    if arguments.write and not publishing.has_block(PAGE):
        parser.error(f"{PAGE} needs the lines {publishing.START} and {publishing.END}")
    if arguments.qm9 and not arguments.qm9.is_file():
        parser.error(f"{arguments.qm9}: no such file")
    arguments.work = arguments.work.absolute() / ("quick" if arguments.quick else "")
    return arguments


def run_here(name: str, arguments: argparse.Namespace) -> None:
    """Run one benchmark and save its result. A skipped one leaves an earlier result in place."""
    path = arguments.work / f"{name}.json"
    with tempfile.TemporaryDirectory(dir=arguments.work) as scratch:
        random = np.random.default_rng(SEED)
        bench = Bench(arguments.quick, arguments.data, arguments.qm9, arguments.work, Path(scratch), random)
        try:
            result = BENCHMARKS[name](bench)
        except Skipped as reason:
            print(f"  skipped: {reason}", file=sys.stderr)
            if path.exists():
                return
            result = Result(
                [Row(str(BENCHMARKS[name].__doc__).rstrip("."), "skipped")], f"Skipped: {reason}."
            )
    saved = result._asdict() | {"environment": publishing.environment()}
    # Comparisons of numpy numbers give numpy booleans, which JSON does not know.
    path.write_text(json.dumps(saved, indent=1, default=bool))


def run_apart(name: str) -> bool:
    print(f"{name} ...", file=sys.stderr)
    start = time.perf_counter()
    command = [sys.executable, __file__, *sys.argv[1:], "--here", name]
    # irmsd prints a warning for every pair of isomers, which a terminal would slow down.
    succeeded = subprocess.run(command, stdout=subprocess.DEVNULL).returncode == 0
    print(
        f"  {'took' if succeeded else 'FAILED after'} {duration(time.perf_counter() - start)}",
        file=sys.stderr,
    )
    return succeeded


def saved_results(work: Path, names: list[str]) -> publishing.Saved:
    paths = {name: work / f"{name}.json" for name in names}
    return {name: json.loads(path.read_text()) for name, path in paths.items() if path.exists()}


def main() -> None:
    arguments = parse_arguments()
    arguments.work.mkdir(parents=True, exist_ok=True)
    if arguments.here:
        run_here(arguments.here, arguments)
        return
    chosen = list(BENCHMARKS) if arguments.only is None else arguments.only
    if chosen:
        subprocess.run([sys.executable, "-m", "rigidex", "compile", "--quiet"], check=True)
    failed = [name for name in chosen if not run_apart(name)]
    shown = [name for name in chosen or BENCHMARKS if name not in failed]
    print(publishing.markdown(saved_results(arguments.work, shown)))
    if failed:
        sys.exit(f"failed, so nothing is published: {', '.join(failed)}")
    if arguments.write:
        saved = saved_results(arguments.work, list(BENCHMARKS))
        publishing.replace_block(PAGE, publishing.for_the_manual(saved))
        publishing.draw(saved, PAGE.parent / "images" / publishing.PLOT)


if __name__ == "__main__":
    main()
