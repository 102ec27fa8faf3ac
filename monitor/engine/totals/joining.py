"""A total taking its members' statements: their closes, and their positions on its own day."""

import dataclasses
from collections.abc import Mapping
from datetime import date
from typing import Any

import numpy as np
from msgspec.structs import replace

from monitor.desk.history import BookSetup
from monitor.desk.members import within
from monitor.engine import codec
from monitor.engine.holdings.closed_trades import ClosedTrades, pack_days
from monitor.engine.holdings.holdings import Holdings
from monitor.engine.holdings.ledger import Ledger, Opening
from monitor.engine.holdings.rejections import Lack
from monitor.engine.inbox import Arrival, News
from monitor.engine.letters import Piece, Reminder, seal
from monitor.engine.state import BookState
from monitor.engine.ties import Edition, Ties
from monitor.engine.totals.door import translated
from monitor.engine.totals.statement import Statement
from streams.instructions import Adjustment, Instruction, Position, Snapshot, Trade

STATEMENT = "statement/0"
"""The source of the messages that came in one."""


def await_members(state: BookState, setup: BookSetup, edition: Edition) -> None:
    """Go on to a revision. A total finds the members whose positions it lacks, and asks them."""
    ties, total = state.ties, setup.config.name
    moved, ties.revision = ties.revision != edition.revision, edition.revision
    ties.joined = {
        book: since
        for book, since in ties.joined.items()
        if edition.since.get((total, book)) == since
    }
    ties.awaiting = [book for book in setup.config.books if book not in ties.joined]
    ties.complete = [book for book in ties.complete if book in ties.awaiting and not moved]
    ties.pieces = {
        book: ties.pieces[book] for book in ties.awaiting if book in ties.pieces and not moved
    }
    state.out.output.letters += [(book, seal(Reminder(total))) for book in ties.awaiting]


def receive(ties: Ties, piece: Piece, since: int | None) -> None:
    """`since` is the revision that the member's statement must be for. The first to come holds."""
    if piece.member in ties.awaiting and piece.since == since and piece.member not in ties.complete:
        pieces = ties.pieces.setdefault(piece.member, {}) if piece.index else {}
        ties.pieces[piece.member] = pieces | {piece.index: piece.data}
        if len(pieces) + 1 == piece.count:
            ties.complete.append(piece.member)


def statements_of(ties: Ties) -> dict[str, Statement]:
    return {
        book: codec.decompress(b"".join(ties.pieces[book].values()), Statement, "a statement")
        for book in ties.awaiting
    }


def with_their_closes(setup: BookSetup, statements: Mapping[str, Statement]) -> BookSetup:
    """The history, with the closes that the members have kept since they started.

    A member's own close stands, as it does in the member, unless the file may be in newer terms.
    """
    now, columns = max(each.now for each in statements.values()), setup.universe.symbols
    theirs = {day for each in statements.values() for day in each.past.days.tolist()}
    later = (date.fromordinal(day) for day in sorted(theirs) if day > setup.ordinals[-1])
    days = [*setup.days, *(day for day in later if setup.calendar.close_of(day) <= now)]
    ordinals = np.array([day.toordinal() for day in days])
    closes = np.vstack([setup.closes, np.full((len(days) - len(setup.days), len(columns)), np.nan)])
    places = {symbol: column for column, symbol in enumerate(columns)}
    for book, statement in statements.items():
        past, index = statement.past, {s: places[s] for s in setup.config.books[book].symbols}
        adjusted = {action.symbol for _, action in past.adjustments}
        _, ours, rows = np.intersect1d(ordinals, past.days, return_indices=True)
        for place, symbol in enumerate(statement.symbols):
            column = index.get(setup.member_symbol(book, symbol))
            if column is None:
                continue
            filed = ordinals[~np.isnan(closes[:, column])].max(initial=0)
            new = (ordinals[ours] > filed) | (symbol not in adjusted)
            new &= ~np.isnan(past.closes[rows, place])
            closes[ours[new], column] = past.closes[rows[new], place]
            for day, action in past.adjustments:
                if action.symbol == symbol and filed < day <= ordinals[-1]:
                    before = ordinals < day
                    closes[before, column] = closes[before, column] / action.ratio + action.offset
    return dataclasses.replace(setup, days=days, closes=closes)


def join(state: BookState, setup: BookSetup, statements: Mapping[str, Statement]) -> None:
    """Put members' portfolios in the ledger as they were at the total's last close.

    What has happened since is put in the inbox, ahead of all that has waited there.
    """
    ledger, ours = state.portfolios.ledger, state.portfolios.ledger.opening
    trades: list[Any] = [each for each in ledger.closed.since() if each[0].book not in statements]
    for book, statement in statements.items():
        opening, messages = _as_at(statement, state.market.today.start)
        ours = _join(
            state, setup, book, replace(statement, opening=opening, messages=messages), ours
        )
        trades += [(translated(t, setup), at) for t, at in ClosedTrades(opening.closed).since()]
    kept = (
        c for c in ledger.journal.changes if isinstance(c, Adjustment) or c.book not in statements
    )
    state.portfolios.ledger = Ledger(replace(ours, closed=pack_days(trades)), kept)
    state.portfolios.mark_afresh()


