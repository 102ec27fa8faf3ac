"""Watching the day's figures against their thresholds, after every frame."""

import copy
import math
from functools import cached_property, partial

import numpy as np
from msgspec import Struct, field
from msgspec.structs import replace

from models.core.returns import Floats
from models.numerics.blas import one_thread
from monitor.desk.config import BookConfig, Limit
from monitor.engine.events import IncidentStep, Outbox, Trigger, moment, name_for
from monitor.engine.holdings.portfolios import Portfolios
from monitor.engine.inbox import Arrival, Inbox
from monitor.engine.measure.early_warning import CHANCE, DayAhead, warning_of
from monitor.engine.measure.figures import Published
from monitor.engine.measure.incidents import Contributors, Incident, Incidents, Watch, WatchKey
from monitor.engine.measure.models import Models
from monitor.engine.measure.triggers import trigger_of
from monitor.engine.measure.trust import Trust
from monitor.engine.measure.view import View, largest
from monitor.engine.ties import Ties

# Limits on live VaR, ES and stress are measured again once the refresh interval has passed and
# some price has moved by a share of its daily volatility, or at once after a large move.
SMALL_MOVE, LARGE_MOVE = 0.02, 0.5
IDLE_REFRESH_SECONDS = 300.0
# While frames follow each other this closely, a routine refresh starts with about this many
# holdings, and the rest take turns, so that a loss in the next frame doesn't wait for them all.
DENSE_SECONDS, HOLDINGS_AT_ONCE = 0.05, 100


class Measurement(Struct, frozen=True, dict=True):
    """The moment at which limits on live figures were last measured, and what was found.

    Those that are `waiting` still have their value from the moment before.
    """

    time: float
    returns: Floats
    elapsed: float
    values: dict[WatchKey, float]
    waiting: list[WatchKey] = []
    bars: Floats | None = None

    @cached_property
    def filled(self) -> Floats:
        return np.nan_to_num(self.returns)

    @cached_property
    def ticked(self) -> int:
        return int(np.count_nonzero(~np.isnan(self.returns)))


class Alarms(Struct):
    """`judged` is the time of the last frame that was held against the limits.

    `acknowledgements` wait for the next, or for the ticks that open their incidents.
    """

    incidents: Incidents = field(default_factory=Incidents)
    measurement: Measurement | None = field(default=None, name="gauge")
    judged: float = 0.0
    acknowledgements: list[Arrival] = []


