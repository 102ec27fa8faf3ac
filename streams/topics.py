"""The topics: creating them, checking them, and which partition a book is in."""

import asyncio
import logging
import zlib
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiokafka.admin import AIOKafkaAdminClient
from msgspec import Struct

from streams.errors import SettingsError, StreamError
from streams.frames import Log
from streams.settings import KafkaSettings
from streams.topic_creation import TopicPlan, create_topics
from streams.topic_ids import describe_logs
from tailwatch_text.spelling import nearest

log = logging.getLogger("tailwatch")

_DAY_MS = 86_400_000
_SOURCE_CHECKPOINT_PARTITIONS = 16
_LATER = ("diary", "desk", "console")

# Only closed segments are compacted, so small ones keep the checkpoints' disk use down.
_CHECKPOINTS = {
    "cleanup.policy": "compact",
    "segment.bytes": str(64 << 20),
    "segment.ms": str(3_600_000),
}


class Layout(Struct, frozen=True):
    """The cluster's id, and by short name each topic's number of partitions and its log."""

    cluster: str
    partitions: dict[str, int]
    logs: dict[str, Log] = {}

    def book_partition(self, book: str, topic: str = "frames") -> int:
        """Our own partitioner: client libraries differ in how they hash keys."""
        return zlib.crc32(book.encode()) % self.partitions[topic]


class MissingTopic(StreamError):
    pass


def inputs(settings: KafkaSettings) -> list[str]:
    """The short names of the topics that a desk reads. Those of ticks start with `ticks`."""
    return ["ticks", "positions", *settings.other_inputs]


def _wanted(settings: KafkaSettings) -> dict[str, tuple[int, dict[str, str]]]:
    books = settings.book_partitions
    return {
        "ticks": (settings.partitions, {}),
        "positions": (1, {"retention.ms": str(30 * _DAY_MS)}),
        "events": (settings.partitions, {}),
        "rejected": (1, {}),
        "frames": (books, {"retention.ms": str(7 * _DAY_MS)}),
        "checkpoints": (books, _CHECKPOINTS),
        "source-checkpoints": (_SOURCE_CHECKPOINT_PARTITIONS, _CHECKPOINTS),
        "archive": (books, {"cleanup.policy": "compact"}),
        "diary": (1, {"cleanup.policy": "compact"}),
        "desk": (1, _CHECKPOINTS),
        "console": (1, {"retention.ms": "600000", "segment.ms": "600000"}),
    }


@asynccontextmanager
async def administering(settings: KafkaSettings) -> AsyncIterator[AIOKafkaAdminClient]:
    admin = AIOKafkaAdminClient(**settings.connection())
    try:
        await admin.start()
        yield admin
    finally:
        await admin.close()


async def ensure_topics(
    settings: KafkaSettings, *, create: bool = True, every: bool = False
) -> Layout:
    """Create the topics that are missing, and check that the rest fit together.

    Other systems' topics are never created: one that isn't there has no partitions. Without
    `every`, the topics that the first release lacked may be missing, so that its state can be read.
    """
    wanted = _wanted(settings)
    names = {settings.topic(short): short for short in wanted}
    theirs = {settings.topic(short): short for short in settings.other_inputs}
    async with administering(settings) as admin:
        cluster = await admin.describe_cluster()
        existing = set(await admin.list_topics())
        missing = [name for name in names if name not in existing]
        if missing and not (create or every) and names[missing[0]] in _LATER:
            names, missing = {n: short for n, short in names.items() if n not in missing}, []
        if missing and not create:
            raise MissingTopic(f"Kafka has no topic {missing[0]}: no worker has run on this desk")
        for name in missing:
            if name == settings.ticks_topic:
                hint = nearest(name, existing)
                log.warning("Kafka has no topic %s, so it is created, empty%s", name, hint)
        if missing:
            replicas = settings.replication or min(3, len(cluster["brokers"]))
            await create_topics(admin, {n: TopicPlan(*wanted[names[n]]) for n in missing}, replicas)
        async with asyncio.timeout(30):
            while not await _are_led(admin, missing):
                await asyncio.sleep(0.1)
            while True:
                found = await describe_logs(admin._client, [*names, *theirs])
                if all(found[name].partitions for name in names):
                    break
                await asyncio.sleep(0.1)
    logs = {short: found[name] for name, short in (names | theirs).items()}
    counts = {short: each.partitions for short, each in logs.items()}
    if len({counts[short] for short in ("frames", "checkpoints", "archive")}) > 1:
        raise SettingsError(
            ", ".join(
                f"{settings.topic(s)} has {counts[s]}" for s in ("frames", "checkpoints", "archive")
            )
            + " partitions. They must match and never change: a book's state is found by them"
        )
    return Layout(cluster["cluster_id"] or "", counts, logs)


async def _are_led(admin: AIOKafkaAdminClient, names: list[str]) -> bool:
    """Whether these topics are there, with a leader for each partition."""
    return not names or all(
        topic["partitions"] and all(partition["leader"] >= 0 for partition in topic["partitions"])
        for topic in await admin.describe_topics(names)
    )
