"""Books asking for the ticks of symbols that the desk file doesn't give them.

A book learns of such a symbol from a trade, and its ticks may be with any worker. So the book's
owner leaves a note in the sources' compacted topic, which every worker reads.
"""

from collections.abc import Collection

import msgspec
from aiokafka import TopicPartition

from streams import clients
from streams.frames import check_version
from streams.settings import KafkaSettings
from streams.topics import Layout

NOTE_VERSION = 1
_KEY = b"following\0"


class _Note(msgspec.Struct):
    version: int
    symbols: list[str]


def note_partition(settings: KafkaSettings, layout: Layout) -> TopicPartition:
    """One that few desks' own checkpoints are in."""
    number = max(layout.partitions["source-checkpoints"] - 2, 0)
    return TopicPartition(settings.topic("source-checkpoints"), number)


def note(book: str, symbols: Collection[str]) -> tuple[bytes, bytes]:
    """Its key and value."""
    return _KEY + book.encode(), msgspec.msgpack.encode(_Note(NOTE_VERSION, sorted(symbols)))


class Following:
    """`wanted` has each book's symbols. It is replaced, not changed, when a note comes."""

    def __init__(self) -> None:
        self.wanted: dict[str, list[str]] = {}

    async def run(self, settings: KafkaSettings, layout: Layout) -> None:
        options = {"auto_offset_reset": "earliest", "fetch_max_wait_ms": 5000}
        consumer = clients.new_consumer(settings, isolation_level="read_uncommitted", **options)
        async with clients.running(consumer):
            consumer.assign([note_partition(settings, layout)])
            async for record in consumer:
                if record.value and (record.key or b"").startswith(_KEY):
                    book = record.key.removeprefix(_KEY).decode()
                    check_version(record.value, NOTE_VERSION, f"the note of book {book!r}")
                    symbols = msgspec.msgpack.decode(record.value, type=_Note).symbols
                    self.wanted = self.wanted | {book: symbols}
