"""Rounds of overlapping faults, with every worker's figures held against the oracle throughout."""

import json
import os
import random
import signal
import subprocess
import sys
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

from tests.kafka import SESSION_TIMEOUT, Worker, eventually, http
from tests.soak import short_days
from tests.soak.cluster import Cluster
from tests.soak.desk import (
    EDITS,
    OF_THE_FIRST_RELEASE,
    PORTFOLIOS,
    Desk,
    desk_file,
    wire,
    write_histories,
)
from tests.soak.faults import FAULTS
from tests.soak.release import first_release

PREFIX = "soak"
LARGEST_ROUND = 14


class Soak:
    """Worker 0 reaches Kafka through the proxy. With no `count`, each fault happens once.

    The desk starts on the first release, and is upgraded while it trades.
    """

    def __init__(self, folder, seed, count=None):
        self.folder, self.rng = folder, random.Random(seed)
        names, weights = list(FAULTS), [weight for _, weight in FAULTS.values()]
        self.plan = self.rng.choices(names, weights, k=count) if count else names
        self.rng.shuffle(self.plan)
        self.cluster, self.counts, self.violations = Cluster(folder), Counter(), []
        self.workers, self.started, self.edit = [None, None], [], EDITS[0]
        self.slowest_recovery, self.release = 0.0, first_release(folder)
        # Faults that would undo each other take turns.
        shared = ("brokers", "network", "ticks", "positions", "frames", "desk", 0, 1)
        self.turns = {what: threading.Lock() for what in shared}
        self._latest, self._stopping = [{}, {}], threading.Event()

    def run(self, say=lambda line: None):
        """Returns the counts of what happened. Fails an assertion if any promise is broken."""
        pool = ThreadPoolExecutor(3 + LARGEST_ROUND)
        try:
            self._begin()
            self._loops = [pool.submit(self._repeat, 0.3, self.desk.work)]
            if self.release:
                self._upgrade()
            self._loops += [pool.submit(self._repeat, 0.25, self._sample, n) for n in (0, 1)]
            self._recover(0)
            done = 0
            while faults := self.plan[done : done + self.rng.randint(1, LARGEST_ROUND)]:
                first, running = len(self.desk.messages), []
                for name in faults:
                    rng = random.Random(self.rng.random())
                    running.append(pool.submit(FAULTS[name][0], self, rng))
                    time.sleep(self.rng.random() * 0.6)
                for fault in running:
                    fault.result()
                seconds, done = self._recover(first), done + len(faults)
                self.slowest_recovery = max(self.slowest_recovery, seconds)
                say(f"{done}/{len(self.plan)}, good again in {seconds:.0f} s: {', '.join(faults)}")
        finally:
            self._stopping.set()
            for worker in self.started:
                worker.stop(signal.SIGKILL)
            pool.shutdown()
            self.cluster.close()
        for worker in self.started[2 if self.release else 0 :]:
            assert "Traceback" not in worker.log, worker.log
        days = (time.time() - self.desk.first_close) // short_days.DAY_SECONDS
        return {"faults": done, "days": int(days), "workers": len(self.started), **self.counts}

    def start_worker(self, number, **env):
        desk = self._write_desk(f"desk-{len(self.started)}", proxied=not number)
        command, env = (sys.executable, short_days.__file__), env | self._clock
        self.workers[number] = Worker(desk, clock="wall", command=command, env=env)
        self.started.append(self.workers[number])

    def apply(self):
        """Whether `tailwatch apply` has put every book under the edit."""
        command = [sys.executable, short_days.__file__, "apply", self._write_desk("applied")]
        options = {"capture_output": True, "text": True, "env": os.environ | self._clock}
        done = subprocess.run([*command, "--yes", "--reason", self.edit], **options)
        assert "Traceback" not in done.stderr, done.stderr
        return done.returncode == 0

    def _write_desk(self, name, *, proxied=False):
        desk = self.folder / f"{name}.toml"
        brokers = self.cluster.proxied if proxied else self.cluster.direct
        desk.write_text(
            f'[kafka]\nbrokers = "{brokers}"\nprefix = "{PREFIX}"\npartitions = 3\n'
            f"book_partitions = 3\nsession_timeout = {SESSION_TIMEOUT}\n{desk_file(self.edit)}"
        )
        return desk

    def _upgrade(self):
        """One worker at a time. The last of the old ones keeps every book going until it stops."""
        self.edit, old = EDITS[0], self.workers[1]
        self.workers[0].stop()
        self.start_worker(0)
        self.workers[0].ready()
        day = str(short_days.day_of(time.time(), self._first))
        old.until(lambda: [status["day"] > day for status in old.own().values()] == [True] * 2)
        assert not self.workers[0].own() and "is stopped" not in old.log
        old.stop()
        self.start_worker(1)
        # No snapshot has been sent yet, so these positions are those that were handed over.
        with self.desk.lock:
            for (book, name), held in self.desk.positions.items():
                kept = {symbol: size for symbol, size in held.items() if size}
                self.workers[0].until(lambda b=book, n=name, k=kept: self._positions(b, n) == k)

    def _positions(self, book, name):
        return self.workers[0].status(book).get("portfolios", {}).get(name, {}).get("positions")

    def _begin(self):
        self.cluster.start()
        write_histories(self.folder)
        self._first = float(int(time.time()))
        self._clock, old = {"FIRST_CLOSE": str(self._first)}, {}
        if self.release:
            self.edit, old = OF_THE_FIRST_RELEASE, {"PYTHONPATH": str(self.release)}
        for number in (0, 1):
            self.start_worker(number, **old)
        for worker in self.workers:
            worker.ready()
        self.desk = Desk(self.cluster.direct, PREFIX, self._first, random.Random(self.rng.random()))

    def _repeat(self, pause, work, *args):
        while not self._stopping.wait(pause):
            work(*args)

    def _sample(self, number):
        asked = time.time()
        code, text = http(f"{self.workers[number].url}/api/books", timeout=12)
        books = json.loads(text)["books"] if code == 200 else {}
        answered = time.time()
        for status in books.values():
            for name, portfolio in status["portfolios"].items():
                if portfolio["degraded"]:
                    self.counts["samples degraded"] += 1
                elif self.desk.explains(status, name, asked, answered):
                    self.counts["samples good and equal"] += 1
                    self.counts["of them of totals"] += name == "total"
                else:
                    shown = {key: portfolio[key] for key in ("positions", "pnl")}
                    where = status["book"], name, status["day"], asked - self._first
                    sent = self.desk.lately()
                    self.violations.append((*where, shown, status["instruments"], sent))
        self._latest[number] = {book: (asked, status) for book, status in books.items()}

    def _recover(self, first):
        """Do what the runbook says, and wait until every portfolio is good and equal again."""
        if self.edit == "a typo":
            self.edit = "plain"
            FAULTS["desk edit"][0](self, None)
        began = time.time()
        with self.desk.lock:
            for sent in self.desk.messages[first:]:
                self.desk.send("positions", wire(sent.what))
        self.desk.snapshots()
        mended = time.time()

        def good():
            for loop in self._loops:
                assert not loop.done(), loop.exception()
            assert not self.violations, self.violations[0]
            assert all(worker.alive for worker in self.workers), self._why()
            statuses = [s for latest in self._latest for at, s in latest.values() if at > mended]
            if rejections := [(s["book"], r) for s in statuses for r in s["rejections"]]:
                self._dismiss(rejections)
            trusted = {
                (status["book"], name)
                for status in statuses
                for name, portfolio in status["portfolios"].items()
                if not portfolio["degraded"]
            }
            totals = ["firm", *["part"] * (self.edit == "a total")]
            return trusted == {*PORTFOLIOS, *((total, "total") for total in totals)}

        eventually(good, 300, self._why)
        return time.time() - began

    def _dismiss(self, rejections):
        """A correction of a day that had no prices can't be made good in any other way."""
        for book, rejection in rejections:
            if "no close to correct" in rejection["reason"]:
                signed = {"time": time.time(), "by": "risk", "reason": "there was no close"}
                self.desk.send(
                    "positions", {"book": book, "rejection": rejection["rejection"], **signed}
                )

    def _why(self):
        reasons = [s["degraded_reasons"] for latest in self._latest for _, s in latest.values()]
        return "\n".join([*(worker.log[-2500:] for worker in self.workers), str(reasons)])
