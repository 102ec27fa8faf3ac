"""A book's state as named parts, so that a checkpoint rewrites only those that have changed.

The names of the stored structs' fields are the format. A struct may gain a field that has a
default; any other change needs a new version and a migration from the old one.
"""

from collections.abc import Mapping
from datetime import date
from itertools import chain
from operator import is_
from typing import Any

from msgspec import Raw, Struct, field
from msgspec.structs import replace

from models.core.errors import ModelError
from models.core.returns import Floats
from models.schedule import Fallback, Lineup
from monitor.engine import codec
from monitor.engine.curves import Curves
from monitor.engine.day.restatement import past_marks
from monitor.engine.events import Outbox
from monitor.engine.holdings.closed_trades import pack_days
from monitor.engine.holdings.holdings import Holdings
from monitor.engine.holdings.journal import Change
from monitor.engine.holdings.ledger import Ledger, Opening
from monitor.engine.holdings.portfolios import Notes, Portfolios
from monitor.engine.inbox import Inbox
from monitor.engine.market.bars import PastBars
from monitor.engine.market.market import Market, Today
from monitor.engine.market.past import Past
from monitor.engine.market.path import Page, Path
from monitor.engine.market.stress import PastDays
from monitor.engine.measure.figures import Figure, Published
from monitor.engine.measure.fitting import Refitter
from monitor.engine.measure.limits import Alarms
from monitor.engine.measure.models import Models
from monitor.engine.measure.track_record import Key, TrackRecord
from monitor.engine.settings import Settings
from monitor.engine.state import BookState
from monitor.engine.ties import Ties
from streams.errors import Unreadable
from streams.frames import check_version
from streams.instructions import Trade

BOOK_VERSION = 2
_CLOSED, _ANCHOR, _JOURNAL, _PATH = "closed/", "anchor/", "journal/", "path/"
_TRADES, _HOLDINGS, _MOST_HOLDINGS_PARTS = "trades/", "holdings", 1024


class _Head(Struct):
    """What changes within a day. Version 1 had the fields of all four in `today`."""

    version: int
    today: Raw
    notes: Raw = Raw()
    alarms: Raw = Raw()
    rest: Raw = Raw()


class _Rest(Struct):
    inbox: Inbox = field(default_factory=Inbox)
    issue: int = 0
    unsound: list[str] = []
    ties: Ties = field(default_factory=Ties)
    awaits: dict[str, dict[str, float]] = {}
    awaits_issue: int = 0


class _FirstOpening(Struct):
    """Version 1 had the closed days' trades in the opening, each with the close that counted it."""

    trades: dict[str, tuple[Trade, float]] = {}


class Saver:
    """Encodes a state, reusing the bytes of each part that is still the same object."""

    def __init__(self) -> None:
        self._encoded: dict[str, tuple[object, bytes]] = {}

    def parts(self, state: BookState) -> dict[str, bytes]:
        market, models, published = state.market, state.models, state.published
        ledger = state.portfolios.ledger
        replaced_whole = {
            "terms": market.settings,
            "past": market.past,
            "older": market.older,
            **({"bars": market.past_bars} if market.config.keeps_bars else {}),
            "spares": models.fallbacks,
            "lineup": models.lineup,
            "curves": state.curves,
            "profits": published.profits,
            **{f"{_ANCHOR}{anchor.session}": anchor for anchor in models.anchors},
            **{f"{_PATH}{number:06}": page for number, page in enumerate(market.path.pages())},
            **{f"{_JOURNAL}{at:012}": page for at, page in ledger.journal.changes.stored().items()},
        }
        values: dict[str, tuple[object, object]] = {n: (v, v) for n, v in replaced_whole.items()}
        values["opening"] = ledger.opening, replace(ledger.opening, closed={})
        # The record changes only when the forecasts are looked at again.
        values["official"] = published.forecasts, list(published.forecasts.values())
        values["record"] = published.forecasts, published.record.tables
        values |= self._holdings(ledger)
        awaited = published.awaits, published.awaits_issue
        rest = _Rest(state.inbox, published.issue, models.unsound, state.ties, *awaited)
        head = (market.today, state.portfolios.notes, state.alarms, rest)
        known = self._encoded
        self._encoded = {
            name: known[name]
            if known.get(name, (None,))[0] is token
            else (token, codec.encode(value))
            for name, (token, value) in values.items()
        }
        return {
            "head": codec.encode(_Head(BOOK_VERSION, *(Raw(codec.encode(each)) for each in head))),
            **{name: data for name, (_, data) in self._encoded.items()},
            **{f"{_CLOSED}{day}": data for day, data in published.closed.items()},
            **{f"{_TRADES}{close!r}": data for close, data in ledger.opening.closed.items()},
        }

    def _holdings(self, ledger: Ledger) -> dict[str, tuple[object, object]]:
        """A part for each portfolio, or for a few if the parts would be too many to list."""
        copies, parts = list(ledger.copies().items()), {}
        size = len(copies) // _MOST_HOLDINGS_PARTS + 1
        for at in range(0, len(copies), size):
            name, page = f"{_HOLDINGS}/{at:06}", dict(copies[at : at + size])
            known: Any = self._encoded.get(name, ({},))[0]
            same = known.keys() == page.keys() and all(map(is_, known.values(), page.values()))
            parts[name] = known if same else page, page
        return dict(parts)


