"""A report's contents, which a page and a workbook both show."""

from dataclasses import dataclass, field
from datetime import date
from typing import Literal, NamedTuple

from monitor.report.charts import Chart

Cell = str | float | int | date | None


class Share(float):
    """A number that is shown as a percentage."""


class Exact(float):
    """A quantity or a price, which is shown in full."""


class Card(NamedTuple):
    label: str
    lead: str
    mood: Literal["good", "wary", "bad"]
    text: str = ""


@dataclass(frozen=True)
class Listing:
    """A table. A page shows its first `most` rows. Those in `marked` need attention."""

    title: str
    columns: tuple[str, ...]
    rows: list[tuple[Cell, ...]]
    note: str = ""
    empty: str = ""
    most: int = 10_000
    marked: frozenset[int] = frozenset()


@dataclass(frozen=True)
class Chapter:
    """About one portfolio or total. In a workbook, listings of one title share a sheet."""

    name: str
    setting: str
    listings: list[Listing]
    chart: Chart | None = None


@dataclass(frozen=True)
class Document:
    title: str
    setting: str
    cards: list[Card]
    listings: list[Listing]
    chapters: list[Chapter]
    warnings: list[str] = field(default_factory=list)
