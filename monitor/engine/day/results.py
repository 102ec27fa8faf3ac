"""Scoring a day against the forecasts that were frozen at the close before it."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from monitor.engine import archive
from monitor.engine.events import Outbox
from monitor.engine.holdings.holdings import Holdings
from monitor.engine.holdings.positions import Positions
from monitor.engine.measure.figures import ClosedDay, DayResults, Figure, Marks, Published, Result


def day_results(
    portfolios: Mapping[str, Holdings],
    forecasts: list[Figure],
    marks: Marks,
    doubts: Callable[[str], tuple[str, ...]] = lambda portfolio: (),
) -> Iterator[Result]:
    """A day's results, valued with the instruments as they were on that day.

    A portfolio whose markets were all shut, and which neither traded nor earned, has no result.
    """
    valuer, after = marks.valued()
    prices, spans = (marks.before, after), marks.spans
    forecast = {figure.portfolio for figure in forecasts}
    positions = Positions({name: portfolios[name] for name in forecast & portfolios.keys()}, valuer)
    hypothetical, actual = positions.pnl(*prices, marks.times)
    gross = np.abs(positions.held) @ valuer.gross(prices[0], marks.times[0])
    facts = {}
    for name, row in positions.row.items():
        holdings = portfolios[name]
        needed: NDArray[np.bool_] = valuer.depends_on(positions.held[row])
        days = int(spans[needed].max(initial=0))
        changed = holdings.cost or holdings.current != holdings.held or hypothetical[row]
        if days or not needed.any() or changed:
            notes = doubts(name)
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


def publish(
    published: Published, closed: ClosedDay, results: list[Result], time: float, out: Outbox
) -> None:
    """Announce these of a closed day's results, and keep the day."""
    for result in results:
        key = result.forecast.key
        score = published.record.score(key, closed.day) if out.scoring else None
        data = result.described(closed.day, score)
        out.emit("result", time, (*key, closed.day, result.revision), data)
    published.keep(closed)
    archive.file_results(closed, out)
    # A portfolio's first result is the book's own model's.
    shown: dict[str, Result] = {}
    for result in closed.results:
        first = shown.setdefault(result.forecast.portfolio, result)
        if first.forecast.model == result.forecast.model:
            shown[result.forecast.portfolio] = max(first, result, key=lambda r: r.forecast.level)
    lines = [result.described(closed.day) for result in shown.values()]
    out.note(f"day/{closed.day}", DayResults(closed.day, lines))
