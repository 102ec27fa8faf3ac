"""The worker's peers: python -m tests.benchmarks.stream_peers PEER BROKER PREFIX N"""

import asyncio
import os
import sys
import tempfile
import time
from datetime import datetime

import msgspec
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer


class Tick(msgspec.Struct):
    symbol: str
    time: datetime
    price: float


def finish(count, began):
    """Print the ticks per CPU second."""
    print(count / (time.process_time() - began), flush=True)
    os._exit(0)


async def bare(broker, prefix, count):
    """The limit: fetch and decode, and nothing else."""
    decode, seen = msgspec.json.Decoder(Tick).decode, 0
    options = {"auto_offset_reset": "earliest", "isolation_level": "read_committed"}
    async with AIOKafkaConsumer(f"{prefix}.ticks", bootstrap_servers=broker, **options) as consumer:
        began = time.process_time()
        while seen < count:
            for records in (await consumer.getmany(timeout_ms=200, max_records=10_000)).values():
                for record in records:
                    decode(record.value)
                seen += len(records)
        finish(seen, began)


async def plain_faust(broker, prefix, count):
    """Faust as its tutorial shows it, only counting. The first 2,000 ticks warm it up."""
    import faust

    class Quote(faust.Record):
        symbol: str
        time: str
        price: float

    options = {"web_enabled": False, "datadir": tempfile.mkdtemp(), "topic_disable_leader": True}
    app = faust.App(
        f"{prefix}-{os.getpid()}", broker=f"kafka://{broker}", store="memory://", **options
    )

    @app.agent(app.topic(f"{prefix}.ticks", value_type=Quote))
    async def counter(quotes):
        seen, began = 0, 0.0
        async for _ in quotes:
            seen += 1
            if seen == 2000:
                began = time.process_time()
            if seen == count + 2000:
                finish(count, began)

    await app.start()
    await asyncio.Event().wait()


async def relay(broker, prefix, _):
    """The worker's two hops with no work in them: only the probes are passed on."""

    async def hop(source, target, producer):
        async with AIOKafkaConsumer(
            f"{prefix}.{source}", bootstrap_servers=broker, fetch_max_wait_ms=100
        ) as consumer:
            await consumer.getmany(timeout_ms=1000)
            print("ready", flush=True)
            while True:
                for records in (await consumer.getmany(timeout_ms=200)).values():
                    for record in records:
                        if record.key == b"PROBE":
                            await producer.send_and_wait(
                                f"{prefix}.{target}", record.value, record.key
                            )

    async with AIOKafkaProducer(bootstrap_servers=broker, enable_idempotence=True) as producer:
        await asyncio.gather(hop("ticks", "frames", producer), hop("frames", "events", producer))


if __name__ == "__main__":
    peer = {"bare": bare, "faust": plain_faust, "relay": relay}[sys.argv[1]]
    asyncio.run(peer(sys.argv[2], sys.argv[3], int(sys.argv[4])))
