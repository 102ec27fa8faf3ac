"""The open day's position messages, each once, and of older snapshots only what they changed."""

from bisect import bisect_right, insort
from collections.abc import Callable
from typing import NamedTuple, cast

import msgspec

from monitor.engine.holdings.pages import Pages
from streams.errors import Refusal
from streams.instructions import Adjustment, Position, Snapshot, Trade

WHOLE_PORTFOLIO = ""
_SHORTEST_TO_SLIM = 64

Change = Position | Snapshot | Trade | Adjustment


class _Effect(NamedTuple):
    change: Position | Snapshot
    quantities: dict[str, float]


class Journal:
    """`changes` are in their order of arrival. `closed_trade` finds a trade of an earlier day."""

    def __init__(self, changes: list[Change], closed_trade: Callable[[str], Trade | None]) -> None:
        self.changes = Pages[Change]()
        self._closed_trade = closed_trade
        self._trades: dict[str, Trade] = {}
        self._set: dict[tuple[str, str, float], list[Position | Snapshot]] = {}
        self._set_times: dict[tuple[str, str], list[float]] = {}
        self._latest: dict[tuple[str, str], _Effect] = {}
        self._superseded: _Effect | None = None
        self._numbers: dict[int, int] = {}
        for change in changes:
            self.append(change)

    def trade(self, trade_id: str) -> Trade | None:
        """The highest version that we have of a trade."""
        return self._trades.get(trade_id) or self._closed_trade(trade_id)

    def is_news(self, change: Position | Snapshot | Trade) -> bool:
        """Whether a message can change anything. Raises Refusal if it contradicts another."""
        if not isinstance(change, Trade):
            return change not in self._set.get((*_target(change), change.time), ())
        known = self.trade(change.trade_id)
        if known is None or change.version != known.version:
            return known is None or change.version > known.version
        if msgspec.structs.replace(change, time=known.time) != known:
            raise Refusal(
                "conflict",
                f"trade {change.trade_id!r} came before with other details; "
                'to amend it, send a higher "version"',
            )
        return False

    def append(self, change: Change) -> None:
        number = self.changes.append(change)
        if isinstance(change, Trade):
            self._trades[change.trade_id] = change
        elif not isinstance(change, Adjustment):
            self._index(change, number)

    def next_set(self, portfolio: str, symbol: str, time: float) -> Position | Snapshot | None:
        """The first message after a time that sets a quantity outright."""
        found = []
        for target in ((portfolio, symbol), (portfolio, WHOLE_PORTFOLIO)):
            times = self._set_times.get(target, [])
            if (place := bisect_right(times, time)) < len(times):
                found.append(self._set[*target, times[place]][0])
        return min(found, key=lambda change: change.time, default=None)

    def note_late_effect(self, change: Position | Snapshot, quantities: dict[str, float]) -> None:
        """As `note_effect`, for more that a message has turned out to change."""
        latest = self._latest.get(_target(change))
        if latest is None or latest.change.time < change.time:
            self._latest[_target(change)] = _Effect(change, quantities)
        elif latest.change is change:
            latest.quantities.update(quantities)

    def note_effect(self, change: Position | Snapshot, quantities: dict[str, float]) -> None:
        """Be told, in order of time, which of a message's quantities changed anything."""
        self._superseded = self._latest.get(_target(change))
        self._latest[_target(change)] = _Effect(change, quantities)

    def slim(self, change: Change) -> None:
        """Cut the message that `change` has just superseded down to what it changed.

        A desk that sends a snapshot every second must not fill the memory with them.
        """
        if isinstance(change, Trade | Adjustment) or self._superseded is None:
            return
        old, quantities = self._superseded
        whole = isinstance(old, Position) and quantities
        if whole or old.time >= change.time or len(self.changes) < _SHORTEST_TO_SLIM:
            return
        pieces: list[Change] = [
            Position(old.book, old.time, old.portfolio, *item) for item in quantities.items()
        ]
        self.changes.replace(number := self._numbers.pop(id(old)), old, pieces)
        same_time = self._set[key := (*_target(old), old.time)]
        same_time.remove(old)
        if not same_time:
            del self._set[key]
            self._set_times[_target(old)].remove(old.time)
        for piece in pieces:
            self._index(cast(Position, piece), number)

    def _index(self, change: Position | Snapshot, number: int) -> None:
        self._numbers[id(change)] = number
        if (key := (*_target(change), change.time)) not in self._set:
            insort(self._set_times.setdefault(_target(change), []), change.time)
        self._set.setdefault(key, []).append(change)


def _target(change: Position | Snapshot) -> tuple[str, str]:
    return change.portfolio, change.symbol if isinstance(change, Position) else WHOLE_PORTFOLIO
