"""Putting what was meant for a member into a total's terms.

A total's ledger has every portfolio of its members' books, since an amendment can move a trade
from one to another. Portfolios, trade ids and rejections there have their book's name in front.
"""

from collections.abc import Iterable

from msgspec.structs import replace

from monitor.desk.calendar import calendar_for
from monitor.desk.history import BookSetup
from monitor.desk.members import feed_symbol, within
from streams.frames import Frame
from streams.instructions import (
    Acknowledgement,
    Adjustment,
    Correction,
    Dismissal,
    Instruction,
    Position,
    Rejected,
    Snapshot,
    Trade,
)


def with_copies(frame: Frame, setup: BookSetup, symbols: Iterable[str]) -> Frame:
    """Members that hold one symbol in different terms have a column each, and the same ticks."""
    copies: dict[str, list[str]] = {}
    for symbol in symbols:
        if (real := feed_symbol(setup.config, symbol)) != symbol:
            copies.setdefault(real, []).append(symbol)
    if not copies:
        return frame
    parts = [
        replace(
            part,
            prices=[(s, *p[1:]) for p in part.prices for s in (p[0], *copies.get(p[0], ()))],
            held=[(s, *p[1:]) for p in part.held for s in (p[0], *copies.get(p[0], ()))],
            refused=[
                replace(tick, symbol=symbol)
                for tick in part.refused
                for symbol in (tick.symbol, *copies.get(tick.symbol, ()))
            ],
        )
        for part in frame.parts
    ]
    return replace(frame, parts=parts)


def translated(message: Instruction, setup: BookSetup) -> Instruction | None:
    """A member's message as the total takes it, or None if it is nothing to the total."""
    book = message.book
    if book not in setup.config.books or isinstance(message, Acknowledgement):
        return None

    def symbol(name: str) -> str:
        return setup.member_symbol(book, name)

    if isinstance(message, Dismissal):
        return replace(message, rejection=within(book, message.rejection))
    if isinstance(message, Rejected):
        return replace(
            message,
            name=within(book, message.name),
            portfolio=message.portfolio and within(book, message.portfolio),
            symbol=message.symbol and symbol(message.symbol),
            trade_id=message.trade_id and within(book, message.trade_id),
        )
    if isinstance(message, Correction):
        return _correction(replace(message, symbol=symbol(message.symbol)), setup)
    if isinstance(message, Adjustment):
        return replace(message, symbol=symbol(message.symbol))
    portfolio = within(book, message.portfolio)
    if isinstance(message, Snapshot):
        positions = {symbol(name): quantity for name, quantity in message.positions.items()}
        return replace(message, portfolio=portfolio, positions=positions)
    moved: Position | Trade = replace(message, portfolio=portfolio, symbol=symbol(message.symbol))
    if isinstance(moved, Trade):
        return replace(moved, trade_id=within(book, moved.trade_id))
    return moved


def _correction(correction: Correction, setup: BookSetup) -> Correction | None:
    """A member's close is the total's too, unless its market opened again before the total's."""
    theirs, day = calendar_for(setup.config.books[correction.book].hours), correction.day
    ours = setup.calendar
    if day <= setup.days[-1] or not theirs.is_trading_day(day):
        return correction
    counted = ours.day_of(theirs.close_of(day))
    if counted != day and theirs.open_of(theirs.next_day(day)) < ours.close_of(counted):
        return None
    return replace(correction, day=counted)
