"""A book's portfolios: their ledger, what they lack, and their messages beside the market.

A quantity that was set has no price, so it counts at the market's of that moment. A fill has one,
which must be near the market's. Ticks may come after the message, so both are looked at again when
they do.
"""

import copy
import math
from collections.abc import Collection, Iterable

import numpy as np
from msgspec import Struct, field
from msgspec.structs import replace
from numpy.typing import NDArray

from models.core.returns import Floats
from monitor.engine.holdings.fills import OffMarket, off_market
from monitor.engine.holdings.ledger import Ledger
from monitor.engine.holdings.positions import ALL, Positions
from monitor.engine.holdings.rejections import Rejections
from monitor.engine.market.market import Market
from monitor.engine.market.path import FINE_SECONDS
from monitor.instruments.kinds import inputs_of
from streams.instructions import Trade


class Notes(Struct):
    """What is kept beside the ledger.

    `unverified` names the portfolios that may have missed a message, until a snapshot comes.
    `replacing` has, for each that an edit added, those that it left out. `moved` are those whose
    limits have not been measured since they changed. `off_market` are fills in doubt, by id, and
    `vouched` the versions that someone stands by. `carried` is the day before's positions.
    """

    unverified: dict[str, str] = {}
    replacing: dict[str, list[str]] = {}
    moved: list[str] = []
    rejections: Rejections = field(default_factory=Rejections)
    off_market: dict[str, OffMarket] = {}
    vouched: dict[str, float] = {}
    carried: dict[str, dict[str, float]] = {}


