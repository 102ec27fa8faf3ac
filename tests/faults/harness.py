"""Feeding two or three workers while things die, and checking their output against `replay`."""

import asyncio
import contextlib
import os
import random
import signal
import sys
import time
from collections import Counter
from functools import partial
from pathlib import Path

from aiokafka.partitioner import murmur2

from monitor.desk.history import set_up
from monitor.files.values.options import ReadOptions
from monitor.live.recordings import recordings
from streams.feeding import send_all
from streams.instructions import Watermark
from tests.desks import Run
from tests.faults import tripwire
from tests.faults.market import BOOKS, LOSS_LIMIT, write_market
from tests.kafka import SESSION_TIMEOUT, Broker, Deployment, eventually

DAYS_A_FAULT = 9


class Harness:
    def __init__(self, folder, seed, count=None):
        """With no `count`, each kind of fault happens once."""
        self.rng = random.Random(seed)
        self.faults = {
            "kill": self._kill,
            "pause": self._pause,
            "terminate": self._terminate,
            "join or leave": self._join_or_leave,
            "broker killed": partial(self._restart_broker, signal.SIGKILL),
            "broker stopped": partial(self._restart_broker, signal.SIGTERM),
            "offline, partitions apart": self._go_offline,
            "refit process killed": self._kill_refit_process,
            **{f"kill {step}": partial(self._kill_at, step) for step in tripwire.STEPS},
        }
        self.plan = (list(self.faults) * ((count or 0) // len(self.faults) + 1))[:count]
        self.rng.shuffle(self.plan)
        self.slowest_exit = 0.0
        self._wire = folder / "tripwire"
        self._broker = Broker(folder)
        self._deployment = Deployment(self._broker.port)
        days = DAYS_A_FAULT * (len(self.plan) + 1)
        self._desk, messages = write_market(folder, self._deployment.toml, days, self.rng)
        self._replayed = Run(self._desk, [messages])
        self._days = [[]]
        for message in recordings(set_up(self._desk), [messages], ReadOptions(), close=True):
            if isinstance(message, Watermark) and not message.close:
                self._days.append([])
            self._days[-1].append(message)

    def run(self, say=lambda line: None):
        """Returns the counts of what happened. Fails an assertion if any promise is broken."""
        try:
            for _ in range(2):
                self._start()  # The broker is absent at first.
            self._broker.start()
            for number, fault in enumerate(self.plan, 1):
                say(f"{number}/{len(self.plan)}: {fault}")
                self._settle()
                self.faults[fault]()
                while len(self._workers) < 2:
                    self._start()
            self._feed(len(self._days))
            return self._check()
        finally:
            self._deployment.close()
            self._broker.stop()

    @property
    def _workers(self):
        return [worker for worker in self._deployment.workers if worker.alive]

    def _start(self):
        command = (sys.executable, tripwire.__file__)
        self._deployment.start(self._desk, command=command, env={"TRIPWIRE": self._wire})

    def _reporters(self):
        """How many workers report each book."""
        found = (
            s.labels["book"]
            for w in self._workers
            for s in w.metrics()
            if s.name == "tailwatch_degraded"
        )
        return Counter(found)

    def _settle(self):
        """Wait until some worker is at work, which is not to say that the group is at rest."""
        eventually(self._reporters, why=self._logs)

    def _logs(self):
        return "\n".join(worker.log[-2000:] for worker in self._deployment.workers[-6:])

    def _feed(self, days):
        batch, self._days = self._days[:days], self._days[days:]
        self._send([message for day in batch for message in day])

    def _send(self, messages):
        asyncio.run(send_all(self._deployment.settings, messages, None))

    def _stir(self):
        """Feed some days, and strike at a random moment of the work on them."""
        self._feed(self.rng.randint(2, 5))
        time.sleep(self.rng.random() * 0.3)
        return self.rng.choice(self._workers)

    def _kill(self):
        self._stir().stop(signal.SIGKILL)

    def _kill_at(self, step):
        living = len(self._workers)
        self._wire.write_text(step)
        self._feed(4)
        eventually(lambda: len(self._workers) < living, why=self._logs)

    def _terminate(self):
        worker = self._stir()
        eventually(lambda: worker.get("/healthz")[0])
        began = time.monotonic()
        assert worker.stop() == 0, worker.log
        self.slowest_exit = max(self.slowest_exit, time.monotonic() - began)

    def _pause(self):
        self._stir()
        worker = eventually(lambda: [w for w in self._workers if w.metrics().values("degraded")])[0]
        worker.process.send_signal(signal.SIGSTOP)
        self._feed(3)
        time.sleep(SESSION_TIMEOUT + 2 + 4 * self.rng.random())
        worker.process.send_signal(signal.SIGCONT)

    def _join_or_leave(self):
        if len(self._workers) > 2:
            self._terminate()
        else:
            self._stir()
            self._start()

    def _restart_broker(self, how):
        self._stir()
        self._broker.stop(how)
        self._broker.start()
        eventually(self._broker_answers)

    def _broker_answers(self):
        with contextlib.suppress(Exception):
            return self._deployment.layout()

    def _go_offline(self):
        """Nobody runs for days. Then one symbol's partition gets them long before the other's."""
        for worker in self._workers:
            worker.stop(signal.SIGKILL)
        batch, self._days = self._days[:8], self._days[8:]
        count = self._deployment.layout().partitions["ticks"]
        lagging = (murmur2(b"NASDAQ") & 0x7FFFFFFF) % count

        def deliver(messages):
            for (topic, partition), values in messages.items():
                self._deployment.send(topic, values, partition)

        early, late = {}, {}
        for message in (message for day in batch for message in day):
            for topic, partition, value in _addressed(message, count):
                target = late if (topic, partition) == ("ticks", lagging) else early
                target.setdefault((topic, partition), []).append(value)
        deliver(early)
        self._start()
        self._settle()
        time.sleep(1)
        deliver(late)

    def _kill_refit_process(self):
        self._feed(4)
        os.kill(eventually(self._refit_processes, why=self._logs)[0], signal.SIGKILL)
        self._feed(4)

    def _refit_processes(self):
        found = []
        for worker in self._workers:
            for listing in Path(f"/proc/{worker.process.pid}/task").glob("*/children"):
                with contextlib.suppress(OSError):
                    children = listing.read_text().split()
                    found += [
                        int(c)
                        for c in children
                        if b"spawn_main" in Path(f"/proc/{c}/cmdline").read_bytes()
                    ]
        return found

    def _check(self):
        replayed = self._replayed
        events = self._deployment.agrees_with(replayed)
        eventually(lambda: self._reporters() == dict.fromkeys(BOOKS, 1), why=self._logs)
        for name, book in replayed.books.items():
            status = eventually(
                lambda name=name: [s for w in self._workers if (s := w.own().get(name))]
            )[0]
            assert (
                status["portfolios"]["p"]["positions"]
                == book.state.portfolios.ledger.portfolios["p"].current
            )
        # A breach that lasts until a close must be announced, whenever within the day.
        opened = {
            (e["book"], e["kind"], e["measure"], e["level"], e["time"][:10])
            for e in events.of("breach.opened")
        }
        lasting = []
        for result in replayed.of("result"):
            lasting += [
                (result["book"], "var_exceeded", "loss", result["level"], result["day"])
            ] * result["exceeded"]
            lasting += [(result["book"], "limit", "loss", None, result["day"])] * (
                result["actual_pnl"] < -LOSS_LIMIT
            )
        assert lasting and set(lasting) <= opened
        official = [
            {
                event["id"]: event
                for event in found
                if event["data"].get("limit") == "var-0.99-official"
            }
            for found in (events, replayed)
        ]
        assert official[0] == official[1] and official[0]
        assert not events.of("data.lost")
        for worker in self._deployment.workers:
            assert "Traceback" not in worker.log and worker.process.poll() in (
                None,
                0,
                -signal.SIGKILL,
            ), worker.log
        return {
            "faults": len(self.plan),
            "workers started": len(self._deployment.workers),
            "days": len({result["day"] for result in replayed.of("result")}),
            "forecasts and results": len(replayed.official()),
            "lasting breaches": len(set(lasting)),
            "events published": len(events),
            "of which repeats": len(events) - len({event["id"] for event in events}),
        }


def _addressed(message, partitions):
    """Where `feed` would send a message."""
    if isinstance(message, Watermark):
        value = {"watermark": message.watermark}
        return [
            ("positions", 0, value),
            *(("ticks", number, value) for number in range(partitions)),
        ]
    if not message.is_tick:
        return [("positions", 0, message.value)]
    number = (murmur2(message.key.encode()) & 0x7FFFFFFF) % partitions if message.key else 0
    return [("ticks", number, message.value)]
