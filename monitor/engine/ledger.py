"""Positions: the day's opening ones, and the messages that have changed them since.

Messages take effect in the order of their times, not of their arrival, so that every run
closes the day on the same positions.
"""

import copy
from collections.abc import Iterable, Iterator, Mapping

from msgspec import Struct

from monitor.engine.journal import WHOLE_PORTFOLIO, Change, Journal
from streams.errors import Refusal
from streams.fields import rfc3339
from streams.instructions import Adjustment, Position, Trade

TRADE_MEMORY_DAYS = 30
_MEMORY_SECONDS = TRADE_MEMORY_DAYS * 86_400
_FIRST = 0.0, False


class Holdings(Struct):
    """A portfolio's quantities by symbol: `held` at the previous close, and `current`.

    `traded` and `cost` sum the day's trades: their quantities, and quantity times price.
    """

    held: dict[str, float]
    current: dict[str, float]
    traded: dict[str, float] = {}
    cost: dict[str, float] = {}

    def copy(self) -> "Holdings":
        return Holdings(dict(self.held), dict(self.current), dict(self.traded), dict(self.cost))


class Opening(Struct, frozen=True):
    """What the closed days left.

    `set_at` has, by portfolio and symbol, the time of the last message that set the quantity
    outright. `trades` has each trade's last version and the close that first counted it.
    Trades up to the time `forgotten` are no longer there to be told from their duplicates.
    """

    portfolios: dict[str, Holdings]
    set_at: dict[str, dict[str, float]] = {}
    trades: dict[str, tuple[Trade, float]] = {}
    adjustments: list[Adjustment] = []
    forgotten: float = 0.0

    def trade(self, trade_id: str) -> Trade | None:
        entry = self.trades.get(trade_id)
        return entry[0] if entry else None


