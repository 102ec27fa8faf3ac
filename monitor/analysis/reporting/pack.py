"""The backtesting pack: a period's P&L against VaR, and the longer and stressed figures."""

import math
from collections.abc import Callable, Mapping, Sequence
from datetime import date
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from models.backtest.score import Score, score, verdict
from models.backtest.worst_year import YEAR, worst_year
from models.core.returns import Floats
from monitor.analysis.reporting import stories
from monitor.analysis.reporting.record import BookRecord
from monitor.desk.setup import BookSetup
from monitor.engine.market.past import Past
from monitor.engine.measure.figures import Figure
from monitor.engine.queries.explanation import Archived
from monitor.engine.settings import Settings
from monitor.report import charts
from monitor.report.document import Card, Cell, Chapter, Document, Listing, Share
from monitor.report.wording import percent

HORIZONS = (1, 10, 20)
_CAUSES = 3


class _Line(NamedTuple):
    """One scored day. A day from history has no `actual` P&L."""

    day: date
    pnl: float
    actual: float | None
    var: float
    es: float | None
    doubts: tuple[str, ...] = ()


def backtesting_pack(
    records: Sequence[BookRecord],
    setups: Mapping[str, BookSetup],
    span: tuple[date, date],
    portfolio: str | None,
) -> Document:
    lights: list[tuple[Cell, ...]] = []
    longer: list[tuple[Cell, ...]] = []
    chapters, cards, warnings = [], [], []
    for record in records:
        if (last := record.next_forecasts or record.forecasts) is None:
            warnings.append(f"the archive has nothing of {record.book}")
            continue
        config, lines = last.entry.settings.config, _lines(record, last, span)
        history = _history(record, setups[record.book], last, span[1])
        for figure in last.entry.figures:
            if figure.key[1:] != (config.model, config.levels[-1]) or portfolio not in (
                None,
                figure.portfolio,
            ):
                continue
            name, own = record.name_of(figure.portfolio), lines.get(figure.portfolio, [])
            scores = _scores(own, figure.level)
            lights += [_light(name, figure.level, *each) for each in scores.items()]
            longer.append((name, config.currency, *_longer(last, figure, history)))
            setting = (
                f"{percent(figure.level)} VaR by the model {figure.model}, in {config.currency}."
            )
            listings = [
                _exceedances(record, figure, own, partial(_moves, last, figure, history)),
                _daily(own),
            ]
            chapters.append(Chapter(name, setting, listings, _chart(own) if own else None))
            cards += [_card(name, figure.level, scores)] if scores else []
            if degraded := sum(bool(line.doubts) for line in own):
                warnings.append(f"{name}: {degraded} of its {len(own)} days are degraded")
    days = sorted({row[0] for chapter in chapters for row in chapter.listings[1].rows}, key=str)
    return Document(
        "Backtesting pack" + (f", {days[0]} to {days[-1]}" if days else ""),
        "Hypothetical P&L is that of the positions at the close before, and tests the model. "
        "Actual P&L has the day's trades too.",
        cards[:1] + [card for card in cards[1:] if card.mood == "bad"][:3],
        [_lights(lights), _longer_listing(longer)],
        chapters if days else [],
        warnings,
    )


def _lines(record: BookRecord, last: Archived, span: tuple[date, date]) -> dict[str, list[_Line]]:
    config = last.entry.settings.config
    found: dict[str, dict[date, _Line]] = {}
    for key, seeded in (each for entry in record.seeded for each in entry.lines):
        if key[1:] == (config.model, config.levels[-1]):
            found[key[0]] = {x.day: _Line(x.day, x.pnl, None, x.var, x.es) for x in seeded}
    for day in (day for day in record.closed_days if span[0] <= day <= span[1]):
        # Each day's first results are by the model that the book then used.
        results = [r for r in record.results(day) if r.forecast.level == config.levels[-1]]
        for result in (
            each for each in results if each.forecast.model == results[0].forecast.model
        ):
            figure, doubts = result.forecast, result.described(day).degraded_reasons
            if result.scored and figure.var is not None:
                line = _Line(day, result.pnl, result.actual_pnl, figure.var, figure.es, doubts)
                found.setdefault(figure.portfolio, {})[day] = line
    return {
        name: [days[day] for day in sorted(days) if span[0] <= day <= span[1]]
        for name, days in found.items()
    }


