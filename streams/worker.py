"""The worker: a Faust app whose agents run the two stages on whole batches.

aiokafka reads and commits, and hands each poll to an agent over a bounded Faust channel. Faust's
own topic streams are not used: they are some 60 times slower, and commit past a message whose
agent raised. Nor are its tables, which a crash can leave ahead of their offsets.
"""

import asyncio
import logging
import signal
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any

import faust
from aiokafka import errors

from streams.clients import TRANSIENT, explained, quiet_about_dropped_clients
from streams.errors import SettingsError
from streams.patches import use_raw_records
from streams.settings import KafkaSettings
from streams.stage import Stage
from streams.topics import Layout, ensure_topics

log = logging.getLogger("tailwatch")

_REFUSED = (errors.AuthenticationFailedError, errors.UnsupportedSaslMechanismError)


class _App(faust.App):
    class BootStrategy(faust.app.BootStrategy):
        enable_kafka = False
        enable_web = False

    async def on_first_start(self) -> None:
        """Faust would make a data folder here, and a worker keeps nothing on disk."""


class _Delivery:
    """A batch on its way to an agent, and how the agent got on with it."""

    def __init__(self, batch: Any) -> None:
        self.batch = batch
        self.done: asyncio.Future[None] = asyncio.get_running_loop().create_future()


Chore = Callable[[Layout], Coroutine[Any, Any, None]]


async def run_worker(
    settings: KafkaSettings, stages: list[Stage[Any]], chores: list[Chore], prepare: Chore
) -> None:
    """Run until SIGTERM or SIGINT. Raises what a stage could not recover from.

    The `chores` start once Kafka has the topics, and the stages once `prepare` has returned.
    """
    loop, stopping = asyncio.get_running_loop(), asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, stopping.set)
    use_raw_records()
    loop.set_exception_handler(quiet_about_dropped_clients)
    app = _App(settings.prefix, store="memory://", loop=loop)
    agents = [_agent(app, stage) for stage in stages]
    await app.start()
    app.flow_control.resume()
    working = asyncio.create_task(_work(settings, stages, agents, chores, prepare))
    watching = [asyncio.create_task(stopping.wait()), asyncio.create_task(_crash_of(app))]
    done, _ = await asyncio.wait([working, *watching], return_when=asyncio.FIRST_COMPLETED)
    if stopping.is_set():
        log.info("stopping")
        await asyncio.gather(*(stage.release() for stage in stages))
    for task in (working, *watching):
        task.cancel()
    await asyncio.wait([working], timeout=3)
    for task in done:
        task.result()


def _agent(app: faust.App, stage: Stage[Any]) -> Callable[[Any], Awaitable[None]]:
    """Give the stage an agent, and return the function that hands it a batch and waits."""
    channel: Any = app.channel(maxsize=1)

    @app.agent(channel, name=stage.name)
    async def process(deliveries: Any) -> None:
        async for delivery in deliveries:
            # The stage decides what a failure means; a restarted agent would just go on.
            try:
                await stage.process(delivery.batch)
            except Exception as error:
                if not delivery.done.done():
                    delivery.done.set_exception(error)
            if not delivery.done.done():
                delivery.done.set_result(None)

    async def hand_over(batch: Any) -> None:
        delivery = _Delivery(batch)
        await channel.put(delivery)
        await delivery.done

    return hand_over


async def _work(
    settings: KafkaSettings,
    stages: list[Stage[Any]],
    agents: list[Callable[[Any], Awaitable[None]]],
    chores: list[Chore],
    prepare: Chore,
) -> None:
    layout = await _wait_for_kafka(settings)
    prepared = asyncio.create_task(prepare(layout))

    async def run(stage: Stage[Any], agent: Callable[[Any], Awaitable[None]]) -> None:
        await prepared
        await stage.run(layout, agent)

    running = [asyncio.create_task(run(*each)) for each in zip(stages, agents, strict=True)]
    running += [asyncio.create_task(chore(layout)) for chore in chores]
    try:
        done, _ = await asyncio.wait(running, return_when=asyncio.FIRST_COMPLETED)
        done.pop().result()
    finally:
        for task in running:
            task.cancel()
        await asyncio.wait(running)


async def _wait_for_kafka(settings: KafkaSettings) -> Layout:
    attempts = 0
    while True:
        try:
            return await ensure_topics(settings)
        except _REFUSED as error:
            raise SettingsError(f"Kafka refused the login: {error}") from None
        except TRANSIENT as error:
            if attempts % 30 == 0:
                log.warning(
                    "waiting for Kafka at %s: %s",
                    ", ".join(settings.brokers),
                    explained(error, settings),
                )
            attempts += 1
            await asyncio.sleep(1)


async def _crash_of(app: faust.App) -> None:
    """Started this way, an app that crashes only sets a flag."""
    while not app.crashed:
        await asyncio.sleep(0.5)
    raise RuntimeError("the Faust app crashed") from app.crash_reason
