"""One line for the user, when numba is not what the rest of this folder takes it to be."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from rigidex.errors import RigidexError

# `pyproject.toml` allows no newer minor version.
TESTED_NUMBA = "0.68.1"


@contextmanager
def explaining_numba_faults() -> Iterator[None]:
    try:
        yield
    except (RigidexError, Warning, MemoryError):
        raise
    except Exception as error:
        version = getattr(sys.modules.get("numba"), "__version__", "")
        is_tested = version.split(".")[:2] == TESTED_NUMBA.split(".")[:2]
        if is_tested and type(error).__module__ == "numba.core.errors":
            # That is numba's verdict on a kernel, and whoever is editing the kernel needs all of it.
            raise
        cause = f"{type(error).__name__}: {error}".splitlines()[0]
        raise RigidexError(
            f"Rigidex cannot use {f'numba {version}' if version else 'this numba'} ({cause:.200}); "
            f"install one that works: pip install numba=={TESTED_NUMBA}"
        ) from error
