"""Results as plain columns, and the columns that describe the structures in them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from rigidex.arrays import Array

if TYPE_CHECKING:
    import pandas as pd


class LazyColumn:
    """A column that is made a slice at a time. As Python objects, ten million ids would take a gigabyte."""

    def __init__(self, length: int, make: Callable[[slice], Any]) -> None:
        self._length, self._make = length, make

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, rows: int | slice) -> Any:
        return self._make(rows) if isinstance(rows, slice) else self._make(slice(rows, rows + 1))[0]


Columns = dict[str, Array | list[Any] | LazyColumn]


@dataclass
class Table:
    """The rows of a result, and what a summary says about them."""

    columns: Columns
    counts: dict[str, Any] = field(default_factory=dict)
    funnel: dict[str, int] = field(default_factory=dict)
    settings: str = ""
    notes: list[str] = field(default_factory=list)  # why a result is empty or incomplete, and what to try

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    def to_frame(self) -> "pd.DataFrame":
        """A DataFrame, with the summary in its ``attrs``."""
        import pandas as pd

        columns = {name: column[:] for name, column in self.columns.items()}
        try:
            frame = pd.DataFrame(columns, copy=False)
        except UnicodeEncodeError:
            # Arrow's strings cannot hold the lone surrogates of a file name that is not UTF-8.
            with pd.option_context("mode.string_storage", "python"):
                frame = pd.DataFrame(columns, copy=False)
        if frame.empty:
            # Text would otherwise get another type than it has when there are rows to tell by.
            numeric = (name for name, values in columns.items() if getattr(values, "dtype", "O") != "O")
            frame = frame.astype(dict.fromkeys(frame.columns.difference(list(numeric)), str))
        frame.attrs.update(self.counts, funnel=self.funnel, notes=self.notes)
        return frame


def counted(count: int, noun: str, plural: str | None = None) -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"
