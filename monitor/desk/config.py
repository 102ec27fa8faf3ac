"""A desk file's contents, checked. Durations are in seconds."""

from collections import Counter
from collections.abc import Container, Iterable
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Annotated

from msgspec import Struct

from models.catalogue import reads_bars
from monitor.desk.access import Access, RaiseRules
from monitor.desk.forms import a_level, a_moment, a_quote_currency, a_shock, a_threshold, a_week
from monitor.files.history.prices import ReadOptions
from monitor.files.history.screening.review import Rulings
from monitor.instruments.kinds import KINDS
from monitor.instruments.listing import Listing, a_currency
from monitor.instruments.terms import GREEKS, Curve, Surface
from streams.inputs import Input
from streams.settings import KafkaSettings, topic_name
from streams.ticks import FeedFormat
from streams.trades import TradeFormat
from tailwatch_text import forms
from tailwatch_text.keys import INLINE, Either, Key, Many, Named, Nested

MAX_INSTRUMENTS, MAX_PRICED = 2000, 20_000
"""In a book: those with prices of their own, and those that a model prices."""
MAX_WINDOW = 20_000

_TEXTS = forms.listed(forms.text)
_MEASURES = forms.one_of(
    "var", "es", "loss", "gross", "net", "concentration", "drawdown", "stress", *GREEKS
)


def too_many(items: Iterable[Listing]) -> str | None:
    """Why these don't fit in one book, if they don't."""
    priced = Counter(KINDS[item.kind].pricer is not None for item in items)
    if priced[False] > MAX_INSTRUMENTS:
        return f"{priced[False]} instruments is past the limit of {MAX_INSTRUMENTS}"
    if priced[True] > MAX_PRICED:
        return f"{priced[True]} options, bonds and swaps is past the limit of {MAX_PRICED}"
    return None


_CHANCE = forms.share.where(lambda share: 0 < share < 1, 'a chance between 0 and 1, such as "40%"')


class Limit(Struct, frozen=True):
    name: Annotated[str, Key("in events and metrics", default="")]
    measure: Annotated[str, Key("what is limited", _MEASURES)]
    warn: Annotated[float | None, Key("the threshold for a warning", a_threshold)] = None
    max: Annotated[float | None, Key("the threshold for a breach", a_threshold)] = None
    level: Annotated[float | None, Key("the confidence of VaR or ES", a_level)] = None
    basis: Annotated[str, Key("when it is measured", forms.one_of("live", "official"))] = "live"
    clear: Annotated[float, Key("the share of a threshold that clears it", forms.share)] = 0.95
    scenario: Annotated[str | None, Key("for stress: one of the book's")] = None
    horizon: Annotated[int, Key("the days that VaR or ES covers", forms.whole(1, 250))] = 1
    by: Annotated[str | None, Key('a tag, or "symbol": its largest group is limited')] = None
    of: Annotated[
        str | None, Key("the one group, underlying or curve that is limited", forms.label)
    ] = None
    warn_chance: Annotated[
        float | None, Key("for a loss: warn when a breach by the close is this likely", _CHANCE)
    ] = None


_POSITIONS = Either(Named(forms.number, dotted=True), forms.text)


class Portfolio(Struct, frozen=True):
    positions: Annotated[
        dict[str, float], Key("quantities to start with, or a file", _POSITIONS)
    ] = {}
    limits: Annotated[tuple[Limit, ...], Key("its limits", Many(Nested(Limit)))] = ()
    as_of: Annotated[
        float | None, Key("trades up to then are in positions already", a_moment, "positions_as_of")
    ] = None
    nav: Annotated[float | None, Key("for limits that are a share of it", forms.positive)] = None


class Total(Struct, frozen=True):
    """The keys of a total, beside those that it shares with a book."""

    members: Annotated[tuple[str, ...], Key("books, portfolios or other totals", _TEXTS)]
    nav: Annotated[float | None, Key("for limits that are a share of it", forms.positive)] = None
    limits: Annotated[tuple[Limit, ...], Key("its limits", Many(Nested(Limit)))] = ()


