"""Computing an archived forecast again, and saying why it moved from the one before."""

import math
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

from msgspec import to_builtins

from models.contract import Forecast, Risk
from models.core.errors import ModelError
from models.schedule import Stored
from monitor.engine.archive import Forecasts, Sheet, parse_name, unpack
from monitor.engine.events import moment
from monitor.engine.measure.attribution import Contribution
from monitor.engine.measure.figures import Figure
from monitor.engine.measure.view import widened
from streams.instructions import Trade

MAX_TRADES = 30
_TOLERANCE = 1e-9


class DayEntries:
    """Picks, from an archive, a day's last forecasts, and the forecasts and sheet before them."""

    def __init__(self, day: date) -> None:
        self.day = day
        self._days: set[date] = set()
        self._kept: dict[tuple[str, bool], tuple[tuple[date, int], str, bytes]] = {}

    def visit(self, name: str, data: bytes) -> None:
        kind, when, issue = parse_name(name)
        if kind == "forecasts":
            self._days.add(when)
        known = self._kept.get((kind, when == self.day))
        if when <= self.day and (known is None or (when, issue) >= known[0]):
            self._kept[kind, when == self.day] = (when, issue), name, data

    @property
    def span(self) -> str:
        return f"trading days from {min(self._days)} to {max(self._days)}" if self._days else "none"

    def entry(self, name: str, kind: type[Any], *, same_day: bool) -> Any:
        found = self._kept.get((name, same_day))
        return found and unpack(found[2], kind, found[1])


class Archived:
    """An archived day's forecasts, to put questions to again."""

    def __init__(self, entry: Forecasts) -> None:
        self.entry, self._valuer = entry, entry.settings.valuer
        self._forecasts: dict[tuple[int, int], Forecast] = {}

    def state_of(self, figure: Figure) -> Stored | None:
        standing = self.entry.models[figure.model]
        return (
            standing.state if figure.fit == standing.fit else self.entry.fallbacks.get(figure.model)
        )

    def times(self, horizon: int = 1) -> tuple[float, float]:
        calendar = self.entry.settings.calendar
        end = close = calendar.close_of(self.entry.day)
        for _ in range(horizon - 1):
            end = calendar.close_from(end + 1)
        return self.entry.valued or calendar.close_before(close), end

    def risk(
        self,
        figure: Figure,
        positions: Mapping[str, float] | None = None,
        state: Stored | None = None,
        *,
        detail: bool = False,
        horizon: int = 1,
    ) -> Risk | None:
        """The figure's, or what it would have been with other positions or another fit."""
        entry, levels, state = (
            self.entry,
            self.entry.settings.config.levels,
            state or self.state_of(figure),
        )
        quantities = self._valuer.vector(
            entry.positions[figure.portfolio] if positions is None else positions
        )
        if state is None:
            return None
        if not len(self._valuer.at_risk(quantities)):
            return Risk(figure.level, 0.0, 0.0)
        exposures = self._valuer.exposures(quantities, entry.prices, self.times(horizon))
        try:
            if (id(state), horizon) not in self._forecasts:
                self._forecasts[id(state), horizon] = state.fitted.forecast(None, horizon)
            risks = self._forecasts[id(state), horizon].risk(exposures, levels, detail=detail)
        except ModelError:
            return None
        factor = entry.stagger.get(figure.portfolio, 1.0)
        factor = factor if horizon == 1 else math.sqrt(1 + (factor**2 - 1) / horizon)
        return widened(risks[levels.index(figure.level)], factor)

    def contributions(self, figure: Figure) -> dict[str, Contribution]:
        risk = self.risk(figure, detail=True)
        if risk is None or risk.var_parts is None:
            return {}
        columns = self._valuer.at_risk(self._valuer.vector(self.entry.positions[figure.portfolio]))
        es_parts = [None] * len(columns) if risk.es_parts is None else risk.es_parts.tolist()
        parts = map(Contribution, risk.var_parts.tolist(), es_parts)
        return dict(zip((self._valuer.symbols[column] for column in columns), parts, strict=True))


def explain_day(
    entries: DayEntries, portfolio: str | None = None, *, leading: bool = False
) -> list[dict[str, Any]]:
    """As `explain`, from an archive. There are no rows if it has no forecast for the day."""
    if (entry := entries.entry("forecasts", Forecasts, same_day=True)) is None:
        return []
    before = entries.entry("forecasts", Forecasts, same_day=False)
    return explain(
        entry, before, entries.entry("sheet", Sheet, same_day=False), portfolio, leading=leading
    )


