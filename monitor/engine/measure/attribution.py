"""Taking turns at contributions, which cost several times what VaR does."""

from datetime import datetime
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from models.core.returns import Floats
from monitor.engine.holdings.positions import Positions

HOLDINGS_A_STATUS = 2000


class Contribution(Struct, gc=False):
    var: float
    es: float | None


ByLevel = dict[float, dict[str, Contribution]]


def contributions(
    names: list[str], var: Floats | None, es: Floats | None
) -> dict[str, Contribution]:
    if var is None:
        return {}
    es_parts = [None] * len(names) if es is None else es.tolist()
    return dict(zip(names, map(Contribution, var.tolist(), es_parts), strict=True))


class _Kept(NamedTuple):
    turn: int
    quantities: bytes
    time: datetime | None
    by_level: ByLevel
    by_factor: ByLevel


class Attribution:
    """A book with more holdings than one status can afford shows each portfolio's latest."""

    def __init__(self) -> None:
        self._kept: dict[str, _Kept] = {}
        self._turn = 0

    def due(self, positions: Positions) -> set[str]:
        """The portfolios to work out now: first those whose positions have changed."""
        self._turn += 1
        self._kept = {
            name: kept
            for name, kept in self._kept.items()
            if kept.quantities == positions.current[positions.row[name]].tobytes()
        }
        waiting = sorted(positions.row, key=lambda n: self._kept[n].turn if n in self._kept else 0)
        sizes = np.cumsum([np.count_nonzero(positions.current[positions.row[n]]) for n in waiting])
        return set(waiting[: max(int(np.searchsorted(sizes, HOLDINGS_A_STATUS, "right")), 1)])

    def latest(
        self,
        name: str,
        quantities: bytes,
        time: datetime | None,
        found: ByLevel,
        by_factor: ByLevel,
    ) -> tuple[datetime | None, ByLevel, ByLevel]:
        """The contributions that were `found`, if any, or else the last ones; and their time."""
        if found:
            self._kept[name] = _Kept(self._turn, quantities, time, found, by_factor)
        kept = self._kept.get(name)
        return (kept.time, kept.by_level, kept.by_factor) if kept else (None, {}, {})