class Accounts(Struct, frozen=True):
    """The keys of a portfolio that shape no figure."""

    accounts: Annotated[
        tuple[str, ...], Key("its names in other systems", forms.listed(forms.label))
    ] = ()


class Hours(Struct, frozen=True):
    """`open` and `close` are seconds after local midnight; None leaves them to the exchange.

    `week` has the working days, with Monday as 0; None leaves them to the calendar.
    """

    calendar: Annotated[str, Key('an exchange\'s code, "weekdays" or "daily"')] = "weekdays"
    timezone: Annotated[str | None, Key("of open and close")] = None
    open: Annotated[float | None, Key("from when ticks are due", forms.time_of_day)] = None
    close: Annotated[float | None, Key("when a day ends", forms.time_of_day)] = None
    holidays: Annotated[
        tuple[date, ...], Key("beside the calendar's", forms.set_of(forms.day))
    ] = ()
    week: Annotated[tuple[int, ...] | None, Key('working days, such as "Sat-Wed"', a_week)] = None


class MemberBook(Struct, frozen=True):
    """A book that a total draws on. `symbols` are the total's instruments that keep its hours."""

    hours: Hours
    symbols: tuple[str, ...] = ()
    portfolios: dict[str, Portfolio] = {}
    retired: tuple[str, ...] = ()


class BookConfig(Struct, frozen=True, dict=True):
    """Everything that shapes a book's figures, apart from its instruments and history.

    `shares_of_price` has the scenario and symbol of each shock that is not in the unit of its
    factor's moves: a percentage of one that moves by differences, or points of a volatility.
    A total has `members`, each with its portfolios,
    which are in `books`.
    """

    name: str
    currency: Annotated[str, Key("of every amount", a_currency)] = "USD"
    hours: Annotated[Hours, INLINE] = Hours()
    window: Annotated[int, Key("returns in a fit", forms.whole(2, MAX_WINDOW))] = 1000
    refit: Annotated[int, Key("closes between fits", forms.whole(1, 1_000_000))] = 20
    levels: Annotated[tuple[float, ...], Key("of confidence", forms.set_of(a_level))] = (0.95, 0.99)
    model: Annotated[str, Key("a spec from `tailwatch models`")] = "default"
    challengers: Annotated[tuple[str, ...], Key("specs that are scored beside it", _TEXTS)] = ()
    grace: Annotated[float, Key("how long a close waits for late ticks", forms.duration)] = 30.0
    stale_after: Annotated[float, Key("the silence that makes a price stale", forms.duration)] = (
        900.0
    )
    refresh: Annotated[float | None, Key("between measurements of live VaR", forms.duration)] = None
    stress: Annotated[
        dict[str, dict[str, float]],
        Key("named shocks, by symbol", Named(Named(a_shock, dotted=True))),
    ] = {}
    portfolios: Annotated[
        dict[str, Portfolio], Key("by name", Named(Nested(Portfolio, Accounts)))
    ] = {}
    retired: Annotated[tuple[str, ...], Key("portfolios to drop", forms.set_of(forms.text))] = ()
    max_lag: Annotated[float, Key("how far behind the clock input may be", forms.duration)] = 8.0
    off_market: Annotated[
        float, Key("how far from the market a fill may be", forms.above_zero(forms.share))
    ] = 0.25
    restate_positions: Annotated[bool, Key("whether late positions restate the forecast")] = False
    shares_of_price: tuple[tuple[str, str], ...] = ()
    raises: RaiseRules | None = None
    members: dict[str, tuple[str, ...]] = {}
    books: dict[str, MemberBook] = {}

    @property
    def models(self) -> tuple[str, ...]:
        return (self.model, *self.challengers)

    @cached_property
    def keeps_bars(self) -> bool:
        warned = (limit.warn_chance for each in self.portfolios.values() for limit in each.limits)
        return any(map(reads_bars, self.models)) or any(warned)


