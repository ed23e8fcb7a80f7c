"""How input is read."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from rigidex.errors import OptionError
from rigidex.formats.names import INPUT_FORMATS

# In ångströms, from CODATA 2018.
BOHR = 0.529177210903
ANGSTROMS_PER_UNIT = {"angstrom": 1.0, "bohr": BOHR}

_SLICE = re.compile(r"(-?[0-9]{1,18})?:(-?[0-9]{1,18})?(?::([0-9]{1,18})?)?")


@dataclass(frozen=True)
class ReadOptions:
    """The reading options, named as their flags are.

    Args:
        id_from: The property that gives each structure its id, in place of its path and number.
        input_format: One of ``INPUT_FORMATS``. By default the name tells, and failing that the content.
        units: What the file's lengths are in: ``angstrom`` or ``bohr``.
        skip_bad: Go on past a record or file that cannot be read.
        on_skip: Called with the one-line message of each thing skipped. By default that is a warning.
        frames: Which records of each file to read: ``last``, ``START:STOP:STEP`` or a slice.
    """

    id_from: str | None = None
    input_format: str | None = None
    units: str = "angstrom"
    skip_bad: bool = False
    on_skip: Callable[[str], None] | None = None
    frames: str | slice | None = None

    def __post_init__(self) -> None:
        if self.input_format not in (None, *INPUT_FORMATS):
            known = ", ".join(INPUT_FORMATS)
            raise OptionError(f"input_format must be one of {known}, not {self.input_format!r}")
        if self.units not in ANGSTROMS_PER_UNIT:
            raise OptionError(f"units must be angstrom or bohr, not {self.units!r}")
        frame_slice(self.frames)


def frame_slice(frames: str | slice | None) -> slice:
    """``last``, ``START:STOP:STEP`` or a slice, as a slice with a start and a step."""
    text = frames
    if frames is None:
        text = ":"
    elif isinstance(frames, slice):
        text = f"{frames.start}:{frames.stop}:{frames.step}".replace("None", "")
    parts = isinstance(text, str) and _SLICE.fullmatch("-1:" if text == "last" else text.replace(" ", ""))
    if not parts or int(parts[3] or 1) < 1:
        raise OptionError(
            "frames must be last or START:STOP:STEP, which counts from 0 as a Python slice does "
            f"(2:3 is the third record, ::10 every tenth), not {frames!r}"
        )
    return slice(int(parts[1] or 0), int(parts[2]) if parts[2] else None, int(parts[3] or 1))
