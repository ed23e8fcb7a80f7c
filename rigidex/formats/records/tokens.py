"""Numbers and elements, in the spellings that programs and people give them."""

import functools
import re
from collections.abc import Sequence

from rigidex.elements import NUMBERS, SYMBOLS
from rigidex.formats.records.parsed import BadRecord, shown
from rigidex.structure import MAX_COORDINATE

_RESPELLED = str.maketrans("−–‐‑dD,", "----ee.")
_LABEL = re.compile(r"([A-Za-z]{1,2})(?:[0-9_+\-.:(#'*].*)?")
_ATOMIC_NUMBER = re.compile(r"([0-9]{1,3})(?:\.0*)?")
_FRACTION = re.compile(r"([-+]?[0-9]{1,3})/([1-9][0-9]{0,2})")
_LETTERS = re.compile(r"[0-9]*([A-Za-z]*)")


def number_or_none(token: str) -> float | None:
    """The value of a token, which may have a decimal comma or a Fortran or Mathematica exponent."""
    if "_" in token:
        return None
    try:
        return float(token)
    except ValueError:
        try:
            return float(token.translate(_RESPELLED).replace("*^", "e"))
        except ValueError:
            return None


def number(token: str, line: int, what: str = "coordinate") -> float:
    value = number_or_none(token)
    if value is None or value != value:
        raise BadRecord(f"{what} {shown(token)} is not a number", line)
    if abs(value) > MAX_COORDINATE:
        raise BadRecord(f"{what} {shown(token)} is not finite, or is beyond {MAX_COORDINATE:g}", line)
    return value


def number_or_fraction(token: str, line: int, what: str = "coordinate") -> float:
    fraction = _FRACTION.fullmatch(token)
    return int(fraction[1]) / int(fraction[2]) if fraction else number(token, line, what)


def plain_numbers(tokens: Sequence[str]) -> list[float] | None:
    """The values, if all are ordinary numbers in range. A shortcut past `number`."""
    try:
        values = list(map(float, tokens))
    except ValueError:
        return None
    return values if sum(map(abs, values)) <= MAX_COORDINATE and "_" not in "".join(tokens) else None


def point(tokens: Sequence[str], line: int) -> list[float]:
    if len(tokens) < 3:
        raise BadRecord(f"expected three coordinates, found {len(tokens)}", line)
    return plain_numbers(tokens[:3]) or [number(token, line) for token in tokens[:3]]


def count_or_none(token: str) -> int | None:
    token = token.strip()
    return int(token) if token.isascii() and token.isdigit() and len(token) < 100 else None


@functools.lru_cache(maxsize=4096)
def element_or_none(token: str) -> int | None:
    """The atomic number meant by ``Cl``, ``CL``, ``17``, ``Cl4`` or ``Cl-``."""
    if label := _LABEL.fullmatch(token):
        return NUMBERS.get(label[1].capitalize())
    if (digits := _ATOMIC_NUMBER.fullmatch(token)) and int(digits[1]) < len(SYMBOLS):
        return int(digits[1])
    return None


def element(token: str, line: int) -> int:
    found = element_or_none(token)
    if found is None:
        raise BadRecord(f"unknown element {shown(token)}", line)
    return found


def leading_letters(name: str) -> str:
    match = _LETTERS.match(name.strip())
    return match[1] if match else ""
