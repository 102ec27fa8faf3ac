"""Ticks and trades at a steady rate on the wall clock, from another library's producer.

python -m tests.benchmarks.steady_feed BROKER PREFIX TICKS_A_SECOND TRADES_A_SECOND BOOKS
"""

import itertools
import json
import sys
import time

import numpy as np
from confluent_kafka import Producer

from tests.benchmarks.stream_desk import symbols

BEAT, INSTRUMENTS, PORTFOLIOS = 0.05, 100, 10
VOLATILITY = 0.01 / 25_200**0.5
"""For a second: 1% over a session of seven hours."""


def feed(broker, prefix, tick_rate, trade_rate, books):
    producer = Producer({"bootstrap.servers": broker, "linger.ms": 20, "enable.idempotence": True})
    rng, names, began = np.random.default_rng(6), symbols(INSTRUMENTS), time.time()
    prices, ticked, traded = np.full(INSTRUMENTS, 100.0), 0, 0
    step, ticks = VOLATILITY * (INSTRUMENTS / tick_rate) ** 0.5, f"{prefix}.ticks"
    for beat in itertools.count(1):
        time.sleep(max(began + beat * BEAT - time.time(), 0))
        stamp = f"{np.datetime64(time.time_ns() // 1000, 'us')}Z"
        due = np.arange(ticked, ticked := round(beat * BEAT * tick_rate)) % INSTRUMENTS
        for first in range(0, len(due), INSTRUMENTS):
            some = due[first : first + INSTRUMENTS]
            prices[some] *= 1 + step * rng.standard_normal(len(some))
            for number, price in zip(some.tolist(), prices[some].tolist(), strict=True):
                name = names[number]
                value = f'{{"symbol":"{name}","time":"{stamp}","price":{price:.4f}}}'
                producer.produce(ticks, value, name)
        for serial in range(traded, traded := round(beat * BEAT * trade_rate)):
            book, number = f"b{rng.integers(books)}", rng.integers(INSTRUMENTS)
            trade = {
                "book": book,
                "portfolio": f"p{rng.integers(PORTFOLIOS)}",
                "trade_id": f"t{serial}",
                "time": stamp,
                "symbol": names[number],
                "quantity": int(rng.choice([-1, 1])),
                "price": round(prices[number], 2),
            }
            producer.produce(f"{prefix}.positions", json.dumps(trade), book)
        producer.poll(0)


if __name__ == "__main__":
    feed(*sys.argv[1:3], *map(int, sys.argv[3:6]))
