"""Everything that a book knows. The engine's other modules are steps that act on it."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np
from msgspec import Struct, field
from msgspec.structs import replace
from numpy.typing import NDArray

from models.contract import Day, Fitted
from models.returns import Floats, Returns
from monitor.desk.calendar import calendar_for
from monitor.desk.config import BookConfig
from monitor.desk.universe import Universe
from monitor.engine import codec
from monitor.engine.events import Outbox
from monitor.engine.figures import Figure
from monitor.engine.inbox import Arrival, Inbox
from monitor.engine.incidents import Incidents
from monitor.engine.ledger import Ledger
from monitor.engine.lineup import Lineup, Refitter, Spare, Standing, start_fits
from monitor.engine.market import Market
from monitor.engine.past import Counts, Past
from monitor.engine.positions import Positions
from monitor.engine.record import RECORD_DAYS, Key, Record
from monitor.engine.staleness import Staleness
from monitor.engine.stress import PastDays
from monitor.engine.valuation import Valuer

CORRECTION_REACH = 60
"""How many closes back a correction can go."""

ANCHOR_EVERY = 20
"""Closes between the saved model states from which a correction filters again."""

_SPARE_ROWS = 64


class Terms(Struct, frozen=True):
    """The configuration that a state was built under, and its name."""

    config: BookConfig
    universe: Universe
    digest: str


class Gauge(Struct, frozen=True, dict=True):
    """The moment at which limits on live figures were last measured, and what was found.

    Those that are `waiting` still have their value from the moment before.
    """

    time: float
    returns: Floats
    elapsed: float
    values: dict[tuple[str, str, str], float]
    waiting: list[tuple[str, str, str]] = []

    @cached_property
    def filled(self) -> Floats:
        return np.nan_to_num(self.returns)


class Today(Struct):
    """What changes within a day.

    `start` is the previous close, and `now` the latest time that the ticks have shown. `gaps`
    counts the days since each instrument's last price, and `silent_days` those since any.
    `doubts` says, by symbol, what was wrong with the previous close. `unverified` names the
    portfolios that may have missed a message, until a snapshot comes, and `lost` the day's
    missing input. `corrected` has the time of each close's latest correction. `issue` counts the
    times that the day's forecasts were published, and `carried` is the day before's positions.
    `moved` are the portfolios whose limits have not been measured since they changed, and
    `unsound` the models whose current fit has failed to give a forecast. `judged` is the time of
    the last frame that was held against the limits.
    """

    day: date
    start: float
    now: float
    market: Market
    gaps: Counts
    doubts: dict[str, str] = {}
    silent_days: int = 0
    last_tick: float | None = None
    inbox: Inbox = field(default_factory=Inbox)
    incidents: Incidents = field(default_factory=Incidents)
    staleness: Staleness = field(default_factory=Staleness)
    gauge: Gauge | None = None
    acknowledgements: list[Arrival] = []
    unverified: dict[str, str] = {}
    lost: list[str] = []
    corrected: dict[tuple[date, str], float] = {}
    issue: int = 0
    moved: list[str] = []
    unsound: list[str] = []
    carried: dict[str, dict[str, float]] = {}
    judged: float = 0.0


@dataclass(eq=False)
class State:
    """`closed` has the recent days' ClosedDay, compressed; `anchors` older lineups, in order."""

    terms: Terms
    today: Today
    ledger: Ledger
    past: Past
    older: PastDays
    lineup: Lineup
    anchors: list[Lineup]
    official: dict[Key, Figure]
    record: Record
    closed: dict[date, bytes]
    out: Outbox
    refitter: Refitter
    spares: dict[str, Spare]
    refits: Callable[[], dict[str, Standing]] = dict

    def __post_init__(self) -> None:
        self.config = self.terms.config
        self.calendar = calendar_for(self.config.hours)
        self.valuer = Valuer(self.terms.universe)
        self.stale_after = np.array(
            [
                self.config.stale_after if item.stale_after is None else item.stale_after
                for item in self.terms.universe.instruments
            ]
        )
        self._returns: tuple[Past, Returns] | None = None
        self.begin_day()

    def begin_day(self) -> None:
        self.open = self.calendar.open_of(self.today.day)
        self.close = self.calendar.close_of(self.today.day)
        self.ledger.settle()
        self.positions = Positions(self.ledger.portfolios, self.valuer)

    @property
    def elapsed(self) -> float:
        """The share of today's session that has gone."""
        return min(max((self.today.now - self.open) / (self.close - self.open), 0.0), 1.0)

    @property
    def returns(self) -> Returns:
        """The closed days' returns, a row for each of `past`."""
        if self._returns is None or self._returns[0] is not self.past:
            self._returns = self.past, self.past.returns(self.valuer)
        return self._returns[1]

    def frozen(self) -> "State":
        """A copy for reading. It shares all that is replaced rather than changed in place."""
        state, inbox = copy.copy(self), replace(self.today.inbox, later={})
        today = replace(self.today, inbox=inbox, carried={}, gauge=None)
        state.today = codec.decode(codec.encode(today), Today, "the open day")
        state.ledger, state.positions = self.ledger.frozen(), self.positions.frozen()
        state.record = self.record.frozen()
        return state

    def watched(self) -> NDArray[np.bool_]:
        """The instruments on whose prices some portfolio depends now."""
        return self.valuer.depends_on(np.abs(self.positions.current).sum(axis=0))

    def window(self, session: int) -> tuple[Returns, date]:
        """The returns that a fit at the close of `session` uses, and the last day among them."""
        stop = int(np.searchsorted(self.past.sessions, session, side="right"))
        returns = self.returns.rows(stop - self.config.window, stop)
        return returns, date.fromordinal(self.past.days[stop - 1])

    def returns_of(self, session: int) -> Floats:
        """A closed day's returns; all NaN if it was lost to an outage."""
        row = int(np.searchsorted(self.past.sessions, session))
        if row < len(self.past) and self.past.sessions[row] == session:
            return self.returns.values[row]
        return np.full(self.valuer.modelled, np.nan)

    def spare(self, spec: str) -> Fitted | None:
        """A model's spare fit, stepped up to the last close."""
        spare = self.spares.get(spec)
        if spare is None or spare.session < self.past.sessions[0]:
            return None
        fitted = spare.state.fitted
        for session in range(spare.session, self.lineup.session):
            fitted = fitted.step(Day(self.returns_of(session + 1)))
        return fitted

    def start_refits(self) -> None:
        """Start the refits that are due. After a restart this starts the same ones again."""
        self.refits = dict
        if self.lineup.due:
            window, day = self.window(self.lineup.session)
            self.refits = start_fits(self.lineup.models, window, day, self.refitter)

    def forget_old_days(self) -> None:
        """Keep the rows that a fit, a correction or a new record can need, so memory is bounded."""
        surplus = len(self.past) - (self.config.window + max(RECORD_DAYS, CORRECTION_REACH))
        if surplus > _SPARE_ROWS:
            leaving = self.past.days[:surplus], self.returns.values[:surplus]
            self.older = self.older.joined(*leaving).most_extreme()
            self.past = self.past.without_first(surplus, self.valuer)
        for day in sorted(self.closed)[:-CORRECTION_REACH]:
            del self.closed[day]
        oldest = date.fromordinal(self.past.days[-CORRECTION_REACH:][0])
        corrected = self.today.corrected.items()
        self.today.corrected = {key: time for key, time in corrected if key[0] >= oldest}
