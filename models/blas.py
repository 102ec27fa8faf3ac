"""One BLAS thread: sums then add up in one order, and small matrices don't wait for a pool."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


class _Users:
    """The limit is the whole process's, so it is lifted only when its last user leaves."""

    lock = threading.Lock()
    count = 0
    limit: Any = None


@cache
def _libraries() -> Any:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_thread() -> Iterator[None]:
    with _Users.lock:
        if _Users.count == 0:
            _Users.limit = _libraries().limit(limits=1)
        _Users.count += 1
    try:
        yield
    finally:
        with _Users.lock:
            _Users.count -= 1
            if _Users.count == 0:
                _Users.limit.restore_original_limits()
