"""From one instrument's ticks of a day to its bar. Files and live books both come here.

Only each minute's last price is used, so the bar is the same for one-minute bars as for the ticks,
however those fell into polls.
"""

import numpy as np

from models.core.bars import HIGH, HOURS, LOW, OPEN, VARIANCE, Bars, no_bars
from models.core.returns import Floats

STEP = 5
"""Minutes in a return of the realized variance."""

_FEWEST_MARKS = 24
_STALL_MINUTES = 30
_SPIKE = 8.0


def bar_of(minutes: np.ndarray, marks: Floats, close: float) -> Bars:
    """From what `minute_marks` gives. With too few there is a range but no variance."""
    bar = no_bars()
    moved = minutes[1:][marks[1:] != marks[:-1]]
    if not len(moved) or not close:
        return bar
    bar[[OPEN, HIGH, LOW]] = np.array([marks[0], marks.max(), marks.min()]) / close
    waits = np.diff(moved, prepend=minutes[0])
    if len(marks) >= _FEWEST_MARKS:
        waits = waits[waits <= _STALL_MINUTES]
        # A spread or a yield near zero has no useful logarithm.
        plain = 0 < marks.max() < 2 * marks.min()
        levels = np.log(marks / close) if plain else marks / close
        each_minute = np.repeat(levels, np.diff(minutes, append=minutes[-1] + 1))
        bar[VARIANCE] = realized_variance(each_minute)
    bar[HOURS] = max(waits.sum(), 1) / 60
    return bar


def minute_marks(times: Floats, prices: Floats) -> tuple[np.ndarray, Floats]:
    """The minutes that have a tick, and each one's last price, without lone spikes.

    `times` are ascending seconds.
    """
    minutes = np.ceil(times / 60).astype(np.int64)
    last = np.diff(minutes, append=np.iinfo(np.int64).max) > 0
    minutes, marks = minutes[last], prices[last]
    moves = np.diff(marks)
    if len(marks) < _FEWEST_MARKS or not moves.any():
        return minutes, marks
    # A price far from both its neighbours, which agree, was a bad print. So may the first be.
    sizes, place = np.abs(moves) / np.sqrt(np.diff(minutes)), len(moves) * 4 // 5
    far = sizes > _SPIKE * np.partition(sizes, place)[place]
    back = np.abs(moves[:-1] + moves[1:]) < np.abs(moves[:-1]) / 2
    kept = ~np.concatenate([far[:1], far[:-1] & far[1:] & back, [False]])
    return minutes[kept], marks[kept]


def realized_variance(levels: Floats) -> float:
    """Of a level at each minute, by two scales (Zhang, Mykland and Aït-Sahalia 2005).

    The five-minute variance is averaged over its five grids. Bid-ask bounce adds five times as much
    to the one-minute variance as to that, and so can be taken out.
    """
    padded = np.concatenate([levels[:1].repeat(STEP - 1), levels, levels[-1:].repeat(STEP - 1)])
    slow, fast = padded[STEP:] - padded[:-STEP], np.diff(levels)
    return max(float(np.sum(slow * slow) - np.sum(fast * fast)) / (STEP - 1), 0.0)
