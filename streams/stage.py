"""A consumer group's member: owning partitions, the commit order, and starting over.

Whatever goes wrong with Kafka, the cure is the same: drop all state, join the group again, and
carry on from the checkpoints.
"""

import asyncio
import contextlib
import logging
import math
import time
from collections.abc import Awaitable, Callable, Coroutine, Sequence
from typing import Any, ClassVar, Generic, TypeVar

import msgspec
from aiokafka import ConsumerRebalanceListener, ConsumerRecord, TopicPartition, errors

from streams import clients
from streams.assignor import EvenAssignor
from streams.checkpoints import Checkpoint, Checkpoints
from streams.errors import SettingsError
from streams.frames import Rejection
from streams.headway import Headway
from streams.settings import KafkaSettings
from streams.telemetry import Telemetry
from streams.topic_ids import describe_logs
from streams.topics import Layout, MissingTopic, ensure_topics

log = logging.getLogger("tailwatch")

CHECKPOINT_SECONDS = 2.0
FETCH_SECONDS = 0.1
POLL_SECONDS = 0.2
UPKEEP_SECONDS = 0.5
HANDOVER_SECONDS = 4.0
STUCK_SECONDS = 30.0
SURVEY_SECONDS = 3.0
REMAKE_SECONDS = 20.0
"""How long a topic that has been deleted is left for someone else to make again."""


class TopicChanged(errors.KafkaError):
    def __str__(self) -> str:
        return f"the topic {self.args[0]}"


class Claim:
    """An input partition that we own. It is `ready` once its checkpoints are read.

    `probes` are (time, end offset) pairs that we have not yet read up to: the clock was read
    first, so reaching the offset shows that nothing written by that time is still to come.
    `log` is the id of the topic, and `waiting` what outside us keeps it from being read on.
    `advanced` says that its state has got further since the last checkpoint, whatever its offset.
    """

    def __init__(self, partition: TopicPartition, store: Checkpoints) -> None:
        self.partition = partition
        self.log = ""
        self.waiting: str | None = None
        self.store = store
        self.ready = self.advanced = False
        self.position = 0
        self.end = 0
        self.committed = 0
        self.probes: list[tuple[float, int]] = []
        self.opening: asyncio.Task[None] | None = None
        self.writing = asyncio.Lock()

    @property
    def working(self) -> bool:
        """Whether some of what it has read is being worked on, on another thread."""
        return False

    @property
    def lag(self) -> int:
        """How many of its messages have not yet been acted on."""
        return max(self.end - self.position, 0)


Owned = TypeVar("Owned", bound=Claim)
Batch = list[tuple[Owned, list[ConsumerRecord]]]


