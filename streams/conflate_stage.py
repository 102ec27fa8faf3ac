"""The first stage: ticks and position messages in, a frame for each book out."""

import asyncio
import math
import time
from collections.abc import Coroutine, Mapping
from typing import Any, TypeGuard

from aiokafka import ConsumerRecord, TopicPartition

from streams.batches import Records
from streams.bursts import take_in_bursts
from streams.checkpoints import Checkpoint, Checkpoints
from streams.clients import delivered
from streams.errors import Unreadable
from streams.fetching import fetch_more, gather_for, read_whole
from streams.following import Following
from streams.formats.decoders import Decoder, decoder_for
from streams.frames import FRAME_VERSION, Frame, Part, Rejection, encode_frames
from streams.notices import Notices
from streams.position_source import PositionSource
from streams.revisions import RunningDesk
from streams.settings import LONGEST_GATHER_SECONDS, KafkaSettings
from streams.source import Source
from streams.stage import FETCH_SECONDS, Batch, Claim, Stage
from streams.telemetry import Telemetry
from streams.tick_source import TickSource
from streams.topics import inputs
from streams.unfit import Unfit

HEARTBEAT_SECONDS = 1.0
BEHIND_SECONDS = 5.0
POLL_RECORDS = 20_000
"""The most that a poll takes, or takes for each `FETCH_SECONDS` of a longer gap."""

# A poll costs much the same for one tick as for hundreds, and then costs each book a frame. So
# while records keep coming, they gather between polls, for longer the more books they concern.
GAP_SECONDS_A_FRAME, FREE_FRAMES = 0.006, 2
WORTH_A_SLEEP_SECONDS = 0.01


class SourceClaim(Claim):
    def __init__(self, partition: TopicPartition, store: Checkpoints, source: Source) -> None:
        super().__init__(partition, store)
        self.source = source
        self.read_to = 0.0
        self.held_back = False
        self.wanted: Mapping[str, list[str]] = {}
        self.told: tuple[bool, str | None] | None = None

    def is_behind(self, a_poll: int) -> bool:
        return not self.read_to or self.overdue or self.end - self.position > a_poll

    @property
    def overdue(self) -> bool:
        return bool(self.probes) and time.time() - self.probes[0][0] > BEHIND_SECONDS


