"""How a total names what belongs to its members."""

from collections.abc import Collection

from monitor.desk.config import BookConfig, Portfolio

TOTAL = "total"
"""A total's one portfolio."""


def within(book: str, name: str) -> str:
    """A member's portfolio, trade or rejection, among those of other books."""
    return f"{book}/{name}"


def in_terms_of(book: str, symbol: str) -> str:
    """A symbol that a book quotes in another currency or unit than the total's plain one."""
    return f"{symbol} ({book})"


def feed_symbol(config: BookConfig, symbol: str) -> str:
    """The symbol whose ticks one of a book's instruments takes."""
    for book in config.books if symbol.endswith(")") else ():
        if symbol.endswith(suffix := in_terms_of(book, "")):
            return symbol.removesuffix(suffix)
    return symbol


def booked_portfolios(config: BookConfig) -> dict[str, Portfolio]:
    """Those that a book's ledger starts with: for a total, all of its members' books' too."""
    theirs = ((book, *each) for book, m in config.books.items() for each in m.portfolios.items())
    return config.portfolios | {within(book, name): each for book, name, each in theirs}


def is_dropped(config: BookConfig, portfolio: str) -> bool:
    """Whether a ledger no longer keeps a portfolio: it is retired, or its book is no member."""
    if not config.books or portfolio == TOTAL:
        return portfolio in config.retired
    # Either name may have a slash of its own.
    splits = ((portfolio[:at], portfolio[at + 1 :]) for at, c in enumerate(portfolio) if c == "/")
    return all(
        book not in config.books or name in config.books[book].retired for book, name in splits
    )


def gathered(config: BookConfig) -> tuple[str, ...]:
    """The portfolios that a total is the sum of."""
    return tuple(name for names in config.members.values() for name in names)


def left_out(config: BookConfig, kept: Collection[str]) -> list[str]:
    """Those of a ledger's portfolios that an edit left out of a book which a total has all of."""
    counted, found = set(gathered(config)), []
    others = set(kept) - counted
    for book, member in config.books.items():
        listed = {within(book, name) for name in member.portfolios}
        if listed <= counted:
            found += [n for n in others if n.startswith(within(book, "")) and n not in listed]
    return sorted(found)
