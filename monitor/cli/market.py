"""From price files and the portfolio options to returns and holdings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from models.backtest.holdings import Holdings, per_money
from models.catalogue import Spec
from models.options import nearest
from models.returns import Floats, Returns
from monitor.cli.options import Texts, parse_amount, parse_pairs
from monitor.cli.output import print_warnings
from monitor.errors import InputError
from monitor.files.factors import factor_returns
from monitor.files.options import ReadOptions
from monitor.files.prices import Days, PriceTable, read_prices

T = TypeVar("T")
_LONGEST_CLOSURE = 12


@dataclass(frozen=True, eq=False)
class Market:
    """The closes to model, and what is held: money in each instrument, or quantities."""

    table: PriceTable
    held: dict[str, float]
    quantities: bool
    differences: frozenset[str]

    def before(self, day: str | None) -> "Market":
        """The market as it was known before a day."""
        if day is None:
            return self
        count = int(self.table.days.searchsorted(np.datetime64(day)))
        if count < 2:
            raise InputError(f"--end is too early: the prices start on {self.table.days[0]}")
        return replace(self, table=self.table.rows(count))

    def modelled(self, specs: Sequence[Spec], window: int, first: int | None = None) -> "Modelled":
        """The returns for forecasts from row `first` on; by default, for the day after the last.

        Which columns that aren't held can be modelled is decided before that row.
        """
        table = self.table
        first = len(table.days) - 1 if first is None else first
        known = table.rows(first + 1)
        closes = known.closes[:, [known.symbols.index(symbol) for symbol in self.held]]
        moved = ~np.isnan(closes) & (np.cumsum(~np.isnan(closes), axis=0) > 1)
        available = int(moved[-window:].sum(axis=0).min())
        # Of several models, one that needs more than the holdings have is refused by itself.
        needs = [spec.min_returns for spec in specs]
        needed = max((need for need in needs if need <= available), default=min(needs))
        usable, warnings = factor_returns(known, self.differences, self.held, needed, window=window)
        closes = table.closes[:, [table.symbols.index(symbol) for symbol in usable.symbols]]
        idle = np.array([symbol not in self.held for symbol in usable.symbols]) & usable.logs
        closes[idle & (closes <= 0)] = np.nan
        table = PriceTable(table.days, usable.symbols, closes)
        span = len(table.days) - 1 - first + window
        returns = factor_returns(table, self.differences, self.held, 0, window=span)[0]
        warnings += tuple(_gaps(table.days[-span - 1 :]))
        print_warnings(warnings)
        return Modelled(self, table, returns, warnings)


@dataclass(frozen=True, eq=False)
class Modelled:
    """`table` has the columns of `returns`; its row t is the close before their row t."""

    market: Market
    table: PriceTable
    returns: Returns
    warnings: tuple[str, ...]

    @property
    def columns(self) -> np.ndarray:
        """The columns of what is held, in the order that the user gave."""
        return np.array([self.returns.symbols.index(symbol) for symbol in self.market.held])

    def holdings(self, rows: Sequence[int]) -> Holdings:
        """What is held at each close. Those in `rows` are checked."""
        amounts = np.zeros(len(self.returns.symbols))
        amounts[self.columns] = list(self.market.held.values())
        if self.market.quantities:
            return Holdings.of_positions(amounts, self.table.closes, self.returns.logs)
        self.units(rows)
        return Holdings.of_weights(amounts, self.table.closes, self.returns.logs)

    def units(self, rows: Sequence[int]) -> Floats:
        """The delta of one unit of money, for each close. Those in `rows` are checked."""
        units = per_money(self.table.closes, self.returns.logs)
        for row, column in np.argwhere(np.isinf(units[np.ix_(np.asarray(rows), self.columns)]))[:1]:
            raise InputError(
                f"{list(self.market.held)[column]} is 0 on {self.table.days[rows[row]]}, so no "
                "money can be held in it: give quantities with --positions"
            )
        return units

    def latest(self, window: int) -> Returns:
        """The last `window` returns, with warnings if they are fewer or a held price is old."""
        count, days = len(self.returns), self.table.days
        warnings = short_history(count, window)
        for symbol, column in zip(self.market.held, self.columns, strict=True):
            last = days[~np.isnan(self.table.closes[:, column])][-1]
            if last < days[-1]:
                warnings.append(f"{symbol} has no price on {days[-1]}: its last is of {last}")
        print_warnings(warnings)
        return self.returns.rows(count - window, count)


def load_market(
    paths: Sequence[Path],
    options: ReadOptions,
    specs: Sequence[Spec],
    *,
    weights: Texts = None,
    positions: Texts = None,
    instruments: Texts = None,
    returns_of: Texts = None,
) -> Market:
    """Read the files. Weights model only what they name; positions, like a book, model it all."""
    if weights and positions:
        raise InputError("give --weights or --positions, not both")
    flag = "--positions" if positions else "--weights"
    amounts = parse_pairs(flag, positions or weights, parse_amount)
    kinds = parse_pairs("--returns-of", returns_of, _kind)
    table = read_prices(paths, options)
    print_warnings(table.warnings)
    held = _spelled(flag, amounts, table.symbols)
    kinds = _spelled("--returns-of", kinds, table.symbols)
    if held and not any(held.values()):
        raise InputError(f"{flag} holds nothing: every amount is 0")
    named = chosen_symbols(instruments, table.symbols)
    if not held:
        held = dict.fromkeys(named or table.symbols, 1 / len(named or table.symbols))
    drivers = [s for spec in specs for s in str(dict(spec.options).get("exog", "")).split("+")]
    symbols = [*held, *named, *(symbol for symbol in drivers if symbol in table.symbols)]
    if named or not positions:
        table = table.select(list(dict.fromkeys(symbols)))
    differences = frozenset(symbol for symbol, kind in kinds.items() if kind == "difference")
    return Market(table, held, bool(positions), differences)


def chosen_symbols(instruments: Texts, symbols: Sequence[str]) -> list[str]:
    """The symbols that --instruments names, as the files spell them."""
    typed = [
        part.strip()
        for text in instruments or ()
        for part in ([text] if text in symbols else text.split(","))
    ]
    return list(_spelled("--instruments", dict.fromkeys(filter(None, typed)), symbols))


def short_history(count: int, window: int) -> list[str]:
    if count >= window:
        return []
    return [f"the history has {count:,} returns, fewer than the window of {window:,}"]


def _spelled(flag: str, values: Mapping[str, T], symbols: Sequence[str]) -> dict[str, T]:
    spellings = {symbol.casefold(): symbol for symbol in symbols}
    for typed in values:
        if typed.casefold() not in spellings:
            listed = ", ".join(symbols[:12]) + ", ..." * (len(symbols) > 12)
            hint = nearest(typed, symbols) or f"; they have {listed}"
            raise InputError(f"{flag}: the files have no instrument {typed!r}{hint}")
    return {spellings[typed.casefold()]: value for typed, value in values.items()}


def _kind(flag: str, text: str) -> str:
    kind = text.lower().removesuffix("s")
    if kind not in ("log", "difference"):
        raise InputError(f"{flag}: {text!r} must be log or difference")
    return kind


def _gaps(days: Days) -> list[str]:
    """A model counts rows as days, so say where they are not."""
    gaps = np.diff(days).astype(int)
    if len(gaps) and (usual := int(np.median(gaps))) > 4:
        return [f"the prices are about {usual} days apart, so a forecast's day is that long too"]
    return [
        f"there are no prices between {days[i]} and {days[i + 1]}, and that counts as one day"
        for i in np.flatnonzero(gaps > _LONGEST_CLOSURE)[-3:]
    ]
