"""Positions: the day's opening ones, and the messages that have changed them since.

Messages take effect in the order of their times, not of their arrival, so that every run
closes the day on the same positions.
"""

import copy
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain

from msgspec import Struct
from msgspec.structs import replace

from monitor.desk.members import TOTAL
from monitor.engine.holdings.booked import Booked
from monitor.engine.holdings.closed_trades import ClosedTrades, Packed, pack
from monitor.engine.holdings.holdings import ROUNDING, Holdings, add_quantity
from monitor.engine.holdings.journal import WHOLE_PORTFOLIO, Change, Journal
from monitor.engine.holdings.total import Total, summed
from streams.errors import Refusal
from streams.fields import rfc3339
from streams.instructions import Adjustment, Position, Snapshot, Trade

TRADE_MEMORY_DAYS = 30
_MEMORY_SECONDS = TRADE_MEMORY_DAYS * 86_400
_FIRST = 0.0, False


class Opening(Struct, frozen=True):
    """What the closed days left.

    `set_at` has, by portfolio and symbol, the time of the last message that set the quantity
    outright. `closed` has the trades, but those up to the time `forgotten` are no longer there
    to be told from their duplicates.
    `as_of` has the time up to which a portfolio's first positions included its trades. Messages
    up to `close` are late, and with `restating` they change what was held at it. A total's own
    portfolio is the sum of those that are `gathered`.
    """

    portfolios: dict[str, Holdings]
    set_at: dict[str, dict[str, float]] = {}
    closed: Packed = {}
    adjustments: list[Adjustment] = []
    forgotten: float = 0.0
    as_of: dict[str, float] = {}
    close: float = 0.0
    restating: bool = False
    gathered: tuple[str, ...] = ()


