"""Refitting in another process, so that ticks don't wait for it."""

import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor

from models import storage
from models.contract import Fitted
from models.core.returns import Returns
from monitor.engine.measure.fitting import fit_now

log = logging.getLogger("tailwatch")

ATTEMPTS = 3


class RefitProcess:
    """A Refitter. If its process dies, the same fit is made again, so no figure changes."""

    def __init__(self) -> None:
        self._pool: ProcessPoolExecutor | None = None
        self._lock = threading.Lock()

    def __call__(self, spec: str, window: Returns) -> Callable[[], Fitted | str]:
        started = self._submit(spec, window)

        def wait() -> Fitted | str:
            future = started
            for attempt in range(1, ATTEMPTS + 1):
                try:
                    outcome = future.result()
                except BrokenExecutor:
                    log.warning("the refit process died; fitting %s again", spec)
                    future = self._submit(spec, window) if attempt < ATTEMPTS else future
                else:
                    return outcome if isinstance(outcome, str) else storage.load(outcome)
            return fit_now(spec, window)

        return wait

    def _submit(self, spec: str, window: Returns) -> "Future[bytes | str]":
        with self._lock:
            while True:
                if self._pool is None:
                    context = multiprocessing.get_context("spawn")
                    self._pool = ProcessPoolExecutor(1, context, _settle_in)
                try:
                    return self._pool.submit(_fit, spec, window)
                except BrokenExecutor:
                    self._pool.shutdown(wait=False)
                    self._pool = None

    def close(self) -> None:
        """End the process, even in the middle of a fit."""
        for child in multiprocessing.active_children():
            child.kill()
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)


def _settle_in() -> None:
    """Yield to the worker, leave Ctrl-C to it, and don't outlive it."""
    os.nice(10)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(0)


def _fit(spec: str, window: Returns) -> bytes | str:
    outcome = fit_now(spec, window)
    return outcome if isinstance(outcome, str) else storage.dump(outcome)
