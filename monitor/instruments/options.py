"""Calls and puts. One that has a quote keeps the ratio of its implied volatility to its factor."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from models.core.returns import Floats
from models.pricing.american import american
from models.pricing.black import LEAST_SPREAD, Contracts, Underlyings, european
from models.pricing.implied import implied
from models.pricing.surfaces import Grid
from monitor.instruments.listing import Listing
from monitor.instruments.priced import Kind, Slopes, Struck, curve_nodes
from monitor.instruments.scene import YEAR_SECONDS, Named, Places, Scene, Sources, When
from monitor.instruments.terms import OfPrice, Terms
from monitor.instruments.universe import Universe

LEAST_VOL, MOST_VOL = 1e-4, 20.0
QUOTE_SLACK = 5e-4
"""How far past its bounds a quote may be, as a share of the underlying: ticks are not in step."""

_BUMP = 2e-3


class Options(Kind):
    quoted = True

    def __init__(self, sources: Sources, items: Sequence[Listing]) -> None:
        super().__init__(sources, items)
        terms, listed = self.terms, sources.universe.instruments
        self.underlying = sources.columns(str(each.underlying) for each in terms)
        self.sign = np.array([1.0 if each.right == "call" else -1.0 for each in terms])
        self.american = np.array([each.style == "american" for each in terms])
        self.strikes = Strikes(terms)
        self.rate = Named([each.rate for each in terms])
        # Holding a future costs nothing, which is a yield equal to the rate: Black-76.
        futures = [listed[c].kind == "future" and not listed[c].fx for c in self.underlying]
        pairs = zip(terms, futures, strict=True)
        self.dividend = Named([x.rate if future else x.dividend_yield for x, future in pairs])
        self.vol = Named([each.volatility or 0.0 for each in terms])
        percent = [item.multiplier if item.kind == "volatility" else 1.0 for item in listed]
        self.vol_units = np.array(percent) / 100
        self.grids = {
            name: Grid.of(*np.array([(n.tenor.years, n.moneyness) for n in surface.nodes]).T.copy())
            for name, surface in sources.universe.surfaces.items()
        }

    @staticmethod
    def factors(item: Listing, universe: Universe) -> tuple[str, ...]:
        terms, source = item.terms, item.terms.volatility
        vols = _vol_symbols(universe, source) if isinstance(source, str) else ()
        rates = curve_nodes(universe, terms.rate, terms.dividend_yield)
        return str(terms.underlying), *vols, *rates

    def struck(self, scene: Scene) -> "StruckOptions":
        return StruckOptions(self, scene)


class Strikes:
    def __init__(self, terms: Sequence[Terms]) -> None:
        self._relative = np.array([isinstance(each.strike, OfPrice) for each in terms])
        self._sizes = np.array(
            [
                x.strike.share if isinstance(x.strike, OfPrice) else (x.strike or 0.0) / x.split
                for x in terms
            ]
        )

    def at(self, prices: Floats) -> Floats:
        return np.where(self._relative, np.maximum(self._sizes * prices, 1e-12), self._sizes)


class StruckOptions(Struck):
    """The basis is the logarithm of the implied volatility over the factor's."""

    kind: Options

    def __init__(self, kind: Options, scene: Scene) -> None:
        self.spot = scene.levels[kind.underlying]
        self.strike, self._expiry = kind.strikes.at(self.spot), kind.ends(scene.when)[0]
        super().__init__(kind, scene)

    def ended(self, when: When) -> NDArray[np.bool_]:
        return when.time >= self._expiry

    def model(self, scene: Scene, which: Places, basis: Floats) -> Floats:
        return _values(*self._contracts(scene, which, basis), self.kind.american[which])

    def sizes(self) -> Floats:
        return np.abs(self.spot)

    def vols(self, scene: Scene, basis: Floats) -> Floats:
        """Each option's own volatility in a scene of one scenario."""
        return self._contracts(scene, self.kind.all, np.nan_to_num(basis))[0].vols[:, 0]

    @cached_property
    def basis(self) -> Floats:
        basis, quoted = np.zeros(len(self.live)), np.flatnonzero(~np.isnan(self.quotes))
        if len(quoted):
            options, underlyings = self._contracts(self.scene, quoted, basis[quoted])

            def prices(vols: Floats, places: Places) -> Floats:
                tried = replace(options.only(places), vols=vols[:, None].copy())
                return _values(tried, underlyings, self.kind.american[quoted[places]])[:, 0]

            found = implied(prices, self.quotes[quoted], LEAST_VOL, MOST_VOL)
            # At its floor a price says nothing of volatility, so the factor's stands.
            floor = prices(np.full(len(quoted), LEAST_VOL), np.arange(len(quoted)))
            above = (self.quotes[quoted] - floor) / np.abs(self.spot[quoted])
            ratios = np.log(found / options.vols[:, 0])
            basis[quoted] = np.where((above > -QUOTE_SLACK) & (above < 1e-9), 0.0, ratios)
        return basis

    def faults(self) -> Iterator[tuple[int, str]]:
        for place in np.flatnonzero(self.spot <= 0).tolist():
            yield place, f"can't be priced well: its underlying is at {self.spot[place]:.10g}"
        for place in np.flatnonzero(np.isnan(self.basis) & (self.spot > 0)).tolist():
            quote = self.quotes[place]
            side = "below its intrinsic value" if quote < self.base[place] else "too high"
            yield place, f"is quoted at {quote:.10g}, which is {side}: no volatility gives that"

    @cached_property
    def equivalent(self) -> Floats:
        return self._greeks[0] * self.spot * self.live

    def slopes(self) -> Iterator[Slopes]:
        for measure, amounts in zip(("delta", "gamma", "vega"), self._greeks, strict=True):
            yield Slopes(measure, self.kind.all, self.kind.underlying, amounts)
        yield from super().slopes()

    @cached_property
    def _greeks(self) -> tuple[Floats, Floats, Floats]:
        """With each option's volatility held as the price moves, as traders quote them."""
        kind = self.kind
        options, underlyings = self._contracts(self.scene, kind.all, np.nan_to_num(self.basis))
        spot, years = np.maximum(self.spot, 1e-100), options.years
        spread = np.maximum(options.vols[:, 0] * np.sqrt(years), LEAST_SPREAD)
        carry, kept = (options.rates - options.yields)[:, 0], np.exp(-options.yields[:, 0] * years)
        d1 = (np.log(spot / self.strike) + carry * years) / spread + spread / 2
        density = kept * np.exp(-d1 * d1 / 2) / np.sqrt(2 * np.pi)
        delta, gamma = kind.sign * kept * ndtr(kind.sign * d1), density / (spot * spread)
        vega = spot * density * np.sqrt(years)
        if len(early := np.flatnonzero(kind.american)):
            options = options.only(early)
            prices = Underlyings.of(underlyings.prices * (1 + _BUMP * np.array([0, 1, -1, 0, 0])))
            options = replace(options, vols=options.vols * (1 + _BUMP * np.array([0, 0, 0, 1, -1])))
            premiums = _values(options, prices, kind.american[early]) - european(options, prices)
            (now, up, down, wilder, calmer), step = premiums.T, _BUMP * spot[early]
            delta[early] += (up - down) / (2 * step)
            gamma[early] += (up + down - 2 * now) / step**2
            vega[early] += (wilder - calmer) / (2 * _BUMP * options.vols[:, 0])
        return delta, gamma, vega / 100

    def _contracts(
        self, scene: Scene, which: Places, basis: Floats
    ) -> tuple[Contracts, Underlyings]:
        kind, sources, strike = self.kind, scene.sources, self.strike[which]
        years = np.maximum(self._expiry[which] - scene.when.time, 0) / YEAR_SECONDS
        underlyings, row = scene.underlyings(kind.underlying[which])
        ratios, vols = np.exp(basis)[:, None], np.empty((len(which), scene.count))
        fixed = np.flatnonzero(kind.vol.source[which] < 0)
        vols[fixed] = kind.vol.fixed[which[fixed], None]
        for name, places in kind.vol.by_name(which):
            columns = sources.columns(_vol_symbols(sources.universe, name))
            nodes = scene.rows(columns) * kind.vol_units[columns, None]
            if name in kind.grids:
                moneyness = strike[places, None] / np.maximum(underlyings.prices, 1e-9)[row[places]]
                nodes = kind.grids[name].vols(nodes, years[places], moneyness)
            vols[places] = nodes
        if basis.any():
            vols *= ratios
        if np.any(scene.vol_shift):
            vols = np.maximum(vols + scene.vol_shift, LEAST_VOL)
        rates = [each.rates(scene, which, years) for each in (kind.rate, kind.dividend)]
        if rates[0].shape != rates[1].shape:
            rates = [np.broadcast_to(each, vols.shape).copy() for each in rates]
        return Contracts(kind.sign[which], strike, years, row, vols, *rates), underlyings


def _vol_symbols(universe: Universe, name: str) -> tuple[str, ...]:
    return universe.surfaces[name].symbols if name in universe.surfaces else (name,)


def _values(options: Contracts, underlyings: Underlyings, early: NDArray[np.bool_]) -> Floats:
    if not early.any():
        return european(options, underlyings)
    if early.all():
        return american(options, underlyings)
    values = european(options, underlyings)
    values[early] = american(options.only(np.flatnonzero(early)), underlyings)
    return values
