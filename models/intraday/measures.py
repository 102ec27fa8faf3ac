"""Each day's volatility, from the best that an instrument has on that day, all on one scale.

    realized variance   √(RV + 0.15·gap²), or with no open √(RV + 0.1·r²)
    range               √(½(high − low)² − (2 log 2 − 1)(close − open)² + 0.15·gap²)
    close               0.4·|r| + 0.6·(the recent measures' average)

The second is Garman and Klass's (1980). A gap counts for little, since news that comes overnight
seldom lasts. Each of the first three is scaled so that its mean is that of |r|.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from models.core.bars import HIGH, HOURS, LOW, OPEN, VARIANCE, Bars
from models.core.returns import Floats
from models.numerics.compiled import kernel

SIZE, GAP, WICKS, SESSION = range(4)
"""A day's measures: its volatility; the move to the open; how far the upper wick outreaches the
lower; and the session's variance. All but the first are NaN where the bar doesn't give them."""

NEWS = 0.4
"""The weight of |r| in the measure of a day of which only the close is known."""

_GAP_WEIGHT, _RETURN_WEIGHT, _DECAY = 0.15, 0.1, 0.92
_MEAN_SIZE = math.sqrt(2 / math.pi)
_USUAL_HOURS, _WHOLE_DAY = 6.5, 0.85
_LONG_WICK, _LONE_WICK = 6.0, 4.0
_RANGE, _BOTH, _REALIZED = range(3)
_RETURNS, _WHOLE, _DAMPED, _BY_RANGE = range(4)


@dataclass(frozen=True, eq=False)
class Scales:
    """What puts each factor's next bar on the scale of its earlier days.

    `usual` is the window's mean |r|, `level` the recent measures' average, and `hours` the length
    of a whole day's ticks. `sums` are factors × kinds of bar × (|r|, the measure with the whole
    gap, the measure itself, the former from the range).
    `doubted` counts the highs and lows that were not believed.
    """

    usual: Floats
    level: Floats
    hours: Floats
    sums: Floats
    doubted: Floats

    @classmethod
    def through(cls, values: Floats, bars: Bars, spans: Floats) -> tuple["Scales", Floats]:
        """After a window, and its measures. A first pass finds the scales for all its days."""
        usual, width = np.nanmean(np.abs(values) / np.sqrt(spans), axis=0), values.shape[1]
        hours, sums = np.full(width, _USUAL_HOURS), np.zeros((width, 3, 4))
        start = cls(usual, usual, hours, sums, np.zeros(width))
        learnt = start.after(values, bars, spans)[0].sums
        return replace(start, sums=learnt).after(values, bars, spans, learning=False)

    def after(
        self,
        values: Floats,
        bars: Bars,
        spans: Floats,
        gone: float = 1.0,
        elapsed: float = 1.0,
        *,
        learning: bool = True,
    ) -> tuple["Scales", Floats]:
        """After more days, and their measures as days × factors × 4.

        Within a day, the share `gone` of its usual variance has come in the share `elapsed` of its
        time, and the rest is put at its expectation.
        """
        state = self.level.copy(), self.hours.copy(), self.sums.copy(), self.doubted.copy()
        arrays = (np.array(each, dtype=float, order="C") for each in (values, bars, spans))
        found = _measured(*arrays, self.usual, *state, float(gone), float(elapsed), learning)
        return Scales(self.usual, *state), found


@kernel
def _measured(
    values: Floats,
    bars: Bars,
    spans: Floats,
    usual: Floats,
    level: Floats,
    hours: Floats,
    sums: Floats,
    doubted: Floats,
    gone: float,
    elapsed: float,
    learning: bool,
) -> Floats:
    found = np.full((*values.shape, 4), np.nan)
    for t in range(values.shape[0]):
        for i in range(values.shape[1]):
            if math.isnan(values[t, i]):
                continue
            bar, root, recent = bars[t, i], math.sqrt(spans[t, i]), max(level[i], 0.1 * usual[i])
            r, start = values[t, i] / root, -values[t, i] if math.isnan(bar[OPEN]) else bar[OPEN]
            gap = (values[t, i] + start) / root
            top, bottom = max(start, 0.0), min(start, 0.0)
            upper, lower = max(bar[HIGH] - top, 0.0), max(bottom - bar[LOW], 0.0)
            ranged, session = bar[HIGH] > bar[LOW], bar[VARIANCE]
            rest = abs(start) + min(upper, lower)
            lone = max(_LONG_WICK * max(recent, usual[i]) / _MEAN_SIZE, _LONE_WICK * rest)
            # Ticks have been through a filter of their own.
            if ranged and math.isnan(bar[HOURS]) and max(upper, lower) > lone:
                ranged = False
                doubted[i] += 1
            by_range = 0.5 * (upper + lower + abs(start)) ** 2 - (math.log(4) - 1) * start**2
            if session > 0:
                kind = _REALIZED if math.isnan(bar[OPEN]) else _BOTH
            elif ranged:
                kind, session = _RANGE, by_range
            else:
                size = _mean_size(r, math.sqrt(1 - gone) * recent / _MEAN_SIZE)
                found[t, i, SIZE] = NEWS * size + (1 - NEWS) * level[i]
                level[i] += (1 - _DECAY) * (size - level[i])
                continue
            scale = _scale(sums[i], kind, usual[i] / _MEAN_SIZE)
            expected, due = (recent / scale) ** 2, hours[i] * min(gone, elapsed)
            # A half day or a stalled feed leaves out hours, which must not pass for calm ones.
            if 0 < bar[HOURS] < _WHOLE_DAY * due:
                by_range = math.nan
                session = min(session * due / bar[HOURS], max(session, gone * expected))
            if bar[HOURS] > 0:
                hours[i] = max(bar[HOURS], hours[i] + 0.1 * (bar[HOURS] - hours[i]))
            session += (1 - gone) * expected
            if kind == _REALIZED:
                whole = damped = math.sqrt(session + _RETURN_WEIGHT * r * r)
            else:
                whole = math.sqrt(session + gap * gap)
                damped = math.sqrt(session + _GAP_WEIGHT * gap * gap)
            found[t, i, SIZE], found[t, i, SESSION] = scale * damped, session
            if ranged:
                found[t, i, GAP], found[t, i, WICKS] = gap, upper - lower
            level[i] += (1 - _DECAY) * (scale * damped - level[i])
            if learning:
                sums[i, kind, _RETURNS] += abs(r)
                sums[i, kind, _WHOLE] += whole
                sums[i, kind, _DAMPED] += damped
                both = ranged and by_range > 0
                sums[i, kind, _BY_RANGE] += math.sqrt(by_range + gap * gap) if both else whole
    return found


@kernel
def _scale(sums: Floats, kind: int, day: float) -> float:
    """Mean |r| over the mean measure, of which one day's is about `day`.

    |r| is noisy, so its ratio to the measure with the whole gap leans on theory, and on the other
    kind of bar, for a hundred days. What damping the gap takes away shows within a few, and so
    does by how much a range falls short of the realized variance of the same days.
    """
    own = sums[kind]
    if kind == _REALIZED:
        return (own[_RETURNS] + 10 * day * 0.95) / (own[_DAMPED] + 10 * day)
    other = sums[_RANGE + _BOTH - kind]
    prior = (other[_RETURNS] + 100 * day * _MEAN_SIZE) / (other[_WHOLE] + 100 * day)
    if other[_WHOLE] > 0:
        ranges = (sums[_BOTH, _BY_RANGE] + 2 * day) / (sums[_BOTH, _WHOLE] + 2 * day)
        prior *= ranges if kind == _BOTH else 1 / ranges
    to_returns = (own[_RETURNS] + 100 * day * prior) / (own[_WHOLE] + 100 * day)
    prior = (other[_WHOLE] + 3 * day * 1.12) / (other[_DAMPED] + 3 * day)
    return to_returns * (own[_WHOLE] + 3 * day * prior) / (own[_DAMPED] + 3 * day)


@kernel
def _mean_size(known: float, spread: float) -> float:
    """E|x| for a normal x."""
    if not spread > 0:
        return abs(known)
    distance = known / spread
    bell = spread * _MEAN_SIZE * math.exp(-0.5 * distance * distance)
    return bell + known * math.erf(distance / math.sqrt(2))
