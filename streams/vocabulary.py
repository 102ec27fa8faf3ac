"""The words that order systems have for a side and a status, and for fields that matter."""

import re
from typing import Any

from streams.fields import quoted


def _signs(words: str, sign: int) -> dict[str, int]:
    return dict.fromkeys(words.split(), sign)


_DEALT = _signs(
    "buy b bought bot by purchase purchased cover buytocover buycover covershort btc bc "
    "buytoopen bto buytoclose kauf achat compra",
    1,
) | _signs(
    "sell s sold sld sl sale sellshort shortsell shortsale soldshort sshort ss sellshortexempt "
    "selllong selltoopen sto selltoclose stc verkauf vente venta venda",
    -1,
)
_SIDES = _DEALT | _signs("long l lng", 1) | _signs("short sh sht shrt", -1)


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


CANCELLED = _words(
    "cancelled canceled cancel cancellation cxl cxld canc tradecancel busted bust void voided "
    "deleted delete rejected reject"
)
AMENDED = _words(
    "amended amend amendment corrected correct correction tradecorrect replaced replace modified "
    "modify updated update"
)
STANDING = _words(
    "new live active ok valid filled fill partiallyfilled partialfill partial executed "
    "execution trade traded done complete completed booked confirmed affirmed allocated matched "
    "cleared settled verified"
)

_MATTERS = re.compile(
    r"(?<!in)(?<!out)side|direction|buy|sell|long|short(?!name|desc)|^sign$|status|^state$|cancel"
    r"|bust|void|revers|amend|correct|delete|^orig.*id$|refid$|^exectype|^version$|revision"
    r"|fee(?!d)|^comm$|comm(?:is|s$|fee|in[a-z]{3}$)|tax(?!lot)|duty|levy|charge|brokerage|rebate"
    r"|accrued|interest|currency|ccy|fx(?:rate|$)|exchangerate|mult|contractsize|lotsize"
    r"|pointvalue|factor|scale|^unit$|priceunit|qty|quantity|shares|strike|putcall|split|dividend"
    r"|timezone|^tz$"
)
_OUTCOMES = re.compile(r"pnl|profit|leaves|orderq|cumq")


def word(value: Any) -> str:
    """Text without case, spaces or punctuation."""
    return "".join(filter(str.isalnum, str(value)[:100].casefold()))


def sign_of(side: Any) -> int | None:
    """1 or -1 for a side that we know. Numbers other than ±1 mean different things to each."""
    spelled = str(side).strip().removesuffix(".0")
    if spelled in ("+", "1", "+1", "-", "-1"):
        return -1 if spelled[0] == "-" else 1
    return _SIDES.get(word(side).removeprefix("side"))


def is_dealt(side: Any) -> bool:
    """Whether a side is that of a trade, as buy is, rather than of a holding, as long is."""
    return word(side) in _DEALT


def could_change_a_figure(name: str, value: Any) -> bool:
    """Whether a field that we don't use deserves a warning, by its name or by what it holds."""
    if isinstance(value, dict):
        return any(could_change_a_figure(f"{key}", item) for key, item in value.items()) or (
            bool(value) and could_change_a_figure(name, "some")
        )
    if isinstance(value, list):
        return any(could_change_a_figure(name, item) for item in value)
    text = word(value).strip("0")
    if text in ("", "none", "null", "false", "no", "n", "na"):
        return False
    if len(text) > 3 and (text in _SIDES or text in CANCELLED):
        return True
    return bool(_MATTERS.search(word(name))) and not _OUTCOMES.search(word(name))


def unused_field(name: str, kind: str = "field") -> str:
    return f"the {kind} {quoted(name)} is not used, and could change a figure"


def unknown_status(status: Any) -> str:
    return f"the status {quoted(status)} is unknown, and is taken as live"
