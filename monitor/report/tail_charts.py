"""Pictures of one tail: the generalized Pareto fit, its Q-Q plot, Hill's and the mean excess."""

import numpy as np

from models.errors import ModelError
from models.report import TailReport
from models.returns import Floats
from models.tails.gpd import GpdTail, fit_gpd
from models.tails.hill import hill
from monitor.report.charts import BLUE, INK, MUTED, ORANGE, Chart, Slot, band, chart, dots, line

TAIL_SLOTS = [
    Slot("Tail fit", "The chance of passing each size. The dots should follow the curve."),
    Slot("Q-Q plot", "Dots above the line are larger than the fitted tail expects."),
    Slot("Hill plot", "The tail's shape ξ from the k largest. Read it where it is level."),
    Slot("Mean excess", "A line that rises means a heavy tail, and a level one an exponential."),
]
_SHARE, _FEWEST = 0.1, 10


def tail_charts(sample: Floats, unit: str, fitted: TailReport | None = None) -> list[Chart | str]:
    """The upper tail of `sample`, with the model's own fit or else one to its top tenth."""
    descending = np.sort(sample[~np.isnan(sample)])[::-1]
    source = "The model's tail" if fitted else "Fit to the top tenth"
    try:
        fitted = fitted or _fit(descending)
    except ModelError as error:
        return [f"No tail to show: {error}."] * len(TAIL_SLOTS)
    count = len(fitted.excesses)
    tail = GpdTail(fitted.threshold, fitted.xi, fitted.beta, count / fitted.observations)
    sizes = fitted.threshold + fitted.excesses
    chances = np.arange(count, 0, -1) / (count + 1) * tail.share
    curve = np.geomspace(tail.share, chances[-1] / 2, 60)
    expected = tail.quantile(chances)
    ends = np.array([sizes[0], max(sizes[-1], expected[-1])])
    label = f"{source}: ξ = {tail.xi:.2f}"
    return [
        chart(
            [
                dots("Observed", sizes, chances, BLUE),
                line(label, tail.quantile(curve), curve, ORANGE),
            ],
            unit,
            "Chance of passing",
            yaxis={"type": "log", "dtick": 1, "tickformat": "~%"},
        ),
        chart(
            [dots("Observed", expected, sizes, BLUE), line("Perfect fit", ends, ends, ORANGE)],
            "Fitted quantile",
            unit,
        ),
        _hill_chart(descending),
        _mean_excess_chart(descending, tail, unit),
    ]


def _fit(descending: Floats) -> TailReport:
    count = int(len(descending) * _SHARE)
    if count < _FEWEST:
        raise ModelError(f"it needs {int(_FEWEST / _SHARE)} days")
    excesses = descending[:count][::-1] - descending[count]
    return TailReport(descending[count], *fit_gpd(excesses), count, len(descending), excesses)


def _hill_chart(descending: Floats) -> Chart | str:
    shapes = hill(descending)[4 : len(descending) // 5]
    if len(shapes) < 2:
        return "Too few values lie above zero."
    counts = np.arange(5, len(shapes) + 5)
    error = 1.96 * shapes / np.sqrt(counts)
    traces = [*band("95% interval", counts, shapes - error, shapes + error)]
    return chart([*traces, line("Hill's ξ", counts, shapes, INK)], "Largest values used, k", "ξ")


def _mean_excess_chart(descending: Floats, tail: GpdTail, unit: str) -> Chart:
    top = descending[: len(descending) // 3]
    excess = np.cumsum(top)[:-1] / np.arange(1, len(top)) - top[1:]
    thresholds, excess = top[5:], excess[4:]
    beyond = thresholds >= tail.threshold
    traces = [
        dots("Below the threshold", thresholds[~beyond], excess[~beyond], MUTED, 4),
        dots("Beyond it", thresholds[beyond], excess[beyond], BLUE, 4),
    ]
    if tail.xi < 1 and beyond.any():
        ends = np.array([tail.threshold, thresholds[0]])
        implied = (tail.beta + tail.xi * (ends - tail.threshold)) / (1 - tail.xi)
        traces.append(line("Fit", ends, implied, ORANGE))
    return chart(traces, f"Threshold ({unit.lower()})", "Mean excess")
