"""The first stage: ticks and position messages in, a frame for each book out."""

import math
import time

from aiokafka import TopicPartition

from streams.checkpoints import Checkpoint, Checkpoints
from streams.clients import delivered
from streams.errors import Unreadable
from streams.frames import FRAME_VERSION, Frame, Part, Rejection, encode_frames
from streams.position_source import PositionSource
from streams.routes import Routes
from streams.settings import KafkaSettings
from streams.source import Source
from streams.stage import Batch, Claim, Stage
from streams.telemetry import Telemetry
from streams.tick_source import TickSource

HEARTBEAT_SECONDS = 1.0
BEHIND_SECONDS = 5.0
BEHIND_MESSAGES = 20_000


class SourceClaim(Claim):
    def __init__(self, partition: TopicPartition, store: Checkpoints, source: Source) -> None:
        super().__init__(partition, store)
        self.source = source
        self.caught_up = False
        self.told: tuple[float, bool] | None = None

    @property
    def behind(self) -> bool:
        waiting = bool(self.probes) and time.time() - self.probes[0][0] > BEHIND_SECONDS
        return not self.caught_up or waiting or self.end - self.position > BEHIND_MESSAGES


class ConflateStage(Stage[SourceClaim]):
    """On the `wall` clock, a drained partition's time moves on without any message."""

    name = "conflate"
    max_records = 10_000

    def __init__(
        self, settings: KafkaSettings, telemetry: Telemetry, routes: Routes, *, wall: bool
    ) -> None:
        super().__init__(
            settings, telemetry, [settings.topic("ticks"), settings.topic("positions")]
        )
        self._routes, self._wall = routes, wall
        self._heartbeat = 0.0

    def claim(self, partition: TopicPartition) -> SourceClaim:
        ticks, number = partition.topic == self.topics[0], partition.partition
        source: Source
        if ticks:
            source = TickSource(f"ticks/{number}", self._routes)
        else:
            source = PositionSource(f"positions/{number}", self._routes)
        place = (2 * number + ticks) % self.layout.partitions["source-checkpoints"]
        kept_in = TopicPartition(self.settings.topic("source-checkpoints"), place)
        return SourceClaim(partition, Checkpoints(self.settings, kept_in, source.name), source)

    async def restore(self, claim: SourceClaim, start: int) -> int:
        source = claim.source
        saved = (await claim.store.read([source.name])).get(source.name)
        if isinstance(saved, Unreadable):
            raise saved
        source.topic, source.offset = claim.partition.topic, start
        if saved is not None:
            source.restore(saved.parts.get("state", b""), start)
        return source.offset

    async def snapshot(self, claim: SourceClaim) -> dict[str, Checkpoint]:
        source = claim.source
        return {source.name: Checkpoint(source.offset, {"state": source.save()})}

    async def skip_to(self, claim: SourceClaim, offset: int) -> None:
        claim.source.skip_to(offset)

    async def process(self, batch: Batch[SourceClaim]) -> None:
        heartbeat = time.monotonic() >= self._heartbeat
        if heartbeat:
            self._heartbeat = time.monotonic() + HEARTBEAT_SECONDS
        now = time.time() if self._wall else math.inf
        frames: dict[str, list[Part]] = {}
        rejections: list[Rejection] = []
        for claim, records in batch:
            source = claim.source
            source.take(records, now)
            source.offset = claim.position
            self._note_drained(claim)
            status = source.clock.watermark, claim.behind
            told = claim.told
            everyone = told is None or told[1] != status[1] or (heartbeat and told != status)
            if everyone:
                claim.told = status
            parts, refused = source.collect(everyone=everyone)
            for book, part in parts.items():
                part.behind = status[1]
                frames.setdefault(book, []).append(part)
            rejections += refused
            if isinstance(source, TickSource) and records:
                self.telemetry.ticks.inc(source.ticks)
                self.telemetry.ignored.inc(source.ignored)
                source.ticks = source.ignored = 0
        if frames or rejections:
            stamps = (records[0].timestamp for _, records in batch if records)
            born = min(filter(None, stamps), default=None)
            await self._publish(frames, rejections, None if born is None else born / 1000)

    def _note_drained(self, claim: SourceClaim) -> None:
        while claim.probes and claim.probes[0][1] <= claim.position:
            drained_at, _ = claim.probes.pop(0)
            claim.caught_up = True
            if self._wall:
                claim.source.advance(drained_at)

    async def _publish(
        self, frames: dict[str, list[Part]], rejections: list[Rejection], born: float | None
    ) -> None:
        ticks, positions = (len(self.consumer.partitions_for_topic(topic)) for topic in self.topics)
        topic, sent = self.settings.topic("frames"), await self.publish_rejections(rejections)
        for book, parts in frames.items():
            partition = self.layout.book_partition(book)
            stamp = born if any(part.prices for part in parts) else None
            for value in encode_frames(Frame(FRAME_VERSION, ticks, positions, parts, stamp)):
                sent.append(await self.producer.send(topic, value, book.encode(), partition))
        await delivered(sent)
