"""A member's statement: all that a total needs to start counting a book that is already running.

The member writes it once every source sends the total its messages too, so nothing falls between
the two. What is in both counts once, as any message that is sent twice does.
"""

from collections.abc import Iterator

from msgspec import Struct

from monitor.engine import codec
from monitor.engine.holdings.ledger import Opening
from monitor.engine.holdings.rejections import Lack
from monitor.engine.letters import Piece, seal
from monitor.engine.market.past import Past
from monitor.engine.market.prices import Quote
from monitor.engine.state import BookState
from monitor.engine.ties import Edition
from streams.checkpoints import chunks
from streams.instructions import Instruction


class Statement(Struct):
    """`messages` are those since the `opening`. `past` has a column for each of `symbols`."""

    now: float
    opening: Opening
    messages: list[Instruction]
    lacks: list[Lack]
    unverified: dict[str, str]
    symbols: tuple[str, ...]
    past: Past
    quotes: dict[str, Quote]


def tell_totals(state: BookState, edition: Edition) -> None:
    """Write to each total that has yet to hear of this book's positions, if it is time to."""
    ties, name = state.ties, state.market.config.name
    due = {total: since for (total, book), since in edition.since.items() if book == name}
    ties.told = {total: since for total, since in ties.told.items() if total in due}
    for total, since in due.items():
        routed = all(seen.desk >= since for seen in state.inbox.positions.values())
        if ties.told.get(total) != since and routed:
            ties.told[total] = since
            state.out.output.letters += [(total, seal(each)) for each in _pieces(state, since)]


def _pieces(state: BookState, since: int) -> Iterator[Piece]:
    market, ledger, notes = state.market, state.portfolios.ledger, state.portfolios.notes
    prices, later = market.prices, [news for _, news in sorted(state.inbox.later.items())]
    quotes = {
        symbol: (float(prices.time[column]), float(prices.price[column]))
        for column, symbol in enumerate(market.valuer.symbols)
        if prices.time[column]
    }
    for news in later:
        quotes |= news.prices
    statement = Statement(
        market.today.now,
        ledger.opening,
        [*ledger.journal.changes, *(each.instruction for news in later for each in news.arrivals)],
        list(notes.rejections.open.values()),
        notes.unverified,
        market.valuer.symbols,
        market.past,
        quotes,
    )
    parts = chunks(codec.compress(statement))
    for index, data in enumerate(parts):
        yield Piece(market.config.name, since, index, len(parts), data)