class Ledger:
    """`portfolios` are the holdings as they stand."""

    def __init__(self, opening: Opening, changes: Iterable[Change] = ()) -> None:
        self.opening = opening
        ours = [
            c for c in changes if isinstance(c, Adjustment) or c.portfolio in opening.portfolios
        ]
        self.journal = Journal(ours, opening.trade)
        self._latest_closed_trade = max((t.time for t in self._closed_trades()), default=0.0)
        self._changed: set[str] = set()
        self.fold()

    def is_news(self, change: Change) -> bool:
        """Whether a message is one to `add`. Raises Refusal if it can't be taken."""
        if isinstance(change, Adjustment) and change in self.opening.adjustments:
            return False
        too_old = change.time <= self.opening.forgotten
        if isinstance(change, Trade) and too_old and not self.journal.trade(change.trade_id):
            raise Refusal(
                "late",
                f"trade ids are remembered for {TRADE_MEMORY_DAYS} days, so a trade from "
                f"{rfc3339(change.time)} can't be told from a duplicate; if it is new, "
                "send it with today's time",
            )
        return self.journal.is_news(change)

    def add(self, change: Change) -> None:
        """Call `settle` before reading the holdings."""
        self.journal.append(change)
        # Trades add up in any order; anything else out of its turn means starting over.
        turns = self._last_reset if isinstance(change, Trade) else self._last_change
        if any(_order(change) < turns.get(name, _FIRST) for name in self._touched(change)):
            self._in_order = False
        if self._in_order:
            self._apply(change)

    def settle(self) -> set[str]:
        """Bring `portfolios` up to date, and name those that have changed since the last call."""
        if not self._in_order:
            self.fold()
        changed, self._changed = self._changed, set()
        return changed

    def rolled(self, close: float, *, priced: bool) -> "Ledger":
        """The next day's ledger. If today had no prices, its trades' P&L is still to be counted."""
        portfolios = {name: holdings.copy() for name, holdings in self.portfolios.items()}
        for holdings in portfolios.values():
            holdings.held = dict(holdings.current)
            if priced:
                holdings.traded, holdings.cost = {}, {}
        trades = self.opening.trades | {key: (trade, close) for key, trade in self._trades.items()}
        oldest = close - _MEMORY_SECONDS
        dropped = [trade.time for trade, counted in trades.values() if counted < oldest]
        return Ledger(
            Opening(
                portfolios,
                self._set_at,
                {key: entry for key, entry in trades.items() if entry[1] >= oldest},
                [adjustment for adjustment in self._adjustments if adjustment.time >= oldest],
                max([self.opening.forgotten, *dropped]),
            )
        )

    def frozen(self) -> "Ledger":
        ledger = copy.copy(self)
        ledger.portfolios = {name: holdings.copy() for name, holdings in self.portfolios.items()}
        ledger._trades = dict(self._trades)
        return ledger

    def trade_price(self, symbol: str) -> float | None:
        """The price of the latest trade that we remember in an instrument."""
        trades = [*self._closed_trades(), *self._trades.values()]
        matching = [trade for trade in trades if trade.symbol == symbol and trade.quantity]
        return max(matching, key=_order).price if matching else None

    def split_gain(self, portfolio: str, quantity: float, split: Adjustment) -> float:
        """The units that a split adds to `quantity`, less those bought or set since the split."""
        if self._set_before_today(portfolio, split.symbol) >= split.time:
            return 0.0
        since = self._traded_since(portfolio, split.time).get(split.symbol, 0.0)
        return (quantity - since) * (split.ratio - 1)

    def fold(self) -> None:
        """Work the holdings out afresh, in order. To the last bit, arrival then makes no mark."""
        opening = self.opening
        self.portfolios = {name: holdings.copy() for name, holdings in opening.portfolios.items()}
        self._set_at = {name: dict(opening.set_at.get(name, {})) for name in self.portfolios}
        self._trades: dict[str, Trade] = {}
        self._adjustments = list(opening.adjustments)
        self._last_change: dict[str, tuple[float, bool]] = {}
        self._last_reset: dict[str, tuple[float, bool]] = {}
        self._in_order = True
        self._changed |= self.portfolios.keys()
        for change in sorted(self.journal.changes, key=_order):
            self._apply(change)

    def _apply(self, change: Change) -> None:
        for name in self._touched(change):
            self._last_change[name] = max(self._last_change.get(name, _FIRST), _order(change))
            if not isinstance(change, Trade):
                self._last_reset[name] = _order(change)
        if isinstance(change, Trade):
            earlier = self._trades.get(change.trade_id) or self.opening.trade(change.trade_id)
            if earlier is None or earlier.version < change.version:
                if earlier is not None and earlier.portfolio in self.portfolios:
                    self._book(earlier, -1.0, change.time)
                self._book(change, 1.0, change.time)
                self._trades[change.trade_id] = change
            return
        if isinstance(change, Adjustment):
            self._adjust(change)
        elif isinstance(change, Position):
            self._set(change.portfolio, {change.symbol: change.quantity}, change.time)
            times = self._set_at[change.portfolio]
            times[change.symbol] = max(change.time, times.get(change.symbol, 0.0))
        else:
            others = dict.fromkeys(self.portfolios[change.portfolio].current, 0.0)
            self._set(change.portfolio, others | change.positions, change.time)
            times = self._set_at[change.portfolio]
            later = {symbol: time for symbol, time in times.items() if time > change.time}
            self._set_at[change.portfolio] = {WHOLE_PORTFOLIO: change.time} | later

    def _touched(self, change: Change) -> Iterable[str]:
        """The portfolios that a message may change. An amendment may move its trade."""
        if isinstance(change, Adjustment) or (isinstance(change, Trade) and change.version > 0):
            return self.portfolios
        return [change.portfolio]

    def _book(self, trade: Trade, sign: float, effective: float) -> None:
        quantity, price = sign * trade.quantity, trade.price
        for adjustment in self._adjustments_since(trade.symbol, trade.time):
            quantity, price = quantity * adjustment.ratio, adjustment.restate(price)
        holdings = self.portfolios[trade.portfolio]
        # A position that was set after the trade already includes it.
        if effective >= self._set_before_today(trade.portfolio, trade.symbol):
            _add(holdings.current, trade.symbol, quantity)
        _add(holdings.traded, trade.symbol, quantity)
        _add(holdings.cost, trade.symbol, quantity * price)
        self._changed.add(trade.portfolio)

    def _set(self, portfolio: str, quantities: Mapping[str, float], time: float) -> None:
        current, since = self.portfolios[portfolio].current, self._traded_since(portfolio, time)
        for symbol, quantity in quantities.items():
            if time > self._set_before_today(portfolio, symbol):
                for adjustment in self._adjustments_since(symbol, time):
                    quantity *= adjustment.ratio
                current.pop(symbol, None)
                _add(current, symbol, quantity + since.get(symbol, 0.0))
        self._changed.add(portfolio)

    def _adjust(self, adjustment: Adjustment) -> None:
        symbol = adjustment.symbol
        self._adjustments.append(adjustment)
        for name, holdings in self.portfolios.items():
            for quantities in (holdings.held, holdings.current):
                gain = self.split_gain(name, quantities.get(symbol, 0.0), adjustment)
                _add(quantities, symbol, gain)
            traded = holdings.traded.get(symbol, 0.0)
            _add(holdings.traded, symbol, traded * (adjustment.ratio - 1))
            _add(holdings.cost, symbol, traded * adjustment.offset)
        self._changed |= self.portfolios.keys()

    def _adjustments_since(self, symbol: str, time: float) -> Iterator[Adjustment]:
        return (a for a in self._adjustments if a.symbol == symbol and a.time > time)

    def _set_before_today(self, portfolio: str, symbol: str) -> float:
        times = self.opening.set_at.get(portfolio, {})
        return max(times.get(symbol, 0.0), times.get(WHOLE_PORTFOLIO, 0.0))

    def _traded_since(self, portfolio: str, time: float) -> dict[str, float]:
        """What closed days' trades added after `time`: nothing, unless that time is late."""
        since: dict[str, float] = {}
        if time < self._latest_closed_trade:
            for trade in self._closed_trades():
                if trade.portfolio == portfolio and trade.time > time:
                    _add(since, trade.symbol, trade.quantity)
        return since

    def _closed_trades(self) -> Iterator[Trade]:
        return (trade for trade, _ in self.opening.trades.values())


def _order(change: Change) -> tuple[float, bool]:
    """At one and the same time, an adjustment comes first: the rest are in its new terms."""
    return change.time, not isinstance(change, Adjustment)


def _add(amounts: dict[str, float], symbol: str, amount: float) -> None:
    total = amounts.get(symbol, 0.0) + amount
    # Fractions that cancel leave rounding behind, which is no position.
    if abs(total) > 1e-12 * abs(amount):
        amounts[symbol] = total
    else:
        amounts.pop(symbol, None)
