"""The flags that commands share. Each group reaches its command as one value."""

import functools
from collections.abc import Callable
from typing import Any

import click

from rigidex.cli.help import CommandWithHeadings, Described
from rigidex.formats.names import INPUT_FORMATS
from rigidex.search.checks import atoms_in_text
from rigidex.search.options import DEFAULT_OCCUPANCY_TOLERANCE, Comparison
from rigidex.search.presets import DEFAULT_THRESHOLD, PRESETS

Command = Callable[..., None]
Decorator = Callable[[Any], Any]


def _group(name: str, build: Callable[..., Any], **flags: Decorator) -> Decorator:
    """Add the flags, and pass the command build(**their values) under ``name`` in their place."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def gathered(**arguments: Any) -> None:
            values = {flag: arguments.pop(flag) for flag in flags}
            command(**arguments, **{name: build(**values)})

        for flag in reversed(flags.values()):
            flag(gathered)
        return gathered

    return decorate


def _comma_separated(context: click.Context, parameter: click.Parameter, given: tuple[str, ...]) -> list[str]:
    return [name.strip() for text in given for name in text.split(",") if name.strip()]


def spelled_out(values: dict[str, Any]) -> dict[str, Any]:
    """Those of the flags that the command line gives."""
    source = click.get_current_context().get_parameter_source
    return {
        name: value for name, value in values.items() if source(name) != click.core.ParameterSource.DEFAULT
    }


def _threshold(context: click.Context, parameter: click.Parameter, given: float) -> float:
    return spelled_out({"threshold": given}).get("threshold", DEFAULT_THRESHOLD)


def _reading(**options: Any) -> Any:
    from rigidex.cli.terminal import current_terminal
    from rigidex.formats.options import ReadOptions

    return ReadOptions(**options, on_skip=current_terminal().skipped)


def _output(**options: Any) -> Any:
    from rigidex.cli.output import Output

    return Output(**options)


def _remember(context: click.Context, parameter: click.Parameter, given: bool) -> None:
    context.meta[str(parameter.name)] = given


def command(name: str | None = None) -> Callable[[Command], click.Command]:
    return click.command(name, cls=CommandWithHeadings)


_metric_names = Described(
    {
        "bottleneck": "the worst difference between two invariants",
        "emd": "their mean difference (Earth Mover's Distance); also works across sizes",
        "rmsd": "the proven least root-mean-square deviation of an overlay",
    }
)
invariant_names = Described(
    {
        "scd": "Simplexwise Centered Distribution; complete for molecules",
        "osd": "Oriented Simplexwise Distribution; complete, and slower",
        "acd": "the SCD with each row averaged; not complete",
        "asd": "the OSD with each row averaged; not complete",
        "acm": "a moment of the ACD, as one short vector",
        "asm": "a moment of the ASD, as one short vector",
        "pdd": "Pointwise Distance Distribution: each atom's nearest neighbours",
        "amd": "Average Minimum Distances: the PDD's mean row",
        "spd": "Sorted Pairwise Distances",
    }
)
inputs = click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
library = click.argument("library", metavar="LIBRARY")
quiet = click.option(
    "-q",
    "--quiet",
    is_flag=True,
    expose_value=False,
    callback=_remember,
    help="Show no progress or summary. Warnings still appear.",
)
verbose = click.option(
    "-v",
    "--verbose",
    is_flag=True,
    expose_value=False,
    callback=_remember,
    help="Also say how many pairs each filter left.",
)
threshold = click.option(
    "-t",
    "--threshold",
    type=float,
    metavar="T",
    default=DEFAULT_THRESHOLD,
    callback=_threshold,
    show_default=True,
    help="The largest distance that counts as a match, in Å.",
)
keep = click.option(
    "--keep",
    default="first",
    show_default=True,
    metavar="RULE",
    help="Which structures to prefer: first, or min:KEY or max:KEY for a property, as in min:energy.",
)
against = click.option(
    "--against", multiple=True, metavar="INPUT", help="A reference set to compare with. May be repeated."
)
structure_file = click.option(
    "-o",
    "--output",
    "path",
    metavar="FILE",
    required=True,
    help="The file to write; its extension gives the format.",
)
columns = click.option(
    "--columns",
    multiple=True,
    metavar="KEY,...",
    callback=_comma_separated,
    help="Properties to add to the result.",
)
ignore_elements = click.option("--ignore-elements", is_flag=True, help="Compare shapes only.")
ignore_hydrogens = click.option(
    "--ignore-hydrogens", is_flag=True, default=None, help="Leave hydrogen atoms out."
)
strength_constant = click.option(
    "--strength-constant",
    type=float,
    metavar="LAMBDA",
    help="Larger values bring mirror images closer.  [default: 0.0002]",
)
_ignore_chirality = click.option("--ignore-chirality", is_flag=True, help="Treat mirror images as the same.")
_without = click.option(
    "--without",
    multiple=True,
    metavar="ELEMENT,...",
    help="Leave these elements out; nonpolar-H means hydrogens on carbon.",
)
_ignore_cell = click.option(
    "--ignore-cell", is_flag=True, help="Compare molecules without their periodic boxes."
)


def _atoms(help: str) -> Decorator:
    def indices(context: click.Context, parameter: click.Parameter, text: str | None) -> list[int] | None:
        return None if text is None else atoms_in_text(text)

    return click.option("--atoms", metavar="1-12,15", callback=indices, help=help)


finding = _group(
    "options",
    dict,
    atoms=_atoms("The motif is these atoms of MOTIF, counted from 1."),
    bonds=click.option("--bonds", is_flag=True, help="Atoms that are bonded in the motif must be bonded."),
    in_place=click.option("--in-place", is_flag=True, help="Neither move nor turn the motif."),
    max_shift=click.option(
        "--max-shift", type=float, metavar="X", help="Every atom must also lie within X Å."
    ),
    ignore_elements=ignore_elements,
    ignore_chirality=_ignore_chirality,
    ignore_hydrogens=ignore_hydrogens,
    without=_without,
    ignore_cell=_ignore_cell,
)

comparing = _group(
    "comparison",
    lambda **options: Comparison.of(spelled_out(options)),
    preset=click.option(
        "--preset",
        type=Described({name: preset.job for name, preset in PRESETS.items()}),
        help="Measured settings for one job. Flags given beside it win.",
    ),
    metric=click.option(
        "--metric", type=_metric_names, help="How the distance is measured.  [default: bottleneck]"
    ),
    invariant=click.option(
        "--invariant",
        type=invariant_names,
        default="scd",
        show_default=True,
        help="What bottleneck and emd compare. Crystals take scd, pdd or amd.",
    ),
    ignore_elements=ignore_elements,
    ignore_chirality=_ignore_chirality,
    ignore_hydrogens=ignore_hydrogens,
    without=_without,
    atoms=_atoms("Compare only these atoms of each structure, counted from 1."),
    same=click.option(
        "--same",
        multiple=True,
        metavar="KEY[:TOLERANCE]",
        help="A match also needs this property equal, or within the tolerance. Every molecule has "
        "bond_graph. May be repeated.",
    ),
    max_shift=click.option(
        "--max-shift", type=float, metavar="X", help="With an RMSD, a match also needs every atom within X Å."
    ),
    bonds=click.option(
        "--bonds", is_flag=True, help="With an RMSD, pair atoms only in ways that keep the bonds."
    ),
    in_place=click.option(
        "--in-place", is_flag=True, help="With an RMSD, neither move nor turn the molecules."
    ),
    ignore_cell=_ignore_cell,
    ignore_scale=click.option("--ignore-scale", is_flag=True, help="Scale every crystal to 20 Å³ per atom."),
    ignore_vacuum=click.option(
        "--ignore-vacuum", is_flag=True, help="Compare slabs and layers without the vacuum in their boxes."
    ),
    spins=click.option("--spins", is_flag=True, help="Tell sites with spin up, down and neither apart."),
    local=click.option(
        "--local", is_flag=True, help="Match crystals by the default distance alone, with no overlay."
    ),
    anonymous=click.option("--anonymous", is_flag=True, help="Let elements be renamed one to one."),
    occupancy_tolerance=click.option(
        "--occupancy-tolerance",
        type=float,
        default=DEFAULT_OCCUPANCY_TOLERANCE,
        show_default=True,
        metavar="X",
        help="Sites of crystals match if no element's share differs by more.",
    ),
    match_orderings=click.option(
        "--match-orderings", is_flag=True, help="Let a whole atom match a shared site that holds its element."
    ),
    strength_constant=strength_constant,
)

reading = _group(
    "reading",
    _reading,
    id_from=click.option(
        "--id-from", metavar="KEY", help="Take ids from this property; 'name' is the title."
    ),
    input_format=click.option(
        "--input-format",
        type=click.Choice(INPUT_FORMATS),
        metavar="FORMAT",
        help=f"By default the name or the content tells. One of {', '.join(INPUT_FORMATS)}.",
    ),
    units=click.option(
        "--units",
        type=click.Choice(["angstrom", "bohr"]),
        default="angstrom",
        show_default=True,
        help="The unit of length in the files.",
    ),
    frames=click.option(
        "--frames",
        metavar="WHICH",
        help="Which records of each file to read: last, or START:STOP:STEP from 0 as in a Python slice. "
        "Ids keep their numbers.",
    ),
    skip_bad=click.option(
        "--skip-bad", is_flag=True, help="Go on past bad records and oversized structures, and list them."
    ),
)

running = _group(
    "running",
    dict,
    jobs=click.option("-j", "--jobs", type=int, metavar="N", help="Threads to use.  [default: all cores]"),
    scheduler=click.option(
        "--scheduler", metavar="ADDRESS", help="Run on the Dask cluster with this scheduler."
    ),
)

output = _group(
    "output",
    _output,
    format=click.option(
        "--format",
        type=click.Choice(["table", "csv", "json"]),
        help="How the result is written.  [default: by the extension of -o, else table]",
    ),
    path=click.option(
        "-o", "--output", "path", metavar="FILE", help="Write the result here, not to standard output."
    ),
)
