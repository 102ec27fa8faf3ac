"""Screening a table of closes, and settling the findings as the user has chosen."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

import numpy as np

from monitor.files.history.daily_bars import DailyBars
from monitor.files.history.prices import Days, PriceTable
from monitor.files.history.screening.fillers import filled_weekends, placeholders
from monitor.files.history.screening.findings import Closes, Finding, closes_of
from monitor.files.history.screening.kinds import named_as_yield, other_kind
from monitor.files.history.screening.scales import scale_changes
from monitor.files.history.screening.shifts import shifted_dates
from tailwatch_text import forms
from tailwatch_text.keys import Key

_MOST_SHOWN = 5
_SHARP = 0.05


@forms.form("string", pattern=":")
def _finding(value: Any) -> str:
    if not isinstance(value, str) or ":" not in value:
        raise ValueError(
            'a finding\'s name as `tailwatch check` gives it, such as "ACME:2024-06-24"'
        )
    return value.strip()


_FINDINGS = forms.listed(_finding)
_REPAIRS = forms.Form(
    lambda value: (forms.flag if str(value).lower() in ("true", "false") else _FINDINGS)(value),
    {"anyOf": [forms.flag.schema, _FINDINGS.schema]},
)


@dataclass(frozen=True)
class Rulings:
    """The findings to `repair`, by name or all, and those to `accept` as the market's own moves."""

    repair: Annotated[bool | tuple[str, ...], Key("the findings to repair", _REPAIRS)] = False
    accept: Annotated[tuple[str, ...], Key("the findings that are true moves", _FINDINGS)] = ()


@dataclass(frozen=True, eq=False)
class Review:
    """The table after the `repaired` findings, and those still `open`.

    `unknown` are the names among the rulings that no finding has, and `unmended` those of the
    findings that are open or accepted.
    """

    table: PriceTable
    open: tuple[Finding, ...] = ()
    repaired: tuple[Finding, ...] = ()
    unknown: tuple[str, ...] = ()
    unmended: frozenset[str] = frozenset()

    def mended(self, bars: DailyBars | None) -> DailyBars | None:
        """The table's bars after its repairs. Only a change of dates touches them."""
        for finding in self.repaired:
            if bars and finding.repair and finding.repair.moved is not None:
                bars = bars.moved(finding.symbol, finding.repair.days, finding.repair.moved)
        return bars

    def warnings(self, days: Days, *, desk: bool = False, most: int = _MOST_SHOWN) -> list[str]:
        """What bears on the returns of these days: the latest `most` of each instrument."""
        notes = [f"there is no finding {name!r} to accept or repair" for name in self.unknown]
        for findings, mended in ((self.repaired, True), (self.open, False)):
            by_symbol: dict[str, list[Finding]] = {}
            for finding in findings:
                if finding.within(days):
                    by_symbol.setdefault(finding.symbol, []).append(finding)
            for symbol, own in by_symbol.items():
                notes += [f.repaired() if mended else f.advice(desk=desk) for f in own[-most:]]
                if (more := len(own) - most) > 0:
                    notes.append(
                        f"{symbol} has {more:,} more {'repairs' if mended else 'findings'}, which "
                        "`tailwatch prices` lists"
                    )
        return notes


def review(table: PriceTable, differences: Collection[str], rulings: Rulings) -> Review:
    findings = screen(table, differences)
    chosen = () if isinstance(rulings.repair, bool) else rulings.repair
    accepted, wanted = ({name.casefold() for name in names} for names in (rulings.accept, chosen))
    doubted = [finding for finding in findings if finding.name.casefold() not in accepted]
    repaired = [
        finding
        for finding in doubted
        if finding.repair and (rulings.repair is True or finding.name.casefold() in wanted)
    ]
    known = {finding.name.casefold() for finding in findings}
    return Review(
        _repaired(table, repaired),
        tuple(finding for finding in doubted if finding not in repaired),
        tuple(repaired),
        tuple(name for name in (*rulings.accept, *chosen) if name.casefold() not in known),
        frozenset(finding.name for finding in findings if finding not in repaired),
    )


# Absurd prices overflow, and are then found by their jumps or refused by the models.
@np.errstate(all="ignore")
def screen(table: PriceTable, differences: Collection[str] = ()) -> list[Finding]:
    """Every finding, in the order of their repairs. Each check sees the earlier ones' made."""
    findings, series = [], []
    for column, symbol in enumerate(table.symbols):
        closes = closes_of(table, column)
        if len(closes.days) < 2:
            continue
        if kind := other_kind(closes, symbol not in differences):
            findings.append(kind)
            continue
        for check in (placeholders, filled_weekends, partial(_scale_changes, table, column)):
            found = check(closes)
            closes = _mended(closes, found)
            findings += found
        series.append(closes)
    return findings + shifted_dates(series)


def _scale_changes(table: PriceTable, column: int, closes: Closes) -> list[Finding]:
    def crowd(day: np.datetime64, own: float) -> bool:
        row = int(table.days.searchsorted(day))
        before, after = np.delete(table.closes[row - 1 : row + 1], column, axis=1)
        both = (before > 0) & (after > 0)
        moves = np.log(after[both] / before[both])
        # Several share classes or listings split together, and by as much.
        moves = moves[np.abs(moves - own) > _SHARP]
        return len(moves) >= 3 and np.median(np.abs(moves)) > _SHARP

    # A spread or a yield near zero doubles and halves with no fault.
    if closes.prices.min() <= 0 or (named_as_yield(closes) and closes.prices.min() < 0.5):
        return []
    return scale_changes(closes, crowd)


def _mended(closes: Closes, findings: Iterable[Finding]) -> Closes:
    for finding in findings:
        if finding.repair:
            closes = finding.repair.applied(closes)
    return closes


def _repaired(table: PriceTable, findings: list[Finding]) -> PriceTable:
    if not findings:
        return table
    series = [
        _mended(closes_of(table, column), (f for f in findings if f.symbol == symbol))
        for column, symbol in enumerate(table.symbols)
    ]
    return PriceTable.of({one.symbol: (one.days, one.prices) for one in series}, table.warnings)
