"""Several portfolios as one. A total may have a thousand parts, and a trade changes one."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np

from models.core.returns import Floats
from monitor.engine.holdings.holdings import ROUNDING, Holdings

_AMOUNTS = ("held", "current", "traded", "cost", "late")


def summed(parts: Sequence[Holdings]) -> Holdings:
    """Its resets are yet to be `marked`."""
    total = Holdings({}, {})
    for field in _AMOUNTS:
        by_symbol = defaultdict[str, list[float]](list)
        for part in parts:
            for symbol, amount in getattr(part, field).items():
                by_symbol[symbol].append(amount)
        for symbol, amounts in by_symbol.items():
            _set_sum(getattr(total, field), symbol, np.array(amounts))
    for symbol in dict.fromkeys(chain.from_iterable(part.resets for part in parts)):
        _set_resets(total, symbol, parts)
    return total


class Total:
    """Keeps a sum up with its `parts`, which must be left as they are.

    An entry that changes is summed afresh from all of theirs, so rounding never builds up.
    """

    def __init__(self, parts: Mapping[str, Holdings]) -> None:
        self._parts = list(parts.values())
        self._places = {name: at for at, name in enumerate(parts)}
        self._columns: dict[tuple[str, str], Floats] = {}

    def follow(self, total: Holdings, changed: Mapping[str, Holdings]) -> None:
        """Take these in place of the parts of their names, and bring the `total` up to date."""
        entries, resets = set[tuple[str, str]](), set[str]()
        for name, new in changed.items():
            place = self._places[name]
            old, self._parts[place] = self._parts[place], new
            resets.update(_differing(new.resets, old.resets))
            for field in _AMOUNTS:
                for symbol in _differing(amounts := getattr(new, field), getattr(old, field)):
                    self._column(field, symbol)[place] = amounts.get(symbol, 0.0)
                    entries.add((field, symbol))
        for field, symbol in sorted(entries):
            _set_sum(getattr(total, field), symbol, self._columns[field, symbol])
        for symbol in sorted(resets):
            _set_resets(total, symbol, self._parts)

    def _column(self, field: str, symbol: str) -> Floats:
        if (field, symbol) not in self._columns:
            amounts = [getattr(part, field).get(symbol, 0.0) for part in self._parts]
            self._columns[field, symbol] = np.array(amounts, dtype=float)
        return self._columns[field, symbol]


def _differing(new: dict[str, Any], old: dict[str, Any]) -> Iterator[str]:
    if new != old:
        yield from [symbol for symbol, value in new.items() if value != old.get(symbol)]
        yield from old.keys() - new.keys()


def _set_sum(sums: dict[str, float], symbol: str, amounts: Floats) -> None:
    # Fractions that cancel leave rounding behind, which is no position.
    if abs(total := float(amounts.sum())) > ROUNDING * np.abs(amounts).max():
        sums[symbol] = total
    else:
        sums.pop(symbol, None)


def _set_resets(total: Holdings, symbol: str, parts: Sequence[Holdings]) -> None:
    total.resets[symbol] = sorted(chain.from_iterable(p.resets.get(symbol, ()) for p in parts))
    total.marked.pop(symbol, None)
    if not total.resets[symbol]:
        del total.resets[symbol]