class Stage(ConsumerRebalanceListener, Generic[Owned]):
    """Subclasses say what to do with a partition; `hand_over` takes a batch to their agent.

    It reads the topics with the short names `reads`, and starts over if any of those or of
    `writes` is made again or gains partitions.
    """

    name: ClassVar[str]
    max_records: int
    writes: ClassVar[tuple[str, ...]]

    def __init__(self, settings: KafkaSettings, telemetry: Telemetry, reads: Sequence[str]) -> None:
        self.settings, self.telemetry = settings, telemetry
        self.topics = {settings.topic(short): short for short in reads}
        self._headway = Headway()
        self.assignor: Any = EvenAssignor
        self.claims: dict[TopicPartition, Owned] = {}
        self.layout = Layout("", {})
        self.assigned = False
        self._confirmed = self._turned = time.monotonic()
        self._lock = asyncio.Lock()
        self._sound = False
        telemetry.restarts.labels(self.name)

    def claim(self, partition: TopicPartition) -> Owned | None:
        """A claim on a partition, or None if there is nothing for us in it."""
        raise NotImplementedError

    async def restore(self, claim: Owned, start: int) -> int:
        """Load the claim's state; return the offset to read from. `start` is the log's first."""
        raise NotImplementedError

    async def process(self, batch: Batch[Owned]) -> None:
        """Act on a poll's records, perhaps none, and return once the output is delivered."""
        raise NotImplementedError

    async def snapshot(self, claim: Owned) -> dict[str, Checkpoint]:
        raise NotImplementedError

    async def skip_to(self, claim: Owned, offset: int) -> None:
        """Report that the claim's position is gone from the log, which goes on from `offset`."""
        raise NotImplementedError

    def chores(self) -> list[Coroutine[Any, Any, None]]:
        """What else is to run for as long as a session does."""
        return []

    def tune_consumer(self) -> None:
        """Called for each session's consumer, before it reads."""

    async def rest(self, batch: Batch[Owned], seconds: float) -> None:
        """Return when the next poll is due, after a batch that took so many seconds."""

    @property
    def patience(self) -> float:
        """The seconds without progress after which the stage is in trouble."""
        return max(STUCK_SECONDS, 3 * self.settings.session_timeout)

    @property
    def in_group(self) -> bool:
        """Whether the group has lately confirmed what we own, so that nobody else can have it."""
        return self.assigned and time.monotonic() - self._confirmed < self.settings.session_timeout

    def trouble(self) -> str | None:
        """Why the stage is making no progress, or None."""
        now, patience = time.monotonic(), self.patience
        if now - self._confirmed > patience:
            return f"{self.name}: no answer from Kafka's group for {now - self._confirmed:.0f} s"
        if now - self._turned > 2 * patience:
            return f"{self.name}: no batch has finished for {now - self._turned:.0f} s"
        stuck = self._headway.trouble(patience)
        return stuck and f"{self.name}: {stuck}"

    async def run(
        self, layout: Layout, hand_over: Callable[[Batch[Owned]], Awaitable[None]]
    ) -> None:
        """Work until cancelled, or until an error that starting over can't cure."""
        self.layout = layout
        self._confirmed = self._turned = time.monotonic()
        while True:
            try:
                await self._session(hand_over)
            except errors.InvalidSessionTimeoutError:
                raise SettingsError(
                    "kafka.session_timeout: the broker refuses it; brokers usually need 6 s or more"
                ) from None
            except clients.FORBIDDEN as error:
                raise SettingsError(
                    f"Kafka denies this login a right that it needs: {error}"
                ) from None
            except clients.TRANSIENT as error:
                log.warning("%s: starting over after %s", self.name, str(error) or repr(error))
                self.telemetry.restarts.labels(self.name).inc()
                await asyncio.sleep(1)
                await self._find_topics()

    async def _find_topics(self) -> None:
        """They may be why the session ended. Wait until Kafka answers, and has them all."""
        missing_since = math.inf
        while True:
            try:
                async with asyncio.timeout(SURVEY_SECONDS * 5):
                    overdue = time.monotonic() - missing_since > REMAKE_SECONDS
                    self.layout = await ensure_topics(self.settings, create=overdue, every=True)
                    return
            except MissingTopic:
                missing_since = min(missing_since, time.monotonic())
            except clients.TRANSIENT:
                missing_since = math.inf
            await asyncio.sleep(0.5)

    async def on_partitions_revoked(self, revoked: Any) -> None:
        self.assigned = False
        await self.release()

    def on_partitions_assigned(self, assigned: Any) -> None:
        for partition in sorted(assigned):
            self.consumer.pause(partition)
            self.consumer.seek(partition, 0)
            self.take_on(partition)
        self._headway.keep_only(self.claims)
        self.assigned = True
        self._confirmed = self._turned = time.monotonic()

    def take_on(self, partition: TopicPartition) -> None:
        """Start to open one of our partitions, if there is anything for us in it."""
        if (claim := self.claim(partition)) is not None:
            claim.log = self.layout.logs[self.topics[partition.topic]].id
            self.claims[partition] = claim
            claim.opening = self.spawn(self._open(claim))

    async def release(self) -> None:
        """Give up every claim, with a last checkpoint if that can be had in good time."""
        claims = list(self.claims.values())
        for claim in claims:
            if claim.opening is not None:
                claim.opening.cancel()
        with contextlib.suppress(*clients.TRANSIENT):
            async with asyncio.timeout(HANDOVER_SECONDS):
                await asyncio.gather(*map(self._checkpoint, claims), return_exceptions=True)
                if self._sound and (offsets := self._offsets()):
                    await self.consumer.commit(offsets)
        await self._drop()

    async def publish_rejections(self, rejections: list[Rejection]) -> list["asyncio.Future[Any]"]:
        sent = []
        for rejection in rejections:
            self.telemetry.rejected.labels(rejection.cause).inc()
            kind, _, partition = rejection.source.rpartition("/")
            origin = {
                "topic": self.settings.topic(kind),
                "partition": int(partition),
                "offset": rejection.offset,
            }
            described = {"cause": rejection.cause, "reason": rejection.reason, "origin": origin}
            described |= {"rejection": rejection.name} if rejection.name else {}
            value = msgspec.json.encode(described | {"message": rejection.message})
            # A topic that someone has set to be compacted takes nothing without a key.
            key = f"{rejection.source}/{rejection.offset}".encode()
            sent.append(await self.producer.send(self.settings.topic("rejected"), value, key))
        return sent

    async def _session(self, hand_over: Callable[[Batch[Owned]], Awaitable[None]]) -> None:
        timeout_ms = round(1000 * self.settings.session_timeout)
        self.producer = clients.new_producer(self.settings, max_batch_size=256 * 1024)
        self.consumer = clients.new_consumer(
            self.settings,
            group_id=f"{self.settings.prefix}.{self.name}",
            partition_assignment_strategy=(self.assignor,),
            session_timeout_ms=timeout_ms,
            heartbeat_interval_ms=min(1000, timeout_ms // 5),
            fetch_max_wait_ms=round(1000 * FETCH_SECONDS),
            metadata_max_age_ms=30_000,
        )
        self._surveyor = clients.new_surveyor(self.settings)
        everyone = self.producer, self.consumer, self._surveyor
        self._failure: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._tasks: set[asyncio.Task[None]] = set()
        try:
            async with asyncio.timeout(clients.DELIVERY_SECONDS):
                for client in everyone:
                    await client.start()
            self._sound = True
            self.tune_consumer()
            # Asking for a topic that isn't there may create it, and it isn't ours to create.
            there = [name for name, short in self.topics.items() if self.layout.partitions[short]]
            self.consumer.subscribe(there, listener=self)
            self.spawn(self._poll(hand_over))
            for loop in (self._upkeep, self._keep_surveying, self._keep_checkpoints):
                self.spawn(loop())
            for chore in self.chores():
                self.spawn(chore)
            await self._failure
        finally:
            self._sound = self.assigned = False
            self._headway.failed(self.claims)
            for task in self._tasks:
                task.cancel()
            await asyncio.gather(self._drop(), *map(clients.stop, everyone))

    def spawn(self, work: Coroutine[Any, Any, None]) -> "asyncio.Task[None]":
        """Run a task whose failure ends the session."""
        failure, tasks = self._failure, self._tasks

        def ended(task: "asyncio.Task[None]") -> None:
            tasks.discard(task)
            error = None if task.cancelled() else task.exception()
            if task.cancelled() and not task.cancelling():
                error = errors.KafkaError("one of the client's own tasks was cancelled")
            if error and not failure.done():
                failure.set_exception(error)

        task = asyncio.create_task(work)
        tasks.add(task)
        task.add_done_callback(ended)
        return task

    async def _open(self, claim: Owned) -> None:
        consumer, partition = self.consumer, claim.partition
        # Fence first and confirm second: if we are ourselves a former owner that has just
        # woken, the commit fails, and we stop before reading or writing anything.
        async with asyncio.timeout(2 * clients.DELIVERY_SECONDS):
            await claim.store.fence()
            claim.committed = await consumer.committed(partition) or 0
            while not await self._commit({partition: claim.committed}):
                await asyncio.sleep(UPKEEP_SECONDS)
            start = (await consumer.beginning_offsets([partition]))[partition]
        claim.position = claim.committed = await self.restore(claim, start)
        await self._survey([claim])
        consumer.seek(partition, claim.position)
        consumer.resume(partition)
        claim.ready = True

    async def _poll(self, hand_over: Callable[[Batch[Owned]], Awaitable[None]]) -> None:
        while True:
            gone: dict[TopicPartition, int] = {}
            try:
                fetched = await self.consumer.getmany(
                    timeout_ms=1000 * POLL_SECONDS, max_records=self.max_records
                )
            except errors.OffsetOutOfRangeError as error:
                fetched, gone = {}, error.args[0]
            began = time.monotonic()
            batch = [(c, fetched.get(c.partition, [])) for c in self.claims.values() if c.ready]
            async with self._lock:
                batch = [entry for entry in batch if entry[0].ready]
                try:
                    for claim, _ in batch:
                        if claim.partition in gone:
                            await self._recover(claim)
                        # Ahead of the last record if a transaction's marker followed it.
                        claim.position = await self.consumer.position(claim.partition)
                    await hand_over(batch)
                except BaseException:
                    # The state may be ahead of what was delivered, so it must not be saved.
                    for claim, _ in batch:
                        claim.ready = False
                    raise
            self._turned = time.monotonic()
            await self.rest(batch, self._turned - began)

    async def _recover(self, claim: Owned) -> None:
        partition = claim.partition
        await self._check_topics()
        start = (await self.consumer.beginning_offsets([partition]))[partition]
        log.error(
            "%s partition %d has no offset %d any more: input is lost. Going on from %d",
            *(partition.topic, partition.partition, claim.position, start),
        )
        await self.skip_to(claim, start)
        self.consumer.seek(partition, start)
        claim.probes = []

    async def _keep_checkpoints(self) -> None:
        while True:
            await asyncio.sleep(CHECKPOINT_SECONDS)
            for claim in list(self.claims.values()):
                try:
                    await self._checkpoint(claim)
                except clients.TRANSIENT:
                    if self.claims.get(claim.partition) is claim:
                        raise

    async def _checkpoint(self, claim: Owned) -> None:
        """The commit order, which makes a repeat possible after a crash, but never a loss."""
        async with claim.writing:
            # 1. The events are published: a batch holds the lock until they are delivered.
            async with self._lock:
                if not (claim.ready and self._sound):
                    return
                checkpoints = await self.snapshot(claim)
                advanced, claim.advanced = claim.advanced, False
            # 2. The state is written, with the offsets that it covers.
            try:
                async with asyncio.timeout(clients.DELIVERY_SECONDS):
                    await claim.store.write(checkpoints)
            except BaseException:
                claim.ready = False
                raise
            # 3. The offsets are committed, by `_upkeep`. They are for lag monitors only.
            offsets = (saved.offset for saved in checkpoints.values())
            claim.committed = min(offsets, default=claim.committed)
            done = not checkpoints or claim.committed >= claim.end or claim.waiting is not None
            self._headway.saved(
                claim.partition, claim.committed, done=done or advanced, working=claim.working
            )

    async def _upkeep(self) -> None:
        began = time.monotonic()
        while True:
            await asyncio.sleep(UPKEEP_SECONDS)
            if not self.assigned:
                if time.monotonic() - max(began, self._confirmed) > 2 * clients.DELIVERY_SECONDS:
                    raise TimeoutError("a rebalance that never ends")
                continue
            asked = time.monotonic()
            async with asyncio.timeout(clients.DELIVERY_SECONDS):
                if offsets := self._offsets():
                    confirmed = await self._commit(offsets)
                else:
                    confirmed = bool(await self.consumer.topics())
                if confirmed:
                    self._confirmed = max(self._confirmed, asked)

    async def _keep_surveying(self) -> None:
        while True:
            await asyncio.sleep(UPKEEP_SECONDS)
            await self._survey([claim for claim in self.claims.values() if claim.ready])

    async def _survey(self, claims: list[Owned]) -> None:
        """Look for the ends of the partitions. While Kafka doesn't say, no time is vouched for."""
        now, partitions = time.time(), [claim.partition for claim in claims]
        try:
            async with asyncio.timeout(SURVEY_SECONDS):
                await self._check_topics()
                ends = await self._surveyor.end_offsets(partitions) if claims else {}
        except TopicChanged:
            raise
        except clients.TRANSIENT:
            self._surveyor._client.force_metadata_update()
            return
        for claim in claims:
            claim.end = ends[claim.partition]
            claim.probes = [*claim.probes[:1], (now, claim.end)]
            if self.claims.get(claim.partition) is claim:
                self.telemetry.lag.labels(*claim.partition).set(claim.lag)

    async def _check_topics(self) -> None:
        known = [self.layout.logs[short] for short in (*self.topics.values(), *self.writes)]
        found = await describe_logs(self._surveyor._client, [each.topic for each in known])
        for each in known:
            if found[each.topic] != each:
                raise TopicChanged(f"{each.topic} was deleted, made again or given more partitions")

    def _offsets(self) -> dict[TopicPartition, int]:
        return {partition: c.committed for partition, c in self.claims.items() if c.ready}

    async def _commit(self, offsets: dict[TopicPartition, int]) -> bool:
        """A commit carries the group's generation, so its success shows what we own."""
        try:
            await self.consumer.commit(offsets)
        except (errors.CommitFailedError, errors.IllegalStateError):
            return False
        return True

    async def _drop(self) -> None:
        claims, self.claims = list(self.claims.values()), {}
        for claim in claims:
            claim.ready = False
            self.telemetry.lag.labels(*claim.partition)
            self.telemetry.lag.remove(*claim.partition)
        await asyncio.gather(*(claim.store.close() for claim in claims))
