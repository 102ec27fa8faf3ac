"""Reading a portfolio's or a total's limits."""

from collections.abc import Collection

from msgspec.structs import replace

from monitor.desk.config import Limit, Portfolio
from monitor.desk.forms import OfNav, Percentage
from monitor.desk.table import Table
from monitor.instruments.terms import GREEKS
from tailwatch_text.spelling import nearest

_GROUPED = ("net", "gross", "concentration", "var", "es", *GREEKS)


def read_limits(
    portfolio: Portfolio, table: Table, top_level: float, scenarios: Collection[str]
) -> tuple[Limit, ...]:
    limits: dict[str, Limit] = {}
    for written, entry in zip(portfolio.limits, table.tables("limits"), strict=True):
        warn, top = (_threshold(written, key, entry, portfolio.nav) for key in ("warn", "max"))
        limit = _limit(replace(written, warn=warn, max=top), entry, top_level, scenarios)
        if limit.name in limits:
            entry.fail(None, f"another limit is called {limit.name!r}: give this one a name")
        limits[limit.name] = limit
    for name in (f"{x.name}-chance" for x in limits.values() if x.warn_chance):
        if name in limits:
            table.fail(
                "limits", f"{name!r} is the name of an early warning: call the limit otherwise"
            )
    return tuple(limits.values())


def _threshold(limit: Limit, key: str, table: Table, nav: float | None) -> float | None:
    value: float | None = getattr(limit, key)
    if value is None:
        return None
    if limit.measure == "concentration":
        if isinstance(value, OfNav) or value > 1:
            table.fail(
                key,
                'a concentration is a share of gross exposure, such as "25%". For an amount, or a '
                'share of NAV, use measure = "gross" with by',
            )
    elif isinstance(value, Percentage):
        table.fail(key, f'a percentage of what? Write an amount, or "{value:.0%} nav"')
    elif isinstance(value, OfNav):
        if nav is None:
            table.fail(key, "this is a share of NAV, so the portfolio or total needs a nav")
        return round(value * nav, 8)
    return float(value)


def _limit(limit: Limit, table: Table, top_level: float, scenarios: Collection[str]) -> Limit:
    measure, scenario, warn = limit.measure, limit.scenario, limit.warn
    forecast = measure in ("var", "es")
    if limit.level is not None and not forecast:
        table.fail("level", f"a {measure} limit has no level")
    if limit.horizon > 1 and not forecast:
        table.fail("horizon", "only a limit on VaR or ES has a horizon")
    if limit.by is not None and measure not in _GROUPED:
        table.fail("by", f"a {measure} limit is on the whole portfolio")
    if limit.of is not None and limit.by is None and measure not in GREEKS:
        table.fail("by", 'this is needed with "of": name a tag, or "symbol"')
    if limit.warn_chance and (measure, limit.basis) != ("loss", "live"):
        table.fail("warn_chance", "only a live limit on the day's loss has an early warning")
    if measure == "drawdown" and limit.basis == "official":
        table.fail("basis", "a drawdown is always live")
    if scenario is not None and measure != "stress":
        table.fail("scenario", "only a stress limit has a scenario")
    if scenario is not None and scenario not in scenarios:
        hint = nearest(scenario, scenarios)
        table.fail("scenario", f"the book's stress table has no {scenario!r}{hint}")
    if warn is None and limit.max is None:
        table.fail("max", "a limit needs max, warn or both")
    if warn is not None and limit.max is not None and warn > limit.max:
        table.fail("warn", f"{warn:,.10g} is above max, {limit.max:,.10g}")
    if not 0 < limit.clear <= 1:
        table.fail("clear", f"must be a share above 0 and up to 1, not {limit.clear:g}")
    level = (limit.level or top_level) if forecast else None
    by = limit.by or ("symbol" if measure == "concentration" else None)
    words = (
        *(measure, level, limit.horizon > 1 and f"{limit.horizon}d", scenario, limit.by, limit.of),
        limit.basis == "official" and limit.basis,
    )
    name = limit.name or "-".join(str(word) for word in words if word)
    return replace(limit, name=name, level=level, by=by)
