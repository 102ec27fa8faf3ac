"""Send the demo's ticks to Kafka at an even pace, going on from where the last run stopped.

`tailwatch feed --speed` would spend most of its time on nights and weekends, and after a restart
it would send the year again, all of it late.
"""

import argparse
import asyncio
import signal
import sys
import time
from collections.abc import Iterable
from itertools import groupby
from pathlib import Path

from aiokafka import TopicPartition

from monitor.cli.desk_options import open_desk
from monitor.cli.logs import EXPECTED, log_plainly, report
from monitor.files.values.options import ReadOptions
from monitor.live.recordings import recordings
from streams.clients import reaching, reading
from streams.errors import Refusal, StreamError
from streams.feeding import send_all
from streams.fields import as_time, parse_json, rfc3339
from streams.instructions import Watermark
from streams.pacing import Recorded
from streams.settings import KafkaSettings
from streams.topics import ensure_topics

_TAIL = 100


def feed(desk: Path, ticks: Path, pause: float, heartbeat: Path | None) -> None:
    setup = open_desk(desk)
    kafka = setup.desk.kafka
    with reaching(kafka):
        reached = asyncio.run(_reached(kafka))
        # The last day stays open, so sending its last moment again makes nothing late.
        messages = recordings(setup, [ticks], ReadOptions(), close=False)
        for moment, batch in groupby(messages, _time_of):
            # The moment that was reached is sent again, since it may have been cut short.
            if moment < reached:
                continue
            asyncio.run(send_all(kafka, batch, None))
            print(f"sent {rfc3339(moment)}", flush=True)
            if heartbeat is not None:
                heartbeat.touch()
            time.sleep(pause)
    print("all the ticks are sent")


def _time_of(message: Recorded | Watermark) -> float:
    return message.watermark if isinstance(message, Watermark) else message.time or 0.0


async def _reached(kafka: KafkaSettings) -> float:
    """The latest time in the ticks topic, or 0."""
    times, written = [0.0], False
    for number in range((await ensure_topics(kafka)).partitions["ticks"]):
        async with reading(kafka, TopicPartition(kafka.topic("ticks"), number)) as reader:
            written = written or reader.end > 0
            tail = reader.between(max(reader.start, reader.end - _TAIL), reader.end)
            times += _times([record.value async for record in tail])
    if written and not max(times):
        raise StreamError("the earlier ticks have expired: remove the stack's data to start again")
    return max(times)


def _times(values: Iterable[bytes]) -> Iterable[float]:
    for value in values:
        try:
            fields = parse_json(value)
            yield as_time(fields.get("watermark") or fields.get("time"))
        except (Refusal, AttributeError, TypeError):
            continue


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("desk", type=Path)
    parser.add_argument("ticks", type=Path)
    parser.add_argument("--pause", type=float, default=15, help="seconds between moments")
    parser.add_argument("--heartbeat", type=Path, help="a file to touch after each")
    options = parser.parse_args()
    # A container's first process ignores the signals that it has no handler for.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: sys.exit(0))
    log_plainly()
    try:
        feed(options.desk, options.ticks, options.pause, options.heartbeat)
    except EXPECTED as error:
        sys.exit(report(error))


if __name__ == "__main__":
    main()
