"""Writing structures to one file, whole or not at all."""

import bz2
import gzip
import io
import lzma
import os
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Any, BinaryIO

from rigidex.errors import OptionError
from rigidex.files import PathLike, replacing
from rigidex.formats.detection import module_for
from rigidex.formats.names import INPUT_FORMATS, format_of_name
from rigidex.structure import Structure

OUTPUT_FORMATS = tuple(name for name in INPUT_FORMATS if name not in ("ase", "mmcif"))
# Read as dialects of a format, but not what that format's writer produces.
_READ_ONLY_SUFFIXES = (".tsv", ".pdbqt")


def check_output_format(path: PathLike, format: str | None = None) -> str:
    """The format in which `write` would write this path. Raises OptionError if there is none."""
    if format is not None:
        if format not in OUTPUT_FORMATS:
            raise OptionError(f"format must be one of {', '.join(OUTPUT_FORMATS)}, not {format!r}")
        return format
    named = format_of_name(os.fspath(path))
    is_read_only = any(suffix.lower() in _READ_ONLY_SUFFIXES for suffix in Path(path).suffixes[-2:])
    if named is None or named not in OUTPUT_FORMATS or is_read_only:
        raise OptionError(
            f"{path}: cannot tell a format to write from the name: end it in .xyz, .extxyz, .sdf, .mol2, "
            ".pdb, .cif, .vasp or .csv, with .gz, .bz2 or .xz after that to compress"
        )
    return named


def write(path: PathLike, structures: Iterable[Structure], format: str | None = None) -> None:
    """Write structures as they come, in the format that the name implies.

    A structure that was read from this format and has not changed since is written as its original record.

    Raises:
        InputError: If the format cannot hold a structure's cell, disorder or dimension. Nothing is written.
    """
    module = module_for(check_output_format(path, format))
    with replacing(path) as scratch, ExitStack() as stack:
        stream = stack.enter_context(_compressed(stack.enter_context(scratch.open("wb")), Path(path).suffix))
        text = io.TextIOWrapper(stream, encoding="utf-8", errors="backslashreplace", newline="\n")
        module.write(stack.enter_context(text), structures)


def _compressed(stream: BinaryIO, suffix: str) -> Any:
    match suffix.lower():
        case ".gz":
            # Without a name or a time, the same structures give the same bytes.
            return gzip.GzipFile("", "wb", compresslevel=6, fileobj=stream, mtime=0)
        case ".bz2":
            return bz2.BZ2File(stream, "wb")
        case ".xz":
            return lzma.LZMAFile(stream, "wb")
    return stream
