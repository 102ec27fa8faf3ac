"""All that a book needs to open."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property

import numpy as np

from models.core.returns import Floats
from monitor.desk.calendar import Calendar, calendar_for
from monitor.desk.config import BookConfig
from monitor.desk.digest import digest
from monitor.files.history.daily_bars import DailyBars
from monitor.instruments.listing import Listing
from monitor.instruments.universe import Universe


@dataclass(frozen=True, eq=False)
class BookSetup:
    """`closes` has a column for each instrument of the universe, NaN where there is no price.

    `instrument` gives any symbol's terms in this book, whether or not the book has it.
    `findings` says, by symbol, what in its history is suspect and not yet accepted or mended.
    `unmended` names every finding that is still in `closes`, accepted or not.
    `member_symbol` gives a total's name for a symbol of one of its members' books.
    `bars` are the history's, if the desk has a use for them; `with_bars` the factors that have any.
    """

    config: BookConfig
    universe: Universe
    days: list[date]
    closes: Floats
    warnings: tuple[str, ...]
    instrument: Callable[[str], Listing]
    findings: Mapping[str, str] = field(default_factory=dict)
    unmended: frozenset[str] = frozenset()
    member_symbol: Callable[[str, str], str] = lambda book, symbol: symbol
    bars: DailyBars | None = None
    with_bars: frozenset[str] = frozenset()

    @cached_property
    def ordinals(self) -> np.ndarray:
        return np.array([day.toordinal() for day in self.days])

    @property
    def calendar(self) -> Calendar:
        return calendar_for(self.config.hours)

    @cached_property
    def digest(self) -> str:
        """Names the configuration: it changes with any setting that can change a figure."""
        return digest(self.config, self.universe)
