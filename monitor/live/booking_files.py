"""A file's trades and positions as messages for this desk: owned, in time order, and summed."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain, groupby
from typing import Any, NamedTuple

from monitor.desk.history import DeskSetup
from monitor.errors import InputError
from monitor.files.formats.source import Readable, name_of
from monitor.files.messages.positions import Lot, read_lots
from monitor.files.values.options import ReadOptions
from monitor.live.local_times import localized
from streams.bookings import Bookings, is_booking, is_holding
from streams.errors import Refusal
from streams.fields import as_time, rfc3339
from streams.instructions import Position, Snapshot, given_fields

Warn = Callable[[str], None]


class Row(NamedTuple):
    line: int
    fields: dict[str, Any]

    @property
    def time(self) -> float:
        """0 if it has none that can be read."""
        try:
            return as_time(self.fields.get("time"))
        except Refusal:
            return 0.0


class BookingFile:
    def __init__(self, setup: DeskSetup, warn: Warn) -> None:
        self._setup, self._warn = setup, warn
        self._bookings = Bookings(setup.routes, warn)

    def rows(self, rows: Iterator[Row]) -> Iterator[Row]:
        """A blotter is often sorted by symbol, so it is read whole. One with ticks is a log."""
        head: list[Row] = []
        for row in rows:
            head.append(row)
            if not is_booking(row.fields):
                return self._summed(self._owned(row, None) for row in chain(head, rows))
        account = self._only_account(row.fields for row in head)
        owned = [self._owned(row, account) for row in head]
        return self._summed(sorted(owned, key=lambda row: row.time))

    def snapshots(
        self, path: Readable, options: ReadOptions, undated: float
    ) -> list[tuple[int, Snapshot]]:
        """Each portfolio's snapshots, in time order, with a line of each. Raises InputError."""
        lots = read_lots(path, options, self._warn)
        if lots and not any("time" in lot.fields for lot in lots):
            self._warn(f"it has no dates, so its positions hold from {rfc3339(undated)}")
        snapshots = self._snapshots(path, lots, undated)
        owners = {(snapshot.book, snapshot.portfolio) for _, snapshot in snapshots}
        self._note_absent_accounts([lot.fields.get("account") for lot in lots], sorted(owners))
        return snapshots

    def _snapshots(
        self, path: Readable, lots: list[Lot], undated: float
    ) -> list[tuple[int, Snapshot]]:
        account = self._only_account(lot.fields for lot in lots)
        dated = any("time" in lot.fields for lot in lots)
        found: dict[tuple[str, str], dict[float, dict[str, float]]] = {}
        lines: dict[tuple[str, str], int] = {}
        for lot in lots:
            fields = (
                {"portfolio": None} | lot.fields | {"symbol": lot.symbol, "quantity": lot.quantity}
            )
            fields = self._owned(Row(lot.line, fields), account).fields
            try:
                position = self._position(fields if dated else fields | {"time": undated})
            except Refusal as refusal:
                raise InputError(f"{name_of(path)}, line {lot.line}: {refusal}") from None
            owner = position.book, position.portfolio
            lines.setdefault(owner, lot.line)
            held = found.setdefault(owner, {}).setdefault(position.time, {})
            if position.quantity:
                held[position.symbol] = held.get(position.symbol, 0.0) + position.quantity
        snapshots = [
            (lines[book, portfolio], Snapshot(book, time, portfolio, held))
            for (book, portfolio), by_time in found.items()
            for time, held in self._moments(portfolio, by_time).items()
        ]
        return sorted(snapshots, key=lambda pair: pair[1].time)

    def holdings(
        self, path: Readable, options: ReadOptions
    ) -> dict[tuple[str, str], dict[str, float]]:
        """What each book's portfolio holds at the file's end. Others' accounts are left out."""
        lots = read_lots(path, options, self._warn)
        routes = self._setup.routes.books.values()
        accounts = {str(lot.fields["account"]) for lot in lots if lot.fields.get("account")}
        others = {a for a in accounts if not any(a.casefold() in r.accounts for r in routes)}
        if others and others != accounts:
            self._warn(f"no portfolio has these accounts: {', '.join(sorted(others)[:10])}")
            lots = [
                lot
                for lot in lots
                if str(lot.fields.get("account")) not in others or "portfolio" in lot.fields
            ]
        return {(s.book, s.portfolio): s.positions for _, s in self._snapshots(path, lots, 1.0)}

    def _moments(
        self, portfolio: str, by_time: dict[float, dict[str, float]]
    ) -> dict[float, dict[str, float]]:
        """Several times are several snapshots, unless each row just says when it last changed."""
        if len(by_time) == 1:
            return by_time
        merged = {symbol: size for held in by_time.values() for symbol, size in held.items()}
        if len(merged) == sum(map(len, by_time.values())):
            self._warn(f"the rows of {portfolio!r} are one snapshot, at the last of their times")
            return {max(by_time): merged}
        self._warn(
            f"the rows of {portfolio!r} have {len(by_time)} times, and are as many snapshots: each "
            'replaces the one before. If they are lots, call their dates "Opened"'
        )
        return by_time

    def _note_absent_accounts(self, named: list[Any], owners: Iterable[tuple[str, str]]) -> None:
        present = {str(account).casefold() for account in named}
        for book, portfolio in owners:
            accounts = self._setup.desk.intake[book].accounts[portfolio]
            absent = [account for account in accounts if account.casefold() not in present]
            if 0 < len(absent) < len(accounts):
                self._warn(f"it replaces all of {portfolio!r}, but has no row for {absent[0]!r}")

    def _only_account(self, rows: Iterable[dict[str, Any]]) -> Any:
        """A file's one account, where the desk has one portfolio and so needs no mapping."""
        accounts = {str(fields["account"]) for fields in rows if fields.get("account")}
        routes = self._setup.routes
        if len(accounts) != 1 or (owner := routes.sole_owner()) is None:
            return None
        (account,), known = accounts, routes.books[owner[0]].accounts
        if len(known) > 1 or account.casefold() in known:
            return None
        self._warn(f"the account {account!r} is taken as {owner[1]!r}, the only portfolio")
        return account

    def _owned(self, row: Row, only_account: Any) -> Row:
        fields = row.fields
        if is_booking(fields) and is_holding(fields):
            given, owner = given_fields(fields), None
            if "portfolio" not in given and given.get("account") in (None, only_account):
                owner = self._setup.routes.sole_owner(given.get("book"))
            try:
                book, portfolio = owner or self._bookings.owner(given)
                given.pop("account", None)
                fields = given | {"book": book, "portfolio": portfolio}
            except Refusal:
                fields = {"portfolio": None} | fields
        return Row(row.line, localized(self._setup, fields, self._warn))

    def _summed(self, rows: Iterable[Row]) -> Iterator[Row]:
        """Positions with the same time and symbol are lots. Each sum stands where its last did."""
        for _, together in groupby(rows, lambda row: row.time):
            passed: dict[object, Row] = {}
            for place, row in enumerate(together):
                lot = self._lot(row.fields)
                if lot is None and not passed:
                    yield row
                elif lot is None:
                    passed[place] = row
                else:
                    key = lot.book, lot.portfolio, lot.symbol
                    before = passed.pop(key).fields["quantity"] if key in passed else 0.0
                    fields = {"book": lot.book, "portfolio": lot.portfolio, "symbol": lot.symbol}
                    fields |= {"time": row.fields["time"]}
                    passed[key] = Row(row.line, fields | {"quantity": before + lot.quantity})
            yield from passed.values()

    def _lot(self, fields: dict[str, Any]) -> Position | None:
        """None is for any other message, and for one that is to be rejected with its line."""
        if "quantity" not in fields or fields.keys() & {
            "trade_id",
            "price",
            "positions",
            "incident",
        }:
            return None
        try:
            return self._position(fields)
        except Refusal:
            return None

    def _position(self, fields: dict[str, Any]) -> Position:
        given = given_fields(fields)
        self._bookings.owner(given)
        (position,) = self._bookings.read(given)
        assert isinstance(position, Position)
        return position
