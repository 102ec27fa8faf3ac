"""Reading one book of a desk file, with its portfolios and limits."""

import zoneinfo
from pathlib import Path
from typing import Any

from models.catalogue import parse_spec
from models.errors import ModelError
from monitor.desk import table as read
from monitor.desk.calendar import OWN_CALENDARS, exchange_codes
from monitor.desk.config import BookConfig, HistorySource, Hours, Limit, Portfolio
from monitor.desk.table import Table, nearest
from monitor.files.prices import ReadOptions

MAX_WINDOW = 20_000
MAX_LEVELS = 10
MAX_GRACE_SECONDS = 6 * 3600

_BOOK_KEYS = (
    *("currency", "calendar", "timezone", "open", "close"),
    *("history", "instruments", "date_order", "decimal", "duplicates"),
    *("model", "challengers", "window", "refit", "levels"),
    *("grace", "stale_after", "refresh", "stress", "portfolios"),
)


def read_book(name: str, table: Table) -> BookConfig:
    table.allow(*_BOOK_KEYS)
    levels = tuple(sorted(set(table.get("levels", read.listed(_level), (0.95, 0.99)))))
    if not 0 < len(levels) <= MAX_LEVELS:
        table.fail("levels", f"give from 1 to {MAX_LEVELS} levels")
    model = table.get("model", read.text, "default")
    others = table.get("challengers", read.listed(read.text), ())
    challengers = tuple(spec for spec in dict.fromkeys(others) if spec != model)
    window = table.get("window", read.whole(2, MAX_WINDOW), 1000)
    for spec in (model, *challengers):
        try:
            needed = parse_spec(spec).min_returns
        except ModelError as error:
            table.fail("model" if spec == model else "challengers", str(error))
        if window < needed:
            table.fail("window", f"{spec} needs at least {needed} returns, not {window}")
    grace = table.get("grace", read.duration, 30.0)
    if grace > MAX_GRACE_SECONDS:
        table.fail("grace", f"can be {MAX_GRACE_SECONDS // 3600} hours at most")
    scenarios, portfolios = table.table("stress"), table.table("portfolios")
    if not portfolios.values:
        table.fail("portfolios", f"a book needs one, such as [{table.place}.portfolios.main]")
    stress = {key: _amounts(scenarios.table(key), read.share) for key in scenarios.names()}
    return BookConfig(
        name,
        table.get("currency", currency, "USD"),
        _hours(table),
        window,
        table.get("refit", read.whole(1, 1_000_000), 20),
        levels,
        model,
        challengers,
        grace,
        table.get("stale_after", read.duration, 900.0),
        table.get("refresh", read.duration, None),
        stress,
        {key: _portfolio(portfolios.table(key), levels, stress) for key in portfolios.names()},
    )


def read_history(table: Table) -> HistorySource:
    names = table.get("history", read.listed(read.text))
    if not names:
        table.fail("history", "name at least one file of daily closes")
    order: Any = table.get("date_order", read.one_of("dmy", "mdy"), None)
    decimal: Any = table.get("decimal", read.one_of(".", ","), None)
    duplicates: Any = table.get("duplicates", read.one_of("first", "last"), None)
    return HistorySource(
        tuple(table.path.parent / _path(name) for name in names),
        ReadOptions(date_order=order, decimal=decimal, duplicates=duplicates),
        table.get("instruments", read.listed(read.text), None),
    )


def currency(value: Any) -> str:
    code = read.text(value)
    if not (code.isascii() and code.isalnum() and 3 <= len(code) <= 10) or code in ("GBp", "GBX"):
        raise ValueError('a currency code, such as "USD"')
    return code.upper()


def _path(name: str) -> Path:
    path = Path(name.replace("\\", "/"))
    return path.expanduser() if name.startswith("~/") else path


def _level(value: Any) -> float:
    level = read.share(value)
    level = round(level / 100, 12) if level > 1 else level
    if not 0.5 < level <= 0.9999:
        raise ValueError("a confidence above 0.5 and up to 0.9999, such as 0.99")
    return level


def _hours(table: Table) -> Hours:
    calendar = table.get("calendar", read.text, "weekdays")
    if calendar.lower() in OWN_CALENDARS:
        calendar = calendar.lower()
    else:
        codes = {code.upper(): code for code in exchange_codes()}
        if calendar.upper() not in codes:
            hint = nearest(calendar, [*OWN_CALENDARS, *codes.values()])
            table.fail("calendar", f'{calendar!r} is not "weekdays", "daily" or an exchange{hint}')
        calendar = codes[calendar.upper()]
    zone = table.get("timezone", read.text, None)
    if zone is not None:
        try:
            zoneinfo.ZoneInfo(zone)
        except (KeyError, ValueError, OSError):
            known = {name.casefold(): name for name in zoneinfo.available_timezones()}
            if zone.casefold().replace(" ", "_") not in known:
                hint = nearest(zone, known.values()) or ', such as "America/New_York"'
                table.fail("timezone", f"{zone!r} is not a time zone{hint}")
            zone = known[zone.casefold().replace(" ", "_")]
    close = table.get("close", read.time_of_day, None)
    # A day that closes at midnight closes at its end, not at its start.
    close = 86_400.0 if close == 0 else close
    return Hours(calendar, zone, table.get("open", read.time_of_day, None), close)


def _amounts(table: Table, amount: Any) -> dict[str, float]:
    flat = table.undotted(lambda _: False)
    return {symbol: flat.get(symbol, amount) for symbol in flat.names()}


def _portfolio(table: Table, levels: tuple[float, ...], stress: dict[str, Any]) -> Portfolio:
    table.allow("positions", "limits")
    limits: dict[str, Limit] = {}
    for entry in table.tables("limits"):
        limit = _limit(entry, levels[-1], stress)
        if limit.name in limits:
            entry.fail(None, f"another limit is called {limit.name!r}: give this one a name")
        limits[limit.name] = limit
    return Portfolio(_amounts(table.table("positions"), read.number), tuple(limits.values()))


def _limit(table: Table, top_level: float, stress: dict[str, Any]) -> Limit:
    table.allow("measure", "level", "warn", "max", "basis", "clear", "scenario", "name")
    measure = table.get("measure", read.one_of("var", "es", "loss", "gross", "stress"))
    forecast = measure in ("var", "es")
    if "level" in table.values and not forecast:
        table.fail("level", f"a {measure} limit has no level")
    if "scenario" in table.values and measure != "stress":
        table.fail("scenario", "only a stress limit has a scenario")
    level = table.get("level", _level, top_level) if forecast else None
    scenario = table.get("scenario", read.text, None)
    if scenario is not None and scenario not in stress:
        table.fail(
            "scenario", f"the book's stress table has no {scenario!r}{nearest(scenario, stress)}"
        )
    warn, top = table.get("warn", read.positive, None), table.get("max", read.positive, None)
    if warn is None and top is None:
        table.fail("max", "a limit needs max, warn or both")
    if warn is not None and top is not None and warn > top:
        table.fail("warn", f"{warn:,.10g} is above max, {top:,.10g}")
    basis = table.get("basis", read.one_of("live", "official"), "live")
    clear = table.get("clear", read.share, 0.95)
    if not 0 < clear <= 1:
        table.fail("clear", f"must be a share above 0 and up to 1, not {clear:g}")
    words = (measure, level, scenario, basis if basis == "official" else None)
    name = table.get("name", read.text, "-".join(str(word) for word in words if word))
    return Limit(name, measure, warn, top, level, basis, clear, scenario)
