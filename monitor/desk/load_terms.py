"""Checking instruments' terms against their kinds, and against the curves and symbols they name."""

from collections.abc import Iterator, Mapping
from datetime import date
from pathlib import Path

from msgspec.structs import replace

from monitor.desk.config import CURVES, SURFACES, Declared
from monitor.desk.table import Table
from monitor.instruments.kinds import KINDS
from monitor.instruments.listing import KindName, Listing
from monitor.instruments.terms import Curve, Surface, Tenor, Terms, a_tenor
from tailwatch_text.keys import keys_of
from tailwatch_text.spelling import nearest

MAX_NODES = 200
VOLATILITY_JUMP = 0.5
"""Implied volatility moves several times as far as prices do."""


def foreign_keys(kind: str) -> set[str]:
    """The keys of terms that a kind has no use for."""
    traits = KINDS.get(kind, KINDS["spot"])
    return keys_of(Terms).keys() - {*traits.needs, *traits.takes}


def checked(item: Listing, table: Table) -> Listing:
    """With the defaults of its kind."""
    traits, terms, given = KINDS[item.kind], item.terms, table.values
    for key in sorted(foreign_keys(item.kind) & given.keys()):
        kinds = " or ".join(repr(k) for k, x in KINDS.items() if key in (*x.needs, *x.takes))
        table.fail(key, f"this key is for the kind {kinds}, and this is {item.kind!r}")
    for key in traits.needs:
        if key not in given:
            table.fail(key, f"this key is missing: the kind needs {', '.join(traits.needs)}")
    if "beta" in given and not (terms.beta and (terms.proxy or terms.factor)):
        table.fail("beta", "it goes with a proxy, and can't be 0")
    if terms.proxy and terms.factor:
        table.fail("proxy", "give factor or proxy, not both")
    if item.symbol in (terms.proxy, terms.factor, terms.underlying):
        table.fail(None, "it refers to itself")
    if item.kind == "future" and isinstance(terms.expiry, Tenor):
        table.fail("expiry", "a future's expiry is a date")
    if terms.start and not (isinstance(terms.maturity, date) and terms.start < terms.maturity):
        table.fail("start", "it needs a maturity that is a later date")
    if item.kind == "swap" and not terms.start and isinstance(terms.maturity, date):
        table.fail("start", "this key is missing: a swap with a maturity date needs one")
    if terms.pair:
        item = _forward(item, table)
    if item.kind == "volatility" and "max_jump" not in given:
        item = replace(item, max_jump=VOLATILITY_JUMP)
    if traits.pricer or item.kind in ("volatility", "rate"):
        logs = item.kind == "volatility"
        if "returns" in given and item.logs != logs:
            table.fail("returns", f"the kind {item.kind!r} settles this: leave the key out")
        item = replace(item, logs=logs)
    return item


def read_curves(top: Table) -> dict[str, Curve]:
    curves: dict[str, Curve] = top.shaped("curves", CURVES)
    for name, curve in curves.items():
        table = top.table("curves").table(name)
        years = {}
        for tenor in curve.nodes:
            try:
                years[tenor] = a_tenor(tenor).years
            except ValueError as error:
                table.table("nodes").fail(tenor, f"the key must be {error}")
        # Closer nodes could fall on one date.
        _check_nodes(table, [round(each * 365 / 3.5) for each in years.values()], "tenor")
        nodes = {tenor: curve.nodes[tenor] for tenor in sorted(years, key=years.__getitem__)}
        curves[name] = replace(curve, nodes=nodes)
    return curves


def read_surfaces(top: Table) -> dict[str, Surface]:
    surfaces: dict[str, Surface] = top.shaped("surfaces", SURFACES)
    for name, surface in surfaces.items():
        nodes = sorted(surface.nodes, key=lambda node: (node.tenor.years, node.moneyness))
        table = top.table("surfaces").table(name)
        _check_nodes(table, [(n.tenor.years, n.moneyness) for n in nodes], "tenor and moneyness")
        if nodes[-1].moneyness > 10:
            table.fail("nodes", 'moneyness is strike ÷ price, such as 0.9 or "90%"')
        surfaces[name] = Surface(tuple(nodes))
    return surfaces


def with_factors(
    declared: Mapping[str, Declared],
    places: Mapping[str, Table],
    curves: Mapping[str, Curve],
    surfaces: Mapping[str, Surface],
) -> dict[str, Declared]:
    """With the kind of each symbol that serves as a rate or a volatility. `places` declare them."""
    roles: dict[str, KindName] = {s: "rate" for curve in curves.values() for s in curve.symbols}
    roles |= {s: "volatility" for surface in surfaces.values() for s in surface.symbols}
    for symbol, entry in declared.items():
        terms, table = entry.instrument.terms, places[symbol]
        for key, name in _curves_named(terms):
            if name not in curves:
                hint = nearest(name, curves) or f": define [curves.{name}]"
                table.fail(key, f"there is no curve {name!r}{hint}")
        roles |= {s: "rate" for s in (terms.spread, terms.fixings) if isinstance(s, str)}
        if isinstance(terms.volatility, str) and terms.volatility not in surfaces:
            roles[terms.volatility] = "volatility"
        if other := declared.get(terms.underlying or ""):
            _check_underlying(other.instrument, table)
    found = dict(declared)
    for symbol, kind in roles.items():
        entry = declared.get(symbol, Declared(Listing(symbol)))
        table = places.get(symbol) or Table({}, Path(), "")
        if "kind" not in table.values:
            item = checked(replace(entry.instrument, kind=kind), table)
            found[symbol] = replace(entry, instrument=item)
        elif entry.instrument.logs != (kind == "volatility") or KINDS[entry.instrument.kind].pricer:
            table.fail("kind", f"it serves as a {kind}, so give it that kind, or none")
    return found


def _check_underlying(underlying: Listing, table: Table) -> None:
    if KINDS[underlying.kind].pricer or underlying.kind in ("cash", "rate"):
        table.fail("underlying", "it must be a share, an index, a future or an exchange rate")
    if underlying.kind == "future" and not underlying.fx and "dividend_yield" in table.values:
        table.fail("dividend_yield", "an option on a future has none")


def _forward(item: Listing, table: Table) -> Listing:
    assert item.terms.pair is not None
    rates, quote = {key.upper(): rate for key, rate in item.terms.rates.items()}, item.terms.pair[1]
    if rates.keys() != set(item.terms.pair):
        table.fail("rates", f"give one for each of {' and '.join(item.terms.pair)}, and no other")
    if item.currency not in (None, quote):
        table.fail("currency", f"this forward is worth {quote}; leave this key out")
    return replace(item, currency=quote, terms=replace(item.terms, rates=rates))


def _curves_named(terms: Terms) -> Iterator[tuple[str, str]]:
    named = [("curve", terms.curve), ("rate", terms.rate), ("dividend_yield", terms.dividend_yield)]
    named += [("rates", rate) for rate in terms.rates.values()]
    return ((key, name) for key, name in named if isinstance(name, str))


def _check_nodes(table: Table, points: list[object], what: str) -> None:
    if not 0 < len(points) <= MAX_NODES:
        table.fail("nodes", f"give from 1 to {MAX_NODES}")
    if len(set(points)) < len(points):
        table.fail("nodes", f"two have the same {what}")
