"""Reading one book of a desk file: the checks and defaults that take more than one key."""

import zoneinfo
from collections.abc import Sequence

from msgspec.structs import replace

from models.catalogue import parse_spec
from models.core.errors import ModelError
from monitor.desk.calendar import OWN_CALENDARS
from monitor.desk.config import Accounts, BookConfig, HistorySource, Hours, Intake, Portfolio
from monitor.desk.exchanges import exchange_codes
from monitor.desk.load_limits import read_limits
from monitor.desk.members import TOTAL
from monitor.desk.table import Table
from tailwatch_text import forms
from tailwatch_text.spelling import nearest

MAX_LEVELS = 10
MIN_LAG_SECONDS = 3
MAX_GRACE_SECONDS = 6 * 3600


def read_book(name: str, table: Table, scenarios: Sequence[str] | None = None) -> BookConfig:
    """A total has its members' `scenarios`, and its own table is that of its one portfolio."""
    book = table.read(BookConfig, name=name)
    tables = {key: table.table("portfolios").table(key) for key in book.portfolios}
    if scenarios is not None:
        book, tables = replace(book, portfolios={TOTAL: table.read(Portfolio)}), {TOTAL: table}
    if not 0 < len(book.levels) <= MAX_LEVELS:
        table.fail("levels", f"give from 1 to {MAX_LEVELS} levels")
    for spec in book.models:
        try:
            needed = parse_spec(spec).min_returns
        except ModelError as error:
            table.fail("model" if spec == book.model else "challengers", str(error))
        if book.window < needed:
            table.fail("window", f"{spec} needs at least {needed} returns, not {book.window}")
    if book.grace > MAX_GRACE_SECONDS:
        table.fail("grace", f"can be {MAX_GRACE_SECONDS // 3600} hours at most")
    if book.max_lag < MIN_LAG_SECONDS:
        table.fail("max_lag", f"must be {MIN_LAG_SECONDS} seconds or more")
    if not book.portfolios:
        table.fail("portfolios", f"a book needs one, such as [{table.place}.portfolios.main]")
    for key in book.portfolios.keys() & book.retired:
        table.fail("retired", f"{key!r} is also one of the book's portfolios")
    return replace(
        book,
        hours=_hours(book.hours, table),
        challengers=tuple(dict.fromkeys(book.models))[1:],
        portfolios={
            key: _portfolio(each, tables[key], book, scenarios or ())
            for key, each in book.portfolios.items()
        },
    )


def read_history(table: Table) -> HistorySource:
    source = table.read(HistorySource)
    if not source.paths:
        table.fail("history", "name at least one file of daily closes")
    return replace(source, paths=tuple(table.file(str(name)) for name in source.paths))


def read_intakes(books: dict[str, Table]) -> dict[str, Intake]:
    intakes, owners = {}, dict[str, str]()
    for book, table in books.items():
        portfolios, accounts, files = table.table("portfolios"), {}, {}
        for name in portfolios.names():
            entry = portfolios.table(name)
            accounts[name] = entry.read(Accounts).accounts
            for account in accounts[name]:
                other = owners.setdefault(account.casefold(), entry.place)
                if other != entry.place or (account != name and account in portfolios.values):
                    entry.fail("accounts", f"{account!r} is another portfolio's")
            if isinstance(entry.values.get("positions"), str):
                files[name] = table.file(entry.get("positions", forms.text))
        intakes[book] = table.read(Intake, accounts=accounts, position_files=files)
    return intakes


def _hours(hours: Hours, table: Table) -> Hours:
    calendar, zone = hours.calendar, hours.timezone
    if calendar.lower() in OWN_CALENDARS:
        calendar = calendar.lower()
    else:
        codes = {code.upper(): code for code in exchange_codes()}
        if calendar.upper() not in codes:
            hint = nearest(calendar, [*OWN_CALENDARS, *codes.values()])
            table.fail("calendar", f'{calendar!r} is not "weekdays", "daily" or an exchange{hint}')
        calendar = codes[calendar.upper()]
    if zone is not None:
        try:
            zoneinfo.ZoneInfo(zone)
        except (KeyError, ValueError, OSError):
            known = {name.casefold(): name for name in zoneinfo.available_timezones()}
            if zone.casefold().replace(" ", "_") not in known:
                hint = nearest(zone, known.values()) or ', such as "America/New_York"'
                table.fail("timezone", f"{zone!r} is not a time zone{hint}")
            zone = known[zone.casefold().replace(" ", "_")]
    # A day that closes at midnight closes at its end, not at its start.
    close = 86_400.0 if hours.close == 0 else hours.close
    return replace(hours, calendar=calendar, timezone=zone, close=close)


def _portfolio(
    portfolio: Portfolio, table: Table, book: BookConfig, scenarios: Sequence[str]
) -> Portfolio:
    limits = read_limits(portfolio, table, book.levels[-1], [*book.stress, *scenarios])
    # A file's positions are read once the history has given the symbols their spelling.
    positions = portfolio.positions if isinstance(portfolio.positions, dict) else {}
    return replace(portfolio, positions=positions, limits=limits)
