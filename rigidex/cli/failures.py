"""The one place where errors become messages and exit codes."""

import gc
import os
import signal
import sys
import threading
from contextlib import suppress
from typing import Any

import click

from rigidex.errors import OptionError, RigidexError
from rigidex.report.text import for_terminal

_INTERRUPTED = 130


class _Failure(click.ClickException):
    def __init__(self, message: str, exit_code: int = 1) -> None:
        super().__init__(for_terminal(message))
        self.exit_code = exit_code  # type: ignore[misc]


class CommandGroup(click.Group):
    """Gives every failure one line: exit code 2 for misuse, and 1 for anything else."""

    def invoke(self, context: click.Context) -> Any:
        try:
            return super().invoke(context)
        except click.UsageError as error:
            command = (error.ctx or context).command_path
            raise _Failure(f"{error.format_message()} (see '{command} --help')", 2) from None
        except RigidexError as error:
            raise _Failure(str(error), 2 if isinstance(error, OptionError) else 1) from None
        except BrokenPipeError:
            raise
        except OSError as error:
            cause = error.strerror or str(error)
            raise _Failure(f"{error.filename}: {cause}" if error.filename else cause) from None
        except MemoryError:
            raise _Failure(
                "out of memory; try a smaller threshold, fewer --jobs, or a library as input"
            ) from None
        except KeyboardInterrupt:
            raise _Failure("interrupted", _INTERRUPTED) from None

    def list_commands(self, context: click.Context) -> list[str]:
        return list(self.commands)


def run_process(group: click.Group) -> None:
    """Run the command as the whole life of this process."""
    # Our own threads fill the cores, and the linear algebra that remains is on tiny matrices.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # Imports and results are long-lived, so frequent collection only walks them again and again.
    gc.set_threshold(200_000)
    try:
        group()
    except SystemExit as ending:
        if ending.code and threading.active_count() > 1:
            # A worker may be inside the compiler, which cannot be interrupted and has nothing to save.
            with suppress(OSError):
                sys.stdout.flush()
            os._exit(int(ending.code))
        gc.freeze()
        raise
