"""A book: frames in, events out. It is synchronous, and takes all its time from the frames."""

import copy
import dataclasses
from collections.abc import Mapping
from concurrent.futures import Future
from datetime import date
from itertools import product
from typing import cast

import numpy as np
from msgspec.structs import replace

from monitor.desk.history import BookSetup
from monitor.desk.members import feed_symbol
from monitor.engine import checkpoint
from monitor.engine.archive import Seeded
from monitor.engine.curves import Point
from monitor.engine.day import messages, newcomers
from monitor.engine.day.closing import close_day
from monitor.engine.day.edits import edit, needs_edit
from monitor.engine.day.forecasts import issue_forecasts
from monitor.engine.day.opening import new_state
from monitor.engine.day.seeding import Seeder, seed_at_once, start_seeding, take_seeded
from monitor.engine.events import Outbox, RevisionData
from monitor.engine.inbox import NEVER_REACHED, Arrival, News
from monitor.engine.letters import Dismissed, Letter, Piece, Reminder, unseal
from monitor.engine.market.path import FINE_SECONDS
from monitor.engine.measure.attribution import Attribution
from monitor.engine.measure.fitting import Refitter, refit_inline
from monitor.engine.measure.view import View
from monitor.engine.oversight import answering
from monitor.engine.ties import Edition
from monitor.engine.totals import door, joining
from monitor.engine.totals.statement import tell_totals
from streams.errors import Refusal
from streams.frames import Frame
from streams.instructions import (
    Acknowledgement,
    Adjustment,
    Correction,
    Position,
    Rejected,
    Snapshot,
)
from streams.output import Output

MAX_SILENT_FORECASTS = 20
"""In a longer run of days without a price, a catch-up publishes only the last day's forecast."""


