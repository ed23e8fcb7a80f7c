"""Checks on the values of single options. Each error names the option and what was expected."""

import math
import numbers
import re
from collections.abc import Iterable, Mapping
from decimal import ROUND_CEILING, Context
from itertools import groupby
from typing import Any

from rigidex.elements import NUMBERS, SYMBOLS
from rigidex.errors import OptionError

# Distances are rounded to this many decimals, so that copies are at exactly 0 and equal distances tie.
DECIMALS = 10
NONPOLAR_HYDROGEN = "nonpolar-H"
MOST_ATOMS = 10_000_000


def rounded_up(value: float) -> float:
    """To two digits, for a limit that is shown."""
    return float(Context(2, ROUND_CEILING).create_decimal(repr(float(value))))


def is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def require_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise OptionError(f"{name} must be one of {', '.join(choices)}, not {value!r}")


def checked_flag(name: str, value: Any) -> bool:
    """Text such as "false" would count as true, so only truth values are taken."""
    if getattr(value, "ndim", 0) or value not in (None, True, False):
        raise OptionError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def checked_distance(name: str, value: Any) -> float:
    """A threshold, rounded as distances are, so that a reported distance always admits its own pair."""
    if not is_number(value) or not value >= 0:
        raise OptionError(f"{name} must be a distance of 0 or more, not {value!r}")
    return round(float(value), DECIMALS)


def checked_count(name: str, value: Any) -> int:
    if not isinstance(value, numbers.Integral) or isinstance(value, bool) or int(value) < 1:
        raise OptionError(f"{name} must be a whole number of 1 or more, not {value!r}")
    return int(value)


def checked_seconds(name: str, value: Any) -> float:
    if not is_number(value) or not 0 <= value < math.inf:
        raise OptionError(f"{name} must be a number of seconds, 0 or more, not {value!r}")
    return float(value)


def checked_columns(columns: Iterable[str] | str | None, option: str = "columns") -> list[str]:
    """Names of properties, such as those to add to a result."""
    names = [columns] if isinstance(columns, str) else list(dict.fromkeys(columns or ()))
    if not all(isinstance(name, str) and name for name in names):
        raise OptionError(f"{option} must be names of properties, not {columns!r}")
    return names


def checked_elements(name: str, given: Any) -> tuple[str, ...]:
    """Element symbols in alphabetical order, from a list or from text such as ``Li,H``."""
    listed = [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)
    symbols = set()
    for word in (word.strip() for item in listed for word in str(item).split(",")):
        if word.lower() == NONPOLAR_HYDROGEN.lower():
            symbols.add(NONPOLAR_HYDROGEN)
        elif word.capitalize() in NUMBERS:
            symbols.add(SYMBOLS[NUMBERS[word.capitalize()]])
        elif word:
            raise OptionError(f"{name} takes element symbols and {NONPOLAR_HYDROGEN}, not {word!r}")
    return tuple(sorted(symbols))


def checked_atoms(name: str, given: Any) -> tuple[int, ...]:
    """Indices from 0, each once, in the order given."""
    listed: list[Any] = (
        list(given) if isinstance(given, Iterable) and not isinstance(given, bytes) else [None]
    )
    if not all(isinstance(each, numbers.Integral) and not isinstance(each, bool) for each in listed):
        raise OptionError(f"{name} must be a sequence of indices, such as range(12), not {given!r}")
    if not listed or not 0 <= min(listed) <= max(listed) < MOST_ATOMS:
        raise OptionError(f"{name} needs one or more indices, counted from 0, not {given!r}")
    return tuple(dict.fromkeys(map(int, listed)))


def atoms_in_text(text: str) -> list[int]:
    """The indices of atoms that a command line numbers from 1, as in ``1-12,15``."""
    atoms: list[int] = []
    for word in re.sub(r"\s*-\s*", "-", text).replace(",", " ").split() or [text]:
        ends = (
            [int(end) for end in word.split("-")] if re.fullmatch(r"[0-9]{1,9}(-[0-9]{1,9})?", word) else [0]
        )
        if not 1 <= ends[0] <= ends[-1] <= MOST_ATOMS:
            raise OptionError(f"--atoms takes numbers from 1 and rising ranges, as in 1-12,15, not {word!r}")
        atoms += range(ends[0] - 1, ends[-1])
    return atoms


def atoms_as_text(atoms: Iterable[int]) -> str:
    runs = [[atom + 1 for _, atom in run] for _, run in groupby(enumerate(atoms), lambda at: at[1] - at[0])]
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def checked_conditions(name: str, given: Any) -> tuple[str, ...]:
    """Texts ``KEY`` or ``KEY:TOLERANCE``, from one, a list of them, or a map from key to tolerance."""
    if isinstance(given, Mapping):
        given = [f"{key}:{tolerance}" if tolerance else key for key, tolerance in given.items()]
    listed = [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)
    for condition in listed:
        key, tolerance = key_and_tolerance(condition) if isinstance(condition, str) else ("", 0.0)
        if not key or not 0 <= tolerance < math.inf:
            raise OptionError(f"{name} takes KEY, or KEY:TOLERANCE with 0 or more, not {condition!r}")
    return tuple(dict.fromkeys(listed))


def key_and_tolerance(condition: str) -> tuple[str, float]:
    """A key may hold a colon itself, as long as no number follows it."""
    key, colon, tolerance = condition.rpartition(":")
    try:
        return (key, float(tolerance)) if colon else (condition, 0.0)
    except ValueError:
        return condition, 0.0
