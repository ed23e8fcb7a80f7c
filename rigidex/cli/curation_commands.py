"""The commands for building a data set: select and split."""

import shlex
import sys
from typing import TYPE_CHECKING, Any

import click

from rigidex.cli import flags
from rigidex.cli.kernel_commands import compiling_on_all_cores
from rigidex.cli.search_commands import guarded
from rigidex.cli.terminal import current_terminal
from rigidex.search.options import Comparison

if TYPE_CHECKING:
    from rigidex.cli.output import Output
    from rigidex.formats.options import ReadOptions


@flags.command()
@flags.inputs
@click.option("-n", type=int, metavar="N", help="Stop after this many picks.")
@click.option(
    "-t", "--threshold", type=float, metavar="T", help="Stop once everything is within this many Å of a pick."
)
@flags.keep
@flags.against
@click.option("--write", metavar="FILE", help="Write the picks to this file, in the order of their ranks.")
@click.option("--report", metavar="FILE.html", help="Write a page that shows the picks and what they cover.")
@flags.columns
@flags.comparing
@flags.reading
@flags.running
@flags.output
@flags.quiet
@flags.verbose
def select(
    inputs: tuple[str, ...],
    n: int | None,
    threshold: float | None,
    keep: str,
    against: tuple[str, ...],
    write: str | None,
    report: str | None,
    columns: list[str],
    comparison: Comparison,
    reading: "ReadOptions",
    running: dict[str, Any],
    output: "Output",
) -> None:
    """Pick a diverse set of structures.

    Each pick is the farthest from those before it. The result has a row per structure, with its nearest pick.
    With --against, the reference set counts as picked already.

    \b
    Example:
      rigidex select datasets/qm9_sample.xyz -n 20 --ignore-elements --invariant acm --write picks.xyz
    """
    from rigidex.curation import run_select
    from rigidex.report.summary import select_summary
    from rigidex.search.runners.selection import open_runner
    from rigidex.search.select import checked_goal

    goal, command = checked_goal(n, threshold, keep, comparison), shlex.join(["rigidex", *sys.argv[1:]])
    own = guarded(inputs, reading, output.path, write, report)
    reference = guarded(against, reading, output.path, write, report) if against else None
    with compiling_on_all_cores(running["jobs"]), open_runner(**running) as runner:
        table = run_select(own, goal, keep, reference, columns, comparison, runner, write, report, command)
    output.write(table.columns)
    current_terminal().summarise(select_summary(table, comparison), table.notes, table.funnel)


@flags.command()
@flags.inputs
@flags.threshold
@click.option(
    "--parts",
    metavar="NAME=SHARE,...",
    help="The parts and their shares.  [default: train=0.8,val=0.1,test=0.1]",
)
@click.option(
    "--together",
    multiple=True,
    metavar="KEY",
    help="Also keep equal values of this property in one part: formula, bond_graph or any other.",
)
@click.option(
    "--seed",
    type=int,
    metavar="N",
    default=0,
    show_default=True,
    help="Chooses the random deal of the groups.",
)
@click.option("--write", metavar="FILE", help="Write each part to this file, with {part} in its name.")
@flags.columns
@flags.comparing
@flags.reading
@flags.running
@flags.output
@flags.quiet
@flags.verbose
def split(
    inputs: tuple[str, ...],
    threshold: float,
    parts: str | None,
    together: tuple[str, ...],
    seed: int,
    write: str | None,
    columns: list[str],
    comparison: Comparison,
    reading: "ReadOptions",
    running: dict[str, Any],
    output: "Output",
) -> None:
    """Divide structures into parts that share no near-duplicates.

    No structure is within the threshold of one in another part. The result has a row per structure.

    \b
    Example:
      rigidex split datasets/qm9_sample.xyz --parts train=0.9,test=0.1 --write {part}.xyz -o parts.csv
    """
    from rigidex.report.summary import split_summary
    from rigidex.search.runners.selection import open_runner
    from rigidex.search.split.parts import Request, split_into_parts

    request = Request.checked(comparison.threshold(threshold), parts, together, seed, columns, write)
    own = guarded(inputs, reading, output.path, *request.files)
    with compiling_on_all_cores(running["jobs"]), open_runner(**running) as runner:
        table = split_into_parts(own, request, comparison, runner)
    output.write(table.columns)
    current_terminal().summarise(split_summary(table, comparison), table.notes, table.funnel)


COMMANDS = (select, split)