class Book:
    """Opens from its history, or from the `saved` parts of a checkpoint.

    Opening has output of its own, such as the first forecasts: `drain` it. `revision` rises
    with every frame, for readers that cache what they work out from the state. Without an
    `edition`, as on files, all of a desk's books start together, so a total needn't ask its
    members for their positions. Without `scoring`, results leave out the record's backtest.
    """

    def __init__(
        self,
        setup: BookSetup,
        saved: Mapping[str, bytes] | None = None,
        *,
        refitter: Refitter = refit_inline,
        archiving: bool = False,
        seeding: bool = True,
        scoring: bool = True,
        seeder: Seeder = seed_at_once,
        edition: Edition | None = None,
    ) -> None:
        out = Outbox(setup.config.name, setup.digest, archiving=archiving, scoring=scoring)
        self.revision = 0
        self._following: tuple[str, ...] = ()
        self.attribution = Attribution()
        self._saver, self._seeding = checkpoint.Saver(), seeding
        self._seeder = seeder
        self._seeds: Future[Seeded] | None = None
        if saved is None:
            self.state = new_state(setup, out, refitter)
        else:
            self.state = checkpoint.restore(saved, setup.config.name, out, refitter)
        self._take_up(setup, edition, new=saved is None)

    @property
    def desk(self) -> int:
        """The revision of the desk that the book is under."""
        return self.state.ties.revision

    def revise(self, setup: BookSetup, edition: Edition, sent: float) -> None:
        """Go on under an edited desk, from a frame that was `sent` at this wall-clock time."""
        state, was = self.state, self.state.out.digest
        self.revision += 1
        state.out.digest, state.ties.revised = setup.digest, sent
        if was != setup.digest:
            data = RevisionData(edition.revision, setup.digest, was, edition.by, edition.reason)
            state.out.emit("desk.applied", state.market.today.now, (edition.revision,), data)
        self._take_up(setup, edition, new=False)

    def apply(self, frame: Frame) -> None:
        if self._seeds is not None and self._seeds.done():
            self._await_record()
        if frame.letter:
            self._read(unseal(frame.letter))
        else:
            self._admit(frame)
        if self._edition is not None:
            tell_totals(self.state, self._edition)

    def _take_up(self, setup: BookSetup, edition: Edition | None, *, new: bool) -> None:
        state, self.setup, self._edition = self.state, setup, edition
        if edition is not None:
            joining.await_members(state, setup, edition)
            tell_totals(state, edition)
        if state.ties.awaiting:
            self.limits = state.limits(View.official(state.models))
        else:
            self._start(changed=self._edit(setup) or new)

    def _edit(self, setup: BookSetup) -> bool:
        if edited := needs_edit(self.state.market, setup):
            self._await_record()
            edit(self.state, setup)
            self.attribution = Attribution()
            self.state.limits(View.official(self.state.models)).follow_edit()
        return edited

    def _start(self, *, changed: bool) -> None:
        state = self.state
        newcomers.adopt_held(state.portfolios, self.setup.instrument)
        state.models.start_refits()
        today = state.market.today
        if changed and self._seeding:
            self._await_record()
            holdings, published = state.portfolios.ledger.portfolios, state.published
            names, record = state.market.config.portfolios, published.record.tables
            keys = product(names, state.market.config.models, state.market.config.levels)
            published.awaits = {
                key[0]: dict(holdings[key[0]].held) for key in keys if key not in record
            }
            published.awaits_issue = published.issue
        if state.published.awaits and self._seeds is None:
            self._seeds = start_seeding(state, self._seeder)
            if self._seeds.done():
                self._await_record()
        for spec, standing in state.models.lineup.models.items():
            if changed and standing.state is None:
                state.models.announce_fit(spec, today.now, state.out)
        self._watch_forecasts(today.now, issue=changed)

    def _await_record(self) -> None:
        """Call it before anything that would change the record, or what it is seeded from."""
        if self.state.published.awaits:
            seeds, self._seeds = self._seeds or start_seeding(self.state, seed_at_once), None
            take_seeded(self.state, seeds.result())
            self.revision += 1

    def _admit(self, frame: Frame) -> None:
        state, market, today = self.state, self.state.market, self.state.market.today
        if frame.sent and (not today.pace.heard or any(part.prices for part in frame.parts)):
            today.pace.hear(frame.sent)
        if self.setup.config.books:
            symbols = self.setup.universe.symbols if state.ties.awaiting else market.valuer.symbols
            frame = door.with_copies(frame, self.setup, symbols)
        news = state.inbox.admit(frame, market.calendar, today.day, today.start, market.close)
        if state.ties.awaiting:
            self.revision += 1
            market.path.add(news.path)
            if not state.ties.joined:
                # What was sent before the total began is in its members' statements.
                news.lost = [each for each in news.lost if not each[1].endswith(NEVER_REACHED)]
            state.inbox.hold(news, today.day)
        else:
            self._absorb(news)

    def _read(self, letter: Letter) -> None:
        state, ties, edition = self.state, self.state.ties, self._edition
        self.revision += 1
        if isinstance(letter, Reminder):
            ties.told.pop(letter.total, None)
        elif isinstance(letter, Dismissed):
            arrival = Arrival(joining.STATEMENT, 0, letter.dismissal)
            if ties.awaiting:
                state.inbox.hold(News(arrivals=[arrival]), state.market.today.day)
            else:
                self._take_message(arrival)
        elif isinstance(letter, Piece):
            pair = self.setup.config.name, letter.member
            joining.receive(ties, letter, edition.since.get(pair) if edition else None)
            if edition and ties.awaiting and len(ties.complete) == len(ties.awaiting):
                self._join(edition)
        else:
            time = answering.act(state, self.limits, letter)
            in_step = state.inbox.in_step(state.market.close, state.market.today.last_tick or 0.0)
            if in_step and not (self.pending or ties.awaiting):
                self.limits.judge(min(max(time, state.market.today.now), state.market.close), set())

    def _join(self, edition: Edition) -> None:
        """Go on, now that the total has the statement of each member that it was waiting for."""
        state, ties = self.state, self.state.ties
        statements = joining.statements_of(ties)
        setup = joining.with_their_closes(self.setup, statements)
        as_filed = np.array_equal(setup.closes, self.setup.closes, equal_nan=True)
        if not ties.joined and (not as_filed or setup.days[-1] >= state.market.today.day):
            fresh = new_state(setup, state.out, state.models.refitter)
            fresh.market.path = state.market.path
            self.state = state = dataclasses.replace(fresh, inbox=state.inbox, ties=ties)
        self._edit(setup)
        joining.join(state, setup, statements)
        ties.joined |= {book: edition.since[setup.config.name, book] for book in statements}
        ties.awaiting, ties.pieces, ties.complete = [], {}, []
        self._start(changed=True)
        self._absorb(state.inbox.waiting(state.market.today.day))

    def _absorb(self, news: News) -> None:
        """Apply today's input, and hold the figures against the limits."""
        self.revision += 1
        for source, reason in news.lost:
            self._note_loss(source, reason)
        for arrival in news.arrivals:
            self._take_message(arrival)
        state = self.state
        inbox, market, today = state.inbox, state.market, state.market.today
        state.portfolios.settle()
        newest = market.take(news.prices, news.held, news.refused, news.path)
        state.portfolios.follow_path()
        self._thin_path()
        time = max([newest, *(arrival.instruction.time for arrival in news.arrivals)])
        if self.pending:
            if state.alarms.acknowledgements:
                self._judge(time, closing=True)
            return
        today.now = max(today.now, min(inbox.watermark(), market.close))
        market.carry_quotes()
        if inbox.in_step(market.close, today.last_tick or 0.0):
            self._judge(time)
            if not inbox.behind():
                market.check_staleness(state.out)

    def _judge(self, time: float, *, closing: bool = False) -> None:
        state, today, notes = self.state, self.state.market.today, self.state.portfolios.notes
        time = time if time > today.start else today.now
        moved, notes.moved = set(notes.moved), []
        self.limits.judge(time, moved)
        waiting, state.alarms.acknowledgements = state.alarms.acknowledgements, []
        for arrival in waiting:
            ack = arrival.instruction
            assert isinstance(ack, Acknowledgement)
            try:
                if answering.acknowledge(state, self.limits, ack):
                    self.limits.judge(max(time, ack.time), set())
                elif closing or today.now > ack.time:
                    raise Refusal("unknown", f"no incident {ack.incident!r} is open")
                else:
                    # The ticks that open its incident may still be on their way.
                    state.alarms.acknowledgements.append(arrival)
            except Refusal as refusal:
                messages.reject(state.portfolios, arrival, refusal, state.out)

    @property
    def pending(self) -> bool:
        """Whether a day is due to close. Call `proceed` until it isn't, before the next frame."""
        return self.state.inbox.passed >= self.state.market.close and not self.state.ties.awaiting

    def proceed(self) -> None:
        """Close one day. A long catch-up goes a day at a time, so that it can be checkpointed."""
        inbox, today = self.state.inbox, self.state.market.today
        self._await_record()
        close_day(self.state, self.limits)
        quiet = today.silent_days > MAX_SILENT_FORECASTS and today.day not in inbox.later
        self._watch_forecasts(today.start, issue=not (quiet and self.pending))
        self._absorb(inbox.waiting(today.day))

    def trace(self, day: date, time: float, points: Mapping[str, Point]) -> None:
        """Add to the day's curves what a reader has worked out."""
        self.state.curves = self.state.curves.extended(day, time, points)

    def lose(self, reason: str) -> None:
        """Be told that frames were lost, with whatever ticks and trades they held."""
        self.revision += 1
        self._note_loss("frames", reason)

    @property
    def undrained(self) -> bool:
        """Whether there is output that a checkpoint taken now would lose."""
        output, told = self.state.out.output, self._following == self._adopted()
        kept = output.archive or output.diary
        return bool(output.events or output.rejections or kept or output.letters or not told)

    def drain(self) -> Output:
        output = self.state.out.drain()
        if self._following != self._adopted():
            self._following = output.following = self._adopted()
        return output

    def save(self) -> dict[str, bytes]:
        return self._saver.parts(self.state)

    def frozen(self) -> "Book":
        """A copy to read on another thread while this one goes on. It must be given no frames."""
        book = copy.copy(self)
        book.state, book.limits = self.state.frozen(), self.limits.frozen()
        return book

    def _adopted(self) -> tuple[str, ...]:
        market = self.state.market
        adopted = market.valuer.symbols[market.settings.listed :]
        return tuple(feed_symbol(market.config, symbol) for symbol in adopted)

    def _note_loss(self, source: str, reason: str) -> None:
        messages.note_loss(self.state.portfolios, self.state.inbox, source, reason, self.state.out)

    def _watch_forecasts(self, time: float = 0.0, *, issue: bool = True) -> None:
        state = self.state
        state.market.carry_quotes()
        state.portfolios.mark_afresh()
        view = View.official(state.models)
        if issue:
            issue_forecasts(state, view, time)
            state.alarms.measurement = None
        self.limits = state.limits(view)
        if issue:
            self.limits.judge(max(time, state.market.today.now), set())

    def _take_message(self, arrival: Arrival) -> None:
        """Whatever goes wrong, the book is left as if the message had been rejected."""
        state, message, saved = self.state, arrival.instruction, None
        if message.book != state.market.config.name:
            if (ours := door.translated(message, self.setup)) is None:
                return
            message = ours
        if isinstance(message, Correction | Adjustment):
            self._await_record()
            state.portfolios.settle()
            saved = self.save()
        undo, settings = state.out.mark(), state.market.settings
        try:
            changed = messages.take(
                state, replace(arrival, instruction=message), self.setup.instrument
            )
            if changed or saved is not None or state.market.settings is not settings:
                state.portfolios.settle()
                self._watch_forecasts(max(message.time, state.market.today.start), issue=changed)
        except Refusal as refusal:
            self._reject(arrival, refusal)
        except Exception as error:
            undo()
            if saved is None:
                state.portfolios.ledger = state.portfolios.ledger.without(message)
            else:
                name, refitter = settings.config.name, state.models.refitter
                self.state = state = checkpoint.restore(saved, name, state.out, refitter)
                state.models.start_refits()
            self._watch_forecasts(issue=False)
            self._reject(arrival, Refusal.of(error))

    def _reject(self, arrival: Arrival, refusal: Refusal) -> None:
        """A member reports its own rejections, and its totals only note what they lack."""
        portfolios, message = self.state.portfolios, arrival.instruction
        if message.book == portfolios.market.config.name:
            messages.reject(portfolios, arrival, refusal, self.state.out)
        elif lacking := messages.refused(message, refusal)[1]:
            messages.lack(portfolios, cast(Rejected, door.translated(lacking, self.setup)))

    def _thin_path(self) -> None:
        inbox, today = self.state.inbox, self.state.market.today
        read = min((seen.watermark for seen in inbox.positions.values()), default=0.0)
        if read >= max(today.thinned, today.start) + 2 * FINE_SECONDS:
            later = (each.instruction for news in inbox.later.values() for each in news.arrivals)
            waiting = {each.time for each in later if isinstance(each, Position | Snapshot)}
            self.state.portfolios.thin_path(read, waiting)
