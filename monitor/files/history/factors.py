"""From a table of closes to the returns that a model is fitted on."""

from collections.abc import Collection

import numpy as np

from models.core.returns import Returns
from monitor.errors import InputError
from monitor.files.history.prices import Days, PriceTable
from monitor.files.history.screening import kinds
from monitor.files.history.screening.fillers import placeholder_cause, placeholder_rows
from monitor.files.history.screening.findings import Closes, closes_of


def factor_returns(
    table: PriceTable,
    differences: Collection[str],
    held: Collection[str],
    min_returns: int,
    *,
    window: int | None = None,
) -> tuple[Returns, tuple[str, ...]]:
    """The returns of every usable column, sorted by symbol, and a warning for each other one.

    Row i belongs to `table.days[i + 1]`. A column is unusable if it has a price at or below
    zero and isn't among the `differences`, or fewer than `min_returns` returns. That is an
    InputError if its symbol is `held`. With `window`, only that many last returns are judged,
    and an earlier price that has no logarithm counts as missing.
    """
    kept, warnings = [], []
    for symbol in sorted(table.symbols):
        fault = _fault(table, symbol, symbol not in differences, min_returns, window)
        if fault is None:
            kept.append(symbol)
        elif symbol in held:
            raise InputError(fault)
        else:
            warnings.append(f"{fault}; it is not held, and is left out")
    if not kept:
        raise InputError(f"no instrument can be modelled: {warnings[0].partition(';')[0]}")
    closes = table.closes[:, [table.symbols.index(symbol) for symbol in kept]]
    logs = np.array([symbol not in differences for symbol in kept])
    closes[logs & (closes <= 0)] = np.nan
    returns = Returns.from_closes(kept, np.ascontiguousarray(closes), logs, table.days)
    return returns, tuple(warnings)


def _fault(
    table: PriceTable, symbol: str, logs: bool, min_returns: int, window: int | None
) -> str | None:
    closes = table.closes[:, table.symbols.index(symbol)]
    first = 0 if window is None else max(len(closes) - window - 1, 0)
    if logs and (low := first + np.flatnonzero(closes[first:] <= 0)).size:
        return _not_positive(closes_of(table, table.symbols.index(symbol)), table.days[low])
    moved = np.flatnonzero(closes > 0 if logs else ~np.isnan(closes))[1:]
    count = int(np.count_nonzero(moved > first))
    if count >= min_returns:
        return None
    where = f" in the window of {window} days" if count < len(moved) else ""
    until = f" up to {table.days[-1]}" if len(closes) else ""
    return (
        f"{symbol} has {count} return{'s' * (count != 1)}{where}{until}, "
        f"and the model needs at least {min_returns}"
    )


def _not_positive(closes: Closes, days: Days) -> str:
    """Why an instrument has no log returns on these days, with the remedy that fits the cause."""
    if kinds.look_like_returns(closes.prices):
        return f"{kinds.returns_cause(closes)}. {kinds.RETURNS_REMEDY}"
    rows = closes.days.searchsorted(days)
    real = rows[~placeholder_rows(closes.prices)[rows]]
    if not len(real):
        return (
            f"{placeholder_cause(closes, rows[0])}. Drop the row or empty the cell, as --repair "
            "does (in a desk file's book, repair = true)"
        )
    return (
        f"{closes.symbol} is {closes.prices[real[0]]:g} on {closes.days[real[0]]}, and log returns "
        f"need prices above zero: use --returns-of {closes.symbol}=difference, or returns = "
        '"difference" under [instruments] in the desk file'
    )
