"""The report of `tailwatch fit`."""

import numpy as np

from models.contract import Fitted
from models.core.returns import Returns
from models.describe.report import FitReport
from models.screening import daily_values
from monitor.files.history.prices import Days
from monitor.report.charts import BLUE, MUTED, Chart, Gallery, Slot, chart, line, time_axis
from monitor.report.copula_charts import copula_gallery
from monitor.report.fit_summary import Summary, criteria, grids
from monitor.report.fit_verdict import Verdict
from monitor.report.page import render
from monitor.report.tail_charts import TAIL_SLOTS, tail_charts
from monitor.report.wording import DIAGNOSTICS

_MOST_SERIES = 30


def fit_report(
    summary: Summary, verdict: Verdict, galleries: list[Gallery], span: str, warnings: list[str]
) -> str:
    return render(
        "fit.html",
        galleries,
        model=summary["model"],
        span=span,
        criteria=criteria(summary),
        verdict=verdict,
        grids=grids(summary),
        diagnostics=DIAGNOSTICS.values(),
        warnings=list(dict.fromkeys(warnings)),
    )


def fit_galleries(
    fitted: Fitted, report: FitReport, returns: Returns, days: Days | None, noun: str = "Return"
) -> list[Gallery]:
    """A fit's pictures: volatility, correlation, dependence and tails. `noun` is a value."""
    values = daily_values(returns)
    when = np.arange(1, len(returns) + 1) if days is None else days
    filtered = values if report.residuals is None else report.residuals
    shown = list(enumerate(report.symbols))[:_MOST_SERIES]
    width = len(report.symbols)
    cut = f"The first {len(shown)} of {width} instruments." * (len(shown) < width)
    volatility: dict[str, list[Chart | str]] = {}
    tails = {}
    for column, symbol in shown:
        traces = [line(noun, when, values[:, column], MUTED, 1)]
        if report.volatility is not None:
            spread = 2 * report.volatility[:, column]
            traces.append(line("Twice the volatility", when, spread, BLUE))
            traces.append(line("Twice the volatility", when, -spread, BLUE) | {"showlegend": False})
        joined = [trace | {"connectgaps": True} for trace in traces]
        volatility[symbol] = [chart(joined, y=noun, xaxis=time_axis(when), hovermode="x unified")]
        for side, move in (("lower", "Fall"), ("upper", "Rise")):
            unit = move if report.residuals is None else f"{move}, in volatilities"
            charts = tail_charts(filtered[:, column], side, unit, report.series[symbol])
            tails[f"{symbol}, {move.lower()}s"] = charts
    caption = "About 19 days in 20 should lie inside the band, in calm and in storm alike."
    slot = Slot("Conditional volatility", caption, wide=True)
    if report.volatility is None:
        slot = Slot("Day by day", "This model has no conditional volatility.", wide=True)
    galleries = [Gallery("Volatility", "Instrument", [slot], volatility, cut)]
    if report.correlation is not None and len(report.symbols) > 1:
        slot = Slot("Conditional correlation", "Each day's mean over all pairs.", wide=True)
        path = line("Correlation", when, report.correlation, BLUE) | {"connectgaps": True}
        drawn = chart([path], y="Correlation", xaxis=time_axis(when))
        galleries.append(Gallery("Correlation", "", [slot], {"": [drawn]}))
    return [
        *galleries,
        *copula_gallery(fitted, report, filtered),
        Gallery("Tails", "Tail", TAIL_SLOTS, tails, cut),
    ]