def _join(
    state: BookState, setup: BookSetup, book: str, statement: Statement, ours: Opening
) -> Opening:
    """Take all of one statement but its closed trades. Gives `ours` with the member's opening."""
    market, notes, start = state.market, state.portfolios.notes, state.market.today.start
    opening, messages = statement.opening, statement.messages

    def named(values: Mapping[str, Any]) -> dict[str, Any]:
        return {within(book, name): value for name, value in values.items()}

    def in_terms(amounts: Mapping[str, float]) -> dict[str, float]:
        return {symbol and setup.member_symbol(book, symbol): x for symbol, x in amounts.items()}

    holdings = {
        n: Holdings(in_terms(h.held), in_terms(h.current)) for n, h in opening.portfolios.items()
    }
    actions: list[Any] = [translated(each, setup) for each in opening.adjustments]
    ours = replace(
        ours,
        portfolios=ours.portfolios | named(holdings),
        set_at=ours.set_at | named({n: in_terms(times) for n, times in opening.set_at.items()}),
        as_of=ours.as_of | named(opening.as_of),
        adjustments=[*ours.adjustments, *(each for each in actions if _is_new(each, ours))],
        forgotten=max(ours.forgotten, opening.forgotten),
    )
    doubted = {name: why for name, why in notes.unverified.items() if name not in named(holdings)}
    notes.unverified = doubted | named(statement.unverified)
    notes.rejections.open = {
        n: x for n, x in notes.rejections.open.items() if x.rejected.book != book
    }
    others = [name for name in ours.portfolios if name not in named(holdings)]
    for lack in statement.lacks:
        rejected: Any = translated(lack.rejected, setup)
        spared = [*others, *(within(book, name) for name in lack.spared)]
        notes.rejections.open[rejected.trade_id or rejected.name] = Lack(rejected, spared)
    for name, times in opening.set_at.items():
        if max(times.values(), default=0.0) > max(start, opening.as_of.get(name, 0.0)):
            market.today.doubts |= dict.fromkeys(
                holdings[name].held,
                f"may have been set in {within(book, name)} after the total's last close, before "
                "the total had that portfolio",
            )

    def news_of(time: float) -> News:
        day = max(market.calendar.day_of(max(time, start)), market.today.day)
        return state.inbox.later.setdefault(day, News())

    for message in reversed(messages):
        news_of(message.time).arrivals.insert(0, Arrival(STATEMENT, 0, message))
    for symbol, quote in statement.quotes.items():
        if quote[0] > start:
            prices, name = news_of(quote[0]).prices, setup.member_symbol(book, symbol)
            prices[name] = max(quote, prices.get(name, quote))
    return ours


def _is_new(action: Adjustment, opening: Opening) -> bool:
    return all(replace(known, book=action.book) != action for known in opening.adjustments)


def _as_at(statement: Statement, close: float) -> tuple[Opening, list[Instruction]]:
    """A member's opening as if its last close had been at another time, and the messages since."""
    opening, messages = statement.opening, statement.messages
    if close > opening.close:
        ledger, rest = Ledger(opening), []
        for message in messages:
            if message.time > close or not isinstance(
                message, Position | Snapshot | Trade | Adjustment
            ):
                rest.append(message)
            elif isinstance(message, Adjustment) or message.portfolio in opening.portfolios:
                ledger.add(message)
        ledger.fold()
        return ledger.rolled(close, priced=True).opening, rest
    since: list[Trade | Adjustment] = [a for a in opening.adjustments if a.time > close]
    held, ledger = {n: dict(h.current) for n, h in opening.portfolios.items()}, Ledger(opening)
    since += [trade for trade, _ in ledger.closed.since(close)]
    since.sort(key=lambda change: (change.time, isinstance(change, Trade)))
    for change in reversed(since):
        for name, quantities in held.items():
            if ledger.set_before_today(name, change.symbol) > change.time:
                continue
            quantity = quantities.pop(change.symbol, 0.0)
            if isinstance(change, Adjustment):
                quantity /= change.ratio
            elif change.portfolio == name and not ledger.includes(change):
                quantity -= change.quantity
            quantities.update({change.symbol: quantity} if quantity else {})
    opening = replace(
        opening,
        portfolios={name: Holdings(each, dict(each)) for name, each in held.items()},
        closed=pack_days((t, min(at, close)) for t, at in ledger.closed.since() if t.time <= close),
        adjustments=[each for each in opening.adjustments if each.time <= close],
    )
    return opening, [*since, *messages]
