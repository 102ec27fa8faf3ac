"""A book's state as named parts, so that a checkpoint rewrites only those that have changed.

The names of the stored structs' fields are the format. A struct may gain a field that has a
default; any other change needs a new version and a migration from the old one.
"""

from collections.abc import Mapping
from datetime import date
from itertools import chain

from msgspec import Struct

from models.errors import ModelError
from models.returns import Floats
from monitor.engine import codec
from monitor.engine.events import Outbox
from monitor.engine.figures import Figure
from monitor.engine.journal import Change
from monitor.engine.ledger import Holdings, Ledger, Opening
from monitor.engine.lineup import Lineup, Refitter, Spare
from monitor.engine.past import Past
from monitor.engine.record import Key, Record
from monitor.engine.state import State, Terms, Today
from monitor.engine.stress import PastDays
from streams.errors import Unreadable
from streams.frames import check_version

BOOK_VERSION = 1
_CLOSED, _ANCHOR, _JOURNAL = "closed/", "anchor/", "journal/"
_JOURNAL_PAGE = 2000


class _Head(Struct):
    version: int
    today: Today


class Saver:
    """Encodes a state, reusing the bytes of each part that is still the same object."""

    def __init__(self) -> None:
        self._encoded: dict[str, tuple[object, bytes]] = {}

    def parts(self, state: State) -> dict[str, bytes]:
        official, changes = state.official, state.ledger.journal.changes
        values: dict[str, tuple[object, object]] = {
            "terms": (state.terms, state.terms),
            "opening": (state.ledger.opening, state.ledger.opening),
            "past": (state.past, state.past),
            "older": (state.older, state.older),
            "spares": (state.spares, state.spares),
            "lineup": (state.lineup, state.lineup),
            # The record changes only when the forecasts are looked at again.
            "official": (official, list(official.values())),
            "record": (official, state.record.tables),
            **{f"{_ANCHOR}{a.session}": (a, a) for a in state.anchors},
        }
        known = self._encoded
        self._encoded = {
            name: known[name]
            if known.get(name, (None,))[0] is token
            else (token, codec.encode(value))
            for name, (token, value) in values.items()
        }
        return {
            "head": codec.encode(_Head(BOOK_VERSION, state.today)),
            "holdings": codec.encode(state.ledger.portfolios),
            **{
                f"{_JOURNAL}{at:012}": codec.encode(changes[at : at + _JOURNAL_PAGE])
                for at in range(0, len(changes), _JOURNAL_PAGE)
            },
            **{name: data for name, (_, data) in self._encoded.items()},
            **{f"{_CLOSED}{day}": data for day, data in state.closed.items()},
        }


def restore(parts: Mapping[str, bytes], book: str, out: Outbox, refitter: Refitter) -> State:
    """The state under the terms that it was saved with. Raises Unreadable."""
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
    ledger = Ledger(part("opening", Opening), chain.from_iterable(pages))
    # The sums were made in the order of arrival, and must stay the same to the last bit.
    ledger.portfolios = part("holdings", dict[str, Holdings])
    return State(
        part("terms", Terms),
        part("head", _Head).today,
        ledger,
        part("past", Past),
        part("older", PastDays),
        lineup,
        sorted(anchors, key=lambda anchor: anchor.session),
        {figure.key: figure for figure in part("official", list[Figure])},
        Record(part("record", dict[Key, Floats])),
        {
            date.fromisoformat(name.removeprefix(_CLOSED)): data
            for name, data in parts.items()
            if name.startswith(_CLOSED)
        },
        out,
        refitter,
        part("spares", dict[str, Spare]),
    )
