"""The next day's VaR and ES, with attribution."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Unpack

from msgspec import to_builtins

from models.by_factor import TIME, Probed
from models.contract import Forecast, Risk
from models.core.exposures import Exposures
from monitor.analysis import arguments
from monitor.analysis.arguments import Amounts, Day, Levels, listed
from monitor.analysis.inputs import Inputs, Models, Prices, Shared
from monitor.analysis.notes import refusals_as_input_errors, warn
from monitor.analysis.results import Result, data_frame
from monitor.engine.measure.attribution import contributions
from monitor.errors import InputError
from monitor.instruments.sensitivities import Sensitivity
from monitor.report.wording import counted, some

if TYPE_CHECKING:
    from pandas import DataFrame

SCENARIO_COLUMNS = ["model", "scenario", "pnl", "weight"]


@dataclass(frozen=True, eq=False, repr=False)
class RiskResult(Result):
    """VaR and ES as amounts of loss in `unit`, from the close of `as_of`."""

    as_of: str | None
    horizon: int
    unit: str
    observations: int
    warnings: tuple[str, ...]
    _entries: list[dict[str, Any]]
    _scenarios: Callable[[], list[tuple[Any, ...]]]
    _sensitivities: dict[str, Sensitivity]

    @cached_property
    def table(self) -> "DataFrame":
        """model, level, var, es."""
        return data_frame(self._entries, ["model", "level", "var", "es"], ["es"])

    @cached_property
    def contributions(self) -> "DataFrame":
        """model, level, symbol, var, es: the shares that add up to `table`."""
        rows = (
            (entry["model"], entry["level"], symbol, parts["var"], parts["es"])
            for entry in self._entries
            for symbol, parts in entry["contributions"].items()
        )
        return data_frame(rows, ["model", "level", "symbol", "var", "es"], ["var", "es"])

    @cached_property
    def sensitivities(self) -> "DataFrame":
        """measure, symbol, value. Empty unless an option, bond, swap or forward is held."""
        rows = (
            (name, *each)
            for name, found in self._sensitivities.items()
            for each in found.by.items()
        )
        return data_frame(rows, ["measure", "symbol", "value"], ["value"])

    @cached_property
    def scenarios(self) -> "DataFrame":
        """model, scenario, pnl, weight. Raises InputError if no model has any."""
        return data_frame(self._scenarios(), SCENARIO_COLUMNS)

    def to_dict(self) -> dict[str, Any]:
        """What the command prints as JSON."""
        greeks = {"sensitivities": to_builtins(self._sensitivities)} if self._sensitivities else {}
        return {"as_of": self.as_of, "horizon": self.horizon, "risk": self._entries, **greeks}

    def _heading(self) -> str:
        start = f"the close of {self.as_of}" if self.as_of else "the last row"
        return f"Loss over {counted(self.horizon, 'day')} from {start}, in {self.unit}."

    def _shown(self) -> "tuple[list[str], dict[str, DataFrame]]":
        return [self._heading()], {"VaR and ES": self.table, "By instrument": self.contributions}


@refusals_as_input_errors()
def risk(
    prices: Prices = None,
    *,
    weights: Amounts = None,
    positions: Amounts = None,
    model: Models = None,
    models: Models = None,
    level: Levels = None,
    levels: Levels = None,
    horizon: int = 1,
    end: Day = None,
    returns: bool = False,
    returns_in: str | None = None,
    **shared: Unpack[Shared],
) -> RiskResult:
    """Forecast the next day's VaR and ES, and split them by instrument."""
    inputs = Inputs(prices, shared, named := [*listed(model), *listed(models)])
    specs = inputs.specs(named)
    wanted = arguments.parse_levels([*listed(level), *listed(levels)]) or inputs.levels
    horizon = arguments.parse_count("--horizon", horizon, 1, arguments.MAX_HORIZON)
    day = arguments.parse_day("--end", end, inputs.reading)
    subject = inputs.subject(
        specs.values(), weights=weights, positions=positions, returns=returns,
        returns_in=returns_in, as_held=True,
    )  # fmt: skip
    modelled = subject.before(day).modelled(list(specs.values()), inputs.window)
    window, last = modelled.latest(inputs.window), len(modelled.returns)
    strategy = modelled.strategy([last], horizon)
    exposures, valuer = strategy.at(last)[0], strategy.valuation.valuer
    at_risk = [valuer.symbols[column] for column in valuer.at_risk(valuer.vector(subject.held))]
    unknown = [
        symbol
        for symbol, size in subject.held.items()
        if size and symbol not in at_risk and subject.listings[symbol].kind != "cash"
    ]

    def by_symbol(parts: Any) -> dict[str, float | None]:
        if parts is None:
            return dict.fromkeys(subject.held)
        found = dict(zip(at_risk, (parts + 0.0).tolist(), strict=True))
        return dict.fromkeys(subject.held, 0.0) | found | dict.fromkeys(unknown)

    entries, forecasts = [], {}
    probed = Probed.of(exposures) if valuer.rests_on_others(valuer.vector(subject.held)) else None
    for name, spec in specs.items():
        fitted = spec.fit(window)
        forecasts[name] = fitted.forecast(horizon=horizon)
        risks = forecasts[name].risk(probed.exposures if probed else exposures, wanted, detail=True)
        inputs.notes.add([*fitted.warnings, *(one.reason for one in risks if one.reason)])
        for one in risks:
            entries.append(_entry(name, probed.without_probes(one) if probed else one, by_symbol))
            if probed:
                entries[-1]["factor_contributions"] = _by_factor(probed, one, valuer.symbols)
    days = modelled.table.days[-len(window) :].astype(str).tolist()
    return RiskResult(
        days[-1] if subject.dated else None,
        horizon,
        subject.currency or ("the prices' currency" if subject.quantities else "the weights' unit"),
        len(window),
        inputs.notes.texts,
        entries,
        partial(_scenarios, forecasts, exposures, days),
        strategy.valuation.sensitivities(last, strategy.held(last)) if exposures.repriced else {},
    )


