"""What a universe takes from the days that pass: fixings, splits, and prices between quotes."""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from models.core.returns import Floats
from models.core.trading_days import Counts
from monitor.instruments.swaps import fixings_of
from monitor.instruments.universe import Fixings, Universe
from monitor.instruments.valuer import Valuer


def with_fixings(universe: Universe, days: Counts, closes: Floats, since: int = 0) -> Universe:
    """With its swaps' fixings from these closes, and from before them back to the day `since`."""
    swaps = (
        x for x in universe.instruments if x.kind == "swap" and x.terms.curve in universe.curves
    )
    fixings = {}
    for symbol in sorted({fixings_of(item, universe) for item in swaps} & set(universe.symbols)):
        rates = closes[:, universe.symbols.index(symbol)]
        known, old = ~np.isnan(rates), universe.fixings.get(symbol, Fixings(days[:0], rates[:0]))
        kept = (old.days < days[0]) & (old.days >= since)
        fixings[symbol] = Fixings(
            np.append(old.days[kept], days[known]), np.append(old.rates[kept], rates[known])
        )
    return replace(universe, fixings=fixings) if fixings else universe


def options_on(universe: Universe, symbol: str) -> list[str]:
    return [item.symbol for item in universe.instruments if item.terms.underlying == symbol]


def with_split(universe: Universe, symbol: str, ratio: float) -> Universe:
    """With the strikes of the options on a symbol divided by its split."""
    items = (
        replace(item, terms=replace(item.terms, split=item.terms.split * ratio))
        if item.terms.underlying == symbol
        else item
        for item in universe.instruments
    )
    return replace(universe, instruments=tuple(items))


def with_splits_of(universe: Universe, old: Universe) -> Universe:
    """An edit keeps an option's splits, unless it gives the option another strike."""
    was = {item.symbol: item.terms for item in old.instruments if item.terms.split != 1}
    items = (
        replace(item, terms=replace(item.terms, split=terms.split))
        if (terms := was.get(item.symbol)) and terms.strike == item.terms.strike
        else item
        for item in universe.instruments
    )
    return replace(universe, instruments=tuple(items))


def carried(closes: Floats) -> Floats:
    """Each cell's last known price; NaN before an instrument's first."""
    rows = np.where(np.isnan(closes), 0, np.arange(len(closes))[:, None])
    return np.take_along_axis(closes, np.maximum.accumulate(rows, axis=0), axis=0)


def last_known(closes: Floats) -> Floats:
    """The last row of `carried`."""
    rows = len(closes) - 1 - np.isnan(closes[::-1]).argmin(axis=0)
    return closes[rows, np.arange(closes.shape[1])]


def marked_between_quotes(valuer: Valuer, times: Sequence[float], closes: Floats) -> Floats:
    """The closes, where an option or bond that lacks one has its last, moved on by its model."""
    closes = np.where(valuer.takes_quotes, closes, np.nan)
    quoted = ~np.isnan(closes)
    gaps = np.logical_or.accumulate(quoted, axis=0) & ~quoted & valuer.priced
    gaps &= np.append(-np.inf, times[:-1])[:, None] < valuer.ends
    if not gaps.any():
        return closes
    levels = carried(closes)
    for row in np.flatnonzero(gaps.any(axis=1)).tolist():
        moves = levels[row - 1], levels[row], quoted[row], (times[row - 1], times[row])
        levels[row] = valuer.carried(*moves)
    return np.where(gaps, levels, closes)
