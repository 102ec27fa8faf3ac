"""The desk topic: each revision of a running desk, with its files.

A revision's number is the wall clock in milliseconds, or one more than the last, so numbers go on
rising even if the topic is made again. Of two that are published at once, a lower one that comes
second is passed over by everyone.
"""

import asyncio
import logging
import time
from collections.abc import Callable
from typing import Protocol

import msgspec
from aiokafka import ConsumerRecord

from streams import clients
from streams.checkpoints import chunks
from streams.errors import Unreadable
from streams.frames import check_version
from streams.routes import Routes
from streams.settings import KafkaSettings
from streams.tail import Tail

log = logging.getLogger("tailwatch")

REVISION_VERSION = 1
KEPT_WHOLE = 10
"""Older revisions keep their note, and lose their files."""

_REVISION, _FILES = b"revision\0", b"files\0"


class Revision(msgspec.Struct, frozen=True):
    """`files` names their contents, which are in `count` chunks. `note` is the product's."""

    version: int
    number: int
    files: str
    count: int
    note: bytes


class RunningDesk(Protocol):
    """What the stages need of the desk. `routes` and `names` are those of its `revision`."""

    @property
    def revision(self) -> int: ...

    @property
    def routes(self) -> Routes: ...

    @property
    def names(self) -> list[str]: ...

    async def catch_up(self) -> None:
        """Return once it is under the last revision that was published before the call."""

    async def fetch(self, revision: int) -> None:
        """Return once a book can be put under a revision without waiting."""


class Revisions:
    """`known` are in order. `heard` is called with each as it comes."""

    def __init__(self, settings: KafkaSettings, heard: Callable[[Revision], None]) -> None:
        self.known: list[Revision] = []
        self.tail = Tail(settings, "desk", self._visit)
        self._settings, self._heard = settings, heard
        self._offsets: dict[bytes, int] = {}

    def next_number(self) -> int:
        return max([round(time.time() * 1000), *(each.number + 1 for each in self.known[-1:])])

    async def publish(self, number: int, name: str, files: bytes, note: bytes) -> None:
        pieces = chunks(files)
        revision = Revision(REVISION_VERSION, number, name, len(pieces), note)
        kept = {name, *(each.files for each in self.known[1 - KEPT_WHOLE :])}
        old = {key for each in self.known if each.files not in kept for key in _keys(each)}
        records: list[tuple[bytes, bytes | None]] = [
            *zip(_keys(revision), pieces, strict=True),
            (_REVISION + str(number).encode(), msgspec.msgpack.encode(revision)),
            *((key, None) for key in sorted(old & self._offsets.keys())),
        ]
        async with clients.running(clients.new_producer(self._settings)) as producer:
            topic = self.tail.partition.topic
            await clients.delivered([await producer.send(topic, v, k, 0) for k, v in records])
        await self.tail.catch_up()

    async def files(self, revision: Revision) -> bytes | None:
        """None if they are no longer kept."""
        keys = _keys(revision)
        if not all(key in self._offsets for key in keys):
            return None
        found: dict[bytes, bytes | None] = {}
        async with asyncio.timeout(2 * clients.DELIVERY_SECONDS):
            async with clients.reading(self._settings, self.tail.partition) as reader:
                first = max(min(self._offsets.get(key, 0) for key in keys), reader.start)
                async for record in reader.between(first, reader.end):
                    if record.key in keys:
                        found[record.key] = record.value
        pieces = [found.get(key) for key in keys]
        return None if None in pieces else b"".join(filter(None, pieces))

    def _visit(self, record: ConsumerRecord) -> None:
        key, what = record.key or b"", f"offset {record.offset} of {self.tail.partition.topic}"
        if key.startswith(_FILES):
            self._offsets[key] = record.offset
            if record.value is None:
                del self._offsets[key]
        elif key.startswith(_REVISION) and record.value:
            try:
                check_version(record.value, REVISION_VERSION, what)
                revision = msgspec.msgpack.decode(record.value, type=Revision)
            except (Unreadable, ValueError) as error:
                log.error("a revision of the desk is passed over: %s", error)
                return
            if not self.known or revision.number > self.known[-1].number:
                self.known.append(revision)
                self._heard(revision)


def _keys(revision: Revision) -> list[bytes]:
    return [_FILES + f"{revision.files}\0{index}".encode() for index in range(revision.count)]
