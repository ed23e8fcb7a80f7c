"""The object behind a kernel that Python calls."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numba.core.registry import CPUDispatcher

from rigidex.compiling.cache import KernelCache
from rigidex.compiling.signatures import name_of, recorded_types
from rigidex.compiling.steps import EntryCompiler, LightCompiler

_OPTIONS = {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


class Entry(CPUDispatcher):
    def __init__(self, function: Callable[..., Any], light: bool = False) -> None:
        super().__init__(function, {}, dict(_OPTIONS), LightCompiler if light else EntryCompiler)
        self._cache = self._stored = KernelCache(function)

    @functools.cached_property
    def was_stored(self) -> bool:
        return self._stored.holds(recorded_types(name_of(self)))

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