class ConflateStage(Stage[SourceClaim]):
    """On the `wall` clock, a drained partition's time moves on without any message."""

    name = "conflate"
    max_records = POLL_RECORDS
    writes = ("frames", "source-checkpoints")

    def __init__(
        self, settings: KafkaSettings, telemetry: Telemetry, desk: RunningDesk, *, wall: bool
    ) -> None:
        super().__init__(settings, telemetry, inputs(settings))
        self._desk, self._wall = desk, wall
        self._revision, self._routes = desk.revision, (routes := desk.routes)
        self._heartbeat = self._gap = 0.0
        self._following = Following()
        formats = {each.name: each.format for each in routes.feeds}
        formats |= {each.name: each.format for each in routes.trades}
        self._decoders, self._unfit, self._notices = {}, {}, {}
        for topic, short in self.topics.items():
            self._decoders[topic] = decoder_for(formats.get(short, "json"), settings)
            self._unfit[topic] = Unfit(topic, "tick" if short.startswith("ticks") else "trade")
            self._notices[topic] = Notices(topic)

    def chores(self) -> list[Coroutine[Any, Any, None]]:
        return [self._following.run(self.settings, self.layout)]

    def tune_consumer(self) -> None:
        sources = {t: self._source(TopicPartition(t, 0)) for t in self.topics}
        plain = (
            t
            for t, source in sources.items()
            if type(self._decoders[t]) is Decoder and _is_plain(source)
        )
        read_whole(self.consumer, list(plain))

    async def rest(self, batch: Batch[SourceClaim], seconds: float) -> None:
        times = max(self._gap / FETCH_SECONDS, 1.0)
        self.max_records = round(times * POLL_RECORDS)
        fetch_more(self.consumer, times)
        busy = [claim for claim, records in batch if records and claim.ready]
        gap = self._gap if busy and not any(map(self._has_more, busy)) else 0.0
        gather_for(self.consumer, gap, FETCH_SECONDS)
        # Each broker answers by itself, so a cluster's answers come more often than that.
        if gap > WORTH_A_SLEEP_SECONDS:
            await asyncio.sleep(gap - seconds)

    def _has_more(self, claim: SourceClaim) -> bool:
        """Whether it had more than was taken, as of the last fetch."""
        return bool((self.consumer.last_stable_offset(claim.partition) or 0) > claim.position)

    def claim(self, partition: TopicPartition) -> SourceClaim:
        source = self._source(partition)
        place = 2 * partition.partition + isinstance(source, TickSource)
        place %= self.layout.partitions["source-checkpoints"]
        kept_in = TopicPartition(self.settings.topic("source-checkpoints"), place)
        return SourceClaim(partition, Checkpoints(self.settings, kept_in, source.name), source)

    def _source(self, partition: TopicPartition) -> Source:
        short, routes = self.topics[partition.topic], self._desk.routes
        name, decode = f"{short}/{partition.partition}", self._decoders[partition.topic]
        if short.startswith("ticks"):
            layouts = [each.layout for each in routes.feeds if each.name == short]
            return TickSource(name, routes, layouts, decode)
        layout = next((each.layout for each in routes.trades if each.name == short), None)
        return PositionSource(name, routes, layout, decode, self._notices[partition.topic])

    async def restore(self, claim: SourceClaim, start: int) -> int:
        # The last owner may have gone on to a newer revision, and no source may go back.
        await self._desk.catch_up()
        source = claim.source = self._source(claim.partition)
        saved = (await claim.store.read([source.name])).get(source.name)
        if isinstance(saved, Unreadable):
            raise saved
        source.topic, source.offset = claim.partition.topic, start
        if saved is not None:
            source.restore(saved.parts.get("state", b""), start)
            if saved.log and claim.log and saved.log != claim.log:
                source.start_over(start)
        return source.offset

    async def snapshot(self, claim: SourceClaim) -> dict[str, Checkpoint]:
        source = claim.source
        return {source.name: Checkpoint(source.offset, {"state": source.save()}, claim.log)}

    async def skip_to(self, claim: SourceClaim, offset: int) -> None:
        claim.source.skip_to(offset)

    async def process(self, batch: Batch[SourceClaim]) -> None:
        heartbeat = time.monotonic() >= self._heartbeat
        if heartbeat:
            self._heartbeat = time.monotonic() + HEARTBEAT_SECONDS
        now = time.time() if self._wall else math.inf
        frames: dict[str, list[Part]] = {}
        rejections: list[Rejection] = []
        self._revision, self._routes = self._desk.revision, self._desk.routes
        for claim, records in batch:
            if claim.source.routes is not self._routes:
                former, claim.source = claim.source, self._source(claim.partition)
                claim.source.succeed(former)
                claim.wanted, claim.told = {}, None
            source = claim.source
            decoder = self._decoders[claim.partition.topic]
            wanted = self._following.wanted
            if isinstance(source, TickSource) and wanted and wanted is not claim.wanted:
                source.follow(wanted)
                claim.wanted = wanted
            if isinstance(records, Records) and _is_plain(source):
                take_in_bursts(source, records, now)
            else:
                source.take(self._readable(claim, records, decoder), now)
            source.offset = claim.position
            self._note_drained(claim)
            claim.waiting = (claim.held_back and decoder.waiting) or self._blocked(claim)
            told, claim.told = claim.told, (claim.is_behind(self.max_records), claim.waiting)
            parts, refused = source.collect(everyone=heartbeat or told != claim.told)
            for book, part in parts.items():
                (part.behind, part.waiting), part.read_to = claim.told, claim.read_to
                frames.setdefault(book, []).append(part)
            rejections += refused
            self._count(claim)
        if not heartbeat:
            wanted_gap = GAP_SECONDS_A_FRAME * (len(frames) - FREE_FRAMES)
            self._gap = min(max(wanted_gap, self.settings.gather), LONGEST_GATHER_SECONDS)
        if frames or rejections:
            stamps = (records[0].timestamp for _, records in batch if records)
            born = min(filter(None, stamps), default=None)
            await self._publish(frames, rejections, None if born is None else born / 1000)

    def _readable(
        self, claim: SourceClaim, records: list[ConsumerRecord], decoder: Decoder
    ) -> list[ConsumerRecord]:
        """The records before the first whose schema is still to be fetched. The rest come again."""
        count = decoder.readable(records)
        if count < len(records):
            claim.held_back, claim.position = True, records[count].offset
            self.consumer.pause(claim.partition)
            self.consumer.seek(claim.partition, claim.position)
            return records[:count]
        if claim.held_back and not decoder.fetching:
            claim.held_back = False
            self.consumer.resume(claim.partition)
        return records

    def _count(self, claim: SourceClaim) -> None:
        source, unfit = claim.source, self._unfit[claim.partition.topic]
        if not unfit.settled:
            unfit.note(source.taken.total(), source.ignored, source.why_ignored)
        if isinstance(source, TickSource) and source.ticks:
            self.telemetry.ticks.inc(source.ticks)
            source.ticks = 0
        if source.ignored:
            self.telemetry.ignored.inc(source.ignored)
            source.ignored = 0

    def _note_drained(self, claim: SourceClaim) -> None:
        while claim.probes and claim.probes[0][1] <= claim.position:
            claim.read_to, _ = claim.probes.pop(0)
            if self._wall:
                claim.source.advance(claim.read_to)

    def _blocked(self, claim: SourceClaim) -> str | None:
        if claim.overdue and self.consumer.last_stable_offset(claim.partition) == claim.position:
            return "another producer's transaction is still open"
        return None

    async def _publish(
        self, frames: dict[str, list[Part]], rejections: list[Rejection], born: float | None
    ) -> None:
        logs = {short: self.layout.logs[short] for short in self.topics.values()}
        counts, now = (logs["ticks"].partitions, logs["positions"].partitions), time.time()
        topic, sent = self.settings.topic("frames"), await self.publish_rejections(rejections)
        for book, parts in frames.items():
            partition = self.layout.book_partition(book)
            stamp = born if any(part.prices for part in parts) else None
            route = self._routes.books.get(book)
            config = route.config if route else ""
            for value in encode_frames(
                Frame(FRAME_VERSION, *counts, parts, stamp, logs, now, config, self._revision)
            ):
                sent.append(await self.producer.send(topic, value, book.encode(), partition))
        await delivered(sent)


def _is_plain(source: Source) -> TypeGuard[TickSource]:
    return isinstance(source, TickSource) and source.in_our_form
