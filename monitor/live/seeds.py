"""Seeding large books' records on a thread of its own, one book after another."""

import threading
from collections.abc import Callable
from concurrent.futures import Future

from monitor.engine.archive import Seeded

_TURN = threading.Lock()


def seed_meanwhile(work: Callable[[], Seeded]) -> Future[Seeded]:
    seeds = Future[Seeded]()

    def run() -> None:
        with _TURN:
            try:
                seeds.set_result(work())
            except Exception as error:
                seeds.set_exception(error)

    # Not an executor's thread, for which a worker that is told to stop would wait.
    threading.Thread(target=run, name="seeding", daemon=True).start()
    return seeds
