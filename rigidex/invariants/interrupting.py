"""Letting Ctrl-C end a long compiled call."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from rigidex.arrays import Ints

Result = TypeVar("Result")


def interruptibly(work: Callable[[Ints], Result], *, brief: bool) -> Result:
    """Run ``work(stop)``, in a thread unless it is known to be ``brief``.

    Python sees no signal while it is inside compiled code, so it waits outside and sets the flag.
    """
    stop = np.zeros(1, np.int64)
    if brief:
        return work(stop)
    with ThreadPoolExecutor(1) as pool:
        try:
            return pool.submit(work, stop).result()
        finally:
            stop[0] = 1
