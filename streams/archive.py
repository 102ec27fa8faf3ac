"""The archive topic: a book's named entries, in chunks, kept without expiry."""

from collections.abc import Callable, Iterator

import msgspec
from aiokafka import TopicPartition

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


async def read_archive(
    settings: KafkaSettings, book: str, visit: Callable[[str, bytes], None]
) -> None:
    """Call `visit` with the name and data of each whole entry of a book, oldest first."""
    layout = await ensure_topics(settings, create=False)
    partition = TopicPartition(settings.topic("archive"), layout.book_partition(book, "archive"))
    prefix = f"{book}\0".encode()
    partial: dict[str, dict[int, bytes]] = {}
    async with reading(settings, partition) as reader:
        async for record in reader.between(reader.start, reader.end):
            if record.value is None or not (record.key or b"").startswith(prefix):
                continue
            what = f"offset {record.offset} of {partition.topic}"
            check_version(record.value, CHUNK_VERSION, what)
            try:
                chunk = msgspec.msgpack.decode(record.value, type=_Chunk)
                name = record.key.decode().split("\0")[1]
            except ValueError as error:
                raise Unreadable(f"{what} is corrupt: {error}") from None
            pieces = partial.setdefault(name, {})
            pieces[chunk.index] = chunk.data
            if all(index in pieces for index in range(chunk.count)):
                visit(name, b"".join(pieces[index] for index in range(chunk.count)))
                del partial[name]
