"""Taking turns at contributions, which cost about half a millisecond for each holding."""

from typing import Any, NamedTuple

import numpy as np

from monitor.engine.positions import Positions

HOLDINGS_A_STATUS = 2000


class _Kept(NamedTuple):
    turn: int
    quantities: bytes
    time: str
    by_level: dict[float, Any]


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

    def fill(self, name: str, quantities: bytes, time: str, entries: list[dict[str, Any]]) -> None:
        """Keep the entries' contributions if they have any, or else give them the last ones."""
        if found := {e["level"]: e["contributions"] for e in entries if "contributions" in e}:
            self._kept[name] = _Kept(self._turn, quantities, time, found)
        if kept := self._kept.get(name):
            for entry in entries:
                if entry["var"] is not None and entry["level"] in kept.by_level:
                    entry["contributions"] = kept.by_level[entry["level"]]
                    entry["contributions_time"] = kept.time
