"""What the desk file says of an instrument, for messages to be checked against."""

import math
from typing import Any, NamedTuple

from streams.errors import Refusal
from streams.fields import as_number

PENCE = ("GBp", "GBX", "gbx", "GBx")


class Quotation(NamedTuple):
    """`currency` is that of its prices, so GBp for pence, and `multiplier` is in it too.

    `close` is the last in its history.
    """

    currency: str
    multiplier: float = 1.0
    close: float | None = None

    def has_multiplier(self, stated: Any) -> bool:
        """Some systems put the hundredth of a pound into the multiplier."""
        try:
            number = as_number(stated, "multiplier")
        except Refusal:
            return False
        ours = [self.multiplier, *[self.multiplier / 100] * (self.currency == "GBp")]
        return any(math.isclose(number, each) for each in ours)


def currency_code(stated: Any) -> str:
    text = str(stated).strip()
    return "GBp" if text in PENCE else text.upper()