class Limits:
    """Serves one day's official forecasts; a new one is made when those change."""

    def __init__(
        self,
        alarms: Alarms,
        portfolios: Portfolios,
        models: Models,
        published: Published,
        inbox: Inbox,
        ties: Ties,
        out: Outbox,
        official: View,
    ) -> None:
        self.official, self._alarms, self._portfolios = official, alarms, portfolios
        self._market, self._models = portfolios.market, models
        self._published, self._inbox, self._ties, self._out = published, inbox, ties, out
        config = self._market.config
        self.watches = _watches(config, published)
        self._place = {watch.key: place for place, watch in enumerate(self.watches)}
        self._values = np.full(len(self.watches), math.nan)
        self._slow = [watch for watch in self.watches if _quick_block(watch) is None]
        self._live = [watch for watch in self._slow if watch.limit.basis == "live"]
        quick = [(self._place[w.key], w) for w in self.watches if _quick_block(w) is not None]
        # A total's ledger has a row for each of its members' portfolios too, which have no limits.
        own = [portfolios.positions.row[name] for name in config.portfolios]
        self._span = span = slice(min(own, default=0), max(own, default=-1) + 1)
        names = list(portfolios.positions.row)[span]
        self._rows = rows = {name: row for row, name in enumerate(names)}
        self._quick = np.array([place for place, _ in quick], dtype=np.intp)
        self._quick_from = np.array(
            [(_quick_block(w) or 0) * len(rows) + rows[w.portfolio] for _, w in quick], np.intp
        )
        self._needs_gross = any(watch.limit.measure == "gross" for _, watch in quick)
        self._drawdowns = np.array([published.drawdown(name) for name in rows])
        self._view: View | None = None
        self._ahead: dict[str, DayAhead] = {}
        size = self._market.valuer.modelled * len(config.portfolios)
        usual = max(1.0, size / 5000)
        self._refresh = usual if config.refresh is None else config.refresh
        self._spread = min(self._refresh, usual) / 2
        for watch in self._slow:
            if watch.limit.basis == "official":
                held = portfolios.held(watch.portfolio)
                self._values[self._place[watch.key]] = official.measure(watch.limit, held)[0]
            elif alarms.measurement is not None:
                self._values[self._place[watch.key]] = alarms.measurement.values.get(
                    watch.key, math.nan
                )
        self.rearm()

    def rearm(self) -> None:
        """Work out the quiet bands again, after a change to the incidents or the limits."""
        incidents = self._alarms.incidents
        bands = np.array([incidents.quiet_band(watch) for watch in self.watches]).reshape(-1, 2)
        self._low, self._high = bands[:, 0].copy(), bands[:, 1].copy()

    def judge(self, time: float, moved: set[str], *, closing: bool = False) -> None:
        """Open, escalate and clear incidents. `moved` names portfolios with new positions."""
        market, incidents = self._market, self._alarms.incidents
        if (incidents.raised or incidents.requests) and incidents.expire(time):
            self.rearm()
        hypothetical, actual = self._portfolios.pnl(self._span)
        blocks = [-hypothetical, -actual, np.maximum(self._drawdowns - actual, 0.0)]
        if self._needs_gross:
            blocks.append(
                np.abs(self._portfolios.positions.current[self._span])
                @ market.valuer.gross(market.prices.price, market.today.now)
            )
        self._values[self._quick] = np.concatenate(blocks)[self._quick_from]
        if self._live:
            self._measure_live(time, moved, forced=closing)
        if closing:
            for watch in self._slow:
                if watch.limit.measure == "loss":
                    self._values[self._place[watch.key]] = -actual[self._rows[watch.portfolio]]
        outside = (self._values > self._high) | (self._values < self._low)
        if not outside.any():
            return
        for place in np.flatnonzero(outside):
            watch, value = self.watches[place], float(self._values[place])
            sources = partial(self._sources, watch, watch.portfolio in moved and not closing)
            incidents.judge(watch, value, (market.today.day, time), sources, self.announce)
            self._low[place], self._high[place] = incidents.quiet_band(watch)

    def announce(self, step: str, incident: Incident, time: float) -> None:
        """Put out a breach event, with what is in doubt about its figure."""
        trust, doubts = (
            Trust(self._portfolios, self._published, self._inbox, self._ties),
            tuple[str, ...](),
        )
        if incident.portfolio in self._market.config.portfolios:
            closing = time == self._market.close <= self._inbox.passed
            if incident.limit.basis == "official":
                doubts = trust.as_published(incident.portfolio)
            else:
                doubts = trust.of_portfolio(incident.portfolio, closing=closing)
        data = self._alarms.incidents.described(incident)
        data = replace(data, degraded=bool(doubts), degraded_reasons=doubts)
        self._out.emit(f"breach.{step}", time, (incident.id, incident.steps), data)
        self._out.note(
            f"incident/{name_for(incident.id, incident.steps)}",
            IncidentStep(step, moment(time), data),
        )

    def follow_edit(self) -> None:
        """An incident outlives an edit if its limit does."""
        config, incidents = self._market.config, self._alarms.incidents
        limits = {watch.key: watch.limit for watch in self.watches if watch.kind == "limit"}
        incidents.raised = {key: value for key, value in incidents.raised.items() if key in limits}
        incidents.beneath = {key: rest for key, rest in incidents.beneath.items() if key in limits}
        incidents.requests = {n: r for n, r in incidents.requests.items() if r.key in limits}
        for key, incident in list(incidents.open.items()):
            if key in limits:
                incident.limit = limits[key]
            elif (
                key[1] == "limit"
                or key[0] not in config.portfolios
                or incident.limit.level not in config.levels
            ):
                incidents.clear(key, incident.value, self._market.today.now, self.announce)
        self.rearm()

    def value(self, key: WatchKey) -> float:
        """The value that was last judged, or NaN."""
        return float(self._values[self._place[key]]) if key in self._place else math.nan

    def frozen(self) -> "Limits":
        limits = copy.copy(self)
        limits._values = self._values.copy()
        return limits

    def end_day(self) -> None:
        """A day's loss ends with the day, and so do its incidents."""
        incidents = self._alarms.incidents
        for key, incident in list(incidents.open.items()):
            if incident.limit.measure in ("loss", CHANCE):
                incidents.clear(key, self.value(key), self._market.close, self.announce)
        incidents.opened_today = {}

    def _measure_live(self, time: float, moved: set[str], *, forced: bool) -> None:
        dense = abs(time - self._alarms.judged) < DENSE_SECONDS
        self._alarms.judged = time
        measurement, urgent = self._current_measurement(time, forced=forced)
        later = self._may_wait(max(time - measurement.time, 0)) if dense and not urgent else 0
        turn = measurement.waiting[: max(len(measurement.waiting) - later, 0)]
        del measurement.waiting[: len(turn)]
        if moved:
            turn += [w.key for w in self._live if w.portfolio in moved and w.key not in turn]
        if turn:
            self._measure(turn, measurement)

    @one_thread()
    def _measure(self, keys: list[WatchKey], measurement: Measurement) -> None:
        for key in keys:
            watch = self.watches[self._place[key]]
            self._values[self._place[key]] = measurement.values[key] = self._live_value(watch)

    def _live_value(self, watch: Watch) -> float:
        portfolios, name = self._portfolios, watch.portfolio
        if watch.limit.measure != CHANCE:
            return self._measured().measure(watch.limit, portfolios.current(name))[0]
        place = self._place[name, "limit", watch.limit.of or ""]
        loss, thresholds = (
            self._values[place],
            self._alarms.incidents.thresholds(self.watches[place]),
        )
        ahead, current = self._ahead.get(name), portfolios.current(name)
        if ahead is None or not np.array_equal(ahead.quantities, current):
            ahead = self._ahead[name] = DayAhead.of(self._market, self.official, current)
        return ahead.breach_chance(self._market, loss, thresholds)

    def _current_measurement(self, time: float, *, forced: bool) -> tuple[Measurement, bool]:
        """The measurement, taken again if that is due, and whether every limit needs it at once."""
        market, measurement = self._market, self._alarms.measurement
        returns = market.prices.returns(market.valuer)
        if measurement is None:
            urgent, known = True, {}
        else:
            # A backlog's seconds fly by, and the best use of the time is to catch up.
            move = 0.0 if self._inbox.behind() else self._largest_move(measurement, returns)
            urgent = forced or move > LARGE_MOVE
            if not urgent and not self._is_due(measurement, time, move):
                return measurement, False
            known = dict(measurement.values)
        waiting = [watch.key for watch in self._live]
        self._alarms.measurement = Measurement(
            time, returns, market.elapsed, known, waiting, market.bars_so_far()
        )
        self._view = None
        return self._alarms.measurement, urgent

    def _may_wait(self, seconds: float) -> int:
        """How many limits need not have been measured yet, this long into a refresh."""
        if seconds >= self._spread:
            return 0
        at_once = max(HOLDINGS_AT_ONCE // max(self._market.valuer.modelled, 1), 1)
        return max(math.ceil(len(self._live) * (1 - seconds / self._spread)) - at_once, 0)

    def _largest_move(self, measurement: Measurement, returns: Floats) -> float:
        """Of any price since the measurement was taken, in daily volatilities."""
        ticked = returns == returns
        moves = np.abs(np.where(ticked, returns, 0.0) - measurement.filled)
        first = _first_ticks(measurement.ticked, int(np.count_nonzero(ticked)), len(ticked))
        return max(float((moves / self._volatility).max()), first)

    def _is_due(self, measurement: Measurement, time: float, move: float) -> bool:
        moved = max(move, self._market.elapsed - measurement.elapsed) > SMALL_MOVE
        interval = self._refresh if moved else max(self._refresh, IDLE_REFRESH_SECONDS)
        return time - measurement.time >= interval and not measurement.waiting

    def _measured(self) -> View:
        measurement = self._alarms.measurement
        assert measurement is not None
        if self._view is None:
            self._view = View.live(
                self._models, measurement.returns, measurement.elapsed, measurement.bars
            )
            self._view.borrow(self.official)
        return self._view

    @cached_property
    def _volatility(self) -> Floats:
        recent = np.nan_to_num(self._market.returns.values[-250:])
        return np.maximum(np.sqrt((recent**2).mean(axis=0)), 1e-12)

    def _sources(self, watch: Watch, moved: bool) -> tuple[Contributors, Trigger]:
        parts = self._contributors(watch)
        return parts, trigger_of(watch, parts, self._portfolios, moved=moved)

    def _contributors(self, watch: Watch) -> Contributors:
        portfolios, today, name = self._portfolios, self._market.today, watch.portfolio
        parts: Floats | None
        if watch.limit.measure in ("loss", "drawdown", CHANCE):
            parts = -portfolios.positions.pnl_parts(
                name, *today.moves, actual=watch.kind == "limit"
            )
        elif watch.limit.basis == "official":
            parts = self.official.measure(watch.limit, portfolios.held(name), detail=True)[1]
        else:
            view = (
                self._measured() if watch in self._live else View(self._models, today.prices.price)
            )
            parts = view.measure(watch.limit, portfolios.current(name), detail=True)[1]
        return largest(parts, self._market.valuer)


def _first_ticks(before: int, now: int, factors: int) -> float:
    """The move that an instrument's first tick of the day counts as, even at its previous close.

    It starts that instrument's provisional step, which changes the live VaR. So that a wide book's
    open isn't measured once for each, only a doubling of those that have ticked, or a halving of
    those that haven't, is a large one.
    """
    if now == before:
        return 0.0
    large = now >= 2 * before or 2 * (factors - now) <= factors - before
    return 2 * (LARGE_MOVE if large else SMALL_MOVE)


def _quick_block(watch: Watch) -> int | None:
    """Which of the vectors that `judge` computes for every frame has this watch's value."""
    if watch.kind == "var_exceeded":
        return 0
    if watch.limit.basis != "live" or watch.limit.by is not None:
        return None
    return {"loss": 1, "drawdown": 2, "gross": 3}.get(watch.limit.measure)


def _watches(config: BookConfig, published: Published) -> list[Watch]:
    watches = []
    for name, portfolio in config.portfolios.items():
        for level in config.levels:
            figure = published.forecasts.get((name, config.model, level))
            if figure is not None and figure.var is not None:
                # Only the highest level is rare enough to count as more than a warning.
                var = max(figure.var, 0.0)
                warn, top = (None, var) if level == config.levels[-1] else (var, None)
                limit = Limit(f"var_exceeded-{level}", "loss", warn, top, level)
                watches.append(Watch(name, "var_exceeded", limit))
        watches += [Watch(name, "limit", limit) for limit in portfolio.limits]
        watches += [Watch(name, "limit", warning_of(x)) for x in portfolio.limits if x.warn_chance]
    return watches
