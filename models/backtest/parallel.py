"""Spreading a comparison's models over the cores. The records don't depend on how."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import Any

from threadpoolctl import threadpool_limits

from models.backtest.records import Backtest, Rolled, record_together
from models.catalogue import Spec
from models.core.errors import ModelError

# Starting a process and loading the compiled code costs about as much as this many forecasts.
_WORTH_A_PROCESS = 4_000
_SLOWEST_FIRST = (
    "realized",
    "intraday",
    "default",
    "copula",
    "dcc",
    "bekk",
    "vech",
    "ogarch",
    "ccc",
    "caviar",
    "garch",
)
_shared: dict[str, Any] = {}


def record_all(
    specs: Sequence[Spec], backtest: Backtest, advance: Callable[[int], None], cores: int
) -> list[Rolled | str]:
    """Each spec's record, or why it has none. `advance` is told of the periods done."""
    groups = margin_groups(specs)
    work = len(specs) * len(backtest.plan.rows)
    workers = min(cores, len(groups), 1 + work // _WORTH_A_PROCESS)
    # Another process could not import a class that was defined in a notebook.
    if workers > 1 and not any(spec.given for spec in specs):
        results = _in_processes(groups, backtest, advance, workers)
    else:
        results = [_record(group, backtest, advance) for group in groups]
    found = {
        spec: record
        for group, records in zip(groups, results, strict=True)
        for spec, record in zip(group, records, strict=True)
    }
    return [found[spec] for spec in specs]


def margin_groups(specs: Sequence[Spec]) -> list[list[Spec]]:
    """The different specs, those with the same margins together, and the slowest groups first."""
    groups: dict[Hashable, list[Spec]] = {}
    order = {name: place for place, name in enumerate(_SLOWEST_FIRST)}
    for spec in sorted(dict.fromkeys(specs), key=lambda spec: order.get(spec.name, len(order))):
        options = dict(spec.options)
        margins = tuple(options.get(key) for key in ("vol", "dist", "mean", "lags", "exog"))
        shares = spec.name in ("ccc", "dcc", "copula")
        groups.setdefault(margins if shares else spec, []).append(spec)
    return list(groups.values())


def _record(
    specs: list[Spec], backtest: Backtest, advance: Callable[[int], None]
) -> list[Rolled | str]:
    # Only libraries that are loaded can be limited, and a model loads its own.
    for spec in specs:
        spec.model  # noqa: B018
    with threadpool_limits(1, user_api="blas"):
        return record_together(specs, backtest, advance)


def _in_processes(
    groups: list[list[Spec]], backtest: Backtest, advance: Callable[[int], None], workers: int
) -> list[list[Rolled | str]]:
    context = multiprocessing.get_context("spawn")
    with _clean_start():
        done, stop = context.Value("q", 0), context.RawValue("b", False)
        with ProcessPoolExecutor(workers, context, _start_worker, (done, stop)) as pool:
            try:
                futures = [pool.submit(_record, group, backtest, _count) for group in groups]
                reported, waiting = 0, set(futures)
                while waiting:
                    finished, waiting = wait(waiting, timeout=0.2)
                    for future in finished:
                        future.result()
                    # Without the lock, which a killed worker may have taken with it.
                    now = done.get_obj().value
                    advance(now - reported)
                    reported = now
                return [future.result() for future in futures]
            except BrokenProcessPool:
                raise ModelError(
                    "a worker process was killed, perhaps for want of memory"
                ) from None
            except BaseException:
                stop.value = True
                raise


@contextmanager
def _clean_start() -> Iterator[None]:
    """Keep the current folder, which may hold a user's own modules, off the workers' path."""
    before = os.environ.get("PYTHONSAFEPATH")
    os.environ["PYTHONSAFEPATH"] = "1"
    try:
        yield
    finally:
        if before is None:
            del os.environ["PYTHONSAFEPATH"]
        else:
            os.environ["PYTHONSAFEPATH"] = before


def _start_worker(done: Any, stop: Any) -> None:
    # The parent takes Ctrl-C, and passes it on through `stop`.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    _shared["done"] = done
    threading.Thread(target=_exit_when_unwanted, args=(stop,), daemon=True).start()


def _exit_when_unwanted(stop: Any) -> None:
    parent = multiprocessing.parent_process()
    while parent and parent.is_alive() and not stop.value:
        parent.join(0.2)
    os._exit(1)


def _count(periods: int) -> None:
    with _shared["done"].get_lock():
        _shared["done"].value += periods
