"""What a search tells its caller while it runs, and the counts that it reports afterwards."""

import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# The stages of the cascade, each counting the pairs that it left.
STAGES = {
    "all": "in all",
    "comparable": "by formula or size",
    "index": "after FAISS",
    "vectors": "after whole vectors",
    "bounds": "after tighter bounds",
    "exact": "by exact distance",
    "overlay": "with an overlay",
}


class Funnel:
    """How many pairs each stage left. Threads may add to it."""

    _lock = threading.Lock()

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()

    def add(self, **counts: int) -> None:
        with self._lock:
            self._counts.update({stage: int(count) for stage, count in counts.items()})

    def counts(self) -> dict[str, int]:
        """Everything that was counted, also outside the stages."""
        return dict(self._counts)

    def stages(self) -> dict[str, int]:
        """The stages that ran, in order."""
        return {stage: self._counts[stage] for stage in STAGES if stage in self._counts}


class Monitor:
    """Listens to long work. This one stays silent; the command line installs one that draws."""

    @contextmanager
    def stage(self, description: str, total: int | None) -> Iterator[None]:
        yield

    def advance(self, amount: int) -> None:
        """More of the present stage is done."""

    def compared(self, count: int) -> None:
        """More exact distances were computed. Called from worker threads."""

    def notice(self, message: str) -> None:
        """Something that explains a wait."""


current_monitor: ContextVar[Monitor] = ContextVar("current_monitor", default=Monitor())  # noqa: B039
