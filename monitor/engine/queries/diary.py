"""The books' past as the console and the reports tell it: days, incidents and the audit trail."""

import asyncio
import contextlib
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import TypeVar

import msgspec
from msgspec import Struct

from monitor.engine.events import (
    DIARY_VERSION,
    ActionRecord,
    IncidentData,
    IncidentStep,
    Page,
    Trigger,
)
from monitor.engine.measure.figures import DayResults
from streams.errors import Unreadable
from streams.frames import check_version

T = TypeVar("T")

KEPT_DAYS, KEPT_STEPS = 250, 5000

_NEVER = datetime.min.replace(tzinfo=UTC)


class StoryLine(Struct, omit_defaults=True):
    """A step of an incident, or something that a person did about it."""

    time: datetime | None
    step: str
    severity: str | None = None
    value: float | None = None
    threshold: float | None = None
    by: str | None = None
    verified: bool | None = None
    reason: str | None = None
    cause: str | None = None
    max: float | None = None
    until: datetime | None = None
    trigger: Trigger | None = None


class Story(IncidentData):
    """An incident as it last stood, with the `trigger` that opened it and its events' `peak`."""

    cleared: datetime | None = None
    peak: float = 0.0
    story: list[StoryLine] = msgspec.field(default_factory=list)


class Diary:
    """Unless it is `whole`, only each book's newest days and steps of incidents are kept."""

    def __init__(self, *, whole: bool = False) -> None:
        self._whole = whole
        self._days: dict[str, dict[str, DayResults]] = {}
        self._steps: dict[str, dict[str, IncidentStep]] = {}
        self._records: dict[str, dict[str, ActionRecord]] = {}
        self._awaited: dict[str, asyncio.Future[ActionRecord]] = {}

    def take(self, book: str, name: str, data: bytes) -> None:
        """Raises Unreadable."""
        kind, what = name.partition("/")[0], f"the diary's entry {name}"
        check_version(data, DIARY_VERSION, what)
        try:
            body = msgspec.msgpack.decode(data, type=Page).body
            if kind == "day":
                self._keep(
                    self._days, book, name, msgspec.msgpack.decode(body, type=DayResults), KEPT_DAYS
                )
            elif kind == "incident":
                self._keep(
                    self._steps,
                    book,
                    name,
                    msgspec.msgpack.decode(body, type=IncidentStep),
                    KEPT_STEPS,
                )
            elif kind == "audit":
                self.record(msgspec.msgpack.decode(body, type=ActionRecord), book)
        except ValueError as error:
            raise Unreadable(f"{what} is corrupt: {error}") from None

    def record(self, line: ActionRecord, book: str = "") -> None:
        """One without a book is about the whole desk. None is ever dropped."""
        self._records.setdefault(book, {})[line.id] = line
        if (awaited := self._awaited.get(line.id)) and not awaited.done():
            awaited.set_result(line)

    @contextlib.contextmanager
    def expecting(self, name: str) -> Iterator["asyncio.Future[ActionRecord]"]:
        """The record of an action that is about to be sent."""
        self._awaited[name] = asyncio.get_running_loop().create_future()
        try:
            yield self._awaited[name]
        finally:
            del self._awaited[name]

    def days(self, book: str) -> list[DayResults]:
        return sorted(self._days.get(book, {}).values(), key=lambda each: each.day)

    def audit(self) -> list[tuple[str | None, ActionRecord]]:
        """Oldest first, each with its book."""
        lines = [(b or None, r) for b, records in self._records.items() for r in records.values()]
        return sorted(lines, key=lambda line: line[1].at or line[1].time or _NEVER)

    def incidents(self, book: str, cleared_after: float | None = None) -> list[Story]:
        """Oldest first. With `cleared_after`, only those that have cleared since that time."""
        stories: dict[str, Story] = {}
        steps = list(self._steps.get(book, {}).values())
        if cleared_after is not None:
            ends = (each for each in steps if each.step == "cleared")
            wanted = {
                e.data.incident for e in ends if e.time and e.time.timestamp() > cleared_after
            }
            steps = [each for each in steps if each.data.incident in wanted]
        for step in steps:
            data, known = step.data, stories.get(step.data.incident)
            story = stories[data.incident] = Story(**msgspec.structs.asdict(data))
            if known:
                story.story, story.peak, story.trigger = known.story, known.peak, known.trigger
            story.peak = max(story.peak, data.value)
            story.cleared = step.time if step.step == "cleared" else None
            line = StoryLine(step.time, step.step, data.severity, data.value, data.threshold)
            if step.step == "acknowledged":
                line.by, line.reason = data.by or None, data.reason or None
                line.verified, line.cause = data.verified is True, data.cause
            elif step.step != "cleared":
                line.trigger = data.trigger
            story.story.append(line)
        for record in self._records.get(book, {}).values():
            if (found := stories.get(record.incident or "")) and not record.refused:
                found.cause = record.cause or found.cause
                if record.action != "acknowledge":
                    said = record.by, record.verified, record.reason, record.cause
                    sizes = record.max, record.until
                    found.story.append(
                        StoryLine(record.time, record.action, None, None, None, *said, *sizes)
                    )
        for story in stories.values():
            story.story.sort(key=lambda line: line.time or _NEVER)
        return list(stories.values())

    def _keep(
        self, kept: dict[str, dict[str, T]], book: str, name: str, entry: T, most: int
    ) -> None:
        entries = kept.setdefault(book, {})
        entries[name] = entry
        if not self._whole and len(entries) > most:
            del entries[next(iter(entries))]
