"""Decoded contents of recently used records. Records never change and ids are never reused, so nothing goes stale."""

import threading
from collections import OrderedDict
from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")

_CAPACITY_BYTES = 256 * 2**20
_entries: OrderedDict[tuple[str, str], tuple[Any, int]] = OrderedDict()
_lock = threading.Lock()


def cached(record_id: str, what: str, load: Callable[[], tuple[T, int]]) -> T:
    """`load` gives the value, which callers share and must not change, and about how many bytes it takes."""
    key = record_id, what
    with _lock:
        if key in _entries:
            _entries.move_to_end(key)
            return _entries[key][0]
    value, size = load()
    with _lock:
        _entries[key] = value, max(size, 2**18)
        while len(_entries) > 1 and sum(size for _, size in _entries.values()) > _CAPACITY_BYTES:
            _entries.popitem(last=False)
    return value


def forget(record_id: str, what: str) -> None:
    with _lock:
        _entries.pop((record_id, what), None)
