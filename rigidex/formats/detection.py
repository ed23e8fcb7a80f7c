"""Choosing the module that reads a stream."""

import importlib
from collections.abc import Iterator
from types import ModuleType

from rigidex.formats.lines import Lines
from rigidex.formats.names import ALIASES, format_of_name
from rigidex.formats.parsed import BadRecord, Item
from rigidex.formats.sources import Peeked, Source

# The order in which content is tried, from the most telling marks to the least.
_BY_CONTENT = ("xyz", "mol2", "csv", "cif", "sdf", "pdb", "poscar")
_MODULES = {"csv": "cif_table"}
_SAMPLE_BYTES = 2**16


def module_for(format: str) -> ModuleType:
    """The format's module, imported only now so that one format does not pay for another's libraries."""
    format = ALIASES.get(format, format)
    return importlib.import_module(f"rigidex.formats.{_MODULES.get(format, format)}")


def read_source(source: Source, input_format: str | None) -> Iterator[Item]:
    stream = Peeked(source.stream, _SAMPLE_BYTES)
    head = Lines.of_bytes(stream.head).head()
    format = input_format or format_of_name(source.name) or _format_of_content(head)
    if format == "ase":
        from rigidex.formats.ase_files import read

        return read(source._replace(stream=stream))
    if "\0" in head[:1024]:
        raise BadRecord(f"this is binary data, not {format.upper()} text")
    items: Iterator[Item] = module_for(format).read(Lines(stream))
    return items


def _format_of_content(head: str) -> str:
    if not head.strip():
        return "xyz"
    return next(
        (name for name in _BY_CONTENT if "\0" not in head and module_for(name).recognises(head)), "ase"
    )
