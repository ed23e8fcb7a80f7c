"""Writing columns as an aligned table, CSV or JSON."""

import csv
import json
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TextIO

import numpy as np

from rigidex.report.text import display_width, for_spreadsheet, for_terminal

Columns = Mapping[str, Any]

# Lengths that we computed are shown to this many decimals in a table. CSV and JSON have them in full.
_LENGTHS, _SHOWN_DECIMALS = ("distance", "rmsd", "max_shift", "lower_bound", "upper_bound"), 6
_ROWS_AT_ONCE = 131_072


def write_columns(columns: Columns, format: str, stream: TextIO) -> None:
    """Write columns that need only have a length and slices, a bounded number of rows at a time."""
    with row_writer(format, stream) as writer:
        if isinstance(writer, _TableWriter) and max(map(len, columns.values()), default=0) > _ROWS_AT_ONCE:
            for chunk in _chunks(columns):
                writer.make_room(list(columns), chunk)
        writer.add(columns)


@contextmanager
def row_writer(format: str, stream: TextIO) -> Iterator["RowWriter"]:
    """For rows that arrive a few at a time. The columns of a table widen when they must."""
    kinds: dict[str, Any] = {"table": _TableWriter, "csv": _CsvWriter, "json": _JsonWriter}
    writer = kinds[format](stream)
    yield writer
    writer.finish()


def _chunks(columns: Columns) -> Iterator[list[list[Any]]]:
    for start in range(0, max(map(len, columns.values()), default=0), _ROWS_AT_ONCE):
        pieces = (column[start : start + _ROWS_AT_ONCE] for column in columns.values())
        yield [piece.tolist() if isinstance(piece, np.ndarray) else piece for piece in pieces]


def plain(value: Any) -> Any:
    """A value that strict JSON can hold: infinity and NaN become None."""
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    return value if value is None or isinstance(value, str | int) else str(value)


def as_text(value: Any) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, float):
        return "" if math.isnan(value) else repr(float(value))
    if isinstance(value, bool):
        return "true" if value else "false"
    return "" if value is None else json.dumps(plain(value), ensure_ascii=False)


class RowWriter(ABC):
    def __init__(self, stream: TextIO) -> None:
        self._stream, self._begun = stream, False
        self._names: list[str] = []

    def add(self, columns: Columns) -> None:
        self._names = list(columns)
        for chunk in _chunks(columns):
            self._write(chunk)
            self._begun = True

    def finish(self) -> None:
        if not self._begun:
            self._write([[] for _ in self._names])

    @abstractmethod
    def _write(self, chunk: list[list[Any]]) -> None:
        """Write these rows, after the heading if they are the first."""


class _JsonWriter(RowWriter):
    def _write(self, chunk: list[list[Any]]) -> None:
        encode, separator = json.JSONEncoder(allow_nan=False).encode, ",\n" if self._begun else "[\n"
        values = ([value if type(value) is str else plain(value) for value in column] for column in chunk)
        for row in zip(*values, strict=True):
            self._stream.write(separator + encode(dict(zip(self._names, row, strict=True))))
            separator = ",\n"

    def finish(self) -> None:
        self._stream.write("\n]\n" if self._begun else "[]\n")


class _CsvWriter(RowWriter):
    def _write(self, chunk: list[list[Any]]) -> None:
        writer = csv.writer(self, lineterminator="\r\n")
        writer.writerows([] if self._begun else [map(for_spreadsheet, self._names)])
        writer.writerows(zip(*map(self._cells, chunk), strict=True))

    def write(self, line: str) -> None:
        """csv quotes only the characters of its own line end, so it is given both and the return is cut."""
        self._stream.write(line[:-2] + "\n")

    @staticmethod
    def _cells(column: list[Any]) -> Iterator[str]:
        kinds = set(map(type, column))
        if kinds == {int} or (kinds == {float} and not any(map(math.isnan, column))):
            return map(repr, column)
        return (for_spreadsheet(value) if isinstance(value, str) else as_text(value) for value in column)


class _TableWriter(RowWriter):
    def __init__(self, stream: TextIO) -> None:
        super().__init__(stream)
        self._widths: dict[str, int] = {}
        self._kinds: dict[str, set[type]] = {}

    def make_room(self, names: list[str], chunk: list[list[Any]]) -> list[list[str]]:
        """Fit each column's width and side to these rows too, and give their texts."""
        texts = list(map(_cells, names, chunk))
        for name, column, cells in zip(names, chunk, texts, strict=True):
            self._widths[name] = max(self._widths.get(name, 0), _width([for_terminal(name)]), _width(cells))
            self._kinds.setdefault(name, set()).update(map(type, column))
        return texts

    def _write(self, chunk: list[list[Any]]) -> None:
        texts = self.make_room(self._names, chunk)
        numeric = [bool(seen) and seen <= {int, float, type(None)} for seen in self._kinds.values()]
        for cells in [texts] if self._begun else [[[for_terminal(name)] for name in self._names], texts]:
            padded = map(_padded, cells, self._widths.values(), numeric)
            self._stream.writelines("  ".join(row).rstrip() + "\n" for row in zip(*padded, strict=True))


def _cells(name: str, column: list[Any]) -> list[str]:
    kinds = set(map(type, column))
    if name in _LENGTHS and kinds <= {float}:
        return ["" if value != value else f"{value:.{_SHOWN_DECIMALS}f}" for value in column]
    return list(map(for_terminal, column if kinds == {str} else map(as_text, column)))


def _width(cells: list[str]) -> int:
    return max(map(len if all(map(str.isascii, cells)) else display_width, cells), default=0)


def _padded(cells: list[str], width: int, numeric: bool) -> list[str]:
    pad = str.rjust if numeric else str.ljust
    if all(map(str.isascii, cells)):
        return [pad(cell, width) for cell in cells]
    return [pad(cell, width + len(cell) - display_width(cell)) for cell in cells]
