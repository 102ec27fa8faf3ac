"""What traders look at: sensitivities in money, and the P&L over a grid of instant moves."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from models.core.returns import Floats
from monitor.instruments.options import StruckOptions
from monitor.instruments.priced import Slopes
from monitor.instruments.scene import DAY_SECONDS, Places, Scene, When
from monitor.instruments.terms import GREEKS
from monitor.instruments.valuer import Valuer

_NO_PLACES = np.zeros(0, np.intp)


class Entries(NamedTuple):
    """One unit of each instrument `columns` makes `amounts` of money from the symbol `sources`."""

    columns: Places
    sources: Places
    amounts: Floats


class Sensitivity(Struct):
    """`by` underlying, curve or node."""

    total: float
    by: dict[str, float]


class Sensitivities:
    """Of every instrument at one moment. Exposure to a currency by conversion is not among them.

    `derivatives` are as in `Slopes`, in money. Theta is the P&L of a calendar day in which nothing
    moves, and is listed under the first symbol that prices the instrument.
    """

    def __init__(self, valuer: Valuer, levels: Floats, time: float) -> None:
        self._valuer, self.levels, self._time = valuer, levels, time

    @cached_property
    def derivatives(self) -> dict[str, Entries]:
        valuer, none = self._valuer, Entries(_NO_PLACES, _NO_PLACES, np.zeros(0))
        per_point, found = valuer.per_point(self.levels), {each: [none] for each in GREEKS}
        for measure, columns, sources, amounts in self._slopes():
            money = np.nan_to_num(amounts * per_point[columns])
            found[measure].append(Entries(columns, sources, money))
        return {
            measure: Entries(*map(np.concatenate, zip(*each, strict=True)))
            for measure, each in found.items()
        }

    def entries(self, measure: str) -> Entries:
        """As they are shown: delta for a move of 1%, and gamma as delta's change over it."""
        columns, sources, amounts = self.derivatives[measure]
        power = {"delta": 1, "gamma": 2}.get(measure, 0)
        steps = np.nan_to_num(np.abs(self.levels[sources])) / 100
        return Entries(columns, sources, amounts * steps**power)

    def summary(self, quantities: Floats) -> dict[str, Sensitivity]:
        found = {measure: self.by_source(measure, quantities) for measure in GREEKS}
        return {measure: Sensitivity(sum(by.values(), 0.0), by) for measure, by in found.items()}

    def by_source(self, measure: str, quantities: Floats) -> dict[str, float]:
        columns, sources, amounts = self.entries(measure)
        held = quantities[columns] != 0
        sums = np.bincount(sources[held], (amounts * quantities[columns])[held])
        found: dict[str, float] = {}
        for source in np.unique(sources[held]).tolist():
            name = self._name(measure, source)
            found[name] = found.get(name, 0.0) + float(sums[source])
        return found

    def by_instrument(self, measure: str, quantities: Floats, only: str | None = None) -> Floats:
        """With `only`, from that symbol, the months that it moves, or that curve's nodes."""
        columns, sources, amounts = self.entries(measure)
        if only is not None:
            amounts = amounts * self._under(only)[sources]
        return np.bincount(columns, amounts, len(quantities)) * quantities

    def ladder(self, quantities: Floats, prices: Sequence[float], vols: Sequence[float]) -> Floats:
        """Volatility moves (in points) × price moves (shares), with all underlyings as one."""
        shares, points = np.tile(prices, len(vols)), np.repeat(vols, len(prices))
        columns, sources, _ = self.derivatives["delta"]
        moving = np.unique(sources[quantities[columns] != 0]).tolist()
        moved = {c: self.levels[c] + abs(self.levels[c]) * shares for c in moving}
        return self._instant(quantities, moved, points).reshape(len(vols), len(prices))

    def rate_ladder(self, quantities: Floats, shifts: Sequence[float]) -> Floats:
        """With every node of every curve moved by each of these basis points."""
        columns, sources, _ = self.derivatives["dv01"]
        nodes = np.unique(sources[quantities[columns] != 0]).tolist()
        moved = {column: self.levels[column] + np.array(shifts) / 100 for column in nodes}
        return self._instant(quantities, moved, np.zeros(len(shifts)))

    def explained(self, quantities: Floats, levels: Floats, time: float) -> dict[str, float]:
        """The P&L up to later levels that each sensitivity accounts for, and exchange rates."""
        valuer, moves = self._valuer, np.nan_to_num(levels - self.levels)
        vols, days = self._own_moves(levels, time)
        found = {}
        for measure, (columns, sources, amounts) in self.derivatives.items():
            move = moves[sources]
            steps = {"delta": move, "gamma": move**2 / 2, "vega": vols[columns]}
            step = days[columns] if measure == "theta" else steps.get(measure, -100 * move)
            found[measure] = float(quantities[columns] @ (amounts * step))
        rates = valuer.per_point(levels) - valuer.per_point(self.levels)
        converted = np.nan_to_num(valuer.values(self.levels, self._time) * rates * ~valuer.future)
        return found | {"currency": float(quantities @ converted)}

    def _own_moves(self, levels: Floats, time: float) -> tuple[Floats, Floats]:
        """Each instrument's points of volatility, and its days of decay or of interest."""
        valuer, days = self._valuer, np.zeros(len(levels))
        vols = np.nan_to_num(levels - self.levels)
        if valuer.has_models:
            was, now = valuer.marking(self.levels, self._time), valuer.marking(levels, time)
            days[:] = now.scene.when.day - was.scene.when.day
            for old, new in zip(was.struck, now.struck, strict=True):
                if isinstance(old, StruckOptions):
                    basis = np.where(np.isnan(new.quotes), old.basis, new.basis)
                    change = old.vols(now.scene, basis) - old.vols(was.scene, old.basis)
                    vols[old.kind.columns] = 100 * np.nan_to_num(change)
                    days[old.kind.columns] = (time - self._time) / DAY_SECONDS
        return vols, days

    def _instant(self, quantities: Floats, moved: dict[int, Floats], points: Floats) -> Floats:
        valuer, levels = self._valuer, self.levels
        money = np.nan_to_num(quantities * valuer.per_point(levels))
        pnl = points * (money @ (valuer.kinds == "volatility"))
        for column, row in moved.items():
            pnl = pnl + np.nan_to_num(money[column] * (row - levels[column]))
        if len(held := np.flatnonzero(valuer.priced & (quantities != 0))):
            now = valuer.marking(levels, self._time)
            scene = Scene(valuer.sources, levels, now.scene.when, moved, len(pnl), points / 100)
            pnl += np.nan_to_num(now.gains(scene, held, money[held], 0 * held, 1)[0])
        return pnl

    def _slopes(self) -> Iterator[Slopes]:
        valuer = self._valuer
        vols, rates = (valuer.kinds == "volatility"), (valuer.kinds == "rate")
        plain = ~(vols | rates | valuer.cash | valuer.priced)
        for measure, among, size in (
            ("delta", plain, 1),
            ("vega", vols, 1),
            ("dv01", rates, -0.01),
        ):
            columns = np.flatnonzero(among)
            yield Slopes(measure, columns, columns, np.full(len(columns), float(size)))
        if not valuer.has_models:
            return
        now = valuer.marking(self.levels, self._time)
        when = When(self._time + DAY_SECONDS, now.scene.when.day + 1)
        tomorrow = Scene(valuer.sources, self.levels, when)
        for each in now.struck:
            kind = each.kind
            decay = Slopes("theta", kind.all, kind.leads, each.table(tomorrow)[:, 0] - each.base)
            for measure, places, sources, amounts in (*each.slopes(), decay):
                yield Slopes(measure, kind.columns[places], sources, amounts * each.live[places])

    def _name(self, measure: str, source: int) -> str:
        symbol, curves = self._valuer.symbols[source], self._valuer.universe.curves
        of_node = (name for name in curves if curves[name].symbols[0] == symbol)
        return next(of_node, symbol) if measure == "theta" else symbol

    def _under(self, name: str) -> NDArray[np.bool_]:
        valuer = self._valuer
        curve = valuer.universe.curves.get(name)
        under = valuer.vector(dict.fromkeys(curve.symbols if curve else [name], 1.0)) != 0
        return under | (valuer.needs.borrows & under[valuer.needs.factor])


def sensitivities_at(valuer: Valuer, levels: Floats, time: float) -> Sensitivities:
    """All of a book's portfolios share them, and those of the last close serve all day."""
    key = levels.tobytes(), time
    found: Sensitivities = valuer.kept.get(key, lambda: Sensitivities(valuer, levels.copy(), time))
    return found