def explain(
    entry: Forecasts,
    before: Forecasts | None,
    sheet: Sheet | None = None,
    portfolio: str | None = None,
    *,
    leading: bool = False,
) -> list[dict[str, Any]]:
    """A row for each portfolio, model and level; with `leading`, the book's model and top level.

    The change is split in the order in which things happen at a close. `market` is the day's
    prices and their step of the old fit, on the old positions. `refit` is then the new fit in
    place of the old, and `positions` the new positions in place of the old. They sum to it, and
    so do `instruments`. `trades` sum to `positions`; they come from the `sheet` of the day before.
    """
    config, now, then = entry.settings.config, Archived(entry), before and Archived(before)
    earlier = {figure.key: figure for figure in before.figures} if before else {}
    rows = []
    for figure in entry.figures:
        leads = figure.key[1:] == (config.model, config.levels[-1])
        if portfolio not in (None, figure.portfolio) or (leading and not leads):
            continue
        again, previous = now.risk(figure), earlier.get(figure.key)
        recomputed = None if again is None else again.var
        row = to_builtins(figure.described(entry.day)) | {
            "recomputed_var": recomputed,
            "recomputed_es": None if again is None else again.es,
            "matches": _same(recomputed, figure.var),
            "release": entry.release,
            **dict.fromkeys(("previous_day", "previous_var", "change")),
            **dict.fromkeys(("market", "refit", "positions", "instruments", "trades")),
        }
        rows.append(row)
        if not (then and previous and previous.var is not None and recomputed is not None):
            continue
        row |= {"previous_day": then.entry.day, "previous_var": previous.var}
        row["change"] = recomputed - previous.var
        row["instruments"] = _by_instrument(now.contributions(figure), then.contributions(previous))
        if (carried := entry.carried.get(figure.portfolio)) is None:
            continue
        stepped = now.risk(figure, carried, entry.models[figure.model].replaced)
        if stepped and (refitted := now.risk(figure, carried)):
            row["market"], row["refit"] = stepped.var - previous.var, refitted.var - stepped.var
            row["positions"] = recomputed - refitted.var
            own = (
                sheet.portfolios.get(figure.portfolio)
                if sheet and sheet.day == then.entry.day
                else None
            )
            row["trades"] = _by_trade(
                now, figure, carried, own.trades if own else [], refitted.var, recomputed
            )
    return rows


def _by_instrument(
    now: Mapping[str, Contribution], then: Mapping[str, Contribution]
) -> list[dict[str, Any]]:
    """Each one's contribution on both days, the largest change first."""
    rows: list[dict[str, Any]] = []
    for symbol in {**now, **then}:
        var, previous = (each[symbol].var if symbol in each else 0.0 for each in (now, then))
        rows.append(
            {"symbol": symbol, "var": var, "previous_var": previous, "change": var - previous}
        )
    return sorted(rows, key=lambda row: -abs(row["change"]))


def _by_trade(
    day: Archived,
    figure: Figure,
    carried: Mapping[str, float],
    trades: Sequence[Trade],
    start: float,
    end: float,
) -> list[dict[str, Any]]:
    """What each of the largest trades added, in the order of their times.

    A last row without a trade has the rest: smaller trades, and positions that were set.
    """
    valuer, positions, rows = day.entry.settings.valuer, dict(carried), list[dict[str, Any]]()
    unit = dict(zip(valuer.symbols, valuer.gross(day.entry.prices, day.times()[0]), strict=True))
    largest = sorted(trades, key=lambda trade: -abs(trade.quantity) * unit.get(trade.symbol, 0.0))
    for trade in sorted(largest[:MAX_TRADES], key=lambda trade: (trade.time, trade.trade_id)):
        positions[trade.symbol] = positions.get(trade.symbol, 0.0) + trade.quantity
        if (risk := day.risk(figure, positions)) is None:
            break
        about = {"trade_id": trade.trade_id, "time": moment(trade.time), "symbol": trade.symbol}
        rows.append(
            about | {"quantity": trade.quantity, "price": trade.price, "change": risk.var - start}
        )
        start = risk.var
    if not _same(start, end):
        rows.append(
            {
                **dict.fromkeys(("trade_id", "time", "symbol", "quantity", "price")),
                "change": end - start,
            }
        )
    return rows


def _same(first: float | None, second: float | None) -> bool:
    if first is None or second is None:
        return first is second
    return abs(first - second) <= _TOLERANCE * abs(second)
