"""What every model asks of its input, and what it tells the user about it."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from models.contract import Day
from models.core.errors import ModelError
from models.core.returns import Floats, Returns

MAX_HORIZON = 250
_FROZEN = 20
LARGEST = 1e60  # the fourth power of a return must fit a float


def screen(returns: Returns, model: str, needed: int) -> None:
    """Refuse a window that has an impossible return, or too few returns of an instrument."""
    if not returns.symbols:
        raise ModelError("there is no instrument to model")
    _refuse_impossible(returns.values, returns.symbols)
    missing = np.isnan(returns.values)
    if len(returns) - np.count_nonzero(missing) >= needed:
        return
    counts = len(returns) - missing.sum(axis=0)
    if counts.min() < needed:
        short = [(s, n) for s, n in zip(returns.symbols, counts, strict=True) if n < needed]
        symbol, count = min(short)
        others = f" ({len(short) - 1} more have too few)" if len(short) > 1 else ""
        raise ModelError(f"{symbol} has {count} returns, and {model} needs {needed}{others}")


def window_warnings(returns: Returns) -> tuple[str, ...]:
    """Instruments that never move, seldom move, have stopped moving, or start late."""
    unchanged = returns.values.size - np.count_nonzero(np.abs(returns.values) > 0)
    if not returns.first.any() and 2 * unchanged < len(returns) and _all_just_moved(returns):
        return ()
    counts = len(returns) - np.isnan(returns.values).sum(axis=0)
    zeros = (returns.values == 0).sum(axis=0)
    own = returns.own_days.sum(axis=0)
    late = (returns.first > len(returns) // 50) & (own < own.max() - len(returns) // 50)
    notes = []
    # Of the days with a price, since another market's days may lie between them.
    priced, since = ~np.isnan(returns.values), np.abs(returns.values[::-1]) > 0
    frozen = (priced[::-1] & ~np.logical_or.accumulate(since, axis=0)).sum(axis=0) >= _FROZEN
    for i in np.flatnonzero((2 * zeros > counts) | late | frozen):
        symbol = returns.symbols[i]
        if zeros[i] == counts[i]:
            notes.append(f"{symbol} is constant over the window, so it adds no risk")
        elif frozen[i]:
            notes.append(
                f"{symbol} has not moved for {_FROZEN} days, so its risk may be understated"
            )
        elif 2 * zeros[i] > counts[i]:
            notes.append(f"{symbol} is unchanged on {zeros[i] / counts[i]:.0%} of its days")
        if late[i]:
            notes.append(f"{symbol} starts late: it has {counts[i]} of {len(returns)} returns")
    return tuple(sorted(notes))


def _all_just_moved(returns: Returns) -> bool:
    return bool((np.abs(returns.values[-_FROZEN:]) > 0).any(axis=0).all())


def daily_values(returns: Returns) -> Floats:
    """The returns on a one-day footing: one that spans k days is divided by √k."""
    return np.ascontiguousarray(returns.values / np.sqrt(np.maximum(returns.spans, 1)))


def days_closed(returns: Returns) -> NDArray[np.int64]:
    """For how many days each factor has had no price, at the end of the window."""
    return np.where(np.isnan(returns.values[-1]), returns.spans[-1], 0)


def still_closed(closed: np.ndarray, values: Floats, day: Day, columns: np.ndarray) -> np.ndarray:
    """`days_closed` after a day's `values`, of its `columns`. A part of a day counts as that."""
    more = 1 if day.spans is None else day.spans[columns] - closed
    share = 1 if day.elapsed >= 1 else max(day.elapsed, 0.0)
    return (closed + share * more) * np.isnan(values)


def checked_day(day: Day, symbols: Sequence[str]) -> tuple[Floats, float]:
    """A day's returns, and the share of it that has gone, between 0 and 1."""
    values = np.asarray(day.returns, dtype=np.float64)
    if values.shape != (len(symbols),):
        raise ModelError(f"the fit has {len(symbols)} instruments, and the day has {values.size}")
    if math.isnan(day.elapsed):
        raise ModelError("the share of the day that has gone is not a number")
    _refuse_impossible(values[None], symbols)
    return values, min(max(day.elapsed, 0.0), 1.0)


def check_horizon(horizon: int) -> None:
    if not 1 <= horizon <= MAX_HORIZON:
        raise ModelError(f"the horizon must be from 1 to {MAX_HORIZON} days, not {horizon}")


def explosion(name: str, horizon: int) -> ModelError:
    return ModelError(
        f"the simulated variance of {name} explodes within {horizon} days; "
        "use a shorter horizon or another model"
    )


def listed(symbols: Sequence[str]) -> str:
    """A few names for a message."""
    return ", ".join(symbols[:4]) + (f" and {len(symbols) - 4} more" if len(symbols) > 4 else "")


def tail_shares(levels: Sequence[float]) -> list[float]:
    """Each level's tail probability."""
    for level in levels:
        if not 0 < level < 1:
            raise ModelError(f"a level must lie between 0 and 1, not {level}")
    return [1 - level for level in levels]


def check_slopes(slopes: Floats, symbols: Sequence[str]) -> None:
    """Refuse exposures that are not amounts of money."""
    usable = np.abs(slopes) < LARGEST
    if np.count_nonzero(usable) < usable.size:
        raise ModelError(f"the exposure to {symbols[int(usable.argmin())]} is not a usable number")


def _refuse_impossible(values: Floats, symbols: Sequence[str]) -> None:
    impossible = np.abs(values) > LARGEST
    if np.count_nonzero(impossible):
        symbol = symbols[int(impossible.any(axis=0).argmax())]
        raise ModelError(
            f"{symbol} has an infinite return; a price that can reach zero moves by differences"
        )
