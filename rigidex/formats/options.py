"""How input is read."""

from collections.abc import Callable
from dataclasses import dataclass

from rigidex.errors import OptionError
from rigidex.formats.names import INPUT_FORMATS

# The bohr is CODATA 2018's.
ANGSTROMS_PER_UNIT = {"angstrom": 1.0, "bohr": 0.529177210903}


@dataclass(frozen=True)
class ReadOptions:
    """The reading options, named as their flags are.

    Args:
        id_from: The property that gives each structure its id, in place of its path and number.
        input_format: One of ``INPUT_FORMATS``. By default the name tells, and failing that the content.
        units: What the file's lengths are in: ``angstrom`` or ``bohr``.
        skip_bad: Go on past a record or file that cannot be read.
        on_skip: Called with the one-line message of each thing skipped. By default that is a warning.
        on_progress: Called with the number of structures just read.
    """

    id_from: str | None = None
    input_format: str | None = None
    units: str = "angstrom"
    skip_bad: bool = False
    on_skip: Callable[[str], None] | None = None
    on_progress: Callable[[int], None] | None = None

    def __post_init__(self) -> None:
        if self.input_format not in (None, *INPUT_FORMATS):
            raise OptionError(
                f"input_format must be one of {', '.join(INPUT_FORMATS)}, not {self.input_format!r}"
            )
        if self.units not in ANGSTROMS_PER_UNIT:
            raise OptionError(f"units must be angstrom or bohr, not {self.units!r}")
