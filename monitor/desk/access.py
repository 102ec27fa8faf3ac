"""Who may act on a desk, and how far a limit may be raised."""

import ipaddress
import re
from typing import Annotated, Any, Literal

from msgspec import Struct

from tailwatch_text import forms
from tailwatch_text.keys import Key, Named, Nested

Role = Literal["viewer", "trader", "risk"]
ROLES: tuple[Role, ...] = ("viewer", "trader", "risk")
"""Each may do all that those before it may."""


@forms.form("string", examples=["10.0.0.0/8"])
def _a_network(value: Any) -> str:
    try:
        return str(ipaddress.ip_network(forms.text(value), strict=False))
    except ValueError:
        raise ValueError('addresses such as "10.0.0.7" or "10.0.0.0/8"') from None


_A_HEADER = forms.text.where(lambda name: bool(re.fullmatch(r"[\w-]+", name)), "a header's name")
_A_MULTIPLE = forms.share.where(lambda share: share > 1, 'above the limit itself, such as "150%"')


class RaiseRules(Struct, frozen=True):
    at_most: Annotated[float | None, Key("as a share of the limit", _A_MULTIPLE)] = None
    longest: Annotated[
        float | None, Key("how long it may last", forms.above_zero(forms.duration))
    ] = None
    approval: Annotated[bool, Key("whether a second person must approve it")] = False


class Access(Struct, frozen=True):
    users: Annotated[
        dict[str, Role], Key("each one's role", Named(forms.one_of(*ROLES), dotted=True))
    ] = {}
    header: Annotated[str | None, Key("in which a proxy names the user", _A_HEADER)] = None
    proxies: Annotated[
        tuple[str, ...], Key("the addresses whose header is believed", forms.listed(_a_network))
    ] = ("127.0.0.0/8", "::1/128")
    raises: Annotated[RaiseRules, Key("rules for raising a limit", Nested(RaiseRules), "raise")] = (
        RaiseRules()
    )
