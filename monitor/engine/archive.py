"""The archive: all that went into each forecast, and each day's results, kept without expiry."""

from datetime import date
from importlib import metadata

from msgspec import Struct

from models.returns import Floats
from monitor.engine import codec
from monitor.engine.figures import ClosedDay, Figure, Result
from monitor.engine.lineup import Standing, Stored
from monitor.engine.state import State, Terms
from streams.errors import Unreadable
from streams.frames import check_version

ARCHIVE_VERSION = 1
RELEASE = metadata.version("tailwatch")


class Forecasts(Struct, frozen=True):
    """What the forecasts for `day` were made from. A model's draws are seeded by its spec.

    `carried` are the positions of the forecasts before, in the terms of `prices`. `spares` are
    the fits that stood in for a model that gave no forecast.
    """

    release: str
    day: date
    terms: Terms
    prices: Floats
    positions: dict[str, dict[str, float]]
    carried: dict[str, dict[str, float]]
    models: dict[str, Standing]
    figures: list[Figure]
    spares: dict[str, Stored]


class Results(Struct, frozen=True):
    day: date
    results: list[Result]


class _Packed(Struct):
    version: int
    body: bytes


def file_forecasts(state: State) -> None:
    if not state.out.archiving:
        return
    today = state.today
    entry = Forecasts(
        RELEASE,
        today.day,
        state.terms,
        today.market.previous,
        {name: holdings.held for name, holdings in state.ledger.portfolios.items()},
        today.carried,
        state.lineup.models,
        list(state.official.values()),
        {spec: Stored(spare) for spec in today.unsound if (spare := state.spare(spec))},
    )
    _file(state, f"forecasts/{today.day}/{today.issue}", entry)


def file_results(state: State, closed: ClosedDay) -> None:
    if state.out.archiving:
        _file(state, f"results/{closed.day}/{closed.revision}", Results(closed.day, closed.results))


def parse_name(name: str) -> tuple[str, date, int]:
    """An entry's kind (`forecasts` or `results`), its day, and its number among that day's."""
    try:
        kind, day, issue = name.split("/")
        return kind, date.fromisoformat(day), int(issue)
    except ValueError:
        raise Unreadable(f"the archive has an entry with the strange name {name!r}") from None


def unpack(data: bytes, kind: type[codec.T], name: str) -> codec.T:
    what = f"the archive's entry {name}"
    check_version(data, ARCHIVE_VERSION, what)
    return codec.decompress(codec.decode(data, _Packed, what).body, kind, what)


def _file(state: State, name: str, entry: Forecasts | Results) -> None:
    packed = _Packed(ARCHIVE_VERSION, codec.compress(entry))
    state.out.output.archive.append((name, codec.encode(packed)))
