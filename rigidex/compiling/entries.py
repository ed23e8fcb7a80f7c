"""The object behind a kernel that Python calls."""

from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from typing import Any

import numpy as np
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from rigidex.compiling.cache import KernelCache
from rigidex.compiling.compatibility import explaining_numba_faults
from rigidex.compiling.signatures import name_of, recorded_types
from rigidex.compiling.steps import EntryCompiler

_OPTIONS = {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}

# Each is given the name of an entry that is not in the cache, and its block lasts until that entry is ready.
watchers: list[Callable[[str], AbstractContextManager[object]]] = []


class Entry(CPUDispatcher):
    def __init__(self, function: Callable[..., Any]) -> None:
        with explaining_numba_faults():
            super().__init__(function, {}, dict(_OPTIONS), EntryCompiler)
        self._cache = KernelCache(function)

    def is_ready(self) -> bool:
        """Whether it is loaded or in the cache."""
        return bool(self.overloads or self._cache.stored(recorded_types(name_of(self))))

    def compile(self, signature: Any) -> Any:
        with explaining_numba_faults(), global_compiler_lock, ExitStack() as stack:
            if watchers and signature not in self.overloads and not self._cache.stored(signature):
                for watcher in watchers:
                    stack.enter_context(watcher(name_of(self)))
            return super().compile(signature)

    def _compile_for_args(self, *arguments: Any) -> Any:
        """numba calls this when no compiled version fits, and then calls what it returns."""
        # To numba a read-only array, such as a piece of a library, is another type. A copy costs far less
        # than compiling again.
        if any(map(_is_read_only, arguments)):
            return lambda *given: self(*map(_writable, given))
        return super()._compile_for_args(*arguments)


def _is_read_only(value: Any) -> bool:
    if isinstance(value, tuple):
        return any(map(_is_read_only, value))
    return isinstance(value, np.ndarray) and not value.flags.writeable


def _writable(value: Any) -> Any:
    if not _is_read_only(value):
        return value
    if isinstance(value, np.ndarray):
        return value.copy()
    return getattr(value, "_make", tuple)(map(_writable, value))
