"""Writing columns as an aligned table, CSV or JSON."""

import csv
import json
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TextIO

import numpy as np

from rigidex.report.text import display_width, for_spreadsheet, for_terminal

Columns = Mapping[str, Any]

# Lengths that we computed are shown to this many decimals in a table. CSV and JSON have them in full.
_LENGTHS, _SHOWN_DECIMALS = ("distance", "rmsd", "max_shift"), 6


def write_columns(columns: Columns, format: str, stream: TextIO) -> None:
    values = {
        name: column.tolist() if isinstance(column, np.ndarray) else column
        for name, column in columns.items()
    }
    writers: dict[str, Callable[[Columns, TextIO], None]] = {
        "table": _write_table,
        "csv": _write_csv,
        "json": _write_json,
    }
    writers[format](values, stream)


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
    return "" if value is None else json.dumps(plain(value), ensure_ascii=False)


def _write_json(columns: Columns, stream: TextIO) -> None:
    encode = json.JSONEncoder(allow_nan=False).encode
    rows = zip(
        *([value if type(value) is str else plain(value) for value in column] for column in columns.values()),
        strict=True,
    )
    stream.write("[")
    separator = "\n"
    for row in rows:
        stream.write(separator + encode(dict(zip(columns, row, strict=True))))
        separator = ",\n"
    stream.write("]\n" if separator == "\n" else "\n]\n")


def _write_csv(columns: Columns, stream: TextIO) -> None:
    def cells(column: list[Any]) -> Iterator[str]:
        return (for_spreadsheet(value) if isinstance(value, str) else as_text(value) for value in column)

    # The writer quotes only the characters of its own line end, so it is given both and the return is cut.
    class UnixLines:
        def write(self, line: str) -> None:
            stream.write(line[:-2] + "\n")

    writer = csv.writer(UnixLines(), lineterminator="\r\n")
    writer.writerow(map(for_spreadsheet, columns))
    writer.writerows(zip(*map(cells, columns.values()), strict=True))


def _write_table(columns: Columns, stream: TextIO) -> None:
    padded = [_padded(name, column) for name, column in columns.items()]
    stream.writelines("  ".join(row).rstrip() + "\n" for row in zip(*padded, strict=True))


def _padded(name: str, column: list[Any]) -> list[str]:
    kinds = set(map(type, column))
    if name in _LENGTHS and kinds <= {float}:
        cells = ["" if value != value else f"{value:.{_SHOWN_DECIMALS}f}" for value in column]
    else:
        cells = list(map(for_terminal, column if kinds == {str} else map(as_text, column)))
    cells.insert(0, for_terminal(name))
    pad = str.rjust if kinds and kinds <= {int, float, type(None)} else str.ljust
    if all(map(str.isascii, cells)):
        width = max(map(len, cells))
        return [pad(cell, width) for cell in cells]
    width = max(map(display_width, cells))
    return [pad(cell, width + len(cell) - display_width(cell)) for cell in cells]
