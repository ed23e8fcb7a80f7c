"""How help is laid out: flags under headings, and a few words for each choice."""

import click

# A flag that is not listed is one of its command's own, and goes under this heading.
_FIRST = "Main options"
_HEADINGS = {
    _FIRST: "--preset --threshold -n -k --within --output --unique --write --report",
    "What counts as the same": "--ignore-chirality --ignore-hydrogens --ignore-elements --without --atoms "
    "--same --max-shift --anonymous",
    "Molecules": "--bonds --in-place --ignore-cell",
    "Crystals and slabs": "--ignore-scale --ignore-vacuum --spins --local --occupancy-tolerance "
    "--match-orderings",
    "The distance": "--metric --invariant --strength-constant",
    "Reading the input": "--id-from --frames --skip-bad --input-format --units",
    "Showing the result": "--columns --format --quiet --verbose --help",
    "Running": "--jobs --scheduler",
}
_HEADING_OF = {flag: heading for heading, flags in _HEADINGS.items() for flag in flags.split()}
_FLAG_WIDTH = 26


class Described(click.Choice):
    """Choices that the help lists one to a line, each with its meaning."""

    def __init__(self, meanings: dict[str, str]) -> None:
        super().__init__(list(meanings))
        self.meanings = meanings

    def get_metavar(self, param: click.Parameter, ctx: click.Context) -> str:
        return "NAME"


class CommandWithHeadings(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {heading: [] for heading in _HEADINGS}
        options = [each for each in self.get_params(ctx) if isinstance(each, click.Option)]
        place = {flag: number for number, flag in enumerate(_HEADING_OF)}
        for option in sorted(options, key=lambda option: place.get(option.opts[-1], len(place))):
            rows = sections[_HEADING_OF.get(option.opts[-1], _FIRST)]
            rows += filter(None, [option.get_help_record(ctx)])
            if isinstance(option.type, Described):
                rows += [(f"    {choice}", meaning) for choice, meaning in option.type.meanings.items()]
        if len(options) < len(sections):
            sections = {"Options": [row for rows in sections.values() for row in rows]}
        for heading, rows in sections.items():
            if rows:
                with formatter.section(heading):
                    formatter.write_dl([(flag.ljust(_FLAG_WIDTH), text) for flag, text in rows], _FLAG_WIDTH)
