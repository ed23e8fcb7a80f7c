"""The commands that compare files: dedup, pairs and compare."""

import shlex
import sys
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

import click

from rigidex.cli import flags
from rigidex.cli.help import Described
from rigidex.cli.kernel_commands import compiling_on_all_cores
from rigidex.cli.terminal import current_terminal
from rigidex.errors import OptionError
from rigidex.search.checks import checked_distance, checked_seconds
from rigidex.search.options import Comparison

if TYPE_CHECKING:
    from rigidex.cli.output import Output
    from rigidex.formats.options import ReadOptions
    from rigidex.search.inputs.given import Inputs


def guarded(paths: tuple[str, ...], reading: "ReadOptions", *outputs: str | None) -> "Inputs":
    """The inputs, once it is certain that no output would overwrite one."""
    from rigidex.search.inputs.given import Inputs

    inputs = Inputs(paths, reading)
    inputs.protect(list(outputs))
    return inputs


@flags.command()
@flags.inputs
@flags.threshold
@flags.keep
@click.option(
    "--linkage",
    type=Described(
        {
            "leader": "drop a structure only if it matches one that is kept",
            "single": "keep one structure of each chain of matches",
        }
    ),
    default="leader",
    show_default=True,
    help="How matches form groups.",
)
@flags.against
@click.option("--unique", metavar="FILE", help="Write the kept records to this file.")
@click.option("--top", type=int, metavar="N", help="Write only the first N to --unique, in keep order.")
@click.option(
    "--report", metavar="FILE.html", help="Write a page with the groups, overlays and a threshold plot."
)
@flags.columns
@flags.comparing
@flags.reading
@flags.running
@flags.output
@flags.quiet
@flags.verbose
def dedup(
    inputs: tuple[str, ...],
    threshold: float,
    keep: str,
    linkage: str,
    against: tuple[str, ...],
    unique: str | None,
    top: int | None,
    report: str | None,
    columns: list[str],
    comparison: Comparison,
    reading: "ReadOptions",
    running: dict[str, Any],
    output: "Output",
) -> None:
    """Find duplicates, and say which structure stands for each.

    An INPUT is a file, an archive, a folder or a library. The result has a row per structure. With
    --against, what the reference set already holds is dropped too.

    \b
    Example:
      rigidex dedup datasets/qm9_sample.xyz --keep min:energy --unique unique.xyz -o groups.csv
    """
    from rigidex.api import run_dedup
    from rigidex.report.summary import dedup_summary
    from rigidex.search.dedup import Policy
    from rigidex.search.runners.selection import open_runner

    policy, command = (
        Policy(comparison.threshold(threshold), keep, linkage),
        shlex.join(["rigidex", *sys.argv[1:]]),
    )
    own = guarded(inputs, reading, output.path, unique, report)
    reference = guarded(against, reading, output.path, unique, report) if against else None
    with compiling_on_all_cores(running["jobs"]), open_runner(**running) as runner:
        table = run_dedup(
            own, policy, reference, columns, comparison, runner, unique, top, report, command
        ).table
    output.write(table.columns)
    current_terminal().summarise(dedup_summary(table, comparison), table.notes, table.funnel)


@flags.command()
@flags.inputs
@flags.threshold
@flags.against
@flags.columns
@flags.comparing
@flags.reading
@flags.running
@flags.output
@flags.quiet
@flags.verbose
def pairs(
    inputs: tuple[str, ...],
    threshold: float,
    against: tuple[str, ...],
    columns: list[str],
    comparison: Comparison,
    reading: "ReadOptions",
    running: dict[str, Any],
    output: "Output",
) -> None:
    """List every pair of structures within a threshold.

    With --against, the pairs are between the INPUTs (column a) and the reference set (column b).

    \b
    Example:
      rigidex pairs datasets/qm9_sample.xyz -t 0.05 --columns smiles
    """
    from rigidex.report.summary import pairs_summary
    from rigidex.search.pairs import find_pairs
    from rigidex.search.runners.selection import open_runner

    own, reference = (
        guarded(inputs, reading, output.path),
        guarded(against, reading, output.path) if against else None,
    )
    with compiling_on_all_cores(running["jobs"]), open_runner(**running) as runner:
        table = find_pairs(own, comparison.threshold(threshold), reference, columns, comparison, runner)
    output.write(table.columns)
    current_terminal().summarise(pairs_summary(table, comparison), table.notes, table.funnel)


