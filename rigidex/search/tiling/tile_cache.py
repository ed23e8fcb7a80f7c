"""What was last loaded from tiles, so that the next task or query need not load and index it again."""

import functools
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any

_CACHE_BYTES = 512 << 20
# With its index, a tile takes up to half as much again as it counts for, so this is a quarter of the limit.
_WORKER_SHARE = 1 / 6


class TileCache:
    def __init__(self, room: float = _CACHE_BYTES) -> None:
        self._entries: OrderedDict[Hashable, tuple[int, threading.Lock, list[Any]]] = OrderedDict()
        self._bytes, self._room = 0, room
        self._lock = threading.Lock()

    def get(self, key: Hashable, size: int, load: Callable[[], Any]) -> Any:
        if size > self._room:
            return load()
        with self._lock:
            self._bytes += size * (key not in self._entries)
            _, loading, slot = self._entries.setdefault(key, (size, threading.Lock(), []))
            self._entries.move_to_end(key)
            while self._bytes > self._room:
                self._bytes -= self._entries.popitem(last=False)[1][0]
        with loading:
            if not slot:
                slot.append(load())
            return slot[0]


def worker_cache() -> TileCache:
    """On a cluster's worker, this stands in for the cache that a tile left behind."""
    from rigidex.search.runners.cluster import worker_memory_limit

    return _shared_cache(min(_CACHE_BYTES, _WORKER_SHARE * worker_memory_limit()))


_shared_cache = functools.cache(TileCache)
