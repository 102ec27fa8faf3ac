"""The archive: all that went into each forecast, and each day's results, kept without expiry."""

from datetime import date
from importlib import metadata

from msgspec import Struct, field

from models.core.bars import in_prices
from models.core.returns import Floats
from models.schedule import Standing, Stored
from monitor.desk.config import Limit
from monitor.engine import codec
from monitor.engine.events import Outbox
from monitor.engine.holdings.portfolios import Portfolios
from monitor.engine.market.market import Market
from monitor.engine.measure.figures import ClosedDay, Figure, Published, Result
from monitor.engine.measure.models import Models
from monitor.engine.measure.track_record import Key, Line
from monitor.engine.measure.view import View
from monitor.engine.settings import Settings
from streams.errors import Unreadable
from streams.frames import check_version
from streams.instructions import Trade

ARCHIVE_VERSION = 1
RELEASE = metadata.version("tailwatch")


class Forecasts(Struct, frozen=True, kw_only=True):
    """What the forecasts for `day` were made from. A model's draws are seeded by its spec.

    `carried` are the positions of the forecasts before, in the terms of `prices`. `fallbacks`
    are the fits that stood in for a model that gave no forecast. `stagger` is what a total's
    figures were multiplied by, for its members' closing hours.
    """

    release: str
    day: date
    settings: Settings = field(name="terms")
    prices: Floats
    positions: dict[str, dict[str, float]]
    carried: dict[str, dict[str, float]]
    models: dict[str, Standing]
    figures: list[Figure]
    fallbacks: dict[str, Stored] = field(name="spares")
    valued: float = 0.0
    stagger: dict[str, float] = {}


class Results(Struct, frozen=True):
    day: date
    results: list[Result]


class LimitAtClose(Struct, frozen=True):
    """`warn` and `max` are as they stood then, raises included."""

    limit: Limit
    value: float | None
    warn: float | None
    max: float | None


class PortfolioSheet(Struct, frozen=True):
    """The day's P&L by instrument as first published, and the losses in stress at its close."""

    hypothetical: dict[str, float]
    actual: dict[str, float]
    trades: list[Trade]
    limits: list[LimitAtClose]
    scenarios: dict[str, float]
    worst_days: list[tuple[date, float]]


class Sheet(Struct, frozen=True):
    """`returns` are the day's, of each factor that had a price."""

    day: date
    portfolios: dict[str, PortfolioSheet]
    returns: dict[str, float]


class DayBars(Struct, frozen=True):
    """A closed day's closes and bars, by factor, as they were quoted."""

    day: date
    symbols: tuple[str, ...]
    closes: Floats
    bars: Floats


class Seeded(Struct, frozen=True):
    """The days that a record was given from history."""

    lines: list[tuple[Key, list[Line]]]


class _Packed(Struct):
    version: int
    body: bytes


def file_forecasts(
    portfolios: Portfolios, models: Models, published: Published, view: View, out: Outbox
) -> None:
    if not out.archiving:
        return
    market = models.market
    entry = Forecasts(
        release=RELEASE,
        day=market.today.day,
        settings=market.settings,
        prices=market.prices.previous,
        valued=market.today.valued,
        positions={name: each.held for name, each in portfolios.ledger.portfolios.items()},
        carried=portfolios.notes.carried,
        models=models.lineup.models,
        figures=list(published.forecasts.values()),
        fallbacks={spec: Stored(fit) for spec in models.unsound if (fit := models.fallback(spec))},
        stagger={name: view.stagger(portfolios.held(name)) for name in market.config.portfolios},
    )
    fits = (fit for each in entry.models.values() for fit in (each.state, each.replaced) if fit)
    _file(out, f"forecasts/{entry.day}/{published.issue}", entry, sum(len(x.data) for x in fits))


def file_results(closed: ClosedDay, out: Outbox) -> None:
    if out.archiving:
        _file(out, f"results/{closed.day}/{closed.revision}", Results(closed.day, closed.results))


def file_sheet(sheet: Sheet, out: Outbox) -> None:
    _file(out, f"sheet/{sheet.day}/1", sheet)


def file_bars(market: Market, row: int, number: int, out: Outbox) -> None:
    if out.archiving and market.config.keeps_bars:
        symbols, days = market.valuer.symbols[: market.valuer.modelled], market.past.days
        closes, day = market.past.closes[row, : len(symbols)], date.fromordinal(days[row])
        bars = in_prices(market.past_bars.days.on(days[row : row + 1], symbols)[0], closes)
        _file(out, f"bars/{day}/{number}", DayBars(day, symbols, closes, bars))


def file_seeded(seeded: Seeded, day: date, issue: int, out: Outbox) -> None:
    if out.archiving and seeded.lines:
        _file(out, f"seeded/{day}/{issue}", seeded)


def parse_name(name: str) -> tuple[str, date, int]:
    """An entry's kind, such as `forecasts`, its day, and its number among that day's."""
    try:
        kind, day, issue = name.split("/")
        return kind, date.fromisoformat(day), int(issue)
    except ValueError:
        raise Unreadable(f"the archive has an entry with the strange name {name!r}") from None


def unpack(data: bytes, kind: type[codec.T], name: str) -> codec.T:
    what = f"the archive's entry {name}"
    check_version(data, ARCHIVE_VERSION, what)
    return codec.decompress(codec.decode(data, _Packed, what).body, kind, what)


def _file(
    out: Outbox, name: str, entry: Forecasts | Results | Sheet | Seeded | DayBars, floats: int = 0
) -> None:
    packed = _Packed(ARCHIVE_VERSION, codec.compress(entry, floats))
    out.output.archive.append((name, codec.encode(packed)))
