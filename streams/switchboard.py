"""The console topic, by which workers tell and ask each other things.

Going through Kafka, a worker needs no address, and none needs to reach another.
"""

import asyncio
import contextlib
import logging
import uuid
import zlib
from collections.abc import Awaitable, Callable

import msgspec
from aiokafka import AIOKafkaProducer, ConsumerRecord, TopicPartition, errors

from streams import clients
from streams.checkpoints import chunks
from streams.frames import encode_frames, envelope
from streams.settings import KafkaSettings
from streams.tail import Tail
from streams.topics import Layout

log = logging.getLogger("tailwatch")

POST_VERSION = 1
SEND_SECONDS = 5.0
_MAX_UNFINISHED = 100


class _Post(msgspec.Struct):
    """Piece `index` of `count`. An answer has the `id` of its question."""

    version: int
    kind: str
    sender: str
    id: str
    book: str
    index: int
    count: int
    data: bytes


class Switchboard:
    """`told` is given another worker's news of a book. `asked` answers, or gives None if the book
    is not this worker's.
    """

    def __init__(
        self,
        settings: KafkaSettings,
        told: Callable[[str, bytes], None],
        asked: Callable[[str, bytes], Awaitable[bytes | None]],
    ) -> None:
        self._settings, self._told, self._asked = settings, told, asked
        self._name = uuid.uuid4().hex
        self._tail = Tail(settings, "console", self._visit, from_start=False)
        self._producer: AIOKafkaProducer | None = None
        self._broken = asyncio.Event()
        self._pieces: dict[tuple[str, str], list[bytes]] = {}
        self._waiting: dict[str, asyncio.Future[bytes]] = {}
        self._answering: set[asyncio.Task[None]] = set()

    async def run(self, layout: Layout) -> None:
        self._layout = layout
        await asyncio.gather(self._tail.run(), self._keep_producer())

    async def tell(self, book: str, news: bytes) -> None:
        await self._post("news", uuid.uuid4().hex, book, news)

    async def ask(self, book: str, question: bytes, seconds: float) -> bytes:
        """The answer of the book's owner. Raises one of `clients.TRANSIENT`."""
        name = uuid.uuid4().hex
        self._waiting[name] = asyncio.get_running_loop().create_future()
        try:
            await self._post("question", name, book, question)
            return await asyncio.wait_for(self._waiting[name], seconds)
        finally:
            del self._waiting[name]

    async def write_to(self, book: str, letter: bytes) -> None:
        """Put a letter in a book's log. Raises one of `clients.TRANSIENT`."""
        if self._producer is None:
            raise errors.KafkaConnectionError
        where = TopicPartition(self._settings.topic("frames"), self._layout.book_partition(book))
        await self._send(where, book.encode(), encode_frames(envelope(letter)))

    async def _post(self, kind: str, name: str, book: str, data: bytes) -> None:
        pieces = chunks(zlib.compress(data, 1))
        head = POST_VERSION, kind, self._name, name, book
        posts = (_Post(*head, index, len(pieces), piece) for index, piece in enumerate(pieces))
        await self._send(self._tail.partition, book.encode(), [*map(msgspec.msgpack.encode, posts)])

    async def _send(self, where: TopicPartition, key: bytes, values: list[bytes]) -> None:
        if (producer := self._producer) is None:
            raise errors.KafkaConnectionError
        try:
            async with asyncio.timeout(SEND_SECONDS):
                sent = [await producer.send(where.topic, v, key, where.partition) for v in values]
                await clients.delivered(sent)
        except clients.TRANSIENT:
            if self._producer is producer:
                self._producer = None
                self._broken.set()
            raise

    async def _keep_producer(self) -> None:
        """One that has failed is replaced, so that nothing that it holds is sent much later."""
        while True:
            with contextlib.suppress(*clients.TRANSIENT):
                async with clients.running(clients.new_producer(self._settings)) as producer:
                    self._broken.clear()
                    self._producer = producer
                    await self._broken.wait()
            await asyncio.sleep(0.5)

    def _visit(self, record: ConsumerRecord) -> None:
        try:
            post = msgspec.msgpack.decode(record.value or b"", type=_Post)
            if post.version > POST_VERSION or post.sender == self._name:
                return
            if post.kind == "answer" and post.id not in self._waiting:
                return
            pieces = [*self._pieces.pop((post.sender, post.id), ()), post.data]
            if len(pieces) != post.index + 1:
                return
            if len(pieces) < post.count:
                self._pieces = dict([*self._pieces.items()][-_MAX_UNFINISHED:])
                self._pieces[post.sender, post.id] = pieces
            else:
                self._take(post, zlib.decompress(b"".join(pieces)))
        except (ValueError, zlib.error) as error:
            topic = self._tail.partition.topic
            log.warning("offset %d of %s is passed over: %s", record.offset, topic, error)

    def _take(self, post: _Post, data: bytes) -> None:
        if post.kind == "news":
            self._told(post.book, data)
        elif post.kind == "question":
            self._answering.add(task := asyncio.create_task(self._answer(post, data)))
            task.add_done_callback(self._answering.discard)
        elif post.kind == "answer" and not self._waiting[post.id].done():
            self._waiting[post.id].set_result(data)

    async def _answer(self, post: _Post, question: bytes) -> None:
        if (answer := await self._asked(post.book, question)) is not None:
            with contextlib.suppress(*clients.TRANSIENT):
                await self._post("answer", post.id, post.book, answer)
