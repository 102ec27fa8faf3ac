"""Volatility from daily measures, for instruments and portfolios alike.

    base = 0.07·usual + 0.48·slow + 0.45·fast
    σ = base · exp(offset + leverage·trend + reversion·log(usual ÷ base))

`slow` and `fast` are exponential averages of the measures, and `trend` one of the signed returns ÷
base. The weights and decays are the same for every series: a window is too short to improve on
them. `leverage` and `reversion` do differ between markets, and come from a ridge regression of
|return| ÷ base, so there is no search that could fail.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from models.core.returns import Floats
from models.intraday.measures import NEWS
from models.numerics.compiled import kernel

USUAL, SLOW, FAST = 0.07, 0.48, 0.45
SLOW_DECAY, FAST_DECAY, TREND_DECAY = 0.955, 0.62, 0.73

_LARGEST_SHOCK, _LARGEST_TILT = 6.0, 0.9
_RIDGES = np.array([20.0, 30.0])


@dataclass(frozen=True, eq=False)
class Volatility:
    """A field has an entry for each series. On paths, the last three have a row for each."""

    usual: Floats
    leverage: Floats
    reversion: Floats
    offset: Floats
    slow: Floats
    fast: Floats
    trend: Floats

    @classmethod
    def through(
        cls, returns: Floats, slow_news: Floats, fast_news: Floats, *, reverts: bool
    ) -> tuple["Volatility", Floats, Floats]:
        """The fit to one series, the σ that it had for each day, and the two slopes' errors."""
        usual = float(slow_news.mean())
        states = _filtered(returns, slow_news, fast_news, usual, usual, usual, 0.0)
        base = USUAL * usual + SLOW * states[:-1, 0] + FAST * states[:-1, 1]
        sizes = np.abs(returns) / base
        sizes = np.minimum(sizes, _LARGEST_SHOCK * sizes.mean())
        sizes = sizes / sizes.mean() - 1
        drivers = np.column_stack([states[:-1, 2], reverts * np.log(usual / base)])
        centred = drivers - drivers.mean(axis=0)
        inverse = np.linalg.inv(centred.T @ centred + np.diag(_RIDGES))
        slopes = inverse @ (centred.T @ sizes)
        errors = np.linalg.norm((centred * (sizes - centred @ slopes)[:, None]) @ inverse, axis=0)
        offset = -np.log(np.exp(drivers @ slopes).mean())
        fit = cls(*np.array([usual, *slopes, offset, *states[-1]]))
        return fit, base * _tilt(offset + drivers @ slopes), errors

    @cached_property
    def base(self) -> Floats:
        return USUAL * self.usual + SLOW * self.slow + FAST * self.fast

    @cached_property
    def sigma(self) -> Floats:
        base = self.base
        pull = self.reversion * np.log(self.usual / base)
        return base * _tilt(self.offset + self.leverage * self.trend + pull)

    def step(self, returns: Floats, slow_news: Floats, fast_news: Floats) -> "Volatility":
        """A series whose return is NaN stays as it is."""
        shock = np.clip(returns / self.base, -_LARGEST_SHOCK, _LARGEST_SHOCK)

        def moved(old: Floats, news: Floats, decay: float) -> Floats:
            return np.where(np.isnan(returns), old, decay * old + (1 - decay) * news)

        return replace(
            self,
            slow=moved(self.slow, slow_news, SLOW_DECAY),
            fast=moved(self.fast, fast_news, FAST_DECAY),
            trend=moved(self.trend, shock, TREND_DECAY),
        )

    def after(self, returns: Floats, slow_news: Floats, fast_news: Floats) -> "Volatility":
        """One series, through several days."""
        start = map(float, (self.usual, self.slow, self.fast, self.trend))
        slow, fast, trend = _filtered(returns, slow_news, fast_news, *start)[-1]
        return replace(self, slow=slow, fast=fast, trend=trend)

    def on_path(self, returns: Floats, size: Floats | float) -> "Volatility":
        """A simulated day has only a close. `size` is the mean of |return| ÷ σ."""
        news = NEWS * np.abs(returns) / size + (1 - NEWS) * self.sigma
        return self.step(returns, news, news)


def _tilt(exponent: Floats) -> Floats:
    return np.exp(np.clip(exponent, -_LARGEST_TILT, _LARGEST_TILT))


def _filtered(returns: Floats, slow_news: Floats, fast_news: Floats, *start: float) -> Floats:
    return _states(np.column_stack([returns, slow_news, fast_news]), *start)


@kernel
def _states(days: Floats, usual: float, slow: float, fast: float, trend: float) -> Floats:
    """The three averages before each day, and after the last."""
    states = np.empty((len(days) + 1, 3))
    for t in range(len(days) + 1):
        states[t, 0], states[t, 1], states[t, 2] = slow, fast, trend
        if t < len(days):
            shock = days[t, 0] / (USUAL * usual + SLOW * slow + FAST * fast)
            shock = min(max(shock, -_LARGEST_SHOCK), _LARGEST_SHOCK)
            slow = SLOW_DECAY * slow + (1 - SLOW_DECAY) * days[t, 1]
            fast = FAST_DECAY * fast + (1 - FAST_DECAY) * days[t, 2]
            trend = TREND_DECAY * trend + (1 - TREND_DECAY) * shock
    return states
