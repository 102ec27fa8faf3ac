"""Following one of the desk's small topics, which every worker reads whole."""

import asyncio
from collections.abc import Callable

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition

from streams import clients
from streams.settings import KafkaSettings

CATCH_UP_SECONDS = 60.0


class Tail:
    """Gives each record of the topic's first partition to `visit`, and outlasts Kafka's absence.

    Without `from_start`, it skips what was written while it was not connected.
    """

    def __init__(
        self,
        settings: KafkaSettings,
        topic: str,
        visit: Callable[[ConsumerRecord], None],
        *,
        from_start: bool = True,
    ) -> None:
        self._settings, self._visit, self._from_start = settings, visit, from_start
        self.partition = TopicPartition(settings.topic(topic), 0)
        self._consumer: AIOKafkaConsumer | None = None
        self._position = 0
        self._whole = False

    async def run(self) -> None:
        reset = "earliest" if self._from_start else "latest"
        options = {"isolation_level": "read_uncommitted", "fetch_max_wait_ms": 500}
        while True:
            consumer = clients.new_consumer(self._settings, auto_offset_reset=reset, **options)
            try:
                async with clients.running(consumer):
                    consumer.assign([self.partition])
                    if self._from_start and self._position:
                        consumer.seek(self.partition, self._position)
                    await self._read(consumer)
            except clients.TRANSIENT:
                self._consumer = None
                await asyncio.sleep(1)

    async def catch_up(self) -> None:
        """Return once all that was written before the call has been visited."""
        async with asyncio.timeout(CATCH_UP_SECONDS):
            async with clients.running(clients.new_surveyor(self._settings)) as surveyor:
                end = (await surveyor.end_offsets([self.partition]))[self.partition]
            while self._consumer is None or self._position < end:
                await asyncio.sleep(0.02)

    async def once_whole(self) -> None:
        """As `catch_up` the first time, and at once after that."""
        if not self._whole:
            await self.catch_up()
            self._whole = True

    async def _read(self, consumer: AIOKafkaConsumer) -> None:
        while True:
            self._position = await consumer.position(self.partition)
            self._consumer = consumer
            for record in (await consumer.getmany(timeout_ms=500)).get(self.partition, ()):
                self._visit(record)
