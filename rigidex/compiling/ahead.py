"""Compiling entries before they are called, in other processes, since numba uses only one core in each."""

import gc
import os
import subprocess
import sys
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, as_completed
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from numba.core import event

from rigidex.compiling.cache import cache_folders
from rigidex.compiling.decorators import is_compiled
from rigidex.compiling.signatures import compile_entry, named, read_table
from rigidex.errors import RigidexError, RigidexWarning


def compile_all(jobs: int, on_done: Callable[[], None] = lambda: None) -> int:
    """Put every entry in the cache, and say how many there are."""
    names = list(read_table())
    with _Helpers(names, jobs) as helpers:
        for outcome in as_completed(helpers.outcomes.values()):
            if outcome.result():
                raise RigidexError(outcome.result())
            on_done()
    return len(names)


@contextmanager
def compiling_together(jobs: int) -> Iterator[None]:
    """Within the block, once any entry has to be compiled, the `expect`ed ones are too, on ``jobs`` cores."""
    with ExitStack() as stack:
        if jobs > 1:
            _open_blocks.append(_Together(jobs, stack))
            stack.callback(_open_blocks.pop)
            stack.enter_context(event.install_listener("numba:compile", _open_blocks[-1]))
        yield


def expect(names: Callable[[], Iterable[str]]) -> None:
    """Name entries that are about to be called. Those named last are compiled first."""
    for together in _open_blocks[-1:]:
        together.expected = list(dict.fromkeys([*names(), *together.expected]))


class _Together(event.Listener):
    def __init__(self, jobs: int, stack: ExitStack) -> None:
        self.expected: list[str] = []
        self._jobs, self._stack, self._started = jobs, stack, False

    def on_start(self, compiling: Any) -> None:
        if self._started or not self.expected or not cache_folders()[1]:
            return
        self._started, own = True, compiling.data["dispatcher"]
        others = [name for name in self.expected if named(name) is not own and not is_compiled(named(name))]
        with suppress(OSError):
            helpers = self._stack.enter_context(_Helpers(others, self._jobs - 1))
            for name in others:
                self._stack.callback(setattr, named(name), "_cache", named(name)._cache)
                named(name)._cache = _SecondLook(named(name)._cache, name, helpers.provide)

    def on_end(self, _: object) -> None:
        pass


_open_blocks: list[_Together] = []


class _SecondLook:
    """An entry's cache, which after a miss lets another process provide the entry, and looks again."""

    def __init__(self, cache: Any, name: str, provide: Callable[[str], None]) -> None:
        self._cache, self._name, self._provide = cache, name, provide
        self.save_overload, self.cache_path = cache.save_overload, cache.cache_path

    def load_overload(self, *wanted: Any) -> Any:
        compiled = self._cache.load_overload(*wanted)
        if compiled is None:
            self._provide(self._name)
            compiled = self._cache.load_overload(*wanted)
        return compiled


class _Helpers:
    """Processes that take entries from a queue. Each outcome is a problem, or empty."""

    def __init__(self, names: Iterable[str], count: int) -> None:
        self.outcomes: dict[str, Future[str]] = {name: Future() for name in names}
        self._waiting = deque(self.outcomes)
        self._processes: list[subprocess.Popen[str]] = []
        self._count = min(count, len(self._waiting))

    def __enter__(self) -> "_Helpers":
        for _ in range(self._count):
            self._processes.append(_start_helper())
            feeding = self._processes[-1], self._take()
            threading.Thread(target=self._feed, args=feeding, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._waiting.clear()
        for process in self._processes:
            process.kill()
            process.wait()

    def provide(self, name: str) -> None:
        """Wait for a helper that has begun this entry, and meanwhile compile others."""
        if not self._take_back(name):
            while not self.outcomes[name].done() and (spare := self._take_back()):
                compile_entry(spare)
            # Should the helper have failed, the caller compiles the entry after all.
            self.outcomes[name].result()

    def _take_back(self, name: str | None = None) -> str | None:
        """As `_take`, for the caller to compile by itself."""
        if name := self._take(name):
            self.outcomes[name].set_result("")
        return name

    def _take(self, name: str | None = None) -> str | None:
        """Remove this entry, or the next, from the queue; None if it is no longer there."""
        with suppress(IndexError, ValueError):
            if name is None:
                name = self._waiting.popleft()
            else:
                self._waiting.remove(name)
            return name
        return None

    def _feed(self, process: Any, name: str | None) -> None:
        while name:
            answer = ""
            with suppress(OSError):
                print(name, file=process.stdin, flush=True)
                answer = process.stdout.readline()
            self.outcomes[name].set_result(answer.strip() if answer else f"the process compiling {name} died")
            name = self._take()
        for pipe in (process.stdin, process.stdout):
            with suppress(OSError):
                pipe.close()


def _start_helper() -> "subprocess.Popen[str]":
    # The same path gives the same Rigidex. Ctrl-C is this process's to report.
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        env=os.environ
        | {"PYTHONPATH": os.pathsep.join(entry or os.curdir for entry in sys.path), "PYTHONUTF8": "1"},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        encoding="utf-8",
    )


def _serve() -> None:
    warnings.simplefilter("error", RigidexWarning)
    # The compiler's objects are long-lived, so frequent collection only walks them again and again.
    gc.set_threshold(200_000)
    for line in sys.stdin:
        problem = ""
        try:
            compile_entry(line.strip())
        except (RigidexError, RigidexWarning) as error:
            problem = str(error)
        except Exception as error:
            problem = f"{line.strip()} does not compile: {error!r:.200}"
        print(" ".join(problem.split()), flush=True)


if __name__ == "__main__":
    _serve()
