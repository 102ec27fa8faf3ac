"""Changing a running desk: what an edit would do, making it, and seeing that it is taken up."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator
from typing import NamedTuple

from monitor.desk.bundle import MAX_BUNDLE_BYTES, Bundle
from monitor.desk.changes import changes, reads_the_same
from monitor.desk.history import DeskSetup
from monitor.engine.book import Book
from monitor.errors import InputError
from monitor.live.editions import Editions
from monitor.web.board import decode_posted
from streams.errors import StreamError
from streams.switchboard import Switchboard
from streams.topics import Layout, ensure_topics

SILENCE_SECONDS, PATIENCE_SECONDS = 15.0, 120.0


class Plan(NamedTuple):
    """The `changes` from the revision `base`. With `same`, every file is as it was."""

    base: int
    changes: list[str]
    same: bool


async def plan(setup: DeskSetup, bundle: Bundle) -> Plan:
    """Raises InputError for an edit that can't be made while running."""
    if bundle.files is None:
        raise InputError(
            f"the desk's files are over {MAX_BUNDLE_BYTES >> 20} MiB, too large to send through "
            "Kafka: shorten the history, or restart the workers with them"
        )
    async with _editions(setup, bundle) as (editions, _):
        last = await editions.last()
    if last is None:
        raise InputError("no worker of this release has run on this desk: start one with it")
    if isinstance(last, str):
        raise InputError(f"the running desk can't be loaded ({last}): restart the workers instead")
    if not reads_the_same(last.setup.desk, setup.desk):
        raise InputError(
            "the edit changes which topics are read, so it needs the workers restarted"
        )
    for name, book in setup.watched.items():
        if name not in last.setup.watched or last.setup.watched[name].digest != book.digest:
            Book(book, seeding=False)  # Refuses a model that can't be fitted.
    same = editions.revisions.known[-1].files == bundle.fingerprint
    return Plan(last.edition.revision, changes(last.setup, setup), same)


async def apply(
    setup: DeskSetup, bundle: Bundle, base: int, by: str, reason: str
) -> tuple[int, dict[str, str]]:
    """Returns the new revision, and why each book that is not yet under it isn't."""
    pending = dict.fromkeys(setup.watched, "no worker reports it")
    number, heard = 0, time.monotonic()

    def told(book: str, news: bytes) -> None:
        nonlocal heard
        posted, heard = decode_posted(news), time.monotonic()
        if number and book in pending and posted.revision >= number and not posted.stopped:
            del pending[book]
        elif book in pending:
            pending[book] = posted.stopped or "it is still under an earlier revision"

    async def unanswered(book: str, question: bytes) -> None:
        return None

    async with _editions(setup, bundle) as (editions, layout):
        if editions.revisions.known[-1].number != base:
            raise StreamError("someone else has changed the desk meanwhile: run this again")
        listening = asyncio.create_task(Switchboard(setup.desk.kafka, told, unanswered).run(layout))
        try:
            number = await editions.publish("apply", by, reason)
            if all(each.number != number for each in editions.revisions.known):
                raise StreamError("someone else has changed the desk meanwhile: run this again")
            began = heard = time.monotonic()
            while pending and time.monotonic() < min(
                began + PATIENCE_SECONDS, heard + SILENCE_SECONDS
            ):
                await asyncio.sleep(0.1)
        finally:
            listening.cancel()
            await asyncio.wait([listening])
    return number, pending


@contextlib.asynccontextmanager
async def _editions(setup: DeskSetup, bundle: Bundle) -> AsyncIterator[tuple[Editions, Layout]]:
    layout = await ensure_topics(setup.desk.kafka, create=False)
    if "desk" not in layout.partitions:
        raise InputError("only workers of the first release have run on this desk: upgrade them")
    editions = Editions(setup, bundle)
    reading = asyncio.create_task(editions.revisions.tail.run())
    try:
        await editions.revisions.tail.catch_up()
        yield editions, layout
    finally:
        reading.cancel()
        await asyncio.wait([reading])