def _scores(lines: list[_Line], level: float) -> dict[tuple[str, str], Score]:
    live, seeded = (
        [x for x in lines if x.actual is not None],
        [x for x in lines if x.actual is None],
    )
    parts = {
        ("live", "hypothetical"): live,
        ("live", "actual"): [line._replace(pnl=line.actual or 0.0) for line in live],
        ("from history", "hypothetical"): seeded,
        ("all", "hypothetical"): lines if live and seeded else [],
    }
    return {
        kind: score(_column(each, "pnl"), _column(each, "var"), _column(each, "es"), level)
        for kind, each in parts.items()
        if each
    }


def _column(lines: list[_Line], name: str) -> Floats:
    return np.array([getattr(line, name) for line in lines], dtype=float)


def _light(name: str, level: float, kind: tuple[str, str], found: Score) -> tuple[Cell, ...]:
    days, gate = found["observations"], {True: "passes", False: "fails", None: "too few days"}
    counts = days, found["exceedances"], float(days * (1 - level))
    return name, *kind, percent(level), *counts, found["zone"], gate[found["passed"]]


def _lights(rows: list[tuple[Cell, ...]]) -> Listing:
    return Listing(
        "Traffic light",
        ("Portfolio", "Days", "P&L", "Level", "Scored", "Exceedances", "Expected", "Zone", "Tests"),
        rows,
        "Days from history were not run live: they are the book's first positions, backtested when "
        "it started. The zone is the Basel traffic light for that many days. The tests are "
        "Kupiec's, independence and the dynamic quantile test.",
        marked=frozenset(
            at for at, row in enumerate(rows) if row[-2] == "red" or row[-1] == "fails"
        ),
    )


def _card(name: str, level: float, scores: dict[tuple[str, str], Score]) -> Card:
    (days, _), found = next(iter(scores.items()))
    failing = [
        kind for kind, each in scores.items() if each["passed"] is False or each["zone"] == "red"
    ]
    good = found["passed"] and found["zone"] == "green" and not failing
    label = f"{name}, on its {'live days' if days == 'live' else 'days from history'}"
    failed = (days, "hypothetical") in failing
    more = "It fails on other days or P&L: see the traffic light." * (bool(failing) and not failed)
    return Card(label, verdict(found, level), "bad" if failed else "good" if good else "wary", more)


def _history(
    record: BookRecord, setup: BookSetup, last: Archived, until: date
) -> tuple[list[date], Floats]:
    """The factors' returns, from the history file and then from the days that were run."""
    valuer, filed = last.entry.settings.valuer, Settings(setup.config, setup.universe, "").valuer
    returns = Past.from_history(setup.days, setup.closes).returns(filed)
    factors, by_day = valuer.symbols[: valuer.modelled], dict[date, Floats]()
    padded = np.hstack([returns.values, np.zeros((len(returns.values), 1))])
    places = {symbol: column for column, symbol in enumerate(returns.symbols)}
    by_day.update(zip(setup.days[1:], padded[:, [places.get(s, -1) for s in factors]], strict=True))
    for sheet in record.sheets():
        by_day.setdefault(sheet.day, np.array([sheet.returns.get(s, 0.0) for s in factors]))
    days = sorted(day for day in by_day if day <= max(until, setup.days[1]))
    return days, np.nan_to_num(np.array([by_day[day] for day in days]))


def _longer(last: Archived, figure: Figure, history: tuple[list[date], Floats]) -> tuple[Cell, ...]:
    risks = [last.risk(figure, horizon=horizon) for horizon in HORIZONS]
    entry, valuer = last.entry, last.entry.settings.valuer
    exposures = valuer.exposures(
        valuer.vector(entry.positions[figure.portfolio]), entry.prices, last.times()
    )
    stressed = worst_year(exposures.pnl(history[1], math.inf), figure.level)
    factor = entry.stagger.get(figure.portfolio, 1.0)
    return (
        *(percent(figure.level), entry.day, *(None if r is None else float(r.var) for r in risks)),
        *(factor * stressed.var, factor * stressed.es),
        f"{history[0][stressed.first]} to {history[0][stressed.last]}",
    )


def _longer_listing(rows: list[tuple[Cell, ...]]) -> Listing:
    horizons = (f"{horizon}-day VaR" for horizon in HORIZONS)
    return Listing(
        "Longer and stressed VaR",
        (
            "Portfolio",
            "In",
            "Level",
            "From",
            *horizons,
            "Stressed VaR",
            "Stressed ES",
            "Worst year",
        ),
        rows,
        "On the positions at the end of the period. Longer horizons come from the model, and are "
        f"not scaled from one day. Stressed figures are for one day, by historical simulation on "
        f"the {YEAR} days of the history that give these positions the highest VaR.",
    )


