"""Columns that hold no prices at all, but returns or yields."""

import re

import numpy as np

from models.core.returns import Floats
from monitor.files.history.screening.findings import Closes, Finding
from monitor.files.values import names

_FEWEST = 20
_PERCENT_SPREAD = 0.15
"""Hardly any market moves by 15% on a usual day, and most move by more than 0.15%."""
_HIGHEST_YIELD = 20.0
_YIELD_NAME = re.compile(
    r"(us|ust|de|gb|uk|jp|jgb|fr|it|ca|au|usgg|gt)?[0-9]{1,2}(y|yrs?|years?|m|mo|months?|wk)(trr)?"
    r"(index)?|(dgs|dtb|dfii|gs)[0-9]{1,2}(mo|wk|yr)?|tnx|tyx|fvx|irx|dff|effr|fedfunds|sofr|sonia"
    r"|estr|eonia|.*(libor|euribor).*|(.*(?<!high))?yields?([0-9]+[a-z]*)?"
)
RETURNS_REMEDY = "Give --returns to risk, backtest or fit; a book needs the prices themselves"


def look_like_returns(values: Floats) -> bool:
    """Whether values fall on both sides of zero, with no memory of the one before."""
    moved = values[values != 0]
    return (
        len(moved) >= _FEWEST and 0.15 < float(np.mean(moved < 0)) < 0.85 and _memory(values) < 0.5
    )


def look_like_prices(values: Floats) -> bool:
    """Whether values never lose, and would at least double the money on a usual day."""
    return bool(len(values) >= _FEWEST and values.min() > 0 and np.median(values) > 0.5)


def in_percent(returns: Floats) -> bool:
    """Whether returns, a column for each instrument, are too large to be decimals."""
    sizes = (np.abs(column[~np.isnan(column)]) for column in returns.T)
    spread = max(np.quantile(size, 0.68) for size in sizes if len(size))
    return bool(spread > _PERCENT_SPREAD)


def returns_cause(closes: Closes) -> str:
    unit = ", in percent" * in_percent(closes.prices[:, None])
    return (
        f"{closes.symbol} changes sign from day to day since {closes.days[0]}: these look like "
        f"returns{unit}, not prices"
    )


def other_kind(closes: Closes, logs: bool) -> Finding | None:
    """A finding if the column holds returns, or yields that are treated as prices."""
    symbol, values, span = closes.symbol, closes.prices, (closes.days[0], closes.days[-1])
    if look_like_returns(values):
        return Finding(symbol, "returns", *span, returns_cause(closes), remedy=RETURNS_REMEDY)
    around_one = len(values) >= 3 * _FEWEST and abs(values.mean() - 1) < 0.01
    if around_one and values.std() > 0.003 and _memory(values) < 0.25:
        cause = f"{symbol} scatters around 1 since {span[0]}: these look like 1 + a return"
        return Finding(symbol, "returns", *span, cause, remedy=f"Subtract 1. {RETURNS_REMEDY}")
    if logs and named_as_yield(closes):
        return Finding(
            symbol,
            "yields",
            *span,
            f"{symbol} is {values[-1]:g} on {span[1]}: by its name and size these look like "
            "yields, not prices, and a bond loses when its yield rises",
            remedy=f"Model its changes (--returns-of {symbol}=difference, or returns = "
            '"difference" in a desk file), and hold as its quantity the P&L of a rise of 1',
        )
    return None


def named_as_yield(closes: Closes) -> bool:
    named = _YIELD_NAME.fullmatch(names.key(closes.symbol))
    return bool(named and np.median(closes.prices) < _HIGHEST_YIELD)


def _memory(values: Floats) -> float:
    """The first autocorrelation, with outliers cut back."""
    centred = np.clip(values, *np.quantile(values, (0.01, 0.99)))
    centred = centred - centred.mean()
    return float(centred[1:] @ centred[:-1] / total) if (total := centred @ centred) else 1.0
