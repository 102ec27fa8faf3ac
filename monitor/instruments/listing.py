"""An instrument as a desk lists it. This is what is stored; the valuer builds the rest from it."""

from typing import Annotated, Any, Literal

from msgspec import Struct

from monitor.instruments.terms import Terms, a_pair
from streams.jumps import DEFAULT_MAX_JUMP
from tailwatch_text import forms
from tailwatch_text.keys import INLINE, Key, Named


@forms.form("string", examples=["USD"])
def a_currency(value: Any) -> str:
    code = forms.text(value)
    if not (code.isascii() and code.isalnum() and 3 <= len(code) <= 10) or code in ("GBp", "GBX"):
        raise ValueError('a currency code, such as "USD"')
    return code.upper()


KindName = Literal[
    "spot", "future", "cash", "volatility", "rate", "option", "bond", "swap", "fx_forward"
]
_RETURNS = forms.standing_for({"log": True, "difference": False})


class Listing(Struct, frozen=True):
    """`fx` is (base, quote) for an exchange rate. No `currency` means the book's own."""

    symbol: str
    kind: Annotated[KindName, Key("what it is")] = "spot"
    currency: Annotated[str | None, Key('what it is quoted in; "GBp" is pence', a_currency)] = None
    multiplier: Annotated[float, Key("money per point, for one unit", forms.positive)] = 1.0
    logs: Annotated[bool, Key("how its price moves", _RETURNS, "returns")] = True
    fx: Annotated[tuple[str, str] | None, Key("marks an exchange rate", a_pair)] = None
    max_jump: Annotated[
        float, Key("the width of the filter for wild ticks", forms.above_zero(forms.share))
    ] = DEFAULT_MAX_JUMP
    stale_after: Annotated[float | None, Key("overrides the book's", forms.duration)] = None
    tags: Annotated[dict[str, str], Key("such as its sector", Named(forms.label))] = {}
    terms: Annotated[Terms, INLINE] = Terms()
