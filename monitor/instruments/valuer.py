"""The one valuer: from quantities and the factors' levels to the book's money."""

import math
from collections.abc import Mapping
from datetime import date
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from models.core.exposures import Conversion, Exposures
from models.core.memo import Memo
from models.core.repriced import Repriced, Repricer
from models.core.returns import Floats, finite
from monitor.instruments.kinds import KINDS
from monitor.instruments.listing import Listing
from monitor.instruments.marking import Marking, Mover, Pricing
from monitor.instruments.needs import Needs
from monitor.instruments.scene import Closes, Sources
from monitor.instruments.universe import Universe

Times = tuple[float, float]
"""From when to when a move goes. Only instruments that a model prices need them."""

_NEVER = math.nan, math.nan
_LEAST_RATE = 2.0


class Valuer:
    """Arrays have an entry for each symbol of the universe.

    In `levels` that is the symbol's own quote, and the first `modelled` are the risk factors. An
    instrument that is `priced` by a model has NaN there unless it has a quote. Any other that has
    no known price is worth 0.
    """

    def __init__(self, universe: Universe, calendar: Closes | None = None) -> None:
        items, self.sources = universe.instruments, Sources(universe, calendar)
        self.universe, self.symbols, self.index = universe, universe.symbols, self.sources.index
        self.modelled, self.needs = universe.modelled, Needs(universe, self.index)
        self.logs = np.array([item.logs for item in items])
        self.kinds = np.array([item.kind for item in items])
        self.cash, self.priced = self.kinds == "cash", self.needs.priced
        self.future = np.array([KINDS[item.kind].margined for item in items])
        pricers = [KINDS[item.kind].pricer for item in items]
        self.multiplier = np.array(
            [
                x.multiplier * (kind.scale if kind else 1)
                for x, kind in zip(items, pricers, strict=True)
            ]
        )
        self._pricers = [
            kind(
                self.sources, [items[c] for c in np.flatnonzero(self.priced) if pricers[c] is kind]
            )
            for kind in dict.fromkeys(pricers[c] for c in np.flatnonzero(self.priced))
            if kind is not None
        ]
        self.takes_quotes = ~self.cash
        for each in self._pricers:
            self.takes_quotes[each.columns] = each.takes_quotes
        self._markings, self.kept = Memo[Marking](4), Memo[Any](3)
        currencies = sorted({item.currency or "" for item in items} & universe.rates.keys())
        rows = {currency: row for row, currency in enumerate(currencies)}
        self._currency = np.array([rows.get(item.currency or "", -1) for item in items])
        self._powers = np.zeros((len(currencies), self.modelled))
        for currency, row in rows.items():
            for symbol, power in universe.rates[currency].items():
                self._powers[row, self.index[symbol]] = power
        self._pairs = np.flatnonzero(self._powers.any(axis=0))
        self.pairs = [self.symbols[column] for column in self._pairs]
        self._pair_powers = np.vstack([self._powers[:, self._pairs], np.zeros(len(self._pairs))])
        self._in_risk = np.where(self.cash, self._currency >= 0, self.needs.covered)
        self.in_model = frozenset(compress(self.symbols, self.needs.covered | self.cash))
        self._exposed = ~self.cash | (self._currency >= 0)
        self._all_priced = bool(self.cash[self.modelled :].all())
        self.ends = np.array([self._end(item) for item in items])

    @property
    def has_models(self) -> bool:
        """Whether any instrument is priced by one."""
        return bool(self._pricers)

    def points(self, symbol: str) -> float:
        """The points in 1 of a symbol's quote: 100 for a volatility that is quoted as a decimal."""
        item = self.universe.instruments[self.index[symbol]]
        return item.multiplier if item.kind == "volatility" else 1.0

    def vector(self, amounts: Mapping[str, float]) -> Floats:
        vector = np.zeros(len(self.symbols))
        for symbol, amount in amounts.items():
            if (column := self.index.get(symbol)) is not None:
                vector[column] = amount
        return vector

    def marking(self, levels: Floats, time: float) -> Marking:
        key = levels.tobytes(), time
        return self._markings.get(key, lambda: Marking(self._pricers, self.sources, levels, time))

    def prices(self, levels: Floats, time: float = math.nan) -> Floats:
        """Each instrument's price, as it is quoted."""
        if not self._pricers:
            return levels
        return self.marking(levels, time).filled(levels, lambda each: each.prices)

    def values(self, levels: Floats, time: float = math.nan) -> Floats:
        """The prices, with accrued interest."""
        return self.marking(levels, time).worth if self._pricers else levels

    def sizes(self, levels: Floats, time: float) -> Floats:
        """The least amounts that a price's error is measured against: 0 for most."""
        sizes = _LEAST_RATE * (self.kinds == "rate")
        if self._pricers:
            sizes = np.nan_to_num(self.marking(levels, time).filled(sizes, lambda x: x.sizes()))
        return sizes

    def carried(self, before: Floats, after: Floats, quoted: np.ndarray, times: Times) -> Floats:
        """`after`, where a model moves each price that had a quote before, and isn't `quoted`."""
        old = self.priced & ~quoted & ~np.isnan(before)
        if not old.any():
            return after
        was = self.marking(before, times[0])
        scene = was.later(after, times[1])
        moved = was.filled(
            after, lambda x: x.worth_later(scene, quotes=False) - x.earned(scene.when)
        )
        return np.where(old & was.live, moved, after)

    def per_point(self, levels: Floats) -> Floats:
        """The money that one unit makes when its price rises by 1."""
        if not len(self._pairs):
            return self.multiplier
        rates = (levels[..., None, self._pairs] ** self._pair_powers).prod(axis=-1)
        return self.multiplier * rates[..., self._currency]

    def conversion(self, column: int) -> list[tuple[int, float]]:
        """The columns and powers of the exchange rates that convert an instrument."""
        powers = zip(self._pairs.tolist(), self._pair_powers[self._currency[column]], strict=True)
        return [(pair, power) for pair, power in powers if power]

    def worth(self, levels: Floats, time: float = math.nan) -> Floats:
        """One unit's value, or the notional of a future, swap or forward; NaN with no price."""
        if not self._pricers:
            return levels * self.per_point(levels)
        now = self.marking(levels, time)
        return (
            now.filled(now.worth, lambda each: each.notional()) * now.live * self.per_point(levels)
        )

    def gross(self, levels: Floats, time: float = math.nan) -> Floats:
        """One unit's gross exposure. Cash in the book's own currency has none."""
        return self._known(np.abs(self.worth(levels, time)) * self._exposed)

    def net(self, levels: Floats, time: float = math.nan) -> Floats:
        """As `gross`, with its sign. An option counts as its delta in the underlying."""
        worth = self.worth(levels, time)
        if self._pricers:
            now = self.marking(levels, time)
            equivalents = now.filled(np.full(len(worth), np.nan), lambda each: each.equivalent)
            worth = np.where(np.isnan(equivalents), worth, equivalents * self.per_point(levels))
        return self._known(worth * self._exposed)

    def unit_pnl(self, before: Floats, after: Floats, times: Times = _NEVER) -> Floats:
        """One unit's P&L. A future has no value to convert, so only its gain meets the rate."""
        now, was = self.per_point(after), self.values(before, times[0])
        pnl = (self.values_since(before, after, times) - was) * now
        if len(self._pairs):
            pnl += np.where(self.future, 0.0, was * (now - self.per_point(before)))
        return self._known(pnl)

    def values_since(self, before: Floats, after: Floats, times: Times) -> Floats:
        """The `values` of what was held `before`, with all that it has paid since."""
        if not self._pricers:
            return after
        was = self.marking(before, times[0])
        scene = was.later(after, times[1])
        return was.filled(after, lambda each: each.worth_later(scene))

    def trade_prices(self, before: Floats, after: Floats, times: Times) -> Floats:
        """The prices that the day's fills are set against. A buyer is owed no earlier payment."""
        if not self._pricers:
            return after
        was = self.marking(before, times[0])
        scene = was.later(after, times[1])
        return was.filled(after, lambda each: each.worth_later(scene) - each.owed(scene))

    def trade_pnl(self, traded: Floats, cost: Floats, prices: Floats, levels: Floats) -> Floats:
        """The P&L of quantities `traded` for `cost`, the sum of quantity times trade price."""
        gain = np.where(self.cash, 0.0, traded * prices - cost)
        return self._known(gain * self.per_point(levels))

    def earlier_pnl(self, value: Floats, weight: Floats, before: Floats, time: float) -> Floats:
        """What quantities made from the prices `before` until they were set; see `Holdings`."""
        was = self.values(before, time)
        return self._known(value - weight * was * np.where(self.future, 1, self.per_point(before)))

    def depends_on(self, quantities: Floats) -> NDArray[np.bool_]:
        """The symbols whose levels value or move these holdings, exchange rates included."""
        held = quantities != 0
        needed, rows = self.needs.of(held), np.unique(self._currency[held])
        needed[: self.modelled] |= self._powers[rows[rows >= 0]].any(axis=0)
        return needed

    def rests_on_others(self, quantities: Floats) -> bool:
        """Whether any of these holdings is priced or moved by another symbol."""
        return bool(quantities[self.priced | self.needs.borrows].any())

    def at_risk(self, quantities: Floats) -> NDArray[np.intp]:
        """The columns of the holdings that the model can value, in the order of `exposures`."""
        return ((quantities != 0) & self._in_risk).nonzero()[0]

    def exposures(self, quantities: Floats, levels: Floats, times: Times = _NEVER) -> Exposures:
        columns, needs = self.at_risk(quantities), self.needs
        per_point = finite((quantities * self.per_point(levels))[columns])
        priced, currency = self.priced[columns], self._currency[columns]
        values = self.values(levels, times[0]) if priced.any() else levels
        value, factor = per_point * finite(values[columns]), needs.factor[columns]
        delta = np.where(self.logs[factor], value, per_point) * needs.beta[columns]
        conversion = repriced = None
        if (currency >= 0).any():
            conversion = Conversion(self._powers, currency, value * ~self.future[columns])
        if priced.any():
            marking, places = self.marking(levels, times[0]), np.flatnonzero(priced)
            inputs = np.flatnonzero(needs.inputs_of(columns[places]))
            factors, rows = np.unique(needs.factor[inputs], return_inverse=True)
            movers = dict(zip(inputs.tolist(), map(Mover, rows, needs.beta[inputs]), strict=True))
            held, logs = (columns[places], per_point[places]), self.logs[factors]
            pricing = Pricing(marking, self.sources.when(times[1]), *held, movers, logs)
            repriced = Repriced.of(Repricer(pricing, len(places), logs), places, factors)
        return Exposures(factor, delta, self.logs[: self.modelled], conversion, repriced)

    def _end(self, item: Listing) -> float:
        """The time at which an instrument is gone. A payment is made on its day or the next."""
        if isinstance(item.terms.expiry, date):
            return self.sources.expiry(item.terms.expiry, item.terms.expires).time
        maturity = item.terms.maturity
        return self.sources.paid(maturity) if isinstance(maturity, date) else math.inf

    def _known(self, amounts: Floats) -> Floats:
        return amounts if self._all_priced else np.where(np.isnan(amounts), 0.0, amounts)