def _moves(last: Archived, figure: Figure, history: tuple[list[date], Floats], day: date) -> str:
    """The largest for their usual size, among the factors of what is held."""
    (days, returns), valuer = history, last.entry.settings.valuer
    if day not in days:
        return ""
    held = valuer.depends_on(valuer.vector(last.entry.positions[figure.portfolio]))
    row = returns[days.index(day)] * held[: valuer.modelled]
    largest = np.argsort(-np.abs(row) / np.maximum(returns.std(axis=0), 1e-300))[:_CAUSES]
    return ", ".join(
        f"{valuer.symbols[at]} "
        + (f"{math.expm1(row[at]):+.1%}" if valuer.logs[at] else f"{row[at]:+.3g}")
        for at in largest
        if row[at]
    )


def _exceedances(
    record: BookRecord, figure: Figure, lines: list[_Line], moves: Callable[[date], str]
) -> Listing:
    incidents = [
        each for each in record.diary.incidents(record.book) if each.portfolio == figure.portfolio
    ]
    rows: list[tuple[Cell, ...]] = []
    for line in (each for each in lines if min(each.pnl, each.actual or 0.0) < -each.var):
        words, sheet = ["from history"] * (line.actual is None), record.sheet(line.day)
        if sheet and line.actual is not None and (own := sheet.portfolios.get(figure.portfolio)):
            losses = sorted(own.hypothetical.items(), key=lambda item: item[1])[:_CAUSES]
            words += [f"{symbol} lost {-pnl:,.0f}" for symbol, pnl in losses if pnl < 0]
            if abs(traded := line.actual - line.pnl) > 0.01 * line.var:
                words.append(
                    f"the day's trades {'made' if traded > 0 else 'lost'} {abs(traded):,.0f}"
                )
        words.append(moves(line.day))
        name = f"{figure.portfolio}/var_exceeded-{figure.level}/{line.day}/"
        words += [stories.answers(each) for each in incidents if each.incident.startswith(name)]
        kinds = [
            k
            for k, pnl in (("hypothetical", line.pnl), ("actual", line.actual))
            if (pnl or 0.0) < -line.var
        ]
        size = Share(-min(line.pnl, line.actual or 0.0) / line.var) if line.var > 0 else None
        amounts = line.pnl, line.actual, line.var, size
        explanation = "; ".join(filter(None, [*words, *line.doubts]))
        rows.append((line.day, "both" if kinds[1:] else kinds[0], *amounts, explanation))
    columns = ("Day", "Past VaR", "Hypothetical", "Actual", "VaR", "Of VaR", "Explanation")
    return Listing("Exceedances", columns, rows, empty="None.")


def _daily(lines: list[_Line]) -> Listing:
    rows: list[tuple[Cell, ...]] = [
        (x.day, "from history" if x.actual is None else "live", *x[1:5], "; ".join(x.doubts))
        for x in lines
    ]
    columns = ("Day", "Source", "Hypothetical P&L", "Actual P&L", "VaR", "ES", "Doubts")
    return Listing("Days", columns, rows, most=0)


def _chart(lines: list[_Line]) -> charts.Chart:
    days = np.array([line.day for line in lines], dtype="datetime64[D]")
    pnl, actual, var = (_column(lines, name) for name in ("pnl", "actual", "var"))
    hits, seeded = pnl < -var, days[np.isnan(actual)]
    traces = [
        {
            "type": "bar",
            "name": "Hypothetical",
            "x": days,
            "y": pnl,
            "marker": {"color": charts.MUTED},
        },
        charts.dots("Actual", days, actual, charts.BLUE, 3),
        charts.line("VaR", days, -var, charts.ORANGE),
        charts.dots("Exceedance", days[hits], pnl[hits], charts.RED, 7),
    ]
    ground: dict[str, Any] = {"type": "rect", "yref": "paper", "y0": 0, "y1": 1, "layer": "below"}
    ground |= {"fillcolor": charts.BAND, "line": {"width": 0}}
    shapes = [ground | {"x0": str(seeded[0]), "x1": str(seeded[-1])}] if len(seeded) else []
    return charts.chart(traces, y="P&L", xaxis=charts.time_axis(days), shapes=shapes, height=300)
