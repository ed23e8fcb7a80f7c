"""Output files that appear whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rigidex.errors import RigidexError

PathLike = str | os.PathLike[str]


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path beside ``path``, and move it into place only if the block succeeds."""
    target = Path(path)
    if target.is_dir():
        raise RigidexError(f"{path}: cannot write: it is a folder")
    if target.exists() and not target.is_file():
        # A device or pipe such as /dev/stdout has to be written through, not replaced.
        yield target
        return
    target = target.resolve()
    scratch = target.with_name(f".{secrets.token_hex(4)}.partial.{target.name[-100:]}")
    try:
        scratch.touch(exist_ok=False)
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
    except OSError as error:
        raise RigidexError(f"{path}: cannot write: {error.strerror or error}") from error
    finally:
        if scratch.exists():
            scratch.unlink()
