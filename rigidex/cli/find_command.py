"""The command that searches for a motif."""

from typing import TYPE_CHECKING, Any

import click

from rigidex.cli import flags
from rigidex.cli.search_commands import guarded
from rigidex.cli.terminal import current_terminal
from rigidex.errors import InputError

if TYPE_CHECKING:
    from rigidex.cli.output import Output
    from rigidex.formats.options import ReadOptions


@flags.command()
@click.argument("motif")
@flags.inputs
@flags.threshold
@click.option("--write", metavar="FILE", help="Write the occurrences to this file, overlaid on the motif.")
@flags.columns
@flags.finding
@flags.reading
@flags.running
@flags.output
@flags.quiet
def find(
    motif: str,
    inputs: tuple[str, ...],
    threshold: float,
    write: str | None,
    columns: list[str],
    options: dict[str, Any],
    reading: "ReadOptions",
    running: dict[str, Any],
    output: "Output",
) -> None:
    """Find a motif inside molecules and crystals.

    It lists every set of atoms onto which the motif can be laid with an RMSD within the threshold. MOTIF
    holds one structure, in which the element X stands for any; FILE:N picks the Nth of a file. An INPUT is a
    file, an archive, a folder or a library.

    \b
    Example:
      rigidex find datasets/qm9_sample.xyz:4 datasets/qm9_sample.xyz --ignore-hydrogens --bonds -t 0.02
    """
    from dataclasses import replace

    from rigidex.cli.picking import picked
    from rigidex.invariant_pair import is_invariant
    from rigidex.report.tables import row_writer
    from rigidex.search.find.search import MotifSearch
    from rigidex.search.find.tasks import Occurrences
    from rigidex.search.results.table import counted
    from rigidex.search.runners.selection import open_runner

    # How the inputs are named and sampled says nothing about the motif's file.
    pattern = picked(
        motif, replace(reading, id_from=None, input_format=None, frames=None), output.path, write
    )
    if is_invariant(pattern):
        raise InputError(f"{motif}: a motif is a structure, and this is an invariant")
    search = MotifSearch(
        pattern, guarded(inputs, reading, output.path, write), threshold, columns, write, options
    )
    with (
        output.stream() as stream,
        row_writer(output.format, stream) as writer,
        open_runner(**running) as runner,
    ):

        def show(found: Occurrences) -> None:
            rows = search.columns(found, 1)
            if output.format != "json":
                # A spreadsheet would take numbers that commas part for one large number.
                rows["atoms"] = [" ".join(map(str, atoms)) for atoms in rows["atoms"][:]]
            writer.add(rows)
            stream.flush()

        search.run(runner, show)
    table = search.table({})
    counts = table.counts
    summary = (
        f"{counted(counts['occurrences'], 'occurrence')} within {counts['threshold']:g} Å in "
        f"{counts['with_motif']:,} of {counted(counts['structures'], 'structure')} ({table.settings})"
    )
    current_terminal().summarise([summary], table.notes)


COMMANDS = (find,)
