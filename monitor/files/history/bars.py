"""An instrument's bars from a price file: its own open, high, low and variance, or its ticks."""

import numpy as np

from models.core.bars import FIELDS, HIGH, HOURS, LOW, OPEN, PRICES, VARIANCE, Bars, no_bars
from models.core.returns import Floats
from models.intraday.ticks import bar_of, minute_marks
from monitor.files.history.observations import Observations

_FARTHEST_SCALE, _MOST_ASTRAY = 20.0, 0.2


def bars_of(
    parts: list[Observations], days: np.ndarray, closes: Floats, warnings: list[str]
) -> Bars:
    """A bar for each of `days`, from the rows that gave its close. Files fill each other's gaps."""
    found = no_bars(len(days))
    for part in parts:
        own, prices, bars = _bars(part)
        rows = days.searchsorted(own)
        same = closes[rows] == prices
        rows, bars = rows[same], _believed(part, prices[same], bars[same], warnings)
        found[rows] = np.where(np.isnan(found[rows]), bars, found[rows])
    return found


@np.errstate(all="ignore")
def _bars(part: Observations) -> tuple[np.ndarray, Floats, Bars]:
    rows = np.flatnonzero(~np.isnan(part.prices))
    rows = rows[::-1] if part.moments[rows[0]] > part.moments[rows[-1]] else rows
    rows = rows[np.argsort(part.moments[rows], kind="stable")]
    moments, prices = part.moments[rows], part.prices[rows]
    days, stated = moments.astype("datetime64[D]"), no_bars(len(rows))
    for field, name in enumerate(FIELDS):
        stated[:, field] = part.bars[name][rows] if name in part.bars else np.nan
    # Beside an adjusted close, the others are as they were quoted.
    stated[:, PRICES] /= (part.bars["close"][rows] if "close" in part.bars else prices)[:, None]
    stated[~np.isfinite(stated)] = np.nan
    if not ((days[1:] == days[:-1]) & (moments[1:] != moments[:-1])).any():
        return days, prices, stated
    seconds = moments.astype("datetime64[us]").astype(np.int64) / 1e6
    ends = np.flatnonzero(np.append(days[1:] != days[:-1], True)) + 1
    bars = no_bars(len(ends))
    for bar, start, end in zip(bars, np.append(0, ends[:-1]), ends, strict=True):
        bar[:] = bar_of(*minute_marks(seconds[start:end], prices[start:end]), prices[end - 1])
        coarse = stated[start:end, PRICES] * prices[start:end, None] / prices[end - 1]
        if np.isnan(bar[VARIANCE]) and np.isfinite(coarse).all():
            # Too few bars for a variance, such as hourly ones, still have the whole range.
            bar[[OPEN, HIGH, LOW]] = coarse[0, OPEN], coarse[:, HIGH].max(), coarse[:, LOW].min()
    return days[ends - 1], prices[ends - 1], bars


@np.errstate(all="ignore")
def _believed(part: Observations, closes: Floats, bars: Bars, warnings: list[str]) -> Bars:
    """Without the ranges and variances that can't belong to these closes."""
    where, signs = f"{part.sheet.name}: {part.symbol}", np.sign(closes)
    # Vendors write 0 for a price that they lack.
    bars[:, PRICES][(bars[:, PRICES] == 0) & (closes.min(initial=1) > 0)] = np.nan
    high, low = signs * bars[:, HIGH], signs * bars[:, LOW]
    prices = signs[:, None] * np.column_stack([bars[:, OPEN], np.ones(len(bars))])
    # A future's settlement can lie a little outside the day's trades.
    outside = np.fmax.reduce(np.fmax(prices - high[:, None], low[:, None] - prices), axis=1)
    astray = (high < low) | ((outside > 2 * (high - low)) & (high > low))
    if astray.any():
        count, ranged = int(astray.sum()), int((np.abs(high - low) > 0).sum())
        every = count > _MOST_ASTRAY * ranged
        bars[slice(None) if every else astray, PRICES] = np.nan
        warnings.append(
            f"{where} has an open or a close far outside its high and low on {count:,} of "
            f"{ranged:,} days, so {'its ranges are' if every else 'those ranges are'} not used"
        )
    bars[
        ~(bars[:, HIGH] != bars[:, LOW]) | np.isnan(bars[:, HIGH] + bars[:, LOW]), HIGH : LOW + 1
    ] = np.nan
    bars[~(bars[:, HOURS] > 0), HOURS] = np.nan
    variances, squares = bars[1:, VARIANCE], (np.diff(closes) / closes[1:]) ** 2
    known = (variances > 0) & (squares > 0)
    if "rv" in part.bars and known.sum() >= 20:
        # A squared return's median is about half its variance.
        ratio = np.median(variances[known] / squares[known]) / 2
        if not 1 / _FARTHEST_SCALE < ratio < _FARTHEST_SCALE:
            bars[:, VARIANCE] = np.nan
            warnings.append(
                f"{where} has a realized variance {ratio:.3g} times that of its returns, so it is "
                "not used: give the variance of the day's log return, in decimals"
            )
    return bars
