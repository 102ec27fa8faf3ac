"""Instruments' bars by day, apart from their closes, so that only models that read them pay."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from datetime import date

import numpy as np
from msgspec import Struct

from models.core.bars import Bars, in_returns, no_bars
from models.core.returns import Floats, Returns
from models.core.trading_days import Counts

_EPOCH = date(1970, 1, 1).toordinal()


def ordinals(days: np.ndarray) -> Counts:
    return days.astype("datetime64[D]").astype(np.int64) + _EPOCH


class DailyBars(Struct, frozen=True):
    """By symbol: ascending days, as ordinals, and a bar for each, as in `models.core.bars`."""

    by_symbol: dict[str, tuple[Counts, Floats]] = {}

    @classmethod
    def of(cls, entries: Iterable[tuple[str, Counts, Bars]]) -> "DailyBars":
        """Empty bars are left out. Of two bars for one symbol and day, the later is kept."""
        parts: dict[str, list[tuple[Counts, Bars]]] = {}
        for symbol, days, bars in entries:
            parts.setdefault(symbol, []).append((days, bars))
        found = {}
        for symbol, own in parts.items():
            days, bars = (np.concatenate(each)[::-1] for each in zip(*own, strict=True))
            rows = np.unique(days, return_index=True)[1]
            if len(rows := rows[~np.isnan(bars[rows]).all(axis=1)]):
                found[symbol] = days[rows], bars[rows]
        return cls(found)

    def entries(self) -> list[tuple[str, Counts, Bars]]:
        return [(symbol, *own) for symbol, own in self.by_symbol.items()]

    def on(self, days: Counts, symbols: Sequence[str]) -> Bars:
        """Days × symbols × fields."""
        found = no_bars(len(days), len(symbols))
        for column, symbol in enumerate(symbols):
            if symbol in self.by_symbol:
                own, bars = self.by_symbol[symbol]
                rows = np.minimum(own.searchsorted(days), len(own) - 1)
                found[own[rows] == days, column] = bars[rows[own[rows] == days]]
        return found

    def beside(self, returns: Returns, days: Counts, closes: Floats) -> Returns:
        """The returns with their bars. `days` and `closes` have a row for each of theirs."""
        bars = in_returns(self.on(days, returns.symbols), closes, returns.logs)
        return replace(returns, bars=bars)

    def with_day(self, day: date, symbols: Sequence[str], bars: Bars) -> "DailyBars":
        days = np.array([day.toordinal()])
        new = ((symbol, days, bar[None]) for symbol, bar in zip(symbols, bars, strict=True))
        return DailyBars.of([*self.entries(), *new])

    def within(self, first: int, last: int, symbols: Collection[str]) -> "DailyBars":
        return DailyBars.of(
            (symbol, days[kept], bars[kept])
            for symbol, days, bars in self.entries()
            if symbol in symbols and (kept := (days >= first) & (days <= last)).any()
        )

    def moved(self, symbol: str, days: np.ndarray, to: np.ndarray) -> "DailyBars":
        """After a repair that gives some of an instrument's closes other dates."""
        if symbol not in self.by_symbol:
            return self
        own, bars = self.by_symbol[symbol]
        dates = dict(zip(ordinals(days).tolist(), ordinals(to).tolist(), strict=True))
        new = np.array([dates.get(day, day) for day in own.tolist()])
        return DailyBars(self.by_symbol | DailyBars.of([(symbol, new, bars)]).by_symbol)