class Ledger:
    """`portfolios` are the holdings as they stand."""

    def __init__(self, opening: Opening, changes: Iterable[Change] = ()) -> None:
        self.opening, self.closed = opening, ClosedTrades(opening.closed)
        ours = [
            c for c in changes if isinstance(c, Adjustment) or c.portfolio in opening.portfolios
        ]
        self.journal = Journal(ours, self.closed.get)
        self._changed: set[str] = set()
        self._gathered = frozenset(opening.gathered)
        self._in_order: bool
        self._outdated: set[str]
        self._copies: dict[str, Holdings]
        self.fold()

    def is_news(self, change: Position | Snapshot | Trade) -> bool:
        """Whether a message is one to `add`. Raises Refusal if it can't be taken."""
        too_old = change.time <= self.opening.forgotten and not self.includes(change)
        if isinstance(change, Trade) and too_old and not self.journal.trade(change.trade_id):
            raise Refusal(
                "late",
                f"trade ids are remembered for {TRADE_MEMORY_DAYS} days, so a trade from "
                f"{rfc3339(change.time)} can't be told from a duplicate; if it is new, "
                "send it with today's time",
            )
        return self.journal.is_news(change)

    def includes(self, change: Position | Snapshot | Trade) -> bool:
        """Whether the portfolio's first positions already had this message in them."""
        return change.time <= self.opening.as_of.get(change.portfolio, 0.0)

    def parts_of(self, portfolio: str) -> tuple[str, ...]:
        """The portfolios whose messages make up one."""
        return (portfolio == TOTAL and self.opening.gathered) or (portfolio,)

    def whole_of(self, portfolio: str) -> str:
        """The portfolio in whose figures one's messages show."""
        return TOTAL if portfolio in self._gathered else portfolio

    def symbols(self) -> set[str]:
        """All that count in today's P&L."""
        return {
            symbol
            for each in self.portfolios.values()
            for symbol in (*each.held, *each.current, *each.traded, *each.cost, *each.resets)
        }

    def adjustments(self) -> list[Adjustment]:
        """Those that are remembered. Call `settle` first."""
        return self._adjustments

    def trades_today(self) -> list[Trade]:
        # A frozen ledger shares the trades, which may grow meanwhile.
        return [trade for trade in list(self._trades.values()) if not self.includes(trade)]

    def add(self, change: Change) -> None:
        """Call `settle` before reading the holdings."""
        self.journal.append(change)
        self._summed = False
        # Trades add up in any order, but not across a message that sets a quantity.
        turns = self._last_reset if isinstance(change, Trade) else self._last_change
        late = any(_order(change) < turns.get(name, _FIRST) for name in self._touched(change))
        if isinstance(change, Trade) and self._is_backdated(change):
            self._in_order = self._in_order and not late and self._backdated(change)
        elif late:
            self._in_order = self._in_order and self._inserted(change)
        elif self._in_order:
            self._apply(change)
            self.journal.slim(change)

    def order(self) -> None:
        """Bring `portfolios` up to date."""
        if not self._in_order:
            self.fold()
        elif not self._summed:
            self._sum()

    def settle(self) -> set[str]:
        """As `order`, and name the portfolios that have changed since the last call."""
        self.order()
        changed, self._changed = self._changed, set()
        return changed

    def rolled(self, close: float, *, priced: bool) -> "Ledger":
        """The next day's ledger. If today had no prices, its trades' P&L is still to be counted."""
        portfolios = {name: holdings.copy() for name, holdings in self.portfolios.items()}
        for holdings in portfolios.values():
            holdings.held = dict(holdings.current)
            holdings.resets, holdings.marked, holdings.late = {}, {}, {}
            if priced:
                holdings.traded, holdings.cost = {}, {}
        days = self.opening.closed | ({close: pack(self._trades.values())} if self._trades else {})
        oldest, closed = close - _MEMORY_SECONDS, ClosedTrades(days)
        dropped = [closed.last_time(counted) for counted in days if counted < oldest]
        return Ledger(
            replace(
                self.opening,
                portfolios=portfolios,
                set_at=self._set_at,
                closed={counted: day for counted, day in days.items() if counted >= oldest},
                adjustments=[each for each in self._adjustments if each.time >= oldest],
                forgotten=max([self.opening.forgotten, *dropped]),
                close=close,
            )
        )

    def without(self, message: object) -> "Ledger":
        return Ledger(self.opening, (c for c in self.journal.changes if c is not message))

    def frozen(self) -> "Ledger":
        portfolios, ledger = self.copies(), copy.copy(self)
        ledger.portfolios, ledger._copies, ledger._outdated = portfolios, portfolios, set()
        return ledger

    def copies(self) -> dict[str, Holdings]:
        """Of `portfolios`, to be left as they are. Each is the same object until it is outdated."""
        self.order()
        self._copies |= {name: self.portfolios[name].copy() for name in self._outdated}
        self._outdated = set()
        return dict(self._copies)

    def restore(self, portfolios: dict[str, Holdings]) -> None:
        """Go on from these holdings, which are the sums of the same messages."""
        self.portfolios, self._outdated, self._summed = portfolios, set(), True
        self._copies = {name: holdings.copy() for name, holdings in portfolios.items()}
        self._total = Total({name: self._copies[name] for name in self.opening.gathered})

    def mark(self, portfolio: str, symbol: str, value: float, weight: float) -> None:
        """See `Holdings.marked`."""
        self.portfolios[portfolio].marked[symbol] = value, weight
        self._outdated.add(portfolio)

    def last_trades(self) -> dict[str, Trade]:
        """The latest that we remember in each instrument."""
        closed = (trade for trade, _ in self.closed.since())
        trades = sorted([*closed, *self._trades.values()], key=_order)
        return {trade.symbol: trade for trade in trades if trade.quantity}

    def split_gain(self, portfolio: str, quantity: float, split: Adjustment) -> float:
        """The units that a split adds to `quantity`, less those bought or set since the split."""
        if self.set_before_today(portfolio, split.symbol) >= split.time:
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
        self._last_late_set: dict[str, float] = {}
        self._amended: set[str] = set()
        self._booked = {name: defaultdict[str, Booked](Booked) for name in self.portfolios}
        self._in_order, self._outdated = True, set()
        self._changed |= self.portfolios.keys()
        for change in sorted(self.journal.changes, key=_order):
            self._apply(change)
        if opening.gathered:
            self.portfolios[TOTAL] = summed([self.portfolios[name] for name in opening.gathered])
        self.restore(self.portfolios)

    def _sum(self) -> None:
        parts = {name: self.portfolios[name].copy() for name in self._outdated & self._gathered}
        self._summed = True
        if parts:
            self._copies |= parts
            self._outdated.difference_update(parts)
            self._total.follow(self.portfolios[TOTAL], parts)
        if not self._gathered.isdisjoint(self._changed):
            self._note_change(TOTAL)

    def _note_change(self, *names: str) -> None:
        self._changed.update(names)
        self._outdated.update(names)

    def _apply(self, change: Change) -> None:
        last, order = self._last_change, _order(change)
        if isinstance(change, Trade):
            for trade, sign in self._legs(change):
                last[trade.portfolio] = max(last.get(trade.portfolio, _FIRST), order)
                self._book(trade, sign, change.time)
                if sign > 0:
                    self._trades[change.trade_id] = change
                else:
                    self._amended.add(change.trade_id)
            return
        for name in self._touched(change):
            last[name], self._last_reset[name] = max(last.get(name, _FIRST), order), order
        if isinstance(change, Adjustment):
            self._adjust(change)
        elif isinstance(change, Position):
            self._set(change, {change.symbol: change.quantity})
            self._note_set(change)
        else:
            others = dict.fromkeys(self.portfolios[change.portfolio].current, 0.0)
            self._set(change, others | change.positions)
            self._note_set(change)

    def _legs(self, change: Trade) -> list[tuple[Trade, float]]:
        """What a trade books, with signs: an amendment first takes its earlier version back."""
        earlier = self._trades.get(change.trade_id) or self.closed.get(change.trade_id)
        if earlier is None:
            return [(change, 1.0)]
        if earlier.version >= change.version:
            return []
        return [(earlier, -1.0)] * (earlier.portfolio in self.portfolios) + [(change, 1.0)]

    def _is_backdated(self, change: Trade) -> bool:
        earlier = self._trades.get(change.trade_id)
        return earlier is not None and change.time < earlier.time

    def _backdated(self, change: Trade) -> bool:
        """Take an amendment that precedes its trade in time, which then never counts."""
        earlier = self._trades[change.trade_id]
        if change.trade_id in self._amended or earlier.version >= change.version:
            return False
        self._book(self._trades.pop(change.trade_id), -1.0, earlier.time)
        self._apply(change)
        return True

    def _inserted(self, change: Change) -> bool:
        """Take a message out of its turn without starting over, unless it is an unusual one."""
        if isinstance(change, Adjustment):
            return False
        if not isinstance(change, Trade):
            if fits := self._fits(change, change.time):
                self._insert_set(change)
            return fits
        legs = self._legs(change)
        if not all(self._fits(trade, change.time, since=trade.time) for trade, _ in legs):
            return False
        self._apply(change)
        for trade, sign in legs:
            self._absorb(trade.portfolio, trade.symbol, change.time, sign * trade.quantity)
        return True

    def _fits(
        self, change: Position | Snapshot | Trade, time: float, since: float = math.inf
    ) -> bool:
        """Whether all that follows `time` is in the same terms, and known by its effect.

        An adjustment changes the terms, and what was set before the close left no reset.
        """
        name, opening, since = change.portfolio, self.opening, min(time, since)
        symbol = None if isinstance(change, Snapshot) else change.symbol
        return (
            time > max([opening.as_of.get(name, 0.0), *opening.set_at.get(name, {}).values()])
            and time >= self._last_late_set.get(name, 0.0)
            and not any(a.time >= since and symbol in (None, a.symbol) for a in self._adjustments)
        )

    def _insert_set(self, change: Position | Snapshot) -> None:
        name, time = change.portfolio, change.time
        holdings, since = self.portfolios[name], self._traded_since(name, time)
        if isinstance(change, Position):
            stated, symbols = {change.symbol: change.quantity}, [change.symbol]
        else:
            stated, known = change.positions, (holdings.held, holdings.current, holdings.resets)
            symbols = list(dict.fromkeys(chain(*known, self._booked[name], stated)))
        effective = {}
        for symbol in symbols:
            before, rounding = self._quantity_at(name, symbol, time)
            difference = stated.get(symbol, 0.0) + since.get(symbol, 0.0) - before
            if abs(difference) > rounding and (symbol in stated or abs(before) > rounding):
                effective[symbol] = stated.get(symbol, 0.0)
                add_quantity(holdings.current, symbol, difference)
                if time <= self.opening.close:
                    self._came_late(holdings, symbol, difference)
                else:
                    _add_reset(holdings, symbol, time, difference)
                self._absorb(name, symbol, time, difference)
        self.journal.note_late_effect(change, effective)
        self._note_set(change)
        self._last_reset[name] = max(self._last_reset.get(name, _FIRST), _order(change))
        self._note_change(name)

    def _absorb(self, portfolio: str, symbol: str, time: float, quantity: float) -> None:
        """The next message that sets the quantity has changed it by that much less."""
        if quantity and (later := self.journal.next_set(portfolio, symbol, time)):
            add_quantity(self.portfolios[portfolio].current, symbol, -quantity)
            _add_reset(self.portfolios[portfolio], symbol, later.time, -quantity)
            stated = (
                later.quantity if isinstance(later, Position) else later.positions.get(symbol, 0.0)
            )
            self.journal.note_late_effect(later, {symbol: stated})

    def _quantity_at(self, portfolio: str, symbol: str, time: float) -> tuple[float, float]:
        """With its rounding, which is in proportion to the sums behind it."""
        holdings, booked = self.portfolios[portfolio], self._booked[portfolio].get(symbol, Booked())
        later = sum(size for at, size in holdings.resets.get(symbol, ()) if at > time)
        now = holdings.current.get(symbol, 0.0)
        quantity = now - later - booked.after(time)
        return quantity, ROUNDING * max(abs(quantity), abs(now), booked.largest)

    def _note_set(self, change: Position | Snapshot) -> None:
        if change.time <= self.opening.close:
            self._last_late_set[change.portfolio] = change.time
        times = self._set_at[change.portfolio]
        key = change.symbol if isinstance(change, Position) else WHOLE_PORTFOLIO
        times[key] = max(change.time, times.get(key, 0.0))
        whole = times.get(WHOLE_PORTFOLIO)
        if whole is not None and change.time <= whole:
            later = {symbol: time for symbol, time in times.items() if time > whole}
            self._set_at[change.portfolio] = {WHOLE_PORTFOLIO: whole} | later

    def _touched(self, change: Change) -> Iterable[str]:
        """The portfolios that a message may change. An amendment may move its trade."""
        if isinstance(change, Adjustment):
            return self.portfolios
        if isinstance(change, Trade):
            return [trade.portfolio for trade, _ in self._legs(change)]
        return [change.portfolio]

    def _book(self, trade: Trade, sign: float, effective: float) -> None:
        if effective <= self.opening.as_of.get(trade.portfolio, 0.0):
            return
        quantity, price = sign * trade.quantity, trade.price
        for adjustment in self._adjustments and self._adjustments_since(trade.symbol, trade.time):
            quantity, price = quantity * adjustment.ratio, adjustment.restate(price)
        holdings = self.portfolios[trade.portfolio]
        # A position that was set after the trade already includes it.
        if effective >= self.set_before_today(trade.portfolio, trade.symbol):
            add_quantity(holdings.current, trade.symbol, quantity)
            self._booked[trade.portfolio][trade.symbol].add(effective, quantity)
            if effective <= self.opening.close:
                self._came_late(holdings, trade.symbol, quantity)
        add_quantity(holdings.traded, trade.symbol, quantity)
        add_quantity(holdings.cost, trade.symbol, quantity * price)
        self._note_change(trade.portfolio)

    def _set(self, change: Position | Snapshot, quantities: Mapping[str, float]) -> None:
        portfolio, time = change.portfolio, change.time
        holdings, since = self.portfolios[portfolio], self._traded_since(portfolio, time)
        effective = {}
        for symbol, stated in quantities.items():
            if time > self.set_before_today(portfolio, symbol):
                quantity = stated
                for adjustment in self._adjustments_since(symbol, time):
                    quantity *= adjustment.ratio
                before = holdings.current.pop(symbol, 0.0)
                add_quantity(holdings.current, symbol, quantity + since.get(symbol, 0.0))
                difference = holdings.current.get(symbol, 0.0) - before
                if abs(difference) > ROUNDING * abs(before):
                    effective[symbol] = stated
                    if time <= self.opening.close:
                        self._came_late(holdings, symbol, difference)
                    else:
                        holdings.resets.setdefault(symbol, []).append((time, difference))
        self.journal.note_effect(change, effective)
        self._note_change(portfolio)

    def _came_late(self, holdings: Holdings, symbol: str, quantity: float) -> None:
        add_quantity(holdings.held if self.opening.restating else holdings.late, symbol, quantity)

    def _adjust(self, adjustment: Adjustment) -> None:
        symbol = adjustment.symbol
        self._adjustments.append(adjustment)
        for name, holdings in self.portfolios.items():
            if name == TOTAL and self._gathered:
                continue  # It follows its parts, whichever of them the adjustment changes.
            for quantities in (holdings.held, holdings.current):
                gain = self.split_gain(name, quantities.get(symbol, 0.0), adjustment)
                add_quantity(quantities, symbol, gain)
            if symbol in holdings.late:
                holdings.late[symbol] *= adjustment.ratio
            if resets := holdings.resets.get(symbol):
                holdings.resets[symbol] = [(time, size * adjustment.ratio) for time, size in resets]
            traded = holdings.traded.get(symbol, 0.0)
            add_quantity(holdings.traded, symbol, traded * (adjustment.ratio - 1))
            add_quantity(holdings.cost, symbol, traded * adjustment.offset)
        self._note_change(*self.portfolios)

    def _adjustments_since(self, symbol: str, time: float) -> Iterator[Adjustment]:
        return (a for a in self._adjustments if a.symbol == symbol and a.time > time)

    def set_before_today(self, portfolio: str, symbol: str) -> float:
        times = self.opening.set_at.get(portfolio, {})
        return max(times.get(symbol, 0.0), times.get(WHOLE_PORTFOLIO, 0.0))

    def _traded_since(self, portfolio: str, time: float) -> dict[str, float]:
        """What closed days' trades added after `time`: nothing, unless that time is late."""
        since: dict[str, float] = {}
        for trade, _ in self.closed.since(time):
            if trade.portfolio == portfolio:
                add_quantity(since, trade.symbol, trade.quantity)
        return since


def _add_reset(holdings: Holdings, symbol: str, time: float, quantity: float) -> None:
    """In a new list, by which the portfolios know to mark it again."""
    resets = holdings.resets.get(symbol, [])
    total = quantity + sum(size for at, size in resets if at == time)
    kept = [(time, total)] * (abs(total) > ROUNDING * abs(quantity))
    holdings.resets[symbol] = sorted([*(each for each in resets if each[0] != time), *kept])
    if not holdings.resets[symbol]:
        del holdings.resets[symbol]
        holdings.marked.pop(symbol, None)


def _order(change: Change) -> tuple[float, bool]:
    """At one and the same time, an adjustment comes first: the rest are in its new terms."""
    return change.time, not isinstance(change, Adjustment)
