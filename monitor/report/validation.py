"""The report of `tailwatch validate`."""

import numpy as np

from models.backtest.score import Score, verdict
from models.core.returns import Floats
from monitor.files.history.forecasts import ForecastTable
from monitor.report import wording
from monitor.report.charts import Gallery
from monitor.report.page import render
from monitor.report.record_charts import RECORD_SLOTS, record_charts


def validation_report(
    source: str,
    table: ForecastTable,
    pnls: dict[str, Floats],
    scores: dict[str, Score],
    warnings: tuple[str, ...],
) -> str:
    """`source` says whose forecasts they are. Each P&L has its own gallery, so that both print."""
    galleries = []
    es = np.full(len(table.days), np.nan) if table.es is None else table.es
    for kind, pnl in pnls.items():
        rows = ~np.isnan(pnl)
        charts = record_charts(table.days[rows], pnl[rows], table.var[rows], es[rows], table.level)
        galleries.append(Gallery(f"{kind}, day by day", "", RECORD_SLOTS, {"": charts}))
    return render(
        "validation.html",
        galleries,
        source=source,
        table=table,
        scores=scores,
        verdict=verdict,
        words=wording,
        warnings=warnings,
    )
