"""Progress, notices, warnings and summaries, all on standard error."""

import sys
import threading
import time
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import click

from rigidex.errors import RigidexWarning
from rigidex.report.text import for_terminal
from rigidex.search.runners.progress import STAGES, Monitor, current_monitor

# Without a terminal to draw on, a long stage leaves a line in the log this often.
_SECONDS_PER_LINE = 30.0


class Terminal(Monitor):
    def __init__(self, quiet: bool, verbose: bool = False) -> None:
        self.quiet, self.verbose = quiet, verbose
        self._skipped = 0
        # Rich's display, while it has a row, and the row of the present stage.
        self._bar: Any = None
        self._task: Any = None
        self._drawing = threading.Lock()
        self._stage, self._done, self._total, self._compared = "Working", 0, None, 0
        self._last_line = time.monotonic()
        self._kernels_ready: int | None = None

    @contextmanager
    def stage(self, description: str, total: int | None) -> Iterator[None]:
        self._stage, self._done, self._total, self._compared = description, 0, total, 0  # type: ignore[assignment]
        if self._task is not None or not self._draws():
            yield
            return
        with self._row(description, total=total, detail="") as self._task:
            try:
                yield
            finally:
                self._task = None

    @contextmanager
    def compiling(self, ready: int, expected: int) -> Iterator[None]:
        """A wait for one kernel, on any thread, and within a stage or not."""
        previous, self._kernels_ready = self._kernels_ready, ready
        if previous is None:
            self.notice(
                "compiling the kernels that this command needs; this happens once and takes up to a minute"
            )
        detail = f"{ready + 1} of about {expected}"
        if self._draws():
            with self._row("Compiling kernel", completed=ready, total=expected, detail=detail):
                yield
            return
        if ready != previous:
            self.notice(f"Compiling kernel {detail}")
        yield

    def _draws(self) -> bool:
        return not self.quiet and sys.stderr.isatty()

    @contextmanager
    def _row(self, description: str, **fields: Any) -> Iterator[Any]:
        with self._drawing:
            bar = self._bar = self._bar or _progress_bar()
            task = bar.add_task(description, **fields)
            bar.start()
        try:
            yield task
        finally:
            with self._drawing:
                if len(bar.tasks) == 1:
                    self._bar = None
                    bar.stop()
                bar.remove_task(task)

    def advance(self, amount: int) -> None:
        self._done += amount
        self._show()

    def compared(self, count: int) -> None:
        self._compared += count
        self._show()

    def _show(self) -> None:
        detail = f"{self._done:,} of {self._total:,}" if self._total else f"{self._done:,}"
        detail += f", exact distances: {self._compared:,}" if self._compared else ""
        with self._drawing:
            if self._task is not None:
                self._bar.update(self._task, completed=self._done, detail=detail)
        if not self._bar and time.monotonic() - self._last_line > _SECONDS_PER_LINE:
            self.notice(f"{self._stage}: {detail}")

    def notice(self, message: str) -> None:
        if not self.quiet:
            self._say(message)

    def warn(self, message: object) -> None:
        self._say(f"warning: {message}")

    def skipped(self, message: str) -> None:
        self._skipped += 1
        self._say(message if message.startswith("skipped") else f"skipped: {message}")

    def summarise(
        self, lines: Iterable[str], notes: Iterable[str] = (), funnel: Mapping[str, int] | None = None
    ) -> None:
        if self.verbose and funnel:
            left = " → ".join(f"{count:,} {STAGES[stage]}" for stage, count in funnel.items())
            lines = [*lines, f"pairs left: {left}"]
        skipped = [f"{self._skipped:,} skipped (listed above)"] if self._skipped else []
        for line in (*lines, *skipped, *(f"note: {note}" for note in notes)):
            self.notice(line)

    def _say(self, line: str) -> None:
        self._last_line = time.monotonic()
        if bar := self._bar:
            bar.console.print(for_terminal(line), markup=False, highlight=False, emoji=False, soft_wrap=True)
        else:
            click.echo(for_terminal(line), err=True)


def _progress_bar() -> Any:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = (
        TextColumn("{task.description}"),
        BarColumn(),
        TextColumn("{task.fields[detail]}"),
        TimeElapsedColumn(),
    )
    return Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False, refresh_per_second=5
    )


def current_terminal() -> Terminal:
    """The running command's terminal. From its first use it also shows progress, warnings and compilation."""
    context = click.get_current_context()
    if "terminal" not in context.meta:
        context.meta["terminal"] = context.with_resource(
            _listening(Terminal(context.meta.get("quiet", False), context.meta.get("verbose", False)))
        )
    return context.meta["terminal"]


@contextmanager
def _listening(terminal: Terminal) -> Iterator[Terminal]:
    from rigidex.compiling.ahead import showing_progress

    token = current_monitor.set(terminal)
    try:
        with warnings.catch_warnings(), showing_progress(terminal.compiling):
            warnings.simplefilter("always", RigidexWarning)
            warnings.showwarning = lambda message, *_, **__: terminal.warn(message)
            yield terminal
    finally:
        current_monitor.reset(token)
