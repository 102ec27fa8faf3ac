"""What the wall clock adds to a status at the moment that it is shown. No event depends on it."""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

from msgspec.structs import replace

from monitor.engine.events import moment
from monitor.engine.market.market import Market
from monitor.engine.measure import trust
from monitor.engine.queries.answers import BookBrief, BookStatus, PortfolioDetail, doubted
from monitor.engine.state import BookState

# Until a book's pace is known: on the event clock a minute, and on the wall this share of the
# silence that makes a price stale.
UNKNOWN_PACE_SECONDS, UNKNOWN_PACE_SHARE = 60.0, 0.2

Shown = TypeVar("Shown", BookStatus, BookBrief, PortfolioDetail)


class Recency(NamedTuple):
    """What a status must be kept with, to be judged later. `heard` is 0 for a book on files."""

    reach: trust.Reach
    heard: float
    longest_silence: float | None
    stale_after: float
    holds_anything: bool
    session: tuple[float, float]
    pauses: list[tuple[float, float]]
    last_tick: float | None

    @classmethod
    def of(cls, state: BookState) -> "Recency":
        market, pace = state.market, state.market.today.pace
        return cls(
            state.trust.reach(),
            pace.heard,
            pace.longest_silence,
            market.config.stale_after,
            bool(state.portfolios.watched().any()),
            *_session(market),
            market.today.last_tick,
        )

    def silence(self, now: float, *, wall: bool) -> float | None:
        """For how long no price at all has come, if that is far longer than is usual."""
        since, usual = self.heard, self.longest_silence or UNKNOWN_PACE_SECONDS
        if wall:
            if not self.holds_anything or now > self.session[1]:
                return None
            since = max(since, self.session[0], *(end for at, end in self.pauses if at <= now))
            usual = self.longest_silence or UNKNOWN_PACE_SHARE * self.stale_after
        return now - since if now - since > usual else None


def _session(market: Market) -> tuple[tuple[float, float], list[tuple[float, float]]]:
    """When prices are due. A total has none of its own to wait for: its members say so."""
    if market.config.members:
        return (market.close, 0.0), []
    return (market.open, market.close), market.pauses


def shown(
    status: Shown, recency: Recency, now: float, faults: Sequence[str] | None, *, wall: bool
) -> Shown:
    """`faults` are the worker's own doubts about Kafka, and None for a book on files."""
    read: trust.Reach = recency.reach
    doubts: list[str] = []
    if faults is not None:
        doubts += trust.on_the_clock(read, now, wall=wall) + tuple(faults)
    return replace(
        all_doubted(status, *doubts),
        read_to=moment(read.oldest),
        out_of_date=faults is not None and trust.is_late(read, now),
        silent_seconds=recency.silence(now, wall=wall),
    )


def all_doubted(status: Shown, *doubts: str) -> Shown:
    """The book and each of its portfolios."""
    if not doubts:
        return status
    portfolios = {name: doubted(each, *doubts) for name, each in status.portfolios.items()}
    return replace(doubted(status, *doubts), portfolios=portfolios)
