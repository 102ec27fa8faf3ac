"""The weights of least risk."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Unpack

from models.allocation.choice import Allocation, Allocator
from monitor.analysis import arguments
from monitor.analysis.arguments import Day, Levels, listed
from monitor.analysis.inputs import Inputs, Models, Prices, Shared, named_spec
from monitor.analysis.notes import refusals_as_input_errors
from monitor.analysis.results import Result, data_frame
from monitor.errors import InputError
from monitor.report.wording import counted, percent

if TYPE_CHECKING:
    from pandas import DataFrame, Series

FIGURES = ("expected_return", "volatility", "var", "es")


@dataclass(frozen=True, eq=False, repr=False)
class OptimizationResult(Result):
    """Figures are over the horizon, for one unit of money."""

    warnings: tuple[str, ...]
    _heading: str
    _about: dict[str, Any]
    _entries: dict[str, dict[str, Any]]

    @cached_property
    def weights(self) -> "Series":
        """The best portfolio's, by symbol. They sum to 1."""
        from pandas import Series

        return Series(self._entries["best"]["weights"], name="weight").rename_axis("symbol")

    @cached_property
    def table(self) -> "DataFrame":
        """The figures and weights of the best portfolio, and then of each on the frontier."""
        return data_frame(*self._rows(), FIGURES)

    def to_dict(self) -> dict[str, Any]:
        """What the command prints as JSON."""
        best, *curve = self._entries.values()
        return self._about | best | ({"frontier": curve} if curve else {})

    def _rows(self) -> tuple[list[list[Any]], list[str]]:
        rows = [
            [label, *(entry[key] for key in FIGURES), *entry["weights"].values()]
            for label, entry in self._entries.items()
        ]
        return rows, ["portfolio", *FIGURES, *self._entries["best"]["weights"]]

    def _shown(self) -> "tuple[list[str], dict[str, DataFrame]]":
        figures = f"Figures, with VaR and ES at {percent(self._about['level'])}"
        tables = {"Weights": self.weights.reset_index(), figures: self.table.iloc[:, :5]}
        return [self._heading], tables


@refusals_as_input_errors()
def optimize(
    prices: Prices = None,
    *,
    minimize: str = "variance",
    long_only: bool = False,
    target_return: float | str | None = None,
    frontier: int | None = None,
    model: Models = None,
    level: Levels = None,
    horizon: int = 1,
    end: Day = None,
    **shared: Unpack[Shared],
) -> OptimizationResult:
    """Find the weights, summing to 1, of least variance, VaR or ES."""
    inputs = Inputs(prices, shared, named := listed(model))
    name, spec = named_spec(arguments.only_one("--model", named) or inputs.model)
    measure = arguments.parse_choice("--minimize", minimize, arguments.Measure).value
    confidence = arguments.parse_level(level) or max(inputs.levels)
    horizon = arguments.parse_count("--horizon", horizon, 1, arguments.MAX_HORIZON)
    points = 0 if frontier is None else arguments.parse_count("--frontier", frontier, 2, 100)
    target = (
        None if target_return is None else arguments.parse_amount("--target-return", target_return)
    )
    if target is not None and abs(target) >= 1:
        raise InputError(f"--target-return {target_return} is 100% or more: write 0.05% or 0.0005")
    day = arguments.parse_day("--end", end, inputs.reading)
    subject = inputs.subject([spec])
    modelled = subject.before(day).modelled([spec], inputs.window)
    window, last, symbols = (
        modelled.latest(inputs.window),
        len(modelled.returns),
        list(subject.held),
    )
    fitted = spec.fit(window)
    inputs.notes.add(fitted.warnings)
    if len(window) <= len(symbols) and not long_only:
        raise InputError(
            f"{len(symbols)} instruments on {len(window)} returns have a hedge that only "
            "seems free of risk: use more history, fewer --instruments, or --long-only"
        )
    holding = partial(modelled.valuation([last], horizon).of_money, last)
    forecast = fitted.forecast(horizon=horizon)
    allocator = Allocator(
        forecast, window.logs, holding, len(symbols), measure, confidence, long_only
    )
    found = {"best": allocator.best(target)}
    for place, one in enumerate(allocator.frontier(points) if points else (), 1):
        found[f"frontier {place}"] = one
    inputs.notes.add(one.risk.reason for one in found.values() if one.risk.reason)
    as_of, least = str(modelled.table.days[-1]), {"var": "VaR", "es": "ES"}.get(measure, measure)
    return OptimizationResult(
        inputs.notes.texts,
        f"Least {least} over {counted(horizon, 'day')} from the close of {as_of}, under the "
        f"model {name}, {'long only' if long_only else 'with short positions allowed'}.",
        {"model": name, "as_of": as_of, "level": confidence, "horizon": horizon},
        {label: _entry(one, symbols) for label, one in found.items()},
    )


def _entry(allocation: Allocation, symbols: list[str]) -> dict[str, Any]:
    risk = allocation.risk
    figures = allocation.expected_return, allocation.volatility, risk.var, risk.es
    weights = dict(zip(symbols, allocation.weights.tolist(), strict=True))
    return {"weights": weights, **dict(zip(FIGURES, figures, strict=True))}
