"""Reading a desk's totals: who their members are, and what they take from the first."""

from collections.abc import Mapping

from msgspec.structs import replace

from monitor.desk.config import TOTAL_TABLE, BookConfig, Hours, MemberBook, Total
from monitor.desk.load_book import read_book
from monitor.desk.members import within
from monitor.desk.table import Table
from tailwatch_text.keys import keys_of
from tailwatch_text.spelling import nearest

_NOT_OF_A_TOTAL = ("portfolios", "retired")

Leaves = tuple[tuple[str, str], ...]
"""Portfolios, each with its book."""


def read_totals(
    top: Table, tables: Mapping[str, Table], books: Mapping[str, BookConfig]
) -> dict[str, BookConfig]:
    """Members come before the totals that have them."""
    reader = _Reader(top.table("totals"), tables, books)
    for name in reader.written:
        reader.leaves(name, ())
    return reader.totals


class _Reader:
    def __init__(
        self, table: Table, tables: Mapping[str, Table], books: Mapping[str, BookConfig]
    ) -> None:
        self.written = {
            name: table.table(name).allow(*TOTAL_TABLE.structs) for name in table.names()
        }
        self.totals: dict[str, BookConfig] = {}
        self._books, self._keys = books, {name: each.values for name, each in tables.items()}
        self._leaves: dict[str, Leaves] = {}
        self._firsts = {name: name for name in books}
        for book, config in books.items() if self.written else ():
            for name in config.portfolios:
                if within(book, name) in {**self._leaves, **books, **self.written}:
                    table.fail(None, f"{within(book, name)!r} could mean two things: rename one")
                self._leaves[within(book, name)] = ((book, name),)
                self._firsts[within(book, name)] = book
            self._leaves[book] = tuple((book, name) for name in config.portfolios)
        for name in self.written.keys() & books.keys():
            table.fail(name, "a book has this name too")

    def leaves(self, name: str, above: tuple[str, ...]) -> Leaves:
        if name not in self._leaves:
            table = self.written[name]
            members: dict[str, Leaves] = {}
            counted: dict[tuple[str, str], str] = {}
            for member in table.read(Total).members:
                if member not in self._leaves and member not in self.written:
                    hint = nearest(member, [*self._leaves, *self.written])
                    table.fail("members", f"there is no book, portfolio or total {member!r}{hint}")
                if member in (*above, name):
                    table.fail("members", f"{member!r} would be a member of itself")
                members[member] = self.leaves(member, (*above, name))
                for leaf in members[member]:
                    if leaf in counted:
                        both = f"{counted[leaf]!r} and {member!r}"
                        table.fail("members", f"{both} overlap: {within(*leaf)} would count twice")
                    counted[leaf] = member
            if not members:
                table.fail("members", "name at least one book, portfolio or total")
            self.totals[name] = self._total(name, table, members)
            self._leaves[name], self._firsts[name] = tuple(counted), name
        return self._leaves[name]

    def _total(self, name: str, table: Table, members: dict[str, Leaves]) -> BookConfig:
        for key in table.values.keys() & _NOT_OF_A_TOTAL:
            table.fail(key, "a total has members, and no portfolios of its own")
        books = {book: self._books[book] for leaves in members.values() for book, _ in leaves}
        # Another calendar has hours of its own.
        own = {*_NOT_OF_A_TOTAL, "stress", *(keys_of(Hours) if "calendar" in table.values else ())}
        first = self._keys[self._firsts[next(iter(members))]]
        values = {key: first[key] for key in first.keys() & keys_of(BookConfig).keys() - own}
        self._keys[name] = values = values | table.values
        scenarios = [scenario for book in books.values() for scenario in book.stress]
        return replace(
            read_book(name, Table(values, table.path, table.place), scenarios),
            members={
                member: tuple(within(*leaf) for leaf in leaves)
                for member, leaves in members.items()
            },
            books={book: MemberBook(config.hours) for book, config in books.items()},
        )
