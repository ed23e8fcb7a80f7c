"""The ``rigidex`` command. Nothing heavy is imported until a command runs, so that help is instant."""

import click

from rigidex.cli import (
    curation_commands,
    find_command,
    invariant_commands,
    kernel_commands,
    library_commands,
    search_commands,
)
from rigidex.cli.failures import CommandGroup, run_process
from rigidex.version import VERSION


@click.group(
    cls=CommandGroup, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(VERSION, prog_name="rigidex")
def cli() -> None:
    """Exact similarity search and deduplication for 3D molecules and crystals.

    Distances are in ångströms, and do not depend on position, orientation, atom order or choice of cell.
    Results go to standard output; progress and summaries go to standard error.

    \b
    Example:
      rigidex dedup datasets/qm9_sample.xyz --unique unique.xyz
    """


for module in (
    search_commands,
    find_command,
    curation_commands,
    library_commands,
    invariant_commands,
    kernel_commands,
):
    for command in module.COMMANDS:
        cli.add_command(command)


def main() -> None:
    run_process(cli)
