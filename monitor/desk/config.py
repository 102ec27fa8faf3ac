"""A desk file's contents, checked. Durations are in seconds."""

from pathlib import Path
from typing import Literal

from msgspec import Struct

from monitor.files.prices import ReadOptions
from streams.settings import KafkaSettings
from streams.ticks import FeedFormat

DEFAULT_MAX_JUMP = 0.15


class Instrument(Struct, frozen=True):
    """`fx` is (base, quote) for an exchange rate. No `currency` means the book's own."""

    symbol: str
    kind: Literal["spot", "future", "cash"] = "spot"
    currency: str | None = None
    multiplier: float = 1.0
    logs: bool = True
    fx: tuple[str, str] | None = None
    max_jump: float = DEFAULT_MAX_JUMP
    stale_after: float | None = None


class Limit(Struct, frozen=True):
    name: str
    measure: str
    warn: float | None
    max: float | None
    level: float | None = None
    basis: str = "live"
    clear: float = 0.95
    scenario: str | None = None


class Portfolio(Struct, frozen=True):
    positions: dict[str, float]
    limits: tuple[Limit, ...]


class Hours(Struct, frozen=True):
    """`open` and `close` are seconds after local midnight; None leaves them to the exchange."""

    calendar: str
    timezone: str | None
    open: float | None
    close: float | None


class BookConfig(Struct, frozen=True):
    """Everything that shapes a book's figures, apart from its instruments and history."""

    name: str
    currency: str
    hours: Hours
    window: int
    refit: int
    levels: tuple[float, ...]
    model: str
    challengers: tuple[str, ...]
    grace: float
    stale_after: float
    refresh: float | None
    stress: dict[str, dict[str, float]]
    portfolios: dict[str, Portfolio]

    @property
    def models(self) -> tuple[str, ...]:
        return (self.model, *self.challengers)


class HistorySource(Struct, frozen=True):
    """Where a book's closes are, and which of their columns it takes (None for all)."""

    paths: tuple[Path, ...]
    options: ReadOptions
    symbols: tuple[str, ...] | None


class Desk(Struct, frozen=True):
    path: Path
    kafka: KafkaSettings
    feed: FeedFormat | None
    aliases: dict[str, str]
    instruments: dict[str, Instrument]
    books: dict[str, BookConfig]
    histories: dict[str, HistorySource]
