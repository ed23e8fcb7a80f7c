"""What a library needs of the operating system: durable writes, locks and held-back interrupts."""

import errno
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

if sys.platform == "win32":
    import msvcrt

    def try_lock(descriptor: int, shared: bool = False) -> bool:
        """Windows has no shared lock, and needs none here: it does not delete a file that is mapped."""
        try:
            if not shared:
                msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        except PermissionError:
            return False
        return True

    def unlock(descriptor: int) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_UNLCK, 1)

    def sync_folder(folder: Path) -> None:
        """Windows cannot open a folder to flush it."""

    def allow_open_files(count: int) -> None:
        """A mapping holds a handle rather than a descriptor, and Windows has millions of those."""

else:
    import fcntl
    import resource

    def try_lock(descriptor: int, shared: bool = False) -> bool:
        """Take a lock, if it is free, that the system releases when the process dies."""
        try:
            fcntl.flock(descriptor, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        return True

    def unlock(descriptor: int) -> None:
        """Release a lock. Closing the file would not, while a forked child shares the descriptor."""
        fcntl.flock(descriptor, fcntl.LOCK_UN)

    def sync_folder(folder: Path) -> None:
        """Make the folder's list of names survive a power cut."""
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        except OSError as error:
            # Some network file systems flush folders by themselves and refuse to be asked.
            if error.errno not in (errno.EINVAL, errno.ENOTSUP):
                raise
        finally:
            os.close(descriptor)

    def allow_open_files(count: int) -> None:
        """Raise the soft limit on descriptors, as far as allowed, if so many would use up much of it."""
        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = 4 * count if hard == resource.RLIM_INFINITY else min(4 * count, hard)
        if soft != resource.RLIM_INFINITY and soft < wanted:
            with suppress(ValueError, OSError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def write_new_file(path: Path, content: bytes | memoryview) -> None:
    """Create a file and wait until its content is on the disk."""
    with path.open("xb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


@contextmanager
def interrupt_deferred() -> Iterator[None]:
    """Hold back Ctrl-C until a short block ends."""
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    received = []
    signal.signal(signal.SIGINT, lambda number, frame: received.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if received:
            handler(signal.SIGINT, None)
