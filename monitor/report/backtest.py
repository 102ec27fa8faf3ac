"""The report of `tailwatch backtest`."""

import numpy as np

from models.backtest.confidence_set import CONFIDENCE
from models.backtest.ranking import Rank
from models.core.errors import ModelError
from models.core.returns import Returns
from models.describe.inference import describe
from models.portfolio.forecast import PortfolioForecast
from monitor.report import wording
from monitor.report.charts import Chart, Gallery
from monitor.report.comparison import Comparison
from monitor.report.fit import fit_galleries
from monitor.report.page import render
from monitor.report.record_charts import RECORD_SLOTS, record_charts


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
        [Gallery("Day by day", "Model", RECORD_SLOTS, views), *pictures],
        comparison=comparison,
        levels=levels,
        leader=leader,
        confidence=CONFIDENCE,
        words=wording,
        pairs=zip,
        warnings=[*comparison.warnings, *notes],
    )


def _record_charts(comparison: Comparison, standing: Rank) -> list[Chart | str]:
    record, level = comparison.records[standing.model], standing.level
    column = list(comparison.standings).index(level)
    forecasts = record.var[:, column], record.es[:, column]
    return record_charts(comparison.days[record.rows], record.pnl, *forecasts, level)


def _latest_fit(comparison: Comparison, model: str) -> tuple[list[Gallery], list[str]]:
    """The pictures of a model's fit to the last window, or why there are none."""
    plan, spec = comparison.backtest.plan, comparison.specs[model]
    returns = comparison.backtest.returns.window(plan.stop, plan.window)
    days, noun = comparison.days[: plan.stop][-len(returns) :], "Return"
    try:
        fitted = spec.fit(returns)
        if isinstance(forecast := fitted.forecast(), PortfolioForecast):
            # Such a model is fitted to the portfolio's P&L, and never to an instrument.
            pnl = forecast.fitted_pnl(comparison.backtest.strategy.at(plan.rows[-1], forecast)[0])
            days, pnl, noun = days[~np.isnan(pnl)], pnl[~np.isnan(pnl)], "P&L"
            returns = Returns.from_values(["The portfolio"], pnl)
        report = describe(spec, fitted, returns)
    except ModelError as error:
        return [], [f"{model} can't be fitted to the last window, so it has no pictures: {error}"]
    return fit_galleries(fitted, report, returns, days, noun), []
