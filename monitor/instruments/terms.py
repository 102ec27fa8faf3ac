"""The terms of options, bonds, swaps and forwards, and the curves and surfaces that they name."""

import re
from collections.abc import Callable
from datetime import date, datetime
from typing import Annotated, Any, Literal

from msgspec import Struct
from msgspec.structs import replace

from tailwatch_text import forms
from tailwatch_text.keys import Key, Many, Named, Nested

MAX_YEARS = 100
GREEKS = ("delta", "gamma", "vega", "theta", "dv01", "cs01")
DAY_COUNTS = ("Actual/Actual", "Actual/360", "Actual/365", "30/360", "30E/360")

_TENOR = re.compile(r"([0-9]{1,5}) *([dwmy])")
_DAYS = {"d": 1.0, "w": 7.0, "m": 365 / 12, "y": 365.0}


class Tenor(Struct, frozen=True):
    count: int
    unit: str

    @property
    def years(self) -> float:
        return self.count * _DAYS[self.unit] / 365


class OfPrice(Struct, frozen=True):
    """A strike as a share of the underlying's price at each close."""

    share: float


@forms.form("string", examples=["10y"])
def a_tenor(value: Any) -> Tenor:
    match = _TENOR.fullmatch(str(value).strip().lower())
    if not match or not 0 < (tenor := Tenor(int(match[1]), match[2])).years <= MAX_YEARS:
        raise ValueError(f'a tenor such as "30d", "2w", "3m" or "10y", up to {MAX_YEARS} years')
    return tenor


@forms.form("string", examples=["2027-03-19"])
def a_date(value: Any) -> date:
    try:
        day = value.date() if isinstance(value, datetime) else forms.day(value)
    except ValueError:
        day = date.min
    if not 1950 < day.year < 2150:
        raise ValueError("a date such as 2027-03-19, from 1951 to 2149")
    return day


@forms.form("string", examples=["2027-03-19", "30d"])
def an_end(value: Any) -> date | Tenor:
    if _TENOR.fullmatch(str(value).strip().lower()):
        return a_tenor(value)
    try:
        return a_date(value)
    except ValueError as error:
        raise ValueError(f'{error}, or a tenor such as "30d"') from None


@forms.form("number", "string", examples=[4000, "95%"])
def a_strike(value: Any) -> float | OfPrice:
    strike = forms.above_zero(forms.share)(value)
    return OfPrice(strike) if "%" in str(value) else strike


def _percentage(example: str, most: float) -> Callable[[Any], float]:
    """A bare number is a decimal, so a large one was meant as a percentage."""

    def read(value: Any) -> float:
        if abs(share := forms.share(value)) >= (10 if "%" in str(value) else most):
            raise ValueError(f'a percentage with its sign, such as "{example}", or a decimal')
        return share

    return read


def _or_name(read: Callable[[Any], float], example: str) -> forms.Form[float | str]:
    def either(value: Any) -> float | str:
        try:
            forms.share(value)
        except ValueError:
            return forms.text(value)
        return read(value)

    return forms.Form(either, {"type": ["number", "string"], "examples": [example]})


_RATE = _percentage("4%", 0.25)
a_rate = _or_name(_RATE, "4%")
a_volatility = _or_name(_percentage("20%", 3), "20%").where(
    lambda value: isinstance(value, str) or value > 0, "above 0"
)


@forms.form("number", "string", examples=["4%", "par"])
def a_coupon(value: Any) -> float | str:
    return "par" if str(value).strip().lower() == "par" else _RATE(value)


@forms.form("string", examples=list(DAY_COUNTS))
def a_day_count(value: Any) -> str:
    spelled = re.sub(r"act(ual)?", "Actual", forms.text(value).replace(" ", ""), flags=re.I)
    return str(forms.one_of(*DAY_COUNTS)(spelled))


@forms.form("string", examples=["GBP/USD"])
def a_pair(value: Any) -> tuple[str, str]:
    spelled = forms.text(value).upper()
    names = re.split(r" *[/_-] *", spelled)
    if len(names) == 1 and len(spelled) == 6:
        names = [spelled[:3], spelled[3:]]
    if len(names) != 2 or names[0] == names[1] or not all(name.isalnum() for name in names):
        raise ValueError('two currencies, such as "GBP/USD" for the price of 1 GBP in USD')
    return names[0], names[1]