@flags.command()
@click.argument("a")
@click.argument("b")
@click.option(
    "--aligned",
    metavar="FILE",
    help="Write A, and B overlaid on it with its atoms in A's order; crystals in one common cell.",
)
@flags.threshold
@click.option("--time-limit", type=float, metavar="SECONDS", help="Give the bounds that are proven by then.")
@flags.comparing
@flags.reading
@flags.output
@flags.quiet
def compare(
    a: str,
    b: str,
    aligned: str | None,
    threshold: float,
    time_limit: float | None,
    comparison: Comparison,
    reading: "ReadOptions",
    output: "Output",
) -> None:
    """Measure two structures, and say how they are related.

    A and B each hold one structure, or one invariant in a FILE.h5. FILE:N picks the Nth of a file that holds
    several, and LIBRARY:ID an entry.

    \b
    Example:
      rigidex compare datasets/qm9_sample.xyz:1 datasets/qm9_sample.xyz:2 --ignore-elements --metric emd
    """
    from rigidex.cli.picking import picked
    from rigidex.formats.writing import check_output_format, write
    from rigidex.invariant_pair import ComputedPair, is_invariant
    from rigidex.report.summary import compare_summary
    from rigidex.search.compare.bonds import ORDER_BREAKS_BONDS
    from rigidex.search.compare.overlaid import overlaid
    from rigidex.search.compare.overlay import pair_alignment
    from rigidex.search.compare.verdict import compare_pair

    threshold = checked_distance("threshold", comparison.threshold(threshold))
    time_limit = None if time_limit is None else checked_seconds("time_limit", time_limit)
    if aligned:
        check_output_format(aligned)
    first, second = (picked(name, reading, output.path, aligned) for name in (a, b))
    if is_invariant(first) or is_invariant(second):
        if aligned:
            raise OptionError("--aligned needs two structures; reconstruct turns an SCD or OSD into one")
        sides = (side if is_invariant(side) else side.structure(0) for side in (first, second))
        table = ComputedPair(
            next(sides), next(sides), flags.spelled_out(asdict(comparison)), time_limit
        ).compared(threshold)
    else:
        with compiling_on_all_cores(None):
            table, alignment = compare_pair(first, second, threshold, comparison, time_limit)
        if aligned:
            if ORDER_BREAKS_BONDS in table.notes:
                table.notes.remove(ORDER_BREAKS_BONDS)
                current_terminal().warn(ORDER_BREAKS_BONDS)
            alignment = alignment or pair_alignment(first, second, comparison)
            write(aligned, overlaid(first, second, alignment, comparison))
    output.write(table.columns)
    current_terminal().summarise(compare_summary(table, comparison), table.notes)


@flags.command()
@click.argument("reference")
@flags.inputs
@click.option("-k", type=int, metavar="N", help="How many neighbours.  [default: 10, or all with --within]")
@click.option("--within", type=float, metavar="T", help="Only entries within this distance, in Å.")
@click.option(
    "--time-limit",
    type=float,
    metavar="SECONDS",
    help="Return the best found by then; see the column 'proven'.",
)
@flags.columns
@flags.comparing
@flags.reading
@flags.running
@flags.output
@flags.quiet
@flags.verbose
def query(
    reference: str,
    inputs: tuple[str, ...],
    comparison: Comparison,
    reading: "ReadOptions",
    running: dict[str, Any],
    output: "Output",
    **wanted: Any,
) -> None:
    """Find each structure's nearest entries in a reference set.

    The REFERENCE is a library, or any other input. The summary gives the share of the structures that have
    a match, and their mean distance.

    \b
    Example:
      rigidex query datasets/qm9_sample.xyz datasets/qm9_sample.xyz -k 2 -o neighbours.csv
    """
    from rigidex.report.summary import query_summary
    from rigidex.search.query import Request, query_inputs
    from rigidex.search.runners.selection import open_runner
    from rigidex.storage.folder import is_library

    request = replace(Request.checked(comparison, **wanted), tries_options=True)
    # A library has its ids and its choice of frames already; these flags are meant for the INPUTs.
    stored = replace(reading, id_from=None, frames=None) if is_library(reference) else reading
    entries, own = guarded((reference,), stored, output.path), guarded(inputs, reading, output.path)
    with compiling_on_all_cores(running["jobs"]), open_runner(**running) as runner:
        table = query_inputs(entries, own, request, comparison, runner)
    output.write(table.columns)
    current_terminal().summarise(query_summary(table, comparison), table.notes, table.funnel)


COMMANDS = (dedup, pairs, compare, query)
