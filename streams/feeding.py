"""Sending recorded messages to Kafka, with their watermarks."""

import asyncio
import time
from collections.abc import Iterable
from typing import Any

import msgspec
from aiokafka.partitioner import murmur2

from streams.clients import delivered, new_producer, running
from streams.fields import MAX_MESSAGE_BYTES, rfc3339
from streams.instructions import Watermark
from streams.pacing import Recorded
from streams.settings import KafkaSettings
from streams.topics import ensure_topics

_IN_FLIGHT = 5_000
_BEAT_SECONDS = 1.0


async def send_all(
    settings: KafkaSettings, messages: Iterable[Recorded | Watermark], speed: float | None
) -> int:
    """Send them at `speed` times their own pace, or at once; return how many, less watermarks."""
    layout = await ensure_topics(settings)
    async with running(new_producer(settings, linger_ms=5, max_batch_size=256 * 1024)) as producer:
        sender = _Sender(producer, settings, layout.partitions)
        began: tuple[float, float] | None = None
        for message in messages:
            when = message.watermark if isinstance(message, Watermark) else message.time
            if speed is not None and when is not None:
                began = began or (time.monotonic(), when)
                while (wait := began[0] + (when - began[1]) / speed - time.monotonic()) > 0:
                    await asyncio.sleep(min(wait, _BEAT_SECONDS))
                    if wait > _BEAT_SECONDS:
                        # Time passes between ticks too: a day closes, and a price goes stale.
                        reached = began[1] + (time.monotonic() - began[0]) * speed
                        await sender.send(Watermark(min(reached, when)))
            await sender.send(message)
        await sender.flush()
        return sender.count


class _Sender:
    def __init__(self, producer: Any, settings: KafkaSettings, partitions: dict[str, int]) -> None:
        self._producer, self._settings, self._partitions = producer, settings, partitions
        self._sent: list[asyncio.Future[Any]] = []
        self._hashes: dict[str | None, int] = {None: 0}
        self._withheld: Watermark | None = None
        self._any_tick = False
        self.count = 0

    async def send(self, message: Recorded | Watermark) -> None:
        if isinstance(message, Watermark):
            await self._broadcast("positions", message)
            # Files of trades alone must not make late the ticks that another feed will bring.
            if self._any_tick or message.close:
                await self._broadcast("ticks", message)
            else:
                self._withheld = message
            return
        if message.is_tick and not self._any_tick:
            self._any_tick = True
            if self._withheld is not None:
                await self._broadcast("ticks", self._withheld)
        topic = "ticks" if message.is_tick else "positions"
        key = None if message.key is None else message.key[:1000].encode(errors="replace")
        if message.key not in self._hashes:
            if len(self._hashes) > 100_000:
                self._hashes = {None: 0}
            self._hashes[message.key] = murmur2(key) & 0x7FFFFFFF  # As Kafka's own client does.
        partition = self._hashes[message.key] % self._partitions[topic]
        # Enough of an oversized message goes for the worker to reject it as such.
        await self._send(topic, message.value[: 2 * MAX_MESSAGE_BYTES], key, partition)
        self.count += 1

    async def flush(self) -> None:
        sent, self._sent = self._sent, []
        await delivered(sent)

    async def _broadcast(self, topic: str, watermark: Watermark) -> None:
        fields = {"watermark": rfc3339(watermark.watermark)} | (
            {"close": True} if watermark.close else {}
        )
        for partition in range(self._partitions[topic]):
            await self._send(topic, msgspec.json.encode(fields), None, partition)

    async def _send(self, topic: str, value: bytes, key: bytes | None, partition: int) -> None:
        self._sent.append(
            await self._producer.send(self._settings.topic(topic), value, key, partition)
        )
        if len(self._sent) >= _IN_FLIGHT:
            await self.flush()
