"""Output files that appear whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from rigidex.errors import OptionError, RigidexError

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


def require_not_input(outputs: Iterable[PathLike | None], inputs: Iterable[PathLike]) -> None:
    """Refuse outputs that would overwrite an input or each other, land in a library, or be unwritable."""
    targets = [(output, Path(output).resolve()) for output in outputs if output is not None]
    for place, (output, target) in enumerate(targets):
        if target.is_dir() or not target.parent.is_dir():
            raise RigidexError(
                f"{output}: cannot write: {'it is a folder' if target.is_dir() else 'no such folder'}"
            )
        if (target.is_file() or not Path(output).exists()) and not os.access(target.parent, os.W_OK):
            raise RigidexError(f"{output}: cannot write: its folder is read-only")
        if any(target == earlier for _, earlier in targets[:place]):
            raise OptionError(f"{output}: two outputs are given this one name")
    for source in inputs if targets else ():
        for output, target in targets:
            if Path(source).is_dir() and Path(source).resolve() in target.parents:
                raise OptionError(f"{output}: it lies inside the library {source}; choose another place")
            if target.exists() and Path(source).exists() and target.samefile(source):
                raise OptionError(f"{output}: writing it would overwrite an input; choose another name")
