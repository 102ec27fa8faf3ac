"""One BLAS thread: sums then add up in one order, and small matrices don't wait for a pool."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


class _Users:
    """The limit is the whole process's, so it is lifted only when its last user leaves."""

    lock = threading.Lock()
    count = 0
    lowered: Sequence[tuple[Any, int]] = ()


@cache
def _libraries() -> Any:
    return ThreadpoolController().select(user_api="blas").lib_controllers


@contextmanager
def one_thread() -> Iterator[None]:
    with _Users.lock:
        if _Users.count == 0:
            _Users.lowered = [(x, n) for x in _libraries() if (n := x.get_num_threads() or 1) > 1]
            for library, _ in _Users.lowered:
                library.set_num_threads(1)
        _Users.count += 1
    try:
        yield
    finally:
        with _Users.lock:
            _Users.count -= 1
            if _Users.count == 0:
                for library, count in _Users.lowered:
                    library.set_num_threads(count)