def _entry(model: str, risk: Risk, by_symbol: Callable[[Any], dict[str, Any]]) -> dict[str, Any]:
    var, es = by_symbol(risk.var_parts), by_symbol(risk.es_parts)
    return {
        "model": model,
        "level": risk.level,
        "var": risk.var,
        "es": risk.es,
        **({"reason": risk.reason} if risk.reason else {}),
        "var_error": None if risk.var_error is None else float(risk.var_error),
        "es_error": None if risk.es_error is None else float(risk.es_error),
        "contributions": {symbol: {"var": var[symbol], "es": es[symbol]} for symbol in var},
    }


def _by_factor(probed: Probed, risk: Risk, symbols: tuple[str, ...]) -> dict[str, Any]:
    names = [*(symbols[column] for column in probed.factors), TIME]
    found: dict[str, Any] = to_builtins(contributions(names, *probed.factor_parts(risk)))
    return found


def _scenarios(
    forecasts: dict[str, Forecast], exposures: Exposures, days: list[str]
) -> list[tuple[Any, ...]]:
    """Each model's scenarios, from the worst up. A past day is named by its date."""
    rows: list[tuple[Any, ...]] = []
    lacking = []
    for name, forecast in forecasts.items():
        found = forecast.outcomes(exposures) if hasattr(forecast, "outcomes") else None
        if found is None:
            lacking.append(name)
            continue
        for place in found.pnl.argsort(kind="stable").tolist():
            label = str(place + 1) if found.rows is None else days[found.rows[place]]
            rows.append((name, label, float(found.pnl[place]), float(found.weights[place])))
    if lacking:
        problem = (
            f"there are no scenarios of {some(lacking)}, whose VaR comes from a formula; models "
            "such as historical, default and copula have them"
        )
        if not rows:
            raise InputError(problem)
        warn(problem)
    return rows
