"""The topics: creating them, checking them, and which partition a book is in."""

import asyncio
import zlib
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiokafka import errors
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from msgspec import Struct

from streams.errors import SettingsError, StreamError
from streams.settings import KafkaSettings

_DAY_MS = 86_400_000
_SOURCE_CHECKPOINT_PARTITIONS = 16

# Only closed segments are compacted, so small ones keep the checkpoints' disk use down.
_CHECKPOINTS = {
    "cleanup.policy": "compact",
    "segment.bytes": str(64 << 20),
    "segment.ms": str(3_600_000),
}


class Layout(Struct, frozen=True):
    """The cluster's id, and the number of partitions of each of our topics, by short name."""

    cluster: str
    partitions: dict[str, int]

    def book_partition(self, book: str, topic: str = "frames") -> int:
        """Our own partitioner: client libraries differ in how they hash keys."""
        return zlib.crc32(book.encode()) % self.partitions[topic]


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
    }


@asynccontextmanager
async def administering(settings: KafkaSettings) -> AsyncIterator[AIOKafkaAdminClient]:
    admin = AIOKafkaAdminClient(**settings.connection())
    try:
        await admin.start()
        yield admin
    finally:
        await admin.close()


async def ensure_topics(settings: KafkaSettings, *, create: bool = True) -> Layout:
    """Create the topics that are missing, and check that the rest fit together."""
    wanted = _wanted(settings)
    names = {settings.topic(short): short for short in wanted}
    async with administering(settings) as admin:
        cluster = await admin.describe_cluster()
        existing = set(await admin.list_topics())
        missing = [name for name in names if name not in existing]
        if missing and not create:
            raise StreamError(f"Kafka has no topic {missing[0]}: no worker has run on this desk")
        if missing:
            replicas = settings.replication or min(3, len(cluster["brokers"]))
            new = [
                NewTopic(name, wanted[names[name]][0], replicas, None, wanted[names[name]][1])
                for name in missing
            ]
            for name, code, *detail in (await admin.create_topics(new)).topic_errors:
                _check_created(name, errors.for_code(code), detail)
        async with asyncio.timeout(30):
            while not (counts := await _partition_counts(admin, names)):
                await asyncio.sleep(0.1)
    if len({counts[short] for short in ("frames", "checkpoints", "archive")}) > 1:
        raise SettingsError(
            ", ".join(
                f"{settings.topic(s)} has {counts[s]}" for s in ("frames", "checkpoints", "archive")
            )
            + " partitions. They must match and never change: a book's state is found by them"
        )
    return Layout(cluster["cluster_id"] or "", counts)


def _check_created(name: str, error: type[errors.BrokerResponseError], detail: list[str]) -> None:
    if error in (errors.NoError, errors.TopicAlreadyExistsError):
        return
    reason = f"Kafka won't create the topic {name}: {next(iter(detail), None) or error.__name__}"
    raise errors.KafkaError(reason) if error.retriable else SettingsError(reason)


async def _partition_counts(admin: AIOKafkaAdminClient, names: dict[str, str]) -> dict[str, int]:
    """Nothing until every topic is there with a leader for each partition."""
    # Asking for a topic by name can make the broker create it, with the wrong settings.
    described = [topic for topic in await admin.describe_topics() if topic["topic"] in names]
    led = [
        t for t in described if t["partitions"] and all(p["leader"] >= 0 for p in t["partitions"])
    ]
    return {names[t["topic"]]: len(t["partitions"]) for t in led} if len(led) == len(names) else {}
