"""Pictures of one tail against the model's own law for it, with Hill's plot and the mean excess."""

from collections.abc import Callable

import numpy as np

from models.core.returns import Floats
from models.describe.report import SeriesReport
from models.tails.hill import hill
from monitor.report.charts import BLUE, INK, MUTED, ORANGE, Chart, Slot, band, chart, dots, line

Quantile = Callable[[Floats], Floats]
"""The size that is passed with each chance."""

TAIL_SLOTS = [
    Slot("Tail fit", "The chance of passing each size. The dots should follow the curve."),
    Slot("Q-Q plot", "Dots above the line are larger than the fitted tail expects."),
    Slot("Hill plot", "The tail's shape ξ from the k largest. Read it where it is level."),
    Slot("Mean excess", "A line that rises means a heavy tail, and a level one an exponential."),
]
_SHARE, _FEWEST = 0.1, 10


def tail_charts(values: Floats, side: str, unit: str, series: SeriesReport) -> list[Chart | str]:
    """The "lower" or "upper" tail of the values that the model's law is for."""
    sign = -1 if side == "lower" else 1
    descending = np.sort(sign * values[~np.isnan(values)])[::-1]
    own, law = series.tails.get(side), series.laws.get(side)
    count = own.exceedances if own else int(len(descending) * _SHARE)
    if count < (2 if own else _FEWEST) or descending[0] == descending[count]:
        return [f"No tail to show: it needs {int(_FEWEST / _SHARE)} days that vary."] * len(
            TAIL_SLOTS
        )
    sizes, share = descending[:count][::-1], count / len(descending)
    chances = np.arange(count, 0, -1) / (count + 1) * share
    observed = dots("Observed", sizes, chances, BLUE)
    axis = {"type": "log", "dtick": 1, "tickformat": "~%"}
    if law is None:
        return [
            chart([observed], unit, "Chance of passing", yaxis=axis),
            "The model fits no law to this tail, so there is none to test.",
            _hill_chart(descending),
            _mean_excess_chart(descending, descending[count], unit, []),
        ]

    def quantile(chance: Floats) -> Floats:
        return sign * law.ppf(chance if side == "lower" else 1 - chance)

    curve, expected = np.geomspace(share, chances[-1] / 2, 60), quantile(chances)
    ends = np.array([min(sizes[0], expected[0]), max(sizes[-1], expected[-1])])
    label = f"The model's tail: ξ = {own.xi:.2f}" if own else f"The model's {series.law} law"
    implied = [] if own and own.xi >= 1 else [_implied_excess(quantile, curve)]
    return [
        chart(
            [observed, line(label, quantile(curve), curve, ORANGE)],
            unit,
            "Chance of passing",
            yaxis=axis,
        ),
        chart(
            [dots("Observed", expected, sizes, BLUE), line("Perfect fit", ends, ends, ORANGE)],
            "The model's quantile",
            unit,
        ),
        _hill_chart(descending),
        _mean_excess_chart(descending, descending[count], unit, implied),
    ]


def _implied_excess(quantile: Quantile, chances: Floats) -> dict:
    """The mean of the quantiles beyond each chance, on a grid that is dense far out."""
    grid = (np.arange(200) + 0.5) / 200
    beyond = quantile(np.outer(chances, grid**3).ravel()).reshape(len(chances), -1)
    return line(
        "The model's", quantile(chances), beyond @ (3 * grid**2) / 200 - quantile(chances), ORANGE
    )


def _hill_chart(descending: Floats) -> Chart | str:
    shapes = hill(descending)[4 : len(descending) // 5]
    if len(shapes) < 2:
        return "Too few values lie above zero."
    counts = np.arange(5, len(shapes) + 5)
    error = 1.96 * shapes / np.sqrt(counts)
    traces = [*band("95% interval", counts, shapes - error, shapes + error)]
    return chart([*traces, line("Hill's ξ", counts, shapes, INK)], "Largest values used, k", "ξ")


def _mean_excess_chart(descending: Floats, start: float, unit: str, implied: list[dict]) -> Chart:
    top = descending[: len(descending) // 3]
    excess = np.cumsum(top)[:-1] / np.arange(1, len(top)) - top[1:]
    thresholds, excess = top[5:], excess[4:]
    beyond = thresholds >= start
    traces = [
        dots("Below the threshold", thresholds[~beyond], excess[~beyond], MUTED, 4),
        dots("Beyond it", thresholds[beyond], excess[beyond], BLUE, 4),
    ]
    return chart([*traces, *implied], f"Threshold ({unit.lower()})", "Mean excess")
