"""The kinds of instrument, by the name that a desk file gives them."""

from typing import NamedTuple

from monitor.instruments.bonds import Bonds
from monitor.instruments.forwards import Forwards
from monitor.instruments.listing import Listing
from monitor.instruments.options import Options
from monitor.instruments.priced import Kind
from monitor.instruments.swaps import Swaps
from monitor.instruments.universe import Universe


class Traits(NamedTuple):
    """The keys of `Terms` that a kind `needs` and those that it `takes` besides.

    Without a `pricer`, its price is its own last quote. If it is `margined`, it has no value of
    its own to convert, but only its gains.
    """

    needs: tuple[str, ...] = ()
    takes: tuple[str, ...] = ()
    pricer: type[Kind] | None = None
    margined: bool = False


KINDS = {
    "spot": Traits(takes=("proxy", "beta")),
    "future": Traits(takes=("proxy", "beta", "factor", "expiry"), margined=True),
    "cash": Traits(),
    "volatility": Traits(takes=("proxy", "beta"), margined=True),
    "rate": Traits(takes=("proxy", "beta"), margined=True),
    "option": Traits(
        ("underlying", "right", "strike", "expiry", "volatility"),
        ("style", "settle", "rate", "dividend_yield"),
        Options,
    ),
    "bond": Traits(
        ("curve", "coupon", "maturity"), ("frequency", "day_count", "spread", "start"), Bonds
    ),
    "swap": Traits(
        ("curve", "fixed", "maturity"), ("frequency", "day_count", "fixings", "start"), Swaps
    ),
    "fx_forward": Traits(("pair", "strike", "expiry", "rates"), ("settle",), Forwards),
}


def inputs_of(item: Listing, universe: Universe) -> tuple[str, ...] | None:
    """The symbols from which a model prices it; None if it has no model, or the universe no way."""
    if (pricer := KINDS[item.kind].pricer) is None:
        return None
    try:
        return pricer.factors(item, universe)
    except KeyError:
        return None
