"""Compiled kernels on disk: one file each, named after all that decides its content.

numba's own cache goes by the path and age of one source file, and shares an index between writers. Here a
file never changes its meaning, so any install of the same code may use it, and writers cannot collide.
"""

import functools
import hashlib
import os
import pickle
import re
import secrets
import sys
import tempfile
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import compiler, serialize, types
from numba.core.caching import NullCache
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

from rigidex.compiling.fingerprint import PACKAGE, fingerprint
from rigidex.errors import RigidexWarning

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_SETTINGS_THAT_CHANGE_CODE = "OPT", "BOUNDSCHECK", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "SLP_VECTORIZE"
_X86_64_V3 = "avx avx2 bmi bmi2 cx16 f16c fma lzcnt movbe popcnt sahf sse3 sse4.1 sse4.2 ssse3 xsave"


class KernelCache(NullCache):
    """What a numba dispatcher asks before it compiles, and tells afterwards."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"
        # Taken at import: by the first call the files may hold other code than this process runs.
        try:
            self._sources: str | None = fingerprint(Path(function.__code__.co_filename))
        except OSError:
            self._sources = None

    def stored(self, signature: Any) -> bytes | None:
        for folder in cache_folders()[0] if self._sources else ():
            with suppress(OSError):
                content = (folder / self._file_name(signature)).read_bytes()
                checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
                # LLVM would abort the process on damaged machine code.
                if hashlib.sha256(payload).digest() == checksum:
                    return payload
        return None

    def load_overload(self, signature: Any, context: Any) -> Any:
        # A load needs only the runtime. Importing all that numba can compile takes a quarter of a second.
        rtsys.initialize(context)
        if payload := self.stored(signature):
            # Whatever is wrong with a file, compiling again puts it right.
            with suppress(Exception):
                return compiler.CompileResult._rebuild(context, *pickle.loads(payload))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        # Dynamic globals are addresses, which mean nothing in another process.
        if not self._sources or compiled.library.has_dynamic_globals:
            return
        folder = cache_folders()[1]
        if folder is None:
            _warn_not_saved("no cache folder is writable")
            return
        payload = serialize.dumps(compiled._reduce())
        try:
            _write_whole(folder / self._file_name(signature), hashlib.sha256(payload).digest() + payload)
        except OSError as error:
            _warn_not_saved(f"{folder}: {error.strerror or error}")

    def _file_name(self, signature: Any) -> str:
        digest = _short_digest(self._name, self._sources, [_spelled_out(argument) for argument in signature])
        return f"{self._name.rpartition('.')[2]}-{digest}.kernel"


@functools.cache
def cache_folders() -> tuple[list[Path], Path | None]:
    """The folders to read, and the one to write. Read-only ones, as in a container image, are still read."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    folders = [shipped] if (shipped := shipped_folder()) else []
    for root in filter(None, (numba.config.CACHE_DIR, PACKAGE / "__pycache__", user_cache)):
        folders.append(Path(root).absolute() / "rigidex" / _machine_name(*_target()))
        with suppress(OSError):
            folders[-1].mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folders[-1]).close()
            return folders, folders[-1]
    return folders, None


def shipped_folder() -> Path | None:
    """The kernels that came in the wheel, if they fit this processor and these versions."""
    triple, _, features = _target()
    level, needed = portable_level(triple)
    folder = PACKAGE / "kernels" / _machine_name(triple, level, "")
    return folder if {f"+{each}" for each in needed} <= set(features.split(",")) and folder.is_dir() else None


def portable_level(triple: str) -> tuple[str, list[str]]:
    """LLVM's name for the processor that a wheel's kernels are built for, and the features that it has."""
    return ("x86-64-v3", _X86_64_V3.split()) if triple.startswith("x86_64") else ("generic", [])


def _target() -> tuple[str, str, str]:
    """The system, the processor and its features, after any settings of numba's that override them."""
    return tuple(cpu_target.target_context.codegen().magic_tuple())


def _machine_name(triple: str, processor: str, features: str) -> str:
    """The processor, and a digest of its features and of the tools that write the machine code."""
    versions = numba.__version__, llvmlite.__version__
    settings = [getattr(numba.config, name, None) for name in _SETTINGS_THAT_CHANGE_CODE]
    digest = _short_digest(triple, features, sys.implementation.cache_tag, versions, settings)
    return re.sub(r"[^\w-]", "_", f"{processor or 'generic'}-{digest}")


def _spelled_out(numba_type: Any) -> object:
    """A type's own name leaves out the fields of a named tuple, which another module may have reordered."""
    if isinstance(numba_type, types.BaseNamedTuple):
        owner = numba_type.instance_class
        return owner.__module__, owner.__name__, owner._fields, [_spelled_out(field) for field in numba_type]
    return str(numba_type)


def _short_digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:20]


def _write_whole(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_suffix(f".{secrets.token_hex(8)}.partial")
    try:
        scratch.write_bytes(content)
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


@functools.cache
def _warn_not_saved(cause: str) -> None:
    warnings.warn(
        f"compiled kernels cannot be saved ({cause}), so the next run compiles them again; "
        "set NUMBA_CACHE_DIR to a writable folder with free space",
        RigidexWarning,
        stacklevel=1,
    )
