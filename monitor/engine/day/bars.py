"""A closed day's bars: keeping them, and changing them with its closes."""

import math
from datetime import date

import numpy as np
from msgspec.structs import replace

from models.core.bars import FIELDS, HIGH, HOURS, LOW, PRICES, Bars, no_bars
from monitor.desk.setup import BookSetup
from monitor.engine.archive import file_bars
from monitor.engine.events import Outbox
from monitor.engine.market.bars import PastBars, after_correction
from monitor.engine.market.market import Market
from monitor.files.history.daily_bars import DailyBars
from streams.instructions import Adjustment, Correction


def closing_bars(market: Market) -> Bars:
    """Today's, once its closes are settled, by factor."""
    minutes, prices = market.minutes, market.prices.price
    own = zip(minutes.bars, minutes.last, prices, strict=False)
    return np.array([after_correction(*each) for each in own])


def keep_bars(market: Market, bars: Bars, out: Outbox) -> None:
    """Call it once today's closes are in the past."""
    symbols, past = market.valuer.symbols[: len(bars)], market.past.days
    kept = market.past_bars.with_day(market.today.day, symbols, bars)
    if not market.today.lost:
        kept = kept.taught(market.minutes, market.open, market.close)
    market.take_bars(replace(kept, days=kept.days.within(past[0], past[-1], set(symbols))))
    file_bars(market, len(past) - 1, 1, out)


def corrected_bar(market: Market, correction: Correction, was: float) -> Bars | None:
    """The closed day's bar as it is to be, or None if that is as it is. `was` is the old close."""
    if not market.config.keeps_bars:
        return None
    old = market.past_bars.bar(correction.day, correction.symbol)
    new = after_correction(old, was, correction.price)
    if correction.bar and correction.price:
        # What isn't stated may have come from the same bad tick.
        new = np.array([correction.bar.get(name, math.nan) for name in FIELDS])
        new[PRICES] /= correction.price
        new[HOURS] = old[HOURS] if "rv" not in correction.bar else math.nan
    return None if np.array_equal(old, new, equal_nan=True) else new


def replace_bar(market: Market, row: int, symbol: str, bar: Bars) -> None:
    day = date.fromordinal(market.past.days[row])
    market.take_bars(market.past_bars.with_day(day, [symbol], bar[None]))


def drop_spanning(market: Market, row: int, action: Adjustment) -> None:
    """An action that is announced late may have come in the middle of a bar."""
    day = date.fromordinal(market.past.days[row])
    bar, close = (
        market.past_bars.bar(day, action.symbol),
        market.past.closes[row, market.valuer.index[action.symbol]],
    )
    before = (close - action.offset) * action.ratio
    if abs((bar[HIGH] - bar[LOW]) * close) > abs(
        before - close
    ) / 2 and action.time > market.calendar.open_of(day):
        replace_bar(market, row, action.symbol, no_bars())


def take_filed_bars(market: Market, setup: BookSetup) -> None:
    """The history's bars, for the days before each instrument's first that the book has."""
    if not market.config.keeps_bars:
        return market.take_bars(PastBars())
    own, days = market.past_bars.days, market.past.days
    firsts = {symbol: kept[0] for symbol, kept, _ in own.entries()}
    filed = (
        (symbol, on[earlier], bars[earlier])
        for symbol, on, bars in (setup.bars or DailyBars()).entries()
        if (earlier := on < firsts.get(symbol, math.inf)).any()
    )
    factors = set(market.valuer.symbols[: market.valuer.modelled])
    merged = DailyBars.of([*filed, *own.entries()]).within(days[0], days[-1], factors)
    market.take_bars(replace(market.past_bars, days=merged))
