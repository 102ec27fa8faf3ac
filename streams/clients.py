"""Starting and stopping aiokafka's clients, and reading a partition with them."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator, Coroutine, Iterator
from typing import Any

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, ConsumerRecord, TopicPartition, errors
from aiokafka.errors import KafkaConnectionError, KafkaError, NodeNotReadyError

from streams.errors import StreamError
from streams.patches import mend_clients
from streams.settings import KafkaSettings

STOP_SECONDS = 1.5
DELIVERY_SECONDS = 60.0

TRANSIENT = (KafkaError, TimeoutError, OSError)
"""What starting over may cure."""

FORBIDDEN = (
    errors.GroupAuthorizationFailedError,
    errors.TopicAuthorizationFailedError,
    errors.TransactionalIdAuthorizationFailed,
)

mend_clients()


def new_producer(settings: KafkaSettings, **options: Any) -> AIOKafkaProducer:
    """Idempotent, so that its retries neither repeat nor reorder messages."""
    return AIOKafkaProducer(enable_idempotence=True, **settings.connection(), **options)


def new_consumer(settings: KafkaSettings, **options: Any) -> AIOKafkaConsumer:
    """It never moves by itself: an offset that has expired is an error for us to report."""
    usual = {
        "enable_auto_commit": False,
        "auto_offset_reset": "none",
        "isolation_level": "read_committed",
        "fetch_max_wait_ms": 20,
    }
    return AIOKafkaConsumer(**settings.connection(), **(usual | options))


def new_surveyor(settings: KafkaSettings) -> AIOKafkaConsumer:
    """For end offsets. Those of a consumer of committed records stop at any open transaction."""
    return new_consumer(settings, isolation_level="read_uncommitted")


def quiet_about_dropped_clients(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """A loop's exception handler. A client that fails leaves its error in futures of its own, and
    asyncio would print a traceback for each, long after the stage has reported it and gone on.
    """
    if "future" not in context or not isinstance(context.get("exception"), KafkaError):
        loop.default_exception_handler(context)


@contextlib.contextmanager
def reaching(settings: KafkaSettings) -> Iterator[None]:
    """For a command that runs once: turn a failure to reach Kafka into one clear message."""
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)
    try:
        yield
    except BrokenPipeError:
        raise
    except TRANSIENT as error:
        raise StreamError(
            f"Kafka at {', '.join(settings.brokers)}: {explained(error, settings)}"
        ) from None


def explained(error: Exception, settings: KafkaSettings) -> str:
    """aiokafka reports a refused login or certificate as it does a broker that is down."""
    tokens = settings.connection().get("sasl_oauth_token_provider")
    if tokens is not None and tokens.failure:
        return str(tokens.failure)
    if not isinstance(error, KafkaConnectionError | NodeNotReadyError):
        return str(error) or "no answer in time"
    checks = [
        "that it is running",
        *["the TLS settings"] * settings.tls,
        *["the login"] * bool(settings.sasl),
    ]
    return f"can't connect. Check {', and '.join(checks)}"


@contextlib.asynccontextmanager
async def running(client: Any) -> AsyncIterator[Any]:
    try:
        await client.start()
        yield client
    finally:
        await stop(client)


async def stop(client: Any) -> None:
    """Stop a client, even one whose broker is gone.

    Its own `stop` may then wait forever, or raise the CancelledError of one of its tasks.
    """
    if await _ends_well(client.stop(), STOP_SECONDS):
        return
    # A heartbeat left running would keep partitions that nobody reads. aiokafka has no public
    # way to end these tasks, which is one reason why its version is pinned.
    for owner, names in (
        ("_sender", ["_sender_task"]),
        ("_fetcher", ["_fetch_task"]),
        ("_coordinator", ["_coordination_task", "_heartbeat_task", "_commit_refresh_task"]),
    ):
        for name in names:
            if task := getattr(getattr(client, owner, None), name, None):
                task.cancel()
    connections = getattr(client, "client", None) or client._client
    await _ends_well(connections.close(), STOP_SECONDS / 3)


async def _ends_well(work: Coroutine[Any, Any, None], seconds: float) -> bool:
    task = asyncio.create_task(work)
    await asyncio.wait([task], timeout=seconds)
    return not task.cancel() and not task.cancelled() and task.exception() is None


async def delivered(sent: list["asyncio.Future[Any]"]) -> list[Any]:
    """Wait until the broker has every one of these messages."""
    async with asyncio.timeout(DELIVERY_SECONDS):
        outcomes = await asyncio.gather(*sent, return_exceptions=True)
    for outcome in outcomes:
        if isinstance(outcome, BaseException):
            raise outcome
    return outcomes


@contextlib.asynccontextmanager
async def reading(settings: KafkaSettings, partition: TopicPartition) -> AsyncIterator["Reader"]:
    """A reader of all that had been written to a partition when it was made."""
    async with running(new_surveyor(settings)) as peek:
        end = (await peek.end_offsets([partition]))[partition]
    async with running(new_consumer(settings)) as consumer:
        start = (await consumer.beginning_offsets([partition]))[partition]
        consumer.assign([partition])
        consumer.seek(partition, start)
        yield Reader(consumer, partition, start, end)


class Reader:
    """Committed records between offsets. It waits for transactions that are open below `end`."""

    def __init__(
        self, consumer: AIOKafkaConsumer, partition: TopicPartition, start: int, end: int
    ) -> None:
        self._consumer, self._partition = consumer, partition
        self.start, self.end = start, end

    async def between(self, start: int, stop: int) -> AsyncIterator[ConsumerRecord]:
        consumer, partition = self._consumer, self._partition
        consumer.seek(partition, start)
        clock = asyncio.get_running_loop().time
        position, deadline = start, clock() + 2 * DELIVERY_SECONDS
        while position < stop:
            for record in (await consumer.getmany(timeout_ms=50)).get(partition, ()):
                if record.offset < stop:
                    yield record
            before, position = position, await consumer.position(partition)
            if position > before:
                deadline = clock() + 2 * DELIVERY_SECONDS
            elif clock() > deadline:
                raise TimeoutError(f"{partition.topic} gives nothing after offset {position}")
