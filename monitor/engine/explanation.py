"""Computing an archived forecast again, and saying why it moved from the one before."""

from typing import Any

from models.contract import Risk
from models.errors import ModelError
from monitor.engine.archive import Forecasts
from monitor.engine.lineup import Stored
from monitor.engine.valuation import Valuer

_TOLERANCE = 1e-9


def explain(entry: Forecasts, before: Forecasts | None) -> list[dict[str, Any]]:
    """A row for each portfolio, model and level.

    The change is split in the order in which things happen at a close. `market` is the day's
    prices and their step of the old fit, on the old positions. `refit` is then the new fit in
    place of the old, and `positions` the new positions in place of the old. They sum to it.
    """
    valuer, config = Valuer(entry.terms.universe), entry.terms.config
    earlier = {figure.key: figure for figure in before.figures} if before else {}
    forecasts: dict[int, Any] = {}

    def risk(state: Stored | None, positions: dict[str, float] | None, level: float) -> Risk | None:
        if state is None or positions is None:
            return None
        exposures = valuer.exposures(valuer.vector(positions), entry.prices)
        if not len(exposures.delta):
            return Risk(level, 0.0, 0.0)
        fitted = state.fitted
        try:
            if id(state) not in forecasts:
                forecasts[id(state)] = fitted.forecast()
            return forecasts[id(state)].risk(exposures, config.levels)[config.levels.index(level)]
        except ModelError:
            return None

    rows = []
    for figure in entry.figures:
        standing, carried = entry.models[figure.model], entry.carried.get(figure.portfolio)
        state = standing.state if figure.fit == standing.fit else entry.spares.get(figure.model)
        again = risk(state, entry.positions[figure.portfolio], figure.level)
        recomputed = None if again is None else again.var
        row = figure.described(entry.day) | {
            "recomputed_var": recomputed,
            "recomputed_es": None if again is None else again.es,
            "matches": _same(recomputed, figure.var),
            "release": entry.release,
            **dict.fromkeys(
                ("previous_day", "previous_var", "change", "market", "refit", "positions")
            ),
        }
        previous = earlier.get(figure.key)
        if before and previous and previous.var is not None and recomputed is not None:
            row |= {"previous_day": before.day, "previous_var": previous.var}
            row["change"] = recomputed - previous.var
            stepped = risk(standing.replaced or state, carried, figure.level)
            refitted = risk(state, carried, figure.level)
            if stepped and refitted:
                row["market"] = stepped.var - previous.var
                row["refit"] = refitted.var - stepped.var
                row["positions"] = recomputed - refitted.var
        rows.append(row)
    return rows


def _same(first: float | None, second: float | None) -> bool:
    if first is None or second is None:
        return first is second
    return abs(first - second) <= _TOLERANCE * abs(second)
