"""A digest of a source file and of all the package's files that it imports, whatever their path or age."""

import functools
import hashlib
import re
from pathlib import Path

PACKAGE = Path(__file__).parents[1]

# Parsing every file would slow each start. A test checks that the package imports itself in no other way.
_IMPORT = re.compile(r"^ *from rigidex\.([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)


@functools.cache
def fingerprint(source: Path) -> str:
    digests = sorted(hashlib.sha256(_text(file).encode()).digest() for file in import_closure(source))
    return hashlib.sha256(b"".join(digests)).hexdigest()


def import_closure(source: Path) -> set[Path]:
    """``source``, and every file that it reaches through imports of this package."""
    reached, waiting = {source}, [source]
    while waiting:
        new = _imported_by(waiting.pop()) - reached
        reached |= new
        waiting.extend(new)
    return reached


@functools.cache
def _text(source: Path) -> str:
    return source.read_text(encoding="utf-8")


@functools.cache
def _imported_by(source: Path) -> frozenset[Path]:
    """An imported name is a module of its own, or else comes from the one that it is imported from."""
    files = (
        _file_of(f"{parent}.{name}") or _file_of(parent)
        for parent, listed in _IMPORT.findall(_text(source))
        for name in re.findall(r"\w+", listed)
    )
    return frozenset(filter(None, files))


@functools.cache
def _file_of(module: str) -> Path | None:
    place = PACKAGE.joinpath(*module.split("."))
    return next((file for file in (place / "__init__.py", Path(f"{place}.py")) if file.is_file()), None)
