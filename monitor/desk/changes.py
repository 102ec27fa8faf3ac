"""What an edit of a desk changes, in words."""

from collections.abc import Iterator, Mapping
from typing import Any

import msgspec

from monitor.desk.config import BookConfig, Desk, Limit, Portfolio
from monitor.desk.history import BookSetup, DeskSetup

MAX_NAMED = 8

_TOLD_APART = {"portfolios", "books", "raises", "members", "shares_of_price", "stress"}


def changes(old: DeskSetup, new: DeskSetup) -> list[str]:
    found = [
        f"{_kind(setup)} {name}: removed, so nothing watches it. Its state stays in Kafka"
        for name, setup in old.watched.items()
        if name not in new.watched
    ]
    for name, setup in new.watched.items():
        if name in old.watched:
            found += [f"{_kind(setup)} {name}: {text}" for text in _book(old.watched[name], setup)]
        else:
            parts = setup.config.members or setup.config.portfolios
            found.append(f"{_kind(setup)} {name}: added, with {_some(parts)}")
    found += [f"access: {text}" for text in _fields(old.desk.access, new.desk.access)]
    before, after = (
        {s: d.instrument for s, d in each.desk.declared.items()} for each in (old, new)
    )
    listed = {s for each in (old, new) for b in each.books.values() for s in b.universe.symbols}
    if others := [s for s in before | after if s not in listed and before.get(s) != after.get(s)]:
        found.append(f"instruments that no book has yet: other terms for {_some(others)}")
    for name in old.books.keys() & new.books.keys():
        if old.desk.intake[name].accounts != new.desk.intake[name].accounts:
            before_, after_ = (each.desk.intake[name].accounts.values() for each in (old, new))
            if [each for each in before_ if each] != [each for each in after_ if each]:
                found.append(f"book {name}: other accounts")
    layouts = [
        (each.desk.feed, each.desk.feeds, each.desk.trades, each.desk.aliases)
        for each in (old, new)
    ]
    return found + ["the layout of a topic"] * (layouts[0] != layouts[1])


def reads_the_same(old: Desk, new: Desk) -> bool:
    """Whether a worker's consumers and decoders serve both."""

    def topics(desk: Desk) -> object:
        formats = [(each.name, each.format) for each in desk.feeds]
        formats += [(each.name, each.format) for each in desk.trades]
        return desk.kafka.ticks_topic, sorted(formats)

    return topics(old) == topics(new)


def _kind(setup: BookSetup) -> str:
    return "total" if setup.config.members else "book"


def _book(old: BookSetup, new: BookSetup) -> Iterator[str]:
    was, now = old.config, new.config
    yield from _fields(was, now, skip=_TOLD_APART)
    if list(was.members) != list(now.members):
        yield f"members: {_some(was.members)} -> {_some(now.members)}"
    for name in sorted(was.stress.keys() | now.stress.keys()):
        if was.stress.get(name) != now.stress.get(name):
            shocks = (_shown(each.stress.get(name)) for each in (was, now))
            yield f"scenario {name}: {' -> '.join(shocks)}"
    yield from _portfolios(was, now)
    yield from _instruments(old, new)
    if old.findings != new.findings:
        yield f"open findings in the history: {_some(old.findings)} -> {_some(new.findings)}"


def _portfolios(was: BookConfig, now: BookConfig) -> Iterator[str]:
    for name in sorted(was.portfolios.keys() - now.portfolios.keys()):
        if name in now.retired:
            yield f"portfolio {name}: retired, so its positions and record are dropped"
        else:
            yield f"portfolio {name}: left out. While it holds anything, the book is degraded"
    for name, portfolio in now.portfolios.items():
        start = "" if now.members else f"portfolio {name}: "
        if name not in was.portfolios:
            yield f"{start}added, with {_some(portfolio.positions)}"
        known = was.portfolios.get(name, msgspec.structs.replace(portfolio, limits=()))
        yield from (start + text for text in _portfolio(known, portfolio))


def _portfolio(was: Portfolio, now: Portfolio) -> Iterator[str]:
    if (was.positions, was.as_of) != (now.positions, now.as_of):
        yield "other positions, which a running portfolio ignores: send it a snapshot"
    yield from _fields(was, now, skip={"positions", "as_of", "limits"})
    before, after = ({limit.name: limit for limit in each.limits} for each in (was, now))
    for name in before | after:
        if name not in after:
            yield f"limit {name}: removed"
        elif name not in before:
            yield f"limit {name}: added, {_thresholds(after[name])}"
        else:
            yield from (f"limit {name}: {text}" for text in _fields(before[name], after[name]))


def _instruments(old: BookSetup, new: BookSetup) -> Iterator[str]:
    before, after = ({i.symbol: i for i in each.universe.instruments} for each in (old, new))
    was, now = ({*each.universe.symbols[: each.universe.modelled]} for each in (old, new))
    for symbols, what in (
        (now - was, "now has a history, so the models are fitted again"),
        (after.keys() - before.keys() - now, "added"),
        (before.keys() - after.keys(), "removed"),
        ((was - now) & after.keys(), "no longer has a history"),
    ):
        if symbols:
            yield f"{_some(sorted(symbols))}: {what}"
    edited = [symbol for symbol in after if before.get(symbol, after[symbol]) != after[symbol]]
    for symbol in edited[:MAX_NAMED]:
        yield from (f"{symbol}: {text}" for text in _fields(before[symbol], after[symbol]))
    if edited[MAX_NAMED:]:
        yield f"{_some(edited[MAX_NAMED:])}: other terms"
    yield from _fields(old.universe, new.universe, skip={"instruments", "modelled", "rates"})


def _fields(old: Any, new: Any, skip: set[str] | None = None) -> Iterator[str]:
    before, after = ({} if each is None else msgspec.structs.asdict(each) for each in (old, new))
    for name in before | after:
        was, now = before.get(name), after.get(name)
        if was == now or name in (skip or ()):
            continue
        if isinstance(now, msgspec.Struct) and (was is None or type(was) is type(now)):
            yield from _fields(was, now)
        else:
            yield f"{name}: {_shown(was)} -> {_shown(now)}"


def _thresholds(limit: Limit) -> str:
    amounts = {"warn": limit.warn, "max": limit.max}
    return ", ".join(f"{name} {_shown(value)}" for name, value in amounts.items() if value)


def _shown(value: Any) -> str:
    if isinstance(value, Mapping):
        return _some([f"{name} {_shown(each)}" for name, each in value.items()])
    if isinstance(value, tuple | list):
        return _some([_shown(each) for each in value])
    return "none" if value is None else f"{value:,.10g}" if isinstance(value, float) else str(value)


def _some(names: Any) -> str:
    listed = list(names)
    more = f" and {len(listed) - MAX_NAMED} more" * (len(listed) > MAX_NAMED)
    return ", ".join(listed[:MAX_NAMED]) + more or "none"
