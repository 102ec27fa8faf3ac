"""What a book puts out: events as CloudEvents 1.0, rejections, and entries for the archive.

Each struct is the `data` of one type of event.
"""

import hashlib
import uuid
from collections.abc import Callable
from datetime import UTC, date, datetime
from typing import Any
from urllib.parse import quote

import msgspec
from msgspec import UNSET, Struct, UnsetType

from models.backtest.score import Score
from streams.fields import rfc3339
from streams.output import Output

DIARY_VERSION = 1

Doubts = tuple[str, ...]


class Page(Struct):
    """An entry of the diary. Its name says what the body is."""

    version: int
    body: msgspec.Raw


class _Noted(Struct, kw_only=True):
    notes: Doubts | UnsetType = UNSET


class ForecastData(_Noted):
    portfolio: str
    day: date
    model: str
    level: float
    var: float | None
    es: float | None
    reason: str | None
    degraded: bool
    degraded_reasons: Doubts
    fit: str | None
    config: str
    revision: int


class ResultData(ForecastData):
    pnl: float
    actual_pnl: float
    exceeded: bool | None
    scored: bool
    days: int
    backtest: Score | None


class Contributor(Struct):
    symbol: str
    value: float


class Trigger(Struct, frozen=True):
    """What took a value past its threshold: a `trade`, a `position`, a `move` or the `close`.

    A move is of `symbol`, from its `previous` close to `price`.
    """

    kind: str
    symbol: str | None = None
    trade_id: str | None = None
    quantity: float | None = None
    price: float | None = None
    previous: float | None = None


class IncidentData(Struct):
    """The status shows open incidents so too, without the last two fields.

    An acknowledgement `covers` the value that it was given for.
    """

    portfolio: str
    incident: str
    kind: str
    limit: str | None
    measure: str
    severity: str
    level: float | None
    value: float
    threshold: float
    opened: datetime | None
    contributors: list[Contributor]
    acknowledged: bool
    clears_at: float | None = None
    trigger: Trigger | None = None
    cause: str | None = None
    covers: float | UnsetType | None = UNSET
    verified: bool | UnsetType = UNSET
    by: str | UnsetType = UNSET
    reason: str | UnsetType = UNSET
    max: float | UnsetType | None = UNSET
    until: datetime | UnsetType | None = UNSET
    degraded: bool | UnsetType = UNSET
    degraded_reasons: Doubts | UnsetType = UNSET


class IncidentStep(Struct):
    """One event of an incident, as the diary keeps it."""

    step: str
    time: datetime | None
    data: IncidentData


class ActionRecord(Struct, kw_only=True, omit_defaults=True):
    """A line of the audit trail: what someone did, or tried to and was `refused`.

    `time` is the book's, and `at` the wall clock's where that is known.
    """

    id: str
    action: str
    time: datetime | None
    by: str
    verified: bool
    reason: str
    at: datetime | None = None
    portfolio: str | None = None
    incident: str | None = None
    limit: str | None = None
    cause: str | None = None
    max: float | None = None
    until: datetime | None = None
    request: str | None = None
    subject: str | None = None
    refused: str | None = None


class RevisionData(Struct):
    revision: int
    config: str
    was: str
    by: str
    reason: str


class StaleData(Struct):
    symbol: str
    last_tick: datetime | UnsetType | None = UNSET


class CorrectionData(Struct):
    symbol: str
    day: date
    price: float
    was: float
    reason: str
    by: str
    bar: dict[str, float] | UnsetType = UNSET


class LossData(Struct):
    source: str
    reason: str


class ActionData(Struct):
    symbol: str
    day: date
    action: str
    action_id: str | None
    ratio: float | None
    offset: float | None
    dividend: float | None


class SettlementData(Struct):
    portfolio: str
    symbol: str
    day: date
    quantity: float
    price: float | None
    delivered: dict[str, float]


class LateTradeData(Struct):
    portfolio: str
    symbol: str
    day: date
    trade_id: str
    traded: datetime | None


class DismissalData(Struct):
    trade_id: str | None
    portfolio: str | None
    rejection: str
    by: str
    reason: str


class RefitData(Struct):
    model: str
    fit: str | None
    params: dict[str, float]
    series: dict[str, dict[str, float]]
    warnings: tuple[str, ...]


class FailureData(Struct):
    model: str
    fit: str | None
    reason: str | None


def moment(time: float | None) -> datetime | None:
    """A Unix time for showing; 0 is no time."""
    return datetime.fromtimestamp(time, UTC) if time else None


def name_for(*about: Any) -> str:
    """A short name that follows from what a thing is about, so that a repeat has the same."""
    return hashlib.sha256(msgspec.json.encode(about, enc_hook=plain)).hexdigest()[:12]


def plain(value: Any) -> Any:
    """A numpy number or array as Python's own, for encoding."""
    return value.tolist()


class Outbox:
    def __init__(self, book: str, digest: str, *, archiving: bool, scoring: bool = True) -> None:
        self.archiving, self.scoring = archiving, scoring
        self._book = book
        self.digest = digest
        self._source = f"/tailwatch/books/{quote(book, safe='')}"
        self.output = Output()

    def emit(self, kind: str, time: float, about: tuple[Any, ...], data: Struct) -> None:
        """Add an event whose id follows from what it is `about`, so a repeat has the same id.

        The configuration is part of the id: a worker that restarts from an older checkpoint
        with an edited desk file must not give a different figure the id of the first one.
        """
        name = msgspec.json.encode([self._book, self.digest, kind, *about], enc_hook=plain)
        event = {
            "specversion": "1.0",
            "id": str(uuid.UUID(bytes=hashlib.sha256(name).digest()[:16])),
            "source": self._source,
            "type": f"tailwatch.{kind}",
            "time": rfc3339(time),
            "datacontenttype": "application/json",
            "data": {"book": self._book, **msgspec.to_builtins(data, enc_hook=plain)},
        }
        self.output.events.append(msgspec.json.encode(event, enc_hook=plain))

    def note(self, name: str, entry: Struct) -> None:
        """Add to the diary. An entry that is written again replaces itself."""
        if self.archiving:
            body = msgspec.Raw(msgspec.msgpack.encode(entry, enc_hook=plain))
            self.output.diary.append((name, msgspec.msgpack.encode(Page(DIARY_VERSION, body))))

    def audit(self, record: ActionRecord) -> None:
        self.note(f"audit/{record.id}", record)

    def mark(self) -> Callable[[], None]:
        """A function that takes back all that has been put out since this call."""
        output = self.output
        events, archive, diary = len(output.events), len(output.archive), len(output.diary)

        def undo() -> None:
            del output.events[events:], output.archive[archive:], output.diary[diary:]

        return undo

    def drain(self) -> Output:
        output, self.output = self.output, Output()
        return output
