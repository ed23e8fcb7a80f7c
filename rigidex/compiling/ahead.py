"""Compiling entries before they are called, in other processes, since numba uses only one core in each."""

import gc
import os
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, as_completed
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from queue import SimpleQueue

from rigidex.compiling.cache import cache_folders
from rigidex.compiling.entries import watchers
from rigidex.compiling.signatures import compile_entry, named, read_table
from rigidex.errors import RigidexError, RigidexWarning

_INDEX = ["index.forest._grow", "index.forest.probe_leaves", "index.vectors.vector_gaps"]

# The entries that each common search calls, in order. When one has to be compiled, those after it probably
# will too. A wrong guess wastes time on another core, and changes no result.
COMMON_SEARCHES = [
    [
        "engine.molecules.atom_bounds.write_outlines",
        "engine.molecules.acm.write_acm",
        *_INDEX,
        "engine.molecules.atom_bounds.bottleneck_bounds",
        "engine.molecules.plain_bottleneck.plain_distances",
        "engine.overlay.alignment.align_pairs",
    ],
    [
        "engine.molecules.bottleneck.bottleneck_distances",
        "engine.overlay.molecules.distances.least_rmsds",
        "engine.overlay.alignment.align_pairs",
    ],
    [
        "engine.overlay.molecules.frames._write_frames",
        "engine.overlay.molecules.distances.least_rmsds",
    ],
    [
        "engine.crystals.sites.describe_sites",
        *_INDEX,
        "engine.crystals.pdd.pdd_distances",
        "engine.crystals.distance._compare_sites",
        "engine.overlay.crystals.primitive._write_cells",
        "engine.overlay.crystals.rmsd.overlay_crystals",
    ],
]


def compile_all(jobs: int, on_done: Callable[[], None] = lambda: None) -> None:
    """Put every entry in the cache."""
    with closing(_Helpers(jobs)) as helpers:
        for outcome in as_completed([helpers.compile(name) for name in read_table()]):
            if problem := outcome.result():
                raise RigidexError(problem)
            on_done()


@contextmanager
def compiling_together(jobs: int) -> Iterator[None]:
    """Within the block, when an entry has to be compiled, those that follow it are too, on ``jobs`` cores."""
    seen: set[str] = set()
    given: dict[str, Future[str]] = {}

    @contextmanager
    def share_the_work(name: str) -> Iterator[None]:
        seen.add(name)
        for follower in _followers(name) if jobs > 1 and cache_folders()[1] else ():
            if follower not in seen and not named(follower).is_ready():
                seen.add(follower)
                with suppress(OSError):
                    given[follower] = helpers.compile(follower)
        # Cancelling takes an entry back from the queue, and fails once a helper has begun it.
        if (outcome := given.pop(name, None)) and not outcome.cancel():
            for spare in list(given):
                if not outcome.done() and given[spare].cancel():
                    compile_entry(spare)
            # Should the helper have failed, the entry is compiled here after all.
            outcome.result()
        with _without_collecting():
            yield

    with closing(_Helpers(max(1, jobs - 1))) as helpers, _watching(share_the_work):
        yield


def showing_progress(
    show: Callable[[int, int], AbstractContextManager[object]],
) -> AbstractContextManager[None]:
    """Within the block, each wait for an entry is inside ``show(ready, expected)``, which counts entries."""
    expected: set[str] = set()

    def count(name: str) -> AbstractContextManager[object]:
        waiting = {name} | {each for each in {*_followers(name), *expected} if not named(each).is_ready()}
        expected.update(waiting)
        return show(len(expected - waiting), len(expected))

    return _watching(count)


def _followers(name: str) -> list[str]:
    """The entries that come after this one in every common search that has it."""
    rests = [search[search.index(name) + 1 :] for search in COMMON_SEARCHES if name in search]
    shared = set(read_table()).intersection(*rests)
    return [each for each in rests[0] if each in shared] if rests else []


@contextmanager
def _watching(watcher: Callable[[str], AbstractContextManager[object]]) -> Iterator[None]:
    watchers.append(watcher)
    try:
        yield
    finally:
        watchers.remove(watcher)


@contextmanager
def _without_collecting() -> Iterator[None]:
    """Nearly all that the compiler makes lives on, so the garbage collector would walk it for nothing."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


class _Helpers:
    """Up to so many processes that compile entries into the cache, in the order in which they are given."""

    def __init__(self, count: int) -> None:
        self._count, self._queue = count, ThreadPoolExecutor(count)
        self._processes: list[subprocess.Popen[str]] = []
        self._idle: SimpleQueue[subprocess.Popen[str]] = SimpleQueue()

    def compile(self, name: str) -> Future[str]:
        """The outcome is a problem, or empty."""
        if len(self._processes) < self._count:
            self._processes.append(_start_helper())
            self._idle.put(self._processes[-1])
        return self._queue.submit(self._ask, name)

    def _ask(self, name: str) -> str:
        process, answer = self._idle.get(), ""
        assert process.stdout
        with suppress(OSError):
            print(name, file=process.stdin, flush=True)
            answer = process.stdout.readline()
        self._idle.put(process)
        return answer.strip() if answer else f"the process compiling {name} died"

    def close(self) -> None:
        for process in self._processes:
            process.kill()
        self._queue.shutdown(cancel_futures=True)
        for process in self._processes:
            process.communicate()


def _start_helper() -> "subprocess.Popen[str]":
    # The same path gives the same Rigidex. Ctrl-C is this process's to report.
    return subprocess.Popen(
        [sys.executable, "-P", "-c", f"from {__name__} import _serve; _serve()"],
        env=os.environ
        | {"PYTHONPATH": os.pathsep.join(entry or os.curdir for entry in sys.path), "PYTHONUTF8": "1"},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        encoding="utf-8",
    )


def _serve() -> None:
    warnings.simplefilter("error", RigidexWarning)
    for line in sys.stdin:
        problem = ""
        try:
            with _without_collecting():
                compile_entry(line.strip())
        except (RigidexError, RigidexWarning) as error:
            problem = str(error)
        except Exception as error:
            problem = f"{line.strip()} does not compile: {error!r:.200}"
        print(" ".join(problem.split()), flush=True)
