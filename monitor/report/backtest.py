"""The report of `tailwatch backtest`."""

import numpy as np

from models.backtest.confidence_set import CONFIDENCE
from models.backtest.coverage import binomial_chances
from models.backtest.ranking import Standing
from models.catalogue import parse_spec
from models.errors import ModelError
from models.inference import describe
from monitor.report import wording
from monitor.report.charts import (
    BLUE,
    INK,
    MUTED,
    ORANGE,
    RED,
    Chart,
    Gallery,
    Slot,
    band,
    chart,
    dots,
    line,
)
from monitor.report.comparison import Comparison
from monitor.report.fit import fit_galleries
from monitor.report.page import render

_SLOTS = [
    Slot(
        "P&L against VaR",
        "A red dot is an exceedance: a loss beyond the VaR that was forecast for it. "
        "Drag to zoom, and double-click to return.",
        wide=True,
    ),
    Slot(
        "Exceedances so far",
        "A right model's count stays near the dashed line, and mostly inside the band. "
        "A steep step is a cluster.",
        wide=True,
    ),
]


def backtest_report(comparison: Comparison) -> str:
    levels = sorted(comparison.standings, reverse=True)
    views = {
        f"{standing.model} at {wording.percent(level)}": _record_charts(comparison, standing)
        for level in levels
        for standing in comparison.standings[level]
    }
    leader = comparison.standings[levels[0]][0].model
    pictures, notes = _latest_fit(comparison, leader)
    return render(
        "backtest.html",
        [Gallery("Day by day", "Model", _SLOTS, views), *pictures],
        comparison=comparison,
        levels=levels,
        leader=leader,
        confidence=CONFIDENCE,
        words=wording,
        warnings=[*comparison.warnings, *notes],
    )


def _record_charts(comparison: Comparison, standing: Standing) -> list[Chart | str]:
    record, level = comparison.records[standing.model], standing.level
    if not len(record.rows):
        return ["No day was scored."] * len(_SLOTS)
    column = list(comparison.standings).index(level)
    days, pnl, var = comparison.days[record.rows], record.pnl, record.var[:, column]
    hits = pnl < -var
    history = [
        dots("P&L", days, pnl, MUTED, 3),
        line("ES", days, -record.es[:, column], ORANGE, 1),
        line("VaR", days, -var, BLUE),
        dots("Exceedance", days[hits], pnl[hits], RED, 7),
    ]
    counts = np.unique(np.linspace(1, len(days), 40).astype(int))
    bounds = [np.cumsum(binomial_chances(n, level)).searchsorted([0.025, 0.975]) for n in counts]
    running = line("Exceedances", days, np.cumsum(hits), RED)
    tally = [
        *band("95% of right models", days[counts - 1], *np.transpose(bounds)),
        line("Expected", days[counts - 1], counts * (1 - level), INK, 1, "dash"),
        running | {"line": running["line"] | {"shape": "hv"}},
    ]
    span = {"range": [str(days[0] - 3), str(days[-1] + 3)]}
    return [
        chart(history, y="P&L", xaxis=span, hovermode="x unified", height=400),
        chart(tally, y="Count", xaxis=span, height=260),
    ]


def _latest_fit(comparison: Comparison, model: str) -> tuple[list[Gallery], list[str]]:
    """The pictures of a model's fit to the last window, or why there are none."""
    plan, spec = comparison.plan, parse_spec(model)
    returns = comparison.returns.rows(plan.stop - plan.window, plan.stop)
    try:
        fitted = spec.fit(returns)
        report = describe(spec, fitted, returns)
    except ModelError as error:
        return [], [f"{model} can't be fitted to the last window, so it has no pictures: {error}"]
    days = comparison.days[: plan.stop][-len(returns) :]
    return fit_galleries(fitted, report, returns, days), []
