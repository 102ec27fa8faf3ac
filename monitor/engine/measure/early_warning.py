"""The chance that a portfolio's loss passes a limit before the close."""

import math
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from models.core.bars import OPEN
from models.core.repricing import factor_slopes
from models.core.returns import Floats
from models.intraday.passage import LONG_SESSION_HOURS, chance_of_passing
from models.intraday.ticks import realized_variance
from monitor.desk.config import Limit
from monitor.engine.market.market import Market
from monitor.engine.measure.view import View

CHANCE = "chance"
"""The measure of the warning that a loss limit's `warn_chance` sets."""

# At this level a quantile is about 1.6 deviations, however heavy the tails.
_LEVEL, _DEVIATIONS = 0.95, 1.6
_EXCHANGE_SHARE, _PRIOR_DAYS, _RECENT_DAYS, _FEWEST_MOVES = 0.75, 10, 250, 12


def warning_of(limit: Limit) -> Limit:
    """A chance swings widely, so its warning clears only at half its threshold."""
    return replace(
        limit, name=f"{limit.name}-{CHANCE}", measure=CHANCE, warn=limit.warn_chance, max=None,
        clear=0.5, of=limit.name,
    )  # fmt: skip


class DayAhead(NamedTuple):
    """What the official forecast says of holdings' P&L today. It lasts while they are unchanged.

    `session` is its variance from the open, and `gaps` that of each factor's opening.
    """

    quantities: Floats
    slopes: Floats
    session: float
    gaps: Floats

    @classmethod
    def of(cls, market: Market, official: View, quantities: Floats) -> "DayAhead":
        risks = official.risks(market.config.model, quantities, [_LEVEL])
        variance = math.nan if isinstance(risks, str) else (max(risks[0].var, 0) / _DEVIATIONS) ** 2
        slopes = factor_slopes(official.exposures(quantities))
        sizes = ((slopes * np.nan_to_num(market.returns.values[-_RECENT_DAYS:])) ** 2).sum(axis=0)
        session = _session_share(market, slopes) * variance
        return cls(
            quantities.copy(), slopes, session, (variance - session) * sizes / (sizes.sum() or 1)
        )

    def breach_chance(self, market: Market, loss: float, thresholds: tuple[float, float]) -> float:
        """Of passing the maximum, or the warning if there is no other. NaN with no forecast."""
        distance = (thresholds[1] if thresholds[1] < math.inf else thresholds[0]) - loss
        if math.isnan(distance + self.session):
            return math.nan
        gone = market.variance_gone(market.elapsed)
        gap = self.gaps[~market.prices.ticked[: len(self.gaps)]].sum() * (gone < 1)
        realized = _realized(market, self.slopes, gone)
        return chance_of_passing(distance, self.session, gone, realized, gap)


def _session_share(market: Market, slopes: Floats) -> float:
    """Of the variance of these holdings' days, the share that has come after the open."""
    usual, held = _EXCHANGE_SHARE if market.hours < LONG_SESSION_HOURS else 1.0, slopes != 0
    returns = market.returns.rows(len(market.returns) - _RECENT_DAYS, len(market.returns))
    assert returns.bars is not None
    sessions = -returns.bars[:, held, OPEN] @ slopes[held]
    gaps = returns.values[:, held] @ slopes[held] - sessions
    known = ~np.isnan(gaps)
    inside, outside, days = np.sum(sessions[known] ** 2), np.sum(gaps[known] ** 2), known.sum()
    seen = inside / (inside + outside) if inside else usual
    return float((days * seen + _PRIOR_DAYS * usual) / (days + _PRIOR_DAYS))


def _realized(market: Market, slopes: Floats, gone: float) -> float | None:
    """The variance of these holdings' P&L since the open, if their ticks are enough to tell."""
    minutes = market.minutes
    rows = minutes.times >= market.open
    moves = np.nan_to_num(np.diff(minutes.levels[rows], axis=0)) @ slopes
    if np.count_nonzero(moves) < _FEWEST_MOVES:
        return None
    # Minutes before the first move or after the last may have had no feed.
    moved = np.flatnonzero(moves)
    ends = [moved[0], moved[-1] + 1]
    first, last = map(
        market.variance_gone, (minutes.times[rows][ends] - market.open) / 3600 / market.hours
    )
    return realized_variance(np.append(0, np.cumsum(moves))) * gone / (last - first)