class Portfolios:
    """`positions` has the ledger's holdings as matrices, as of the last `settle`."""

    def __init__(self, market: Market, ledger: Ledger, notes: Notes) -> None:
        self.market, self.ledger, self.notes = market, ledger, notes
        self.mark_afresh()

    def held(self, name: str) -> Floats:
        return self.positions.held[self.positions.row[name]]

    def current(self, name: str) -> Floats:
        return self.positions.current[self.positions.row[name]]

    def pnl(self, rows: slice = ALL) -> tuple[Floats, Floats]:
        """Each portfolio's hypothetical and actual P&L so far."""
        return self.positions.pnl(*self.market.today.moves, rows)

    def watched(self) -> NDArray[np.bool_]:
        """The instruments of the desk file on whose prices some portfolio depends now."""
        rows = [self.positions.row[name] for name in self.ledger.opening.gathered] or slice(None)
        needed = self.market.valuer.depends_on(np.abs(self.positions.current[rows]).sum(axis=0))
        needed[self.market.settings.listed :] = False
        return needed

    def frozen(self, market: Market) -> "Portfolios":
        portfolios = copy.copy(self)
        portfolios.market, portfolios.notes = market, copy.deepcopy(replace(self.notes, carried={}))
        portfolios.ledger, portfolios.positions = self.ledger.frozen(), self.positions.frozen()
        return portfolios

    def settle(self) -> None:
        """Bring the positions up to date with the ledger's new messages."""
        if moved := self.ledger.settle():
            self._mark_resets(moved)
            self.notes.moved = sorted(moved.union(self.notes.moved))
            if self.positions.update(self.ledger.portfolios, moved):
                self.market.watch(self.watched())

    def mark_afresh(self) -> None:
        """After a change to the day, the previous closes or the instruments."""
        self._marked: dict[tuple[str, str], tuple[list[tuple[float, float]], int]] = {}
        self._last_reset = 0.0
        self.ledger.settle()
        self._mark_resets(self.ledger.portfolios)
        for fill in list(self.notes.off_market.values()):
            self.check_fill(fill.trade)
        self.positions = Positions(self.ledger.portfolios, self.market.valuer)
        self.market.watch(self.watched())

    def follow_path(self) -> None:
        """Look again at what new ticks bear on."""
        touched, self.market.path.touched = self.market.path.touched, {}
        for fill in list(self.notes.off_market.values()):
            if touched.get(fill.trade.symbol, math.inf) <= math.ceil(fill.open_until):
                self.check_fill(fill.trade)
        early = {symbol for symbol, second in touched.items() if second <= self._last_reset + 1}
        valuer = self.market.valuer
        rate_moved, changed = not early.isdisjoint(valuer.pairs), set()
        for name, holdings in self.ledger.portfolios.items() if early else ():
            for symbol in holdings.resets:
                if rate_moved or not early.isdisjoint(self._pricing(symbol)):
                    self._mark(name, symbol)
                    changed.add(name)
        if changed:
            self.positions.update(self.ledger.portfolios, changed)

    def thin_path(self, read: float, waiting: Collection[float]) -> None:
        """Seconds are needed only until the position messages of that time have been `read`.

        `waiting` are the times of the snapshots and positions of later days.
        """
        valuer, self.market.today.thinned = self.market.valuer, read - FINE_SECONDS
        needed = {symbol: set(waiting) for symbol in valuer.symbols}
        for holdings in self.ledger.portfolios.values():
            for symbol, resets in holdings.resets.items():
                for each in (*self._pricing(symbol), *valuer.pairs):
                    needed.setdefault(each, set()).update(time for time, _ in resets)
        self.market.path.thin(self.market.today.thinned, needed)

    def check_fill(self, trade: Trade) -> None:
        self.notes.off_market.pop(trade.trade_id, None)
        vouched = self.notes.vouched.get(trade.trade_id) == trade.version
        if not vouched and (fill := off_market(self.market, trade)):
            self.notes.off_market[trade.trade_id] = fill

    def close(self) -> None:
        """Work the day out afresh, now that every tick is in."""
        self.ledger.fold()
        self.notes.off_market = {}
        self.mark_afresh()
        for trade in self.ledger.trades_today():
            self.check_fill(trade)

    def open_next_day(self, *, priced: bool) -> None:
        """After the market has."""
        self.notes.carried = {name: each.held for name, each in self.ledger.portfolios.items()}
        self.notes.off_market, self.notes.vouched = {}, {}
        self.ledger = self.ledger.rolled(self.market.today.start, priced=priced)
        self.mark_afresh()

    def _pricing(self, symbol: str) -> tuple[str, ...]:
        """The symbols whose ticks give one's price."""
        valuer = self.market.valuer
        if (column := valuer.index.get(symbol)) is None or not valuer.priced[column]:
            return (symbol,)
        return symbol, *(inputs_of(valuer.universe.instruments[column], valuer.universe) or ())

    def _mark_resets(self, names: Iterable[str]) -> None:
        for name in names:
            for symbol, resets in self.ledger.portfolios[name].resets.items():
                done = self._marked.get((name, symbol))
                if done is None or done[0] is not resets or done[1] != len(resets):
                    self._mark(name, symbol)

    def _mark(self, portfolio: str, symbol: str) -> None:
        holdings, valuer = self.ledger.portfolios[portfolio], self.market.valuer
        resets = holdings.resets[symbol]
        self._marked[portfolio, symbol] = resets, len(resets)
        self._last_reset = max(self._last_reset, resets[-1][0])
        if (column := valuer.index.get(symbol)) is None:
            return
        times, quantities = np.array(resets).T
        prices, ticked = _prices_at(self.market, column, times)
        if valuer.priced[column]:
            prices, ticked = self._values_at(symbol, times, np.where(ticked, prices, np.nan))
        per_point = np.full(len(times), valuer.multiplier[column])
        for pair, power in valuer.conversion(column):
            rates, moved = _prices_at(self.market, pair, times)
            per_point, ticked = per_point * rates**power, ticked | moved
        # What was set before any tick counts from the previous close, even if that is corrected.
        ticked &= ~np.isnan(prices)
        weights = quantities * per_point if valuer.future[column] else quantities
        value = math.fsum((quantities * prices * per_point)[ticked])
        self.ledger.mark(portfolio, symbol, value, math.fsum(weights[ticked]))

    def _values_at(self, symbol: str, times: Floats, quotes: Floats) -> tuple[Floats, np.ndarray]:
        """As `_prices_at`, for what a model prices where it has no quote."""
        market, valuer, today = self.market, self.market.valuer, self.market.today
        levels, ticked = np.tile(today.prices.previous, (len(times), 1)), ~np.isnan(quotes)
        own, *inputs = (valuer.index[each] for each in self._pricing(symbol))
        for column in inputs:
            levels[:, column], moved = _prices_at(market, column, times)
            ticked |= moved
        levels[:, own], was = quotes, valuer.marking(today.prices.previous, today.since)
        values = [was.worth_of(own, was.later(*at)) for at in zip(levels, times, strict=True)]
        return np.array(values), ticked


def _prices_at(market: Market, column: int, times: Floats) -> tuple[Floats, np.ndarray]:
    """In today's terms, and whether each is from a tick rather than the previous close."""
    symbol = market.valuer.symbols[column]
    ticked_at, prices = market.path.at(symbol, times)
    for adjustment in market.prices.adjustments:
        if adjustment.symbol == symbol:
            restated = prices / adjustment.ratio + adjustment.offset
            prices = np.where(ticked_at < adjustment.time, restated, prices)
    ticked = ~np.isnan(prices)
    return np.where(ticked, prices, market.prices.previous[column]), ticked
