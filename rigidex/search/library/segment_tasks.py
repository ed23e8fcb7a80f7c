"""Adding structures to a store: their vectors are computed, and their segments written, by a runner."""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from rigidex.batch import Batch, Vectors
from rigidex.formats.options import ReadOptions
from rigidex.formats.output import held_warnings, warn
from rigidex.search.inputs.given import Inputs
from rigidex.search.inputs.portions import Portion
from rigidex.search.inputs.skipping import rows_within_limits
from rigidex.search.library.stored_vectors import vectors_to_store
from rigidex.search.options import Comparison
from rigidex.search.runners.threads import Cancelled, Runner, Work

_PORTIONS_PER_SLOT = 4

# The store calls back for the vectors in the middle of its task, and passes nothing of ours along.
_running: ContextVar[tuple[Work, Callable[[], object]]] = ContextVar("running")


@dataclass
class VectorMaker:
    """Takes on an existing library's settings once the writer's lock is held, and can travel to a worker."""

    comparison: Comparison
    with_asm: bool

    def __call__(self, batch: Batch) -> Vectors:
        work, begin_writing = _running.get()
        vectors = vectors_to_store(batch, self.comparison, self.with_asm, work)
        begin_writing()
        return vectors


class _Gate:
    """Lets a failed add wait for the threads that are writing, and not for those that may be compiling."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._writers, self._closed = 0, False

    def __reduce__(self) -> tuple[type, tuple[()]]:
        # A worker on a cluster is out of reach. Whatever it leaves in staging, the next write clears up.
        return _Gate, ()

    @contextmanager
    def passing(self) -> Iterator[None]:
        with self._changed:
            if self._closed:
                raise Cancelled
            self._writers += 1
        try:
            yield
        finally:
            with self._changed:
                self._writers -= 1
                self._changed.notify_all()

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.wait_for(lambda: not self._writers)


def map_segments(
    runner: Runner, on_skip: Callable[[str], None] | None, task: Callable[[Any], Any], items: Iterable[Any]
) -> Iterator[Any]:
    """Run the store's task on each item. However this ends, no thread writes to the library afterwards."""
    gate = _Gate()
    try:
        for result, messages in runner.map(partial(_write_segment, task, gate), items, runner.slots + 1):
            for message in messages:
                (on_skip if on_skip and message.startswith("skipped ") else warn)(message)
            if isinstance(result, list):
                runner.monitor.advance(sum(entry.rows for entry, _ in result))
            yield result
    finally:
        gate.close()


def _write_segment(task: Callable[[Any], Any], gate: _Gate, item: Any, work: Work) -> tuple[Any, list[str]]:
    messages: list[str] = []
    with ExitStack() as stack:
        stack.callback(_running.reset, _running.set((work, lambda: stack.enter_context(gate.passing()))))
        stack.callback(held_warnings.reset, held_warnings.set(messages))
        return task(item), messages


def portions_for_workers(inputs: Inputs, runner: Runner) -> list[Portion]:
    """The input as runs of files, if a cluster's workers all see them. Otherwise the client has to read."""
    portions = None if runner.shares_tasks else inputs.portions(_PORTIONS_PER_SLOT * runner.slots)
    try:
        runner.prepare(_require_visible, [portions[0], portions[-1]] if portions else [])
    except FileNotFoundError:
        return []
    return portions or []


def read_portion(portion: Portion, vectors: VectorMaker) -> Iterator[Batch]:
    return within_limits(portion.read(), vectors, portion.options)


def within_limits(batches: Iterable[Batch], vectors: VectorMaker, options: ReadOptions) -> Iterator[Batch]:
    """The batches without what --skip-bad leaves out, by the library's settings once they are known."""
    for batch in batches:
        rows = rows_within_limits(batch, None, vectors.comparison, options)
        if rows is None or len(rows):
            yield batch if rows is None else batch.take(rows)


def _require_visible(portion: Portion, work: Work) -> None:
    if not portion.is_visible():
        raise FileNotFoundError


class Numbering:
    """Gives each structure without an id its position in the input."""

    def __init__(self) -> None:
        self.needed = False
        self._count = 0

    def __call__(self, batch: Batch) -> Batch:
        ids, start = list(batch.ids), self._count
        self._count += len(ids)
        self.needed |= None in ids
        return replace(batch, ids=[str(at) if name is None else name for at, name in enumerate(ids, start)])
