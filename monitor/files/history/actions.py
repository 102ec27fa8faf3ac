"""Splits and dividends that a price file states, applied where its closes don't allow for them.

Vendors state them beside raw and adjusted closes alike, so each is judged by the day's move:
is that likelier as it stands, or with the action taken out?
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from models.core.returns import Floats
from monitor.files.values.numbers import Cell, parse_number, plain_text

Days = NDArray[np.datetime64]
Stated = Mapping[str, tuple[Days, Floats]]
"""By "split", "dividend" and "raw" (the close beside an adjusted one): ascending days, values."""

_RATIO = re.compile(r"(.+?) ?(?::|/|-?for-?) ?(.+)", re.IGNORECASE)
_CLEAR, _LEANING, _AROUND = 5.0, 2.5, 30


@dataclass(frozen=True)
class _Action:
    """It takes `factor` of the earlier prices. `odds` are the log odds that it hasn't yet."""

    row: int
    factor: float
    odds: float


def parse_split(cell: Cell, decimal: str) -> float | None:
    """New shares for each old one, from 4, 4:1 or 4 for 1."""
    if (
        found := isinstance(cell, str)
        and "n/a" not in cell.lower()
        and _RATIO.fullmatch(plain_text(cell))
    ):
        new, old = (parse_number(part, decimal) for part in found.groups())
        return new / old if new and old else None
    return parse_number(cell, decimal)


def adjusted(
    symbol: str, days: Days, prices: Floats, stated: Stated, warnings: list[str]
) -> Floats:
    """The prices in the terms of the last one, with a warning of what was done."""
    if prices.min() <= 0:
        return prices
    raw = np.full(len(days), np.nan)
    if "raw" in stated:
        _, rows, own = np.intersect1d(days, stated["raw"][0], return_indices=True)
        raw[rows] = stated["raw"][1][own]
    # Where the adjusted close parts from the raw one, the vendor has done the work.
    vendor = np.abs(np.diff(np.log(prices / np.where(raw > 0, raw, np.nan)), prepend=np.nan))
    quoted, written = np.where(raw > 0, raw, prices), prices
    for kind in ("split", "dividend"):
        moves, actions = np.diff(np.log(prices), prepend=np.nan), []
        for day, value in zip(*stated.get(kind, ((), ())), strict=True):
            row = int(days.searchsorted(day))
            if value == 0 or (kind == "split" and value == 1) or not 0 < row < len(days):
                continue
            # A holder's return on the day is the price's, with the dividend added back.
            paid = 1 / (1 + abs(value) / quoted[row])
            factor = _split(value, moves[row]) if kind == "split" else paid
            if value < 0:
                warnings.append(f"{symbol}'s {kind} of {value:g} on {day} can't be, and is ignored")
            elif not vendor[row] > abs(np.log(factor)) / 2:
                actions.append(_Action(row, factor, _odds(moves, row, factor)))
        due = _due(actions, written)
        factors = np.ones(len(days) + 1)
        np.multiply.at(factors, [action.row for action in due], [action.factor for action in due])
        prices = prices * np.cumprod(factors[::-1])[::-1][1:]
        warnings += _account(symbol, kind, days, due, [a for a in actions if a not in due])
    return prices


def _split(ratio: float, move: float) -> float:
    """Some vendors write old shares for each new one; a large move the other way shows that."""
    size = np.log(ratio) if ratio > 0 else 0.0
    return ratio if abs(size) > 0.3 and abs(move - size) < abs(size) / 4 else 1 / ratio


def _odds(moves: Floats, row: int, factor: float) -> float:
    """Under a t law with 4 degrees of freedom, so that one wild day can't outvote the rest."""
    around = np.abs(np.delete(moves[: row + _AROUND], row)[max(row - _AROUND, 1) :])
    usual = max(1.35 * np.median(around), 0.001) if len(around) >= 5 else 0.015
    as_is, without = (moves[row] - np.array([0, np.log(factor)])) / usual
    return 2.5 * float(np.log((4 + as_is**2) / (4 + without**2)))


def _due(actions: list[_Action], prices: Floats) -> list[_Action]:
    """A large action speaks for itself. Small ones are lost in a day's noise, and go together.

    Prices in whole ticks lean the case towards raw closes, since adjusting leaves long fractions.
    """
    if not actions:
        return []
    earlier = prices[: actions[-1].row]
    ticks = np.isclose(earlier, earlier.round(3), rtol=2e-7, atol=0).mean() > 0.9
    together = np.clip([action.odds for action in actions], -_CLEAR, _CLEAR).sum()
    together += _LEANING if ticks else -_LEANING
    return [a for a in actions if (a.odds if abs(a.odds) > _CLEAR else together) > 0]


def _account(
    symbol: str, kind: str, days: Days, due: list[_Action], others: list[_Action]
) -> list[str]:
    def some(actions: list[_Action]) -> str:
        first, last = days[actions[0].row], days[actions[-1].row]
        if len(actions) == 1:
            return f"a {kind} on {first}"
        return f"{len(actions):,} {kind}s from {first} to {last}"

    notes = []
    if due:
        notes.append(
            f"{symbol}: the file states {some(due)} that its closes don't allow for, so the "
            "earlier prices are adjusted"
        )
    if unclear := [action for action in others if action.odds > -_CLEAR]:
        notes.append(
            f"{symbol}: the file states {some(unclear)} that its closes seem to allow for "
            "already, so they are used as they are"
        )
    return notes
