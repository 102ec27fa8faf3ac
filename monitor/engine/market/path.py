"""The day's path: each symbol's last price in each second of event time.

A second's last tick is the same however the ticks fell into polls, and so is every price that is
read from here.
"""

import math
from array import array
from bisect import bisect_right
from collections.abc import Collection, Iterable, Mapping

import numpy as np

from models.core.returns import Floats
from streams.frames import Price

FINE_SECONDS = 300.0
"""How late a message can come and still find its second. Further back a minute's last is kept."""

_PAGE_PRICES, _MOST_LEAVES = 8000, 16

Page = dict[str, tuple[int, bytes, bytes]]
"""By symbol, the place from which its times and prices are replaced, and with what."""


class Path:
    """`touched` has each symbol's earliest second that has changed, for the reader to clear."""

    def __init__(self, pages: Iterable[Page] = ()) -> None:
        self.touched: dict[str, int] = {}
        self._series: dict[str, tuple[array[float], array[float]]] = {}
        self._sealed: list[Page] = []
        self._unsealed_from: dict[str, int] = {}
        # What each checkpoint since the last sealed page has added, and what none has yet.
        self._leaves: list[Page] = []
        self._unsaved_from: dict[str, int] = {}
        for page in pages:
            for symbol, (start, *columns) in page.items():
                series = self._series.setdefault(symbol, (array("d"), array("d")))
                for values, data in zip(series, columns, strict=True):
                    values[start:] = array("d", data)
                self._unsaved_from[symbol] = 0

    def add(self, prices: Iterable[Price]) -> None:
        series, touched, unsaved = self._series, self.touched, self._unsaved_from
        ceil, never = math.ceil, math.inf
        for symbol, time, price, _ in prices:
            if symbol not in series:
                series[symbol] = array("d"), array("d")
            times, values = series[symbol]
            second, place = ceil(time), len(times) - 1
            if place < 0 or (last := times[place]) <= second - 1:
                place += 1
                times.append(time)
                values.append(price)
            elif last <= time:
                times[place], values[place] = time, price
            elif times[place := bisect_right(times, second - 1)] > second:
                times.insert(place, time)
                values.insert(place, price)
            elif time >= times[place]:
                times[place], values[place] = time, price
            if place < unsaved.get(symbol, never):
                unsaved[symbol] = place
            if second < touched.get(symbol, never):
                touched[symbol] = second

    def at(self, symbol: str, times: Floats) -> tuple[Floats, Floats]:
        """The time and price of the last tick by the end of each time's second; NaN if none."""
        known, prices = self._series.get(symbol) or (array("d"), array("d"))
        if not known:
            return np.full(len(times), np.nan), np.full(len(times), np.nan)
        places = np.searchsorted(np.frombuffer(known), np.ceil(times), "right") - 1
        return (
            np.where(places < 0, np.nan, np.frombuffer(known)[places]),
            np.where(places < 0, np.nan, np.frombuffer(prices)[places]),
        )

    def around(self, symbol: str, time: float) -> tuple[tuple[float, float] | None, ...]:
        """The tick that `at` gives and the one after it, each as its time and price."""
        times, prices = self._series.get(symbol) or (array("d"), array("d"))
        after = bisect_right(times, math.ceil(time))
        return tuple(
            (times[place], prices[place]) if 0 <= place < len(times) else None
            for place in (after - 1, after)
        )

    def between(self, symbol: str, after: float, until: float) -> tuple[Floats, Floats]:
        """Copies of the times and prices."""
        times, prices = self._series.get(symbol) or (array("d"), array("d"))
        span = slice(bisect_right(times, after), bisect_right(times, until))
        return np.array(times[span]), np.array(prices[span])

    def forget(self, until: float) -> None:
        for symbol, (times, _) in list(self._series.items()):
            self._keep(symbol, np.flatnonzero(np.frombuffer(times) > until))

    def thin(self, until: float, needed: Mapping[str, Collection[float]]) -> None:
        """Keep each minute's last before `until`, and what `at` gives for the times `needed`."""
        for symbol in list(self._series):
            times = np.array(self._series[symbol][0])
            minutes = np.ceil(times / 60)
            kept = (times > until) | (minutes != np.append(minutes[1:], np.inf))
            places = np.searchsorted(times, np.ceil(list(needed.get(symbol, ()))), "right") - 1
            kept[places[places >= 0]] = True
            self._keep(symbol, np.flatnonzero(kept))

    def pages(self) -> list[Page]:
        """For a checkpoint. What has changed is a new, small page, and now and then those merge."""
        unsealed, unsaved = self._unsealed_from, self._unsaved_from
        if unsaved:
            unsealed |= {s: at for s, at in unsaved.items() if at < unsealed.get(s, math.inf)}
            if sum(len(self._series[s][0]) - at for s, at in unsealed.items()) >= _PAGE_PRICES:
                self._sealed.append(self._page(unsealed))
                self._leaves, self._unsealed_from = [], {}
            elif len(self._leaves) >= _MOST_LEAVES:
                self._leaves = [self._page(unsealed)]
            else:
                self._leaves.append(self._page(unsaved))
            self._unsaved_from = {}
        return self._sealed + self._leaves

    def _page(self, starts: Mapping[str, int]) -> Page:
        page = {}
        for symbol, start in starts.items():
            times, prices = self._series[symbol]
            page[symbol] = start, times[start:].tobytes(), prices[start:].tobytes()
        return page

    def _keep(self, symbol: str, places: np.ndarray) -> None:
        """Call it for every symbol, since the pages start again."""
        times, prices = (np.frombuffer(values)[places] for values in self._series.pop(symbol))
        self._sealed, self._leaves, self._unsealed_from = [], [], {}
        self._unsaved_from.pop(symbol, None)
        if len(places):
            self._series[symbol] = array("d", times.tobytes()), array("d", prices.tobytes())
            self._unsaved_from[symbol] = 0
