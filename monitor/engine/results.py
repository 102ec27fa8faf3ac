"""Scoring a day against the forecasts that were frozen at the close before it."""

from collections.abc import Iterator, Mapping
from datetime import date

import numpy as np
from numpy.typing import NDArray

from models.returns import Floats
from monitor.engine.doubts import price_doubts
from monitor.engine.figures import Figure, Result
from monitor.engine.ledger import Holdings
from monitor.engine.past import Counts
from monitor.engine.positions import Positions
from monitor.engine.state import State


def day_results(
    state: State,
    portfolios: Mapping[str, Holdings],
    forecasts: list[Figure],
    prices: tuple[Floats, Floats],
    spans: Counts,
    doubts: Mapping[str, str],
) -> Iterator[Result]:
    """The results of moving between two sets of `prices`. `spans` is 0 where there was no price.

    A portfolio whose markets were all shut, and which didn't trade, has no result.
    """
    valuer, positions = state.valuer, Positions(portfolios, state.valuer)
    hypothetical, actual = positions.pnl(*prices)
    gross = np.abs(positions.held) @ np.abs(valuer.worth(prices[0]))
    facts = {}
    for name, row in positions.row.items():
        holdings = portfolios[name]
        needed: NDArray[np.bool_] = valuer.depends_on(positions.held[row])
        days = int(spans[needed].max(initial=0))
        if days or not needed.any() or holdings.cost or holdings.current != holdings.held:
            notes = price_doubts(state, holdings.held, doubts)
            facts[name] = (
                float(hypothetical[row]),
                float(actual[row]),
                float(gross[row]),
                days,
                notes,
            )
    for figure in forecasts:
        if figure.portfolio in facts:
            pnl, actual_pnl, exposure, days, notes = facts[figure.portfolio]
            scored = days > 0 and figure.var is not None
            yield Result(figure, pnl, actual_pnl, exposure, scored, max(days, 1), notes)


def announce_result(state: State, result: Result, day: date, time: float) -> None:
    key = result.forecast.key
    latest = day == state.today.day
    backtest = state.record.score(key) if latest else state.record.score_until(key, day)
    data = result.described(day) | {"backtest": backtest}
    state.out.emit("result", time, (*key, day, result.revision), data)
