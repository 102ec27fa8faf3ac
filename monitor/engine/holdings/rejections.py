"""The messages that a book should have had and couldn't use, until each is made good."""

from collections.abc import Collection
from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from streams.errors import Refusal
from streams.instructions import (
    Adjustment,
    Correction,
    Instruction,
    Position,
    Rejected,
    Snapshot,
    Trade,
)

MAX_OPEN = 2000


class Lack(Struct):
    """`spared` are the portfolios that have had a snapshot since, or are another book's."""

    rejected: Rejected
    spared: list[str] = []

    def portfolios(self, known: Collection[str]) -> list[str]:
        """Those whose holdings it may have changed: all of them, unless it names one."""
        named = self.rejected.portfolio
        meant = [named] if named is not None and named in known else known
        return [name for name in meant if name not in self.spared]


class Rejections(Struct):
    """By trade id, or else by the rejection's name."""

    open: dict[str, Lack] = {}

    def add(self, rejected: Rejected, spared: list[str]) -> Lack | None:
        """Returns the oldest, if it had to make room."""
        key = rejected.trade_id or rejected.name
        if earlier := self.open.pop(key, None):
            before = earlier.rejected
            portfolio = rejected.portfolio if rejected.portfolio == before.portfolio else None
            version = max(rejected.version, before.version)
            rejected = replace(rejected, portfolio=portfolio, version=version)
        self.open[key] = Lack(rejected, spared)
        return self.open.pop(next(iter(self.open))) if len(self.open) > MAX_OPEN else None

    def dismiss(self, name: str) -> Rejected | None:
        for key, lack in self.open.items():
            if name in (key, lack.rejected.name):
                return self.open.pop(key).rejected
        return None

    def make_good(self, message: Instruction, portfolios: Collection[str], *, news: bool) -> None:
        """Close those that a sound message stands in for. It is `news` unless it is a repeat."""
        if isinstance(message, Trade):
            lack = self.open.get(message.trade_id)
            # The first of two that conflict may only have been delivered again.
            settles = lack is not None and (news or lack.rejected.cause != "conflict")
            if lack and settles and message.version >= lack.rejected.version:
                del self.open[message.trade_id]
            return
        for key, lack in list(self.open.items()) if news else ():
            if _replaces(message, lack.rejected):
                if isinstance(message, Snapshot):
                    lack.spared = sorted({*lack.spared, message.portfolio})
                if not isinstance(message, Snapshot) or not lack.portfolios(portfolios):
                    del self.open[key]


def _replaces(message: Instruction, rejected: Rejected) -> bool:
    if isinstance(message, Adjustment | Correction):
        kind = "action" if isinstance(message, Adjustment) else "close"
        return (rejected.kind, rejected.symbol) == (kind, message.symbol)
    if rejected.kind != "holding" or message.time < rejected.time:
        return False
    if isinstance(message, Position):
        same = (rejected.portfolio, rejected.symbol) == (message.portfolio, message.symbol)
        return same and rejected.trade_id is None
    return isinstance(message, Snapshot)


def stand_in(message: Instruction, name: str, refusal: Refusal) -> Rejected | None:
    """What the book lacks if it refuses a message; None for one that changes no figure."""
    if not isinstance(message, Position | Snapshot | Trade | Adjustment | Correction):
        return None
    kinds: dict[type, Any] = {Adjustment: "action", Correction: "close"}
    return Rejected(
        message.book,
        message.time,
        name,
        refusal.cause,
        str(refusal),
        kinds.get(type(message), "holding"),
        getattr(message, "portfolio", None),
        getattr(message, "symbol", None),
        getattr(message, "trade_id", None),
        getattr(message, "version", 0.0),
    )
