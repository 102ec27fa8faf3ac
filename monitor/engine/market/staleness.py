"""Noticing that a held instrument has stopped ticking, and that it has resumed."""

from collections.abc import Iterable

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from models.core.returns import Floats
from monitor.engine.events import Outbox, StaleData, moment

MAX_NOTICE_SECONDS = 60.0


class Staleness(Struct):
    """`stale` has the time of each stale symbol's last tick.

    A symbol is first `overdue`, from some time, and stale only if it is still silent a while
    later. Otherwise the first tick after any pause in a sparse feed would make the rest stale.
    """

    stale: dict[str, float] = {}
    overdue: dict[str, float] = {}

    def check(
        self,
        now: float,
        symbols: tuple[str, ...],
        due_from: Floats,
        ticked_at: Floats,
        allowed: Floats,
        out: Outbox,
    ) -> float:
        """Judge silences, which count from `due_from` and may last `allowed` (infinite if a
        symbol isn't held). Returns the time until which no check is needed."""
        notice = np.minimum(allowed / 2, MAX_NOTICE_SECONDS)
        deadline = due_from + allowed - notice
        overdue = np.flatnonzero(now > deadline).tolist()
        self.overdue = {symbols[i]: self.overdue.get(symbols[i], now) for i in overdue}
        silent = [i for i in overdue if now - self.overdue[symbols[i]] >= notice[i]]
        self.mark(now, symbols, silent, ticked_at, out)
        return now if self.overdue else float(deadline.min())

    def mark(
        self,
        now: float,
        symbols: tuple[str, ...],
        columns: Iterable[int],
        ticked_at: Floats,
        out: Outbox,
    ) -> None:
        for column in columns:
            if (symbol := symbols[column]) not in self.stale:
                last = self.stale[symbol] = float(ticked_at[column])
                out.emit("data.stale", now, (symbol, last, now), StaleData(symbol, moment(last)))

    def recover(
        self, index: dict[str, int], ticked_at: Floats, watched: NDArray[np.bool_], out: Outbox
    ) -> None:
        """Announce the symbols that tick again, and forget those that are no longer held."""
        for symbol, last in list(self.stale.items()):
            column = index.get(symbol)
            if column is not None and ticked_at[column] > last:
                time = float(ticked_at[column])
                out.emit("data.recovered", time, (symbol, last, time), StaleData(symbol))
            elif column is not None and watched[column]:
                continue
            del self.stale[symbol]