class HistorySource(Struct, frozen=True):
    """Where a book's closes are, and which of their columns it takes (None for all).

    `rulings` settle what screening finds in them.
    """

    paths: Annotated[tuple[Path, ...], Key("files of daily closes", _TEXTS, "history")]
    options: Annotated[ReadOptions, INLINE]
    symbols: Annotated[
        tuple[str, ...] | None, Key("the columns to use, beside those held", _TEXTS, "instruments")
    ] = None
    rulings: Annotated[Rulings, INLINE] = Rulings()


class Declared(Struct, frozen=True):
    """An instrument as the desk states it. Only those of the instrument master have `tags`.

    With `pence`, its multiplier holds the hundredth of a pound. `sized` says that one is stated,
    and `typed` that its unit is in the desk file itself rather than in another system's export.
    """

    instrument: Listing
    pence: bool = False
    sized: bool = False
    tags: dict[str, str] | None = None
    typed: bool = False


class Intake(Struct, frozen=True):
    """How other systems' data fits a book. `accounts` and `position_files` are by portfolio."""

    quote_currency: Annotated[
        str | None, Key("of instruments that state none", a_quote_currency, default=None)
    ]
    accounts: dict[str, tuple[str, ...]]
    position_files: dict[str, Path]

    @property
    def portfolios_by_account(self) -> dict[str, str]:
        """By each account, and each portfolio's own name, without case."""
        mapped = {a.casefold(): name for name, listed in self.accounts.items() for a in listed}
        return {name.casefold(): name for name in self.accounts} | mapped


class OwnFeed(Struct, frozen=True):
    """The [feed] table, which describes the desk's own topic of ticks."""

    layout: Annotated[FeedFormat, INLINE]
    topic: Annotated[str | None, Key("in place of the desk's own", topic_name)] = None


INSTRUMENTS = Named(Nested(Listing), dotted=True)
CURVES, SURFACES = Named(Nested(Curve)), Named(Nested(Surface))
BOOK = Nested(BookConfig, HistorySource, Intake)
TOTAL_TABLE = Nested(Total, BookConfig)


class Desk(Struct, frozen=True, kw_only=True):
    path: Path
    kafka: Annotated[KafkaSettings, Key("how to reach Kafka", Nested(KafkaSettings))] = (
        KafkaSettings()
    )
    feed: Annotated[FeedFormat | None, Key("the layout of ticks", Nested(OwnFeed))] = None
    feeds: Annotated[
        tuple[Input[FeedFormat | None], ...],
        Key("other topics of ticks", Many(Nested(Input, FeedFormat))),
    ] = ()
    trades: Annotated[
        tuple[Input[TradeFormat], ...], Key("topics of trades", Many(Nested(Input, TradeFormat)))
    ] = ()
    instrument_master: Annotated[str | None, Key("a table of instruments")] = None
    declared: Annotated[dict[str, Declared], Key("by symbol", INSTRUMENTS, "instruments")] = {}
    curves: Annotated[dict[str, Curve], Key("yield curves, by name", CURVES)] = {}
    surfaces: Annotated[dict[str, Surface], Key("volatility surfaces, by name", SURFACES)] = {}
    books: Annotated[dict[str, BookConfig], Key("by name", Named(BOOK))]
    totals: Annotated[dict[str, BookConfig], Key("by name", Named(TOTAL_TABLE))] = {}
    access: Annotated[Access | None, Key("who may act in the console", Nested(Access))] = None
    aliases: dict[str, str]
    histories: dict[str, HistorySource]
    intake: dict[str, Intake]
    warnings: tuple[str, ...]

    @property
    def watched(self) -> dict[str, BookConfig]:
        """The books and the totals, which run as books do."""
        return self.books | self.totals

    def shared_aliases(self, symbols: Container[str]) -> dict[str, str]:
        """Those of [feed], and any of [[feeds]] that can mean nothing else in a trade or a file."""
        meanings: dict[str, set[str]] = {}
        for layout in filter(None, (each.layout for each in self.feeds)):
            for name, symbol in layout.aliases.items():
                meanings.setdefault(name, set()).add(symbol)
        clear = {n: min(m) for n, m in meanings.items() if len(m) == 1 and n not in symbols}
        return clear | self.aliases
