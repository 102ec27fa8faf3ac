"""Watching the day's figures against their thresholds, after every frame."""

import copy
import math
from functools import cached_property, partial

import numpy as np

from models.returns import Floats
from monitor.desk.config import Limit
from monitor.engine.incidents import Contributors, Watch, WatchKey
from monitor.engine.state import Gauge, State
from monitor.engine.view import View, largest
from streams.instructions import Acknowledgement

# Limits on live VaR, ES and stress are measured again once the refresh interval has passed and
# some price has moved by a share of its daily volatility, or at once after a large move.
SMALL_MOVE, LARGE_MOVE = 0.02, 0.5
IDLE_REFRESH_SECONDS = 300.0
# While frames follow each other this closely, a routine refresh starts with about this many
# holdings, and the rest take turns, so that a loss in the next frame doesn't wait for them all.
DENSE_SECONDS, HOLDINGS_AT_ONCE = 0.05, 100


class Watcher:
    """Serves one day's official forecasts; a new one is made when those change."""

    def __init__(self, state: State, official: View) -> None:
        self.official = official
        self._state = state
        self.watches = _watches(state)
        self._place = {watch.key: place for place, watch in enumerate(self.watches)}
        self._values = np.full(len(self.watches), math.nan)
        self._slow = [watch for watch in self.watches if _quick_block(watch) is None]
        self._live = [watch for watch in self._slow if watch.limit.basis == "live"]
        quick = [(self._place[w.key], w) for w in self.watches if _quick_block(w) is not None]
        rows = state.positions.row
        self._quick = np.array([place for place, _ in quick], dtype=np.intp)
        self._quick_from = np.array(
            [(_quick_block(w) or 0) * len(rows) + rows[w.portfolio] for _, w in quick], np.intp
        )
        self._needs_gross = any(watch.limit.measure == "gross" for _, watch in quick)
        self._view: View | None = None
        config = state.config
        size = state.valuer.modelled * len(config.portfolios)
        usual = max(1.0, size / 5000)
        self._refresh = usual if config.refresh is None else config.refresh
        self._spread = min(self._refresh, usual) / 2
        for watch in self._slow:
            if watch.limit.basis == "official":
                held = state.positions.held[rows[watch.portfolio]]
                self._values[self._place[watch.key]] = official.measure(watch.limit, held)[0]
            elif state.today.gauge is not None:
                self._values[self._place[watch.key]] = state.today.gauge.values.get(
                    watch.key, math.nan
                )
        self.rearm()

    def rearm(self) -> None:
        """Work out the quiet bands again, after a change to the incidents or the limits."""
        incidents = self._state.today.incidents
        bands = np.array([incidents.quiet_band(watch) for watch in self.watches]).reshape(-1, 2)
        self._low, self._high = bands[:, 0].copy(), bands[:, 1].copy()

    def judge(self, time: float, moved: set[str], *, closing: bool = False) -> None:
        """Open, escalate and clear incidents. `moved` names portfolios with new positions."""
        state, today = self._state, self._state.today
        if today.incidents.raised and today.incidents.expire(time):
            self.rearm()
        market, positions = today.market, state.positions
        hypothetical, actual = positions.pnl(market.previous, market.price)
        blocks = [-hypothetical, -actual]
        if self._needs_gross:
            blocks.append(np.abs(positions.current) @ np.abs(state.valuer.worth(market.price)))
        self._values[self._quick] = np.concatenate(blocks)[self._quick_from]
        if self._live:
            self._measure_live(time, moved, forced=closing)
        if closing:
            for watch in self._slow:
                if watch.limit.measure == "loss":
                    self._values[self._place[watch.key]] = -actual[positions.row[watch.portfolio]]
        outside = (self._values > self._high) | (self._values < self._low)
        if not outside.any():
            return
        for place in np.flatnonzero(outside):
            watch, value = self.watches[place], float(self._values[place])
            parts = partial(self._contributors, watch)
            today.incidents.judge(watch, value, (today.day, time), parts, state.out)
            self._low[place], self._high[place] = today.incidents.quiet_band(watch)

    def acknowledge(self, ack: Acknowledgement) -> bool:
        found = self._state.today.incidents.acknowledge(ack, self.value, self._state.out)
        self.rearm()
        return found

    def value(self, key: WatchKey) -> float:
        """The value that was last judged, or NaN."""
        return float(self._values[self._place[key]]) if key in self._place else math.nan

    def frozen(self) -> "Watcher":
        watcher = copy.copy(self)
        watcher._values = self._values.copy()
        return watcher

    def end_day(self) -> None:
        """A day's loss ends with the day, and so do its incidents."""
        state, incidents = self._state, self._state.today.incidents
        for key, incident in list(incidents.open.items()):
            if incident.limit.measure == "loss":
                incidents.clear(key, self.value(key), state.close, state.out)
        incidents.opened_today = {}

    def _measure_live(self, time: float, moved: set[str], *, forced: bool) -> None:
        state, today = self._state, self._state.today
        dense = abs(time - today.judged) < DENSE_SECONDS
        today.judged = time
        gauge, urgent = self._current_gauge(time, forced=forced)
        later = self._may_wait(max(time - gauge.time, 0)) if dense and not urgent else 0
        turn = gauge.waiting[: max(len(gauge.waiting) - later, 0)]
        del gauge.waiting[: len(turn)]
        if moved:
            turn += [w.key for w in self._live if w.portfolio in moved and w.key not in turn]
        for key in turn:
            watch = self.watches[self._place[key]]
            current = state.positions.current[state.positions.row[watch.portfolio]]
            value = gauge.values[key] = self._gauged().measure(watch.limit, current)[0]
            self._values[self._place[key]] = value

    def _current_gauge(self, time: float, *, forced: bool) -> tuple[Gauge, bool]:
        """The gauge, taken again if that is due, and whether every limit needs it at once."""
        state, gauge = self._state, self._state.today.gauge
        returns = state.today.market.returns(state.valuer)
        if gauge is None:
            urgent, known = True, {}
        else:
            # A backlog's seconds fly by, and the best use of the time is to catch up.
            move = 0.0 if state.today.inbox.behind() else self._largest_move(gauge, returns)
            urgent = forced or move > LARGE_MOVE
            if not urgent and not self._is_due(gauge, time, move):
                return gauge, False
            known = dict(gauge.values)
        waiting = [watch.key for watch in self._live]
        state.today.gauge = Gauge(time, returns, state.elapsed, known, waiting)
        self._view = None
        return state.today.gauge, urgent

    def _may_wait(self, seconds: float) -> int:
        """How many limits need not have been measured yet, this long into a refresh."""
        if seconds >= self._spread:
            return 0
        at_once = max(HOLDINGS_AT_ONCE // max(self._state.valuer.modelled, 1), 1)
        return max(math.ceil(len(self._live) * (1 - seconds / self._spread)) - at_once, 0)

    def _largest_move(self, gauge: Gauge, returns: Floats) -> float:
        """Of any price since the gauge was taken, in daily volatilities."""
        moves = np.abs(np.where(returns == returns, returns, 0.0) - gauge.filled)
        return float((moves / self._volatility).max())

    def _is_due(self, gauge: Gauge, time: float, move: float) -> bool:
        interval = self._refresh if move > SMALL_MOVE else max(self._refresh, IDLE_REFRESH_SECONDS)
        return time - gauge.time >= interval and not gauge.waiting

    def _gauged(self) -> View:
        gauge = self._state.today.gauge
        assert gauge is not None
        if self._view is None:
            self._view = View.live(self._state, gauge.returns, gauge.elapsed)
        return self._view

    @cached_property
    def _volatility(self) -> Floats:
        recent = np.nan_to_num(self._state.returns.values[-250:])
        return np.maximum(np.sqrt((recent**2).mean(axis=0)), 1e-12)

    def _contributors(self, watch: Watch) -> Contributors:
        state, market = self._state, self._state.today.market
        positions, row = state.positions, state.positions.row[watch.portfolio]
        parts: Floats | None
        if watch.limit.measure == "loss":
            actual = watch.kind == "limit"
            parts = -positions.pnl_parts(
                watch.portfolio, market.previous, market.price, actual=actual
            )
        elif watch.limit.basis == "official":
            parts = self.official.measure(watch.limit, positions.held[row], detail=True)[1]
        else:
            view = self._gauged() if watch in self._live else View(state, market.price)
            parts = view.measure(watch.limit, positions.current[row], detail=True)[1]
        return largest(parts, state.valuer)


def _quick_block(watch: Watch) -> int | None:
    """Which of the vectors that `judge` computes for every frame has this watch's value."""
    if watch.kind == "var_exceeded":
        return 0
    return {"loss": 1, "gross": 2}.get(watch.limit.measure) if watch.limit.basis == "live" else None


def _watches(state: State) -> list[Watch]:
    config, watches = state.config, []
    for name, portfolio in config.portfolios.items():
        for level in config.levels:
            figure = state.official.get((name, config.model, level))
            if figure is not None and figure.var is not None:
                # Only the highest level is rare enough to count as more than a warning.
                var = max(figure.var, 0.0)
                warn, top = (None, var) if level == config.levels[-1] else (var, None)
                limit = Limit(f"var_exceeded-{level}", "loss", warn, top, level)
                watches.append(Watch(name, "var_exceeded", limit))
        watches += [Watch(name, "limit", limit) for limit in portfolio.limits]
    return watches
