"""Pictures of how two instruments move together: the copula's scatter and its density."""

import math

import numpy as np
from scipy.special import ndtr, ndtri

from models.contract import Fitted
from models.core.errors import ModelError
from models.core.returns import Floats
from models.describe.inference import copula_density
from models.describe.report import FitReport
from monitor.report.charts import BLUE, ORANGE, Chart, Gallery, Slot, Trace, chart, dots
from monitor.report.fit_summary import closest_pairs

_SLOTS = [
    Slot("Copula scatter", "Each day's two ranks. A crowded corner means extremes come together."),
    Slot("Copula density", "The same days on a normal scale, under the fitted copula's contours."),
]
_MOST_PAIRS = 15


def copula_gallery(fitted: Fitted, report: FitReport, values: Floats) -> list[Gallery]:
    """The most correlated pairs. A model with no copula shows the ranks of `values`."""
    copula = report.copula
    ranks = copula.transforms if copula else np.column_stack([_ranks(c) for c in values.T])
    scores = ndtri(np.clip(ranks, 1e-6, 1 - 1e-6))
    filled = np.nan_to_num(scores)
    lengths = np.linalg.norm(filled, axis=0)
    lengths[lengths == 0] = np.nan
    views: dict[str, list[Chart | str]] = {}
    for i, j in closest_pairs(np.abs(filled.T @ filled) / np.outer(lengths, lengths), _MOST_PAIRS):
        one, other = report.symbols[i], report.symbols[j]
        unit = {"range": [0, 1]}
        points = dots("Days", ranks[:, i], ranks[:, j], BLUE, 3.5) | {"opacity": 0.6}
        normal = points | {"x": scores[:, i], "y": scores[:, j], "opacity": 0.45}
        density = _density_chart(fitted, report, (i, j), normal)
        views[f"{one} and {other}"] = [chart([points], one, other, xaxis=unit, yaxis=unit), density]
    pairs = math.comb(len(report.symbols), 2)
    note = f"The {len(views)} most correlated of {pairs:,} pairs. " * (len(views) < pairs)
    if copula and "b" in copula.params:
        note += "The correlations move, so the contours are the next day's and the dots all days'."
    return [Gallery("Dependence", "Pair", _SLOTS, views, note)] if views else []


def _density_chart(
    fitted: Fitted, report: FitReport, pair: tuple[int, int], days: Trace
) -> Chart | str:
    """The density with normal margins, in which a Gaussian copula's contours are ellipses."""
    axis = np.linspace(-3.6, 3.6, 61)
    across, up = np.meshgrid(axis, axis)
    try:
        density = copula_density(fitted, ndtr(across), ndtr(up), pair)
    except ModelError as error:
        return f"No density: {error}."
    heights = np.log(np.maximum(density, 1e-300)) - (across**2 + up**2) / 2
    contours = {
        "type": "contour",
        "name": f"Fitted {report.copula.family if report.copula else ''} copula",
        "x": axis,
        "y": axis,
        "z": np.round(heights - np.nanmax(heights), 3),
        "contours": {"coloring": "none", "start": -6.5, "end": -0.5, "size": 1.5},
        "line": {"color": ORANGE, "width": 1.5},
        "hoverinfo": "skip",
    }
    return chart([days, contours], *(report.symbols[column] for column in pair))


def _ranks(values: Floats) -> Floats:
    """Mid-ranks as shares, with NaN left in place."""
    known = np.sort(values[~np.isnan(values)])
    places = (known.searchsorted(values) + known.searchsorted(values, "right") + 1) / 2
    return np.where(np.isnan(values), np.nan, places / (len(known) + 1))
