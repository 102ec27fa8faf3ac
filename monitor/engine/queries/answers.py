"""What the API, the page and the metrics are given. A figure that isn't known is None."""

from datetime import date, datetime
from typing import Any, TypeVar

from msgspec import UNSET, Struct, UnsetType
from msgspec.structs import replace

from monitor.engine.curves import Point
from monitor.engine.events import IncidentData
from monitor.engine.measure.attribution import Contribution
from monitor.engine.measure.track_record import ScoredDay
from monitor.instruments.sensitivities import Sensitivity


class Figures(Struct, kw_only=True):
    degraded: bool = False
    degraded_reasons: list[str] = []


class RiskFigure(Struct, kw_only=True):
    model: str | UnsetType = UNSET
    basis: str | UnsetType = UNSET
    level: float
    var: float | None
    es: float | None
    reason: str | None
    contributions: dict[str, Contribution] | UnsetType = UNSET
    factor_contributions: dict[str, Contribution] | UnsetType = UNSET
    contributions_time: datetime | UnsetType | None = UNSET


class LimitUse(Struct):
    """`utilization` is against the maximum as it stands, or the warning if there is no other.

    A limit `by` a tag has the value of one `group`. In a book that keeps bars, a live loss limit
    has the `chance` of being breached by the close.
    """

    name: str
    measure: str
    level: float | None
    basis: str
    value: float | None
    warn: float | None
    max: float | None
    raised_until: datetime | None
    utilization: float | None
    horizon: int = 1
    by: str | None = None
    group: str | None = None
    chance: float | UnsetType | None = UNSET


class RequestedRaise(Struct):
    """One that awaits approval."""

    request: str
    limit: str
    max: float
    until: datetime | None
    by: str
    verified: bool
    reason: str


class GroupRisk(Struct):
    """`var` and `es` are its contributions at the book's highest level."""

    net: float
    gross: float
    var: float | None
    es: float | None


class MemberRisk(Struct):
    """`var` and `es` are those of the member alone."""

    level: float
    var: float | None
    es: float | None
    contribution: Contribution | None


class MemberStatus(Struct):
    pnl: dict[str, float]
    gross: float
    risk: list[MemberRisk]


class Diversification(Struct):
    """The members' own figures less the total's, which their closing hours raise by `stagger`."""

    level: float
    var: float | None
    es: float | None
    stagger: float


class WorstDay(Struct):
    day: date
    loss: float


class Stress(Struct):
    scenarios: dict[str, float]
    worst_days: list[WorstDay]


class Unmodelled(Struct):
    quantity: float
    exposure: float | None


class Breaches(Struct):
    kind: str
    severity: str
    total: int
    acknowledged: int


class Ladder(Struct):
    """`pnl` has a row for each move of `volatility` (points) and a column for each of `price`
    (shares). `rate_pnl` has an entry for each move of `rates` (basis points)."""

    price: tuple[float, ...]
    volatility: tuple[float, ...]
    pnl: list[list[float]]
    rates: tuple[float, ...]
    rate_pnl: list[float]


class PortfolioStatus(Figures):
    """Each of `backtests` is a score, with its model, level and verdict."""

    pnl: dict[str, float]
    gross: float
    positions: dict[str, float]
    unmodelled: dict[str, Unmodelled]
    risk: list[RiskFigure]
    limits: list[LimitUse]
    incidents: list[IncidentData]
    breaches: list[Breaches]
    backtests: list[dict[str, Any]]
    record: list[ScoredDay]
    stress: Stress
    nav: float | None
    drawdown: float
    requests: list[RequestedRaise]
    tags: dict[str, dict[str, GroupRisk]]
    members: dict[str, MemberStatus] | UnsetType = UNSET
    diversification: list[Diversification] | UnsetType = UNSET
    notes: tuple[str, ...] = ()
    sensitivities: dict[str, Sensitivity] | UnsetType = UNSET
    ladder: Ladder | UnsetType = UNSET
    pnl_explained: dict[str, float] | UnsetType = UNSET