def restore(parts: Mapping[str, bytes], book: str, out: Outbox, refitter: Refitter) -> BookState:
    """The state under the settings that it was saved with. Raises Unreadable."""
    what = f"the checkpoint of book {book!r}"

    def part(name: str, kind: type[codec.T]) -> codec.T:
        if name not in parts:
            raise Unreadable(f"{what} is corrupt: it has no part {name!r}")
        return codec.decode(parts[name], kind, f"part {name!r} of {what}")

    check_version(parts.get("head", b""), BOOK_VERSION, what)
    lineup = part("lineup", Lineup)
    try:
        for standing in lineup.models.values():
            _ = standing.state and standing.state.fitted
    except ModelError as error:
        raise Unreadable(f"{what} can't be read: {error}") from None
    anchors = [part(name, Lineup) for name in parts if name.startswith(_ANCHOR)]
    pages = (part(name, list[Change]) for name in sorted(parts) if name.startswith(_JOURNAL))
    head = part("head", _Head)

    def of_head(data: Raw, kind: type[codec.T]) -> codec.T:
        return codec.decode(bytes(data or head.today), kind, f"part 'head' of {what}")

    today, rest = of_head(head.today, Today), of_head(head.rest, _Rest)
    path = Path(part(name, Page) for name in sorted(parts) if name.startswith(_PATH))
    bars = part("bars", PastBars) if "bars" in parts else PastBars()
    market = Market(
        part("terms", Settings), today, part("past", Past), part("older", PastDays), path, bars
    )
    trades = pack_days(part("opening", _FirstOpening).trades.values())
    trades |= {float(n.removeprefix(_TRADES)): parts[n] for n in parts if n.startswith(_TRADES)}
    opening = replace(part("opening", Opening), closed=trades, close=today.start)
    ledger = Ledger(opening, chain.from_iterable(pages))
    # The sums were made in the order of arrival, and must stay the same to the last bit.
    holdings: dict[str, Holdings] = {}
    for name in sorted(name for name in parts if name.startswith(_HOLDINGS)):
        holdings |= part(name, dict[str, Holdings])
    if lacking := ledger.portfolios.keys() - holdings.keys():
        raise Unreadable(f"{what} is corrupt: it has no holdings for {min(lacking)!r}")
    ledger.restore(holdings)
    anchors.sort(key=lambda anchor: anchor.session)
    models = Models(
        market, lineup, anchors, part("spares", dict[str, Fallback]), rest.unsound, refitter
    )
    published = Published(
        TrackRecord(part("record", dict[Key, Floats])),
        {figure.key: figure for figure in part("official", list[Figure])},
        rest.issue,
        {
            date.fromisoformat(name.removeprefix(_CLOSED)): data
            for name, data in parts.items()
            if name.startswith(_CLOSED)
        },
    )
    if "profits" in parts:
        published.profits = part("profits", dict[str, dict[date, float]])
    published.awaits, published.awaits_issue = rest.awaits, rest.awaits_issue
    if head.version == 1:
        _mark_closed_days(market, published)
    portfolios = Portfolios(market, ledger, of_head(head.notes, Notes))
    alarms = of_head(head.alarms, Alarms)
    curves = part("curves", Curves) if "curves" in parts else Curves()
    held = market, portfolios, models, published, alarms
    return BookState(rest.inbox, *held, out, rest.ties, curves)


def _mark_closed_days(market: Market, published: Published) -> None:
    """Version 1 kept no terms with a closed day. Those of the checkpoint are the best there are."""
    before = market.past.before(market.valuer)
    for day in published.closed:
        if (row := market.past.row_of(day)) is not None:
            marks = past_marks(market, row, before[row])
            published.keep(replace(published.closed_day(day), marks=marks))
