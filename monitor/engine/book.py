"""A book: frames in, events out. It is synchronous, and takes all its time from the frames."""

import copy
from collections.abc import Mapping

import msgspec
import numpy as np

from monitor.desk.history import BookSetup
from monitor.engine import checkpoint, restatement
from monitor.engine.attribution import Attribution
from monitor.engine.closing import announce_fit, close_day
from monitor.engine.edits import edited
from monitor.engine.events import Outbox
from monitor.engine.forecasts import issue_forecasts, official_view
from monitor.engine.inbox import Arrival, News
from monitor.engine.lineup import Refitter, refit_inline
from monitor.engine.opening import new_state, seed_record
from monitor.engine.watcher import Watcher
from streams.errors import Refusal
from streams.fields import rfc3339
from streams.frames import Frame, Rejection
from streams.instructions import Acknowledgement, Adjustment, Correction, Snapshot, Trade
from streams.output import Output

MAX_SILENT_FORECASTS = 20
"""In a longer run of days without a price, a catch-up publishes only the last day's forecast."""


class Book:
    """Opens from its history, or from the `saved` parts of a checkpoint.

    Opening has output of its own, such as the first forecasts: `drain` it. `revision` rises
    with every frame, for readers that cache what they work out from the state.
    """

    def __init__(
        self,
        setup: BookSetup,
        saved: Mapping[str, bytes] | None = None,
        *,
        refitter: Refitter = refit_inline,
        archiving: bool = False,
        seeding: bool = True,
    ) -> None:
        out = Outbox(setup.config.name, setup.digest, archiving=archiving)
        self.revision = 0
        self.attribution = Attribution()
        self._saver = checkpoint.Saver()
        if saved is None:
            self.state, changed = new_state(setup, out, refitter), True
        else:
            self.state = checkpoint.restore(saved, setup.config.name, out, refitter)
            if changed := self.state.terms.digest != setup.digest:
                self.state = edited(self.state, setup)
        state = self.state
        state.start_refits()
        if not changed:
            self._watch_forecasts(issue=False)
            return
        if seeding:
            seed_record(state)
        for spec, standing in state.lineup.models.items():
            if standing.state is None:
                announce_fit(state, spec, state.today.now)
        self._watch_forecasts(state.today.now)

    @property
    def pending(self) -> bool:
        """Whether a day is due to close. Call `proceed` until it isn't, before the next frame."""
        return self.state.today.inbox.passed >= self.state.close

    @property
    def undrained(self) -> bool:
        """Whether there is output that a checkpoint taken now would lose."""
        output = self.state.out.output
        return bool(output.events or output.rejections or output.archive)

    def apply(self, frame: Frame) -> None:
        state, today = self.state, self.state.today
        self._absorb(today.inbox.admit(frame, state.calendar, today.day, today.start, state.close))

    def proceed(self) -> None:
        """Close one day. A long catch-up goes a day at a time, so that it can be checkpointed."""
        state, today = self.state, self.state.today
        close_day(state, self.watcher)
        quiet = today.silent_days > MAX_SILENT_FORECASTS and today.day not in today.inbox.later
        self._watch_forecasts(today.start, issue=not (quiet and self.pending))
        self._absorb(self._waiting_news())

    def lose(self, reason: str) -> None:
        """Be told that frames were lost, with whatever ticks and trades they held."""
        self.revision += 1
        self._note_loss("frames", reason)

    def drain(self) -> Output:
        return self.state.out.drain()

    def save(self) -> dict[str, bytes]:
        return self._saver.parts(self.state)

    def frozen(self) -> "Book":
        """A copy to read on another thread while this one goes on. It must be given no frames."""
        book = copy.copy(self)
        book.state, book.watcher = self.state.frozen(), self.watcher.frozen()
        return book

    def _watch_forecasts(self, time: float = 0.0, *, issue: bool = True) -> None:
        state = self.state
        view = official_view(state)
        if issue:
            issue_forecasts(state, view, time)
            state.today.gauge = None
        self.watcher = Watcher(state, view)
        self._note_positions()
        if issue:
            self.watcher.judge(max(time, state.today.now), set())

    def _absorb(self, news: News) -> None:
        state, today, inbox = self.state, self.state.today, self.state.today.inbox
        self.revision += 1
        time = self._take(news)
        if self.pending:
            if today.acknowledgements:
                self._judge(time, closing=True)
            return
        today.now = max(today.now, min(inbox.watermark(), state.close))
        if inbox.in_step(state.close, today.last_tick or 0.0):
            self._judge(time)
            if not inbox.behind():
                self._check_staleness()

    def _waiting_news(self) -> News:
        """What came early for the day that has just opened."""
        today, news = self.state.today, News()
        # An edited calendar can leave input filed under a day that is no longer one.
        for day in sorted(day for day in today.inbox.later if day <= today.day):
            waiting = today.inbox.later.pop(day)
            news.prices |= waiting.prices
            news.held |= waiting.held
            news.arrivals += waiting.arrivals
        return news

    def _take(self, news: News) -> float:
        """Apply today's input, and return the time of the newest of it, or 0."""
        state, today = self.state, self.state.today
        time = self._take_messages(news.arrivals) if news.arrivals else 0.0
        for source, reason in news.lost:
            self._note_loss(source, reason)
        if news.held:
            today.market.held |= news.held
        if news.prices or news.held:
            today.market.update(news.prices, state.valuer.index)
        if news.prices:
            newest = max(quote[0] for quote in news.prices.values())
            today.last_tick = max(today.last_tick or 0.0, newest)
            today.now, time = max(today.now, newest), max(time, newest)
        return time

    def _take_messages(self, arrivals: list[Arrival]) -> float:
        state = self.state
        for arrival in arrivals:
            try:
                if self._take_message(arrival):
                    state.ledger.settle()
                    state.positions.update(state.ledger.portfolios, state.ledger.portfolios)
                    self._watch_forecasts(max(arrival.instruction.time, state.today.start))
            except Refusal as refusal:
                self._reject(arrival, refusal)
        if moved := state.ledger.settle():
            state.positions.update(state.ledger.portfolios, moved)
            state.today.moved = sorted(moved.union(state.today.moved))
            self._note_positions()
        return max(arrival.instruction.time for arrival in arrivals)

    def _take_message(self, arrival: Arrival) -> bool:
        """Returns whether a closed day has changed."""
        state, today, message = self.state, self.state.today, arrival.instruction
        if isinstance(message, Acknowledgement):
            today.acknowledgements.append(arrival)
            return False
        if isinstance(message, Correction):
            return restatement.correct(state, message)
        if isinstance(message, Adjustment):
            if not state.ledger.is_news(message):
                return False
            restatement.check_adjustment(state, message)
            state.ledger.add(message)
            return restatement.adjust(state, message)
        if message.portfolio not in state.config.portfolios:
            raise Refusal("unknown", f"the desk file has no portfolio {message.portfolio!r}")
        if not state.ledger.is_news(message):
            return False
        state.ledger.add(message)
        if isinstance(message, Snapshot):
            today.unverified.pop(message.portfolio, None)
        elif isinstance(message, Trade) and message.time <= today.start:
            data = {"portfolio": message.portfolio, "symbol": message.symbol, "day": today.day}
            data |= {"trade_id": message.trade_id, "traded": rfc3339(message.time)}
            about = message.trade_id, message.version, today.day
            state.out.emit("trade.late", today.start, about, data)
        return False

    def _judge(self, time: float, *, closing: bool = False) -> None:
        today = self.state.today
        time = time if time > today.start else today.now
        moved, today.moved = set(today.moved), []
        self.watcher.judge(time, moved)
        if not today.acknowledgements:
            return
        waiting, today.acknowledgements = today.acknowledgements, []
        for arrival in waiting:
            ack = arrival.instruction
            assert isinstance(ack, Acknowledgement)
            try:
                if self.watcher.acknowledge(ack):
                    self.watcher.judge(max(time, ack.time), set())
                elif closing or today.now > ack.time:
                    raise Refusal("unknown", f"no incident {ack.incident!r} is open")
                else:
                    # The ticks that open its incident may still be on their way.
                    today.acknowledgements.append(arrival)
            except Refusal as refusal:
                self._reject(arrival, refusal)

    def _note_positions(self) -> None:
        self._watched = self.state.watched()
        self._next_check = 0.0

    def _check_staleness(self) -> None:
        state, today = self.state, self.state.today
        staleness, ticked_at = today.staleness, today.market.time
        if staleness.stale:
            staleness.recover(state.valuer.index, ticked_at, self._watched, state.out)
        if today.now >= self._next_check:
            self._next_check = staleness.check(
                today.now,
                state.valuer.symbols,
                np.maximum(ticked_at, state.open),
                ticked_at,
                np.where(self._watched, state.stale_after, np.inf),
                state.out,
            )

    def _note_loss(self, source: str, reason: str) -> None:
        state, today = self.state, self.state.today
        today.lost.append(reason)
        if not source.startswith("ticks"):
            today.unverified = dict.fromkeys(state.config.portfolios, reason)
        about = source, reason, today.now
        state.out.emit("data.lost", today.now, about, {"source": source, "reason": reason})

    def _reject(self, arrival: Arrival, refusal: Refusal) -> None:
        fields = msgspec.structs.asdict(arrival.instruction)
        text = msgspec.json.encode(fields | {"time": rfc3339(fields["time"])}).decode()
        rejection = Rejection(refusal.cause, str(refusal), arrival.source, arrival.offset, text)
        self.state.out.output.rejections.append(rejection)
