"""ASE's exceptions as our own."""

from collections.abc import Iterator
from contextlib import contextmanager

from rigidex.formats.records.parsed import BadRecord


@contextmanager
def failures_of_ase(format: str) -> Iterator[None]:
    try:
        yield
    except BadRecord:
        raise
    except Exception as error:
        # Its many parsers fail in as many ways, and none can go on afterwards.
        cause = f"{type(error).__name__} {str(error)[:200]}"
        raise BadRecord(f"ASE cannot read this as {format}: {cause}") from None
