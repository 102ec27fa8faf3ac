"""The report of `tailwatch fit`."""

import numpy as np

from models.contract import Fitted
from models.report import FitReport
from models.returns import Returns
from models.screening import daily_values
from monitor.files.prices import Days
from monitor.report.charts import BLUE, MUTED, Chart, Gallery, Slot, chart, line
from monitor.report.copula_charts import copula_gallery
from monitor.report.fit_summary import SOUND, Summary, criteria, findings, grids
from monitor.report.page import render
from monitor.report.tail_charts import TAIL_SLOTS, tail_charts
from monitor.report.wording import DIAGNOSTICS

_MOST_SERIES = 30


def fit_report(
    summary: Summary, fitted: Fitted, report: FitReport, returns: Returns, days: Days | None
) -> str:
    notes = findings(summary)
    wide = f"the charts show the first {_MOST_SERIES} of {len(report.symbols)} instruments"
    return render(
        "fit.html",
        fit_galleries(fitted, report, returns, days),
        model=summary["model"],
        span="" if days is None else f"{days[0]} to {days[-1]}",
        criteria=criteria(summary),
        findings=notes,
        mood="bad" if not report.converged else "good" if notes[0] == SOUND else "wary",
        grids=grids(summary),
        diagnostics=DIAGNOSTICS.values(),
        warnings=[*report.warnings, *[wide] * (len(report.symbols) > _MOST_SERIES)],
    )


def fit_galleries(
    fitted: Fitted, report: FitReport, returns: Returns, days: Days | None
) -> list[Gallery]:
    """A fit's pictures: volatility, correlation, dependence and tails."""
    values = daily_values(returns)
    when = np.arange(1, len(returns) + 1) if days is None else days
    filtered = values if report.residuals is None else report.residuals
    shown = list(enumerate(report.symbols))[:_MOST_SERIES]
    volatility: dict[str, list[Chart | str]] = {}
    tails = {}
    for column, symbol in shown:
        traces = [line("Return", when, values[:, column], MUTED, 1)]
        if report.volatility is not None:
            spread = 2 * report.volatility[:, column]
            traces.append(line("Twice the volatility", when, spread, BLUE))
            traces.append(line("Twice the volatility", when, -spread, BLUE) | {"showlegend": False})
        joined = [trace | {"connectgaps": True} for trace in traces]
        volatility[symbol] = [chart(joined, y="Return", hovermode="x unified")]
        fits = report.series[symbol].tails if symbol in report.series else {}
        for side, sign, move in (("lower", -1, "Fall"), ("upper", 1, "Rise")):
            unit = move if report.residuals is None else f"{move}, in volatilities"
            charts = tail_charts(sign * filtered[:, column], unit, fits.get(side))
            tails[f"{symbol}, {move.lower()}s"] = charts
    caption = "About 19 returns in 20 should lie inside the band, in calm and in storm alike."
    slot = Slot("Conditional volatility", caption, wide=True)
    if report.volatility is None:
        slot = Slot("Returns", "This model has no conditional volatility.", wide=True)
    galleries = [Gallery("Volatility", "Instrument", [slot], volatility)]
    if report.correlation is not None and len(report.symbols) > 1:
        slot = Slot("Conditional correlation", "Each day's mean over all pairs.", wide=True)
        path = line("Correlation", when, report.correlation, BLUE) | {"connectgaps": True}
        galleries.append(Gallery("Correlation", "", [slot], {"": [chart([path], y="Correlation")]}))
    return [
        *galleries,
        *copula_gallery(fitted, report, filtered),
        Gallery("Tails", "Tail", TAIL_SLOTS, tails),
    ]