class ModelStatus(Struct):
    model: str
    fit: str | None
    last_refit: datetime | None
    failure: str | None
    warnings: tuple[str, ...]
    params: dict[str, float]
    series: dict[str, dict[str, float]]


class Bar(Struct):
    """Today so far. `rv` is the realized variance of the log price, over `hours` of ticks."""

    open: float | None
    high: float | None
    low: float | None
    rv: float | None
    hours: float | None


class InstrumentStatus(Struct):
    price: float | None
    time: datetime | None
    previous_close: float | None
    volatility: float | None
    stale: bool
    bar: Bar | UnsetType = UNSET


class OpenRejection(Struct):
    rejection: str
    cause: str
    reason: str
    portfolio: str | None
    symbol: str | None
    trade_id: str | None


class Timed(Figures, kw_only=True):
    """These fields are for whoever shows it to fill in, by the wall clock."""

    read_to: datetime | None = None
    out_of_date: bool = False
    silent_seconds: float | None = None


class BookStatus(Timed):
    book: str
    currency: str
    config: str
    model: str
    levels: tuple[float, ...]
    day: date
    time: datetime | None
    watermark: datetime | None
    grace_seconds: float
    last_close: datetime | None
    next_close: datetime | None
    last_tick: datetime | None
    stale: list[str]
    holidays_known_until: date | None
    rejections: list[OpenRejection]
    unlisted: dict[str, dict[str, float]]
    portfolios: dict[str, PortfolioStatus]
    models: list[ModelStatus]
    instruments: dict[str, InstrumentStatus]
    mean_correlation: float | None


class PortfolioBrief(Figures):
    """`var` and `es` are live, at the book's highest level; `zone` and `passed` its backtest's."""

    pnl: dict[str, float]
    var: float | None
    es: float | None
    official_var: float | None
    limits: list[LimitUse]
    incidents: list[IncidentData]
    requests: list[RequestedRaise]
    zone: str | None
    passed: bool | None


class BookBrief(Timed):
    book: str
    currency: str
    model: str
    level: float
    day: date
    time: datetime | None
    grace_seconds: float
    next_close: datetime | None
    last_tick: datetime | None
    stale: list[str]
    rejections: list[OpenRejection]
    portfolios: dict[str, PortfolioBrief]


class Holding(Struct):
    """`var` and `es` are its contributions at the book's highest level."""

    symbol: str
    quantity: float
    price: float | None
    previous_close: float | None
    exposure: float | None
    pnl: float | None
    var: float | None
    es: float | None
    stale: bool
    tags: dict[str, str]
    bar: Bar | UnsetType = UNSET


class PortfolioDetail(Timed):
    """`portfolios` has the one that was asked for, and `symbols` are all that it could trade."""

    book: str
    currency: str
    model: str
    levels: tuple[float, ...]
    day: date
    portfolios: dict[str, PortfolioStatus]
    holdings: list[Holding]
    curve: list[Point]
    symbols: tuple[str, ...]


class Outlook(Struct):
    gross: float
    risk: list[RiskFigure]
    limits: list[LimitUse]
    stress: Stress
    notes: tuple[str, ...] = ()
    sensitivities: dict[str, Sensitivity] | UnsetType = UNSET


class WhatIf(Figures):
    book: str
    portfolio: str
    model: str
    trades: dict[str, float]
    before: Outlook
    after: Outlook


class Remedy(Struct):
    """A trade, its gross `size` in money, and the limit's value `after` it."""

    symbol: str
    quantity: float
    size: float
    after: float


class Remedies(Figures):
    """The `trades` each take a limit from `value` to under `target`. The smallest is first."""

    book: str
    portfolio: str
    limit: str
    value: float
    target: float
    trades: list[Remedy]


Doubted = TypeVar("Doubted", bound=Figures)


def doubted(figures: Doubted, *doubts: str) -> Doubted:
    """The same figures, with more reasons to doubt them."""
    reasons = list(dict.fromkeys([*figures.degraded_reasons, *doubts]))
    return replace(figures, degraded=bool(reasons), degraded_reasons=reasons)
