"""The archive and diary topics: a book's named entries, in chunks, kept without expiry."""

from collections.abc import Callable, Iterator

import msgspec
from aiokafka import ConsumerRecord, TopicPartition

from streams.checkpoints import chunk_key, chunks
from streams.clients import reading
from streams.errors import Unreadable
from streams.frames import check_version
from streams.settings import KafkaSettings
from streams.topics import ensure_topics

CHUNK_VERSION = 1


class _Chunk(msgspec.Struct):
    version: int
    index: int
    count: int
    data: bytes


def archive_messages(book: str, name: str, data: bytes) -> Iterator[tuple[bytes, bytes]]:
    """An entry's keys and values. An entry that is written again replaces itself."""
    pieces = chunks(data)
    for index, piece in enumerate(pieces):
        chunk = _Chunk(CHUNK_VERSION, index, len(pieces), piece)
        yield chunk_key(book, name, index), msgspec.msgpack.encode(chunk)


class Assembler:
    """Puts chunks together, and calls `visit` with each whole entry's book, name and data."""

    def __init__(self, topic: str, visit: Callable[[str, str, bytes], None]) -> None:
        self._topic, self._visit = topic, visit
        self._partial: dict[tuple[str, str], dict[int, bytes]] = {}

    def take(self, record: ConsumerRecord) -> None:
        """Raises Unreadable."""
        if record.value is None:
            return
        what = f"offset {record.offset} of {self._topic}"
        check_version(record.value, CHUNK_VERSION, what)
        try:
            chunk = msgspec.msgpack.decode(record.value, type=_Chunk)
            book, name = (record.key or b"").decode().split("\0")[:2]
        except ValueError as error:
            raise Unreadable(f"{what} is corrupt: {error}") from None
        pieces = self._partial.setdefault((book, name), {})
        pieces[chunk.index] = chunk.data
        if all(index in pieces for index in range(chunk.count)):
            del self._partial[book, name]
            self._visit(book, name, b"".join(pieces[index] for index in range(chunk.count)))


async def read_archive(
    settings: KafkaSettings, book: str, visit: Callable[[str, bytes], None], topic: str = "archive"
) -> None:
    """Call `visit` with the name and data of each whole entry of a book, oldest first."""
    layout = await ensure_topics(settings, create=False)
    if topic not in layout.partitions:
        return
    number = layout.book_partition(book, topic) if topic == "archive" else 0
    prefix = f"{book}\0".encode()
    entries = Assembler(settings.topic(topic), lambda _, name, data: visit(name, data))
    async with reading(settings, TopicPartition(settings.topic(topic), number)) as reader:
        async for record in reader.between(reader.start, reader.end):
            if (record.key or b"").startswith(prefix):
                entries.take(record)
