"""A record of forecasts day by day: P&L against VaR, and its exceedances counted and listed."""

import math

import numpy as np

from models.backtest.coverage import binomial_chances
from models.core.returns import Floats
from monitor.files.history.prices import Days
from monitor.report.charts import (
    BLUE,
    INK,
    MUTED,
    ORANGE,
    RED,
    Chart,
    Slot,
    band,
    chart,
    dots,
    line,
    table,
    time_axis,
)
from monitor.report.wording import amounts

RECORD_SLOTS = [
    Slot(
        "P&L against VaR",
        "A red dot is an exceedance: a loss beyond the VaR that was forecast for it.",
        wide=True,
        hint="Drag to zoom, and double-click to return.",
    ),
    Slot(
        "Exceedances so far",
        "A right model's count stays near the dashed line, and mostly inside the band. "
        "A steep step is a cluster.",
        wide=True,
    ),
    Slot("The exceedances", "Each loss beyond VaR, with what was forecast for it.", wide=True),
]
_SILENT = {"hoverinfo": "skip"}


def record_charts(
    days: Days, pnl: Floats, var: Floats, es: Floats, level: float
) -> list[Chart | str]:
    """One for each of RECORD_SLOTS. `es` is NaN where there is none."""
    if not len(days):
        return ["No day was scored."] * len(RECORD_SLOTS)
    hits = pnl < -var
    axis = time_axis(days) | {"range": [str(days[0] - 3), str(days[-1] + 3)]}
    return [
        chart(_history(days, pnl, var, es, hits), y="P&L", xaxis=axis, height=400),
        chart(_tally(days, hits, level), y="Count", xaxis=axis, height=260),
        _listing(days[hits], -pnl[hits], var[hits], es[hits]),
    ]


def _history(days: Days, pnl: Floats, var: Floats, es: Floats, hits: np.ndarray) -> list[dict]:
    """Each point tells of its own day alone: a shared tooltip would borrow a neighbour's date."""
    form = f",.{max(4 - math.floor(math.log10(np.abs(var).max() or 1)), 0)}f"
    has_es = bool(np.isfinite(es).any())
    told = f"%{{x}}<br>P&amp;L %{{y:{form}}}<br>VaR %{{text:{form}}}"
    told += f"<br>ES %{{customdata:{form}}}" * has_es + "<extra></extra>"

    def telling(trace: dict, rows: np.ndarray | slice = slice(None)) -> dict:
        return trace | {"text": var[rows], "customdata": es[rows], "hovertemplate": told}

    return [
        telling(dots("P&L", days, pnl, MUTED, 3)),
        *[line("ES", days, -es, ORANGE, 1) | _SILENT] * has_es,
        line("VaR", days, -var, BLUE) | _SILENT,
        telling(dots("Exceedance", days[hits], pnl[hits], RED, 7), hits),
    ]


def _tally(days: Days, hits: np.ndarray, level: float) -> list[dict]:
    counts = np.unique(np.linspace(1, len(days), 40).astype(int))
    bounds = [np.cumsum(binomial_chances(n, level)).searchsorted([0.025, 0.975]) for n in counts]
    running = line("Exceedances", days, np.cumsum(hits), RED)
    steps = dots("", days[hits], np.cumsum(hits)[hits], RED, 4)
    return [
        *band("95% of right models", days[counts - 1], *np.transpose(bounds)),
        line("Expected", days[counts - 1], counts * (1 - level), INK, 1, "dash") | _SILENT,
        running | {"line": running["line"] | {"shape": "hv"}} | _SILENT,
        steps | {"showlegend": False, "hovertemplate": "%{x}<br>Exceedance %{y}<extra></extra>"},
    ]


def _listing(days: Days, loss: Floats, var: Floats, es: Floats) -> Chart | str:
    if not len(days):
        return "VaR was never exceeded."
    figures = np.array(amounts([*loss, *var, *es], 5)).reshape(3, -1)
    times = np.array([f"{a / b:.2f}" if b > 0 else "-" for a, b in zip(loss, var, strict=True)])
    return table(
        {"Date": days, "Loss": figures[0], "VaR": figures[1], "ES": figures[2], "Loss ÷ VaR": times}
    )
