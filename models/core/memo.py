"""A bounded memory of results that are pure functions of their keys."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

T = TypeVar("T")


class Memo(Generic[T]):
    """Keeps the `size` results that were used last. A key must hold all that a result rests on."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._results: OrderedDict[Hashable, T] = OrderedDict()
        self._lock = threading.Lock()

    def get(self, key: Hashable, compute: Callable[[], T]) -> T:
        with self._lock:
            if key in self._results:
                self._results.move_to_end(key)
                return self._results[key]
            # What makes way goes first, so that the new result may take its memory.
            if len(self._results) >= self._size:
                self._results.popitem(last=False)
        result = compute()
        with self._lock:
            self._results[key] = result
            if len(self._results) > self._size:
                self._results.popitem(last=False)
        return result

    def clear(self) -> None:
        with self._lock:
            self._results.clear()

    def __reduce__(self) -> tuple[type, tuple[int]]:
        # A copy for another process starts empty, and has its own lock.
        return Memo, (self._size,)