_RIGHT = forms.standing_for({"call": "call", "put": "put", "c": "call", "p": "put"})
_FREQUENCY = forms.whole(1, 12).where(lambda count: 12 % count == 0, "1, 2, 3, 4, 6 or 12")


class Terms(Struct, frozen=True, omit_defaults=True):
    """Each kind uses some of these; see `kinds`. A rate is a number, or the name of its source.

    `split` is the product of the underlying's splits since the strike was listed. In a total,
    `expires` is the time of the expiry in the member's own book.
    """

    underlying: Annotated[str | None, Key("an option's", forms.label)] = None
    right: Annotated[str | None, Key("call or put", _RIGHT)] = None
    strike: Annotated[float | OfPrice | None, Key("a price, or a share of it", a_strike)] = None
    expiry: Annotated[date | Tenor | None, Key("a date, or a tenor that rolls", an_end)] = None
    volatility: Annotated[
        float | str | None, Key("a factor, a surface, or fixed", a_volatility)
    ] = None
    style: Annotated[Literal["european", "american"], Key("of exercise")] = "european"
    settle: Annotated[Literal["cash", "physical"], Key("at expiry")] = "cash"
    rate: Annotated[float | str, Key("continuous, or a curve", a_rate)] = 0.0
    dividend_yield: Annotated[float | str, Key("continuous, or a curve", a_rate)] = 0.0
    factor: Annotated[str | None, Key("what moves a contract month", forms.label)] = None
    proxy: Annotated[str | None, Key("what moves it until it has a history", forms.label)] = None
    beta: Annotated[float, Key("how many times as far as its proxy it moves")] = 1.0
    curve: Annotated[str | None, Key("that discounts it")] = None
    coupon: Annotated[float | str | None, Key('a year\'s, or "par"', a_coupon)] = None
    fixed: Annotated[float | str | None, Key('a swap\'s rate, or "par"', a_coupon)] = None
    start: Annotated[date | None, Key("from when interest accrues", a_date)] = None
    maturity: Annotated[date | Tenor | None, Key("a date, or a tenor that rolls", an_end)] = None
    frequency: Annotated[int | None, Key("payments a year", _FREQUENCY)] = None
    day_count: Annotated[str | None, Key("of interest", a_day_count)] = None
    spread: Annotated[float | str, Key("over the curve: a factor, or fixed", a_rate)] = 0.0
    fixings: Annotated[str | None, Key("the overnight rate's symbol", forms.label)] = None
    pair: Annotated[tuple[str, str] | None, Key("a forward's currencies", a_pair)] = None
    rates: Annotated[dict[str, float | str], Key("by currency", Named(a_rate))] = {}
    split: float = 1.0
    expires: float | None = None

    @property
    def end(self) -> date | Tenor | None:
        return self.expiry or self.maturity

    def renamed(self, name: Callable[[str], str]) -> "Terms":
        """With other names for the symbols that it refers to."""
        keys = ("underlying", "volatility", "factor", "proxy", "spread", "fixings")
        symbols = {key: getattr(self, key) for key in keys}
        return replace(self, **{k: name(s) for k, s in symbols.items() if isinstance(s, str)})

    @property
    def rolls(self) -> bool:
        """Whether it is struck afresh at each close."""
        at_par = "par" in (self.coupon, self.fixed)
        return at_par or isinstance(self.end, Tenor) or isinstance(self.strike, OfPrice)


class Curve(Struct, frozen=True):
    """Once loaded, `nodes` are in order of tenor."""

    quotes: Annotated[Literal["par", "zero"], Key("what its nodes are")]
    nodes: Annotated[dict[str, str], Key("by tenor, a symbol in percent", Named(forms.label))]

    @property
    def tenors(self) -> tuple[Tenor, ...]:
        return tuple(map(a_tenor, self.nodes))

    @property
    def symbols(self) -> tuple[str, ...]:
        return tuple(self.nodes.values())


class Node(Struct, frozen=True):
    tenor: Annotated[Tenor, Key("the time to expiry", a_tenor)]
    moneyness: Annotated[float, Key("strike ÷ price", forms.above_zero(forms.share))]
    symbol: Annotated[str, Key("of its implied volatility, in percent", forms.label)]


class Surface(Struct, frozen=True):
    """Once loaded, `nodes` are in order of tenor, then moneyness."""

    nodes: Annotated[tuple[Node, ...], Key("its implied volatilities", Many(Nested(Node)))]

    @property
    def symbols(self) -> tuple[str, ...]:
        return tuple(node.symbol for node in self.nodes)
