"""A real broker from deploy/kafka/run, real workers, and ways to talk to both."""

import asyncio
import contextlib
import json
import os
import shutil
import signal
import socket
import subprocess
import time
import urllib.error
import urllib.request
import uuid
from concurrent.futures import ThreadPoolExecutor

from aiokafka import TopicPartition
from prometheus_client.parser import text_string_to_metric_families

from models.warm import start_compiling
from streams import clients
from streams.settings import KafkaSettings
from streams.topics import ensure_topics
from tests.desks import Events, at
from tests.support import ROOT, TAILWATCH, missing

# A dead worker is missed sooner than brokers usually allow, which keeps the tests short.
SESSION_TIMEOUT = 4
_PROPERTIES = "group.min.session.timeout.ms=2000\nlog.cleaner.backoff.ms=1000\n"


def run_apart(work):
    """On a thread, since a browser's driver keeps a loop running on this one."""
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(asyncio.run, work).result()


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def free_ports(count):
    """All different."""
    with contextlib.ExitStack() as stack:
        servers = [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)
        ]
        return [server.getsockname()[1] for server in servers]


def eventually(check, seconds=180, why=lambda: ""):
    """The first true value of `check`. The deadline only ends a test that would hang."""
    deadline = time.monotonic() + seconds
    while not (found := check()):
        assert time.monotonic() < deadline, f"still not so after {seconds} s\n{why()}"
        time.sleep(0.25)
    return found


def http(url, body=None, headers=None, timeout=30):
    """The status and the text; status 0 if nothing answers."""
    request = urllib.request.Request(url, body, headers or {})
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
            request, timeout=timeout
        ) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()
    except OSError:
        return 0, ""


class Metrics(list):
    def __init__(self, text):
        super().__init__(s for f in text_string_to_metric_families(text) for s in f.samples)

    def values(self, name, **labels):
        wanted = {key: str(value) for key, value in labels.items()}.items()
        return [
            s.value for s in self if s.name == f"tailwatch_{name}" and wanted <= s.labels.items()
        ]


class Broker:
    def __init__(self, folder, properties="", port=None):
        # Or the first workers would compile while a test's time runs.
        start_compiling().finish()
        if not (shutil.which("java") and shutil.which("mvn")):
            missing(
                "Kafka needs Java 17 or later and Maven: install default-jre-headless and maven"
            )
        self.port, self._folder, self._process = port or free_port(), folder, None
        (folder / "extra.properties").write_text(
            _PROPERTIES + properties.replace("{port}", str(self.port))
        )

    def start(self, **variables):
        log = self._folder / "kafka.log"
        settings = {
            "KAFKA_DATA": self._folder / "data",
            "KAFKA_PROPERTIES": self._folder / "extra.properties",
        }
        with log.open("a") as output:
            self._process = subprocess.Popen(
                [ROOT / "deploy/kafka/run", str(self.port)],
                env=os.environ | settings | variables,
                stdout=output,
                stderr=output,
            )
        eventually(self._listening, 400, log.read_text)
        return self

    def stop(self, how=signal.SIGKILL):
        if self._process is not None:
            self._process.send_signal(how)
            self._process.wait(120)

    @contextlib.contextmanager
    def paused(self):
        self._process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self._process.send_signal(signal.SIGCONT)

    def _listening(self):
        assert self._process.poll() is None, (self._folder / "kafka.log").read_text()
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0


class Worker:
    def __init__(self, desk, *options, clock="event", command=(TAILWATCH,), env=None):
        self.url = f"http://127.0.0.1:{(port := free_port())}"
        self._log = desk.parent / f"worker-{port}.log"
        arguments = [
            *command,
            "run",
            desk,
            "--clock",
            clock,
            "--http",
            f"127.0.0.1:{port}",
            *options,
        ]
        with self._log.open("w") as output:
            self.process = subprocess.Popen(
                arguments, stdout=output, stderr=output, env=os.environ | (env or {})
            )

    @property
    def log(self):
        return self._log.read_text()

    @property
    def alive(self):
        return self.process.poll() is None

    def get(self, path, **options):
        return http(self.url + path, **options)

    def metrics(self):
        return Metrics(self.get("/metrics")[1])

    def status(self, book="b"):
        code, text = self.get(f"/api/books/{book}")
        return json.loads(text) if code == 200 else {}

    def own(self):
        """The statuses of the books that run on this worker."""
        code, text = self.get("/api/books")
        return json.loads(text)["books"] if code == 200 else {}

    def until(self, check, seconds=180, why=lambda: ""):
        def checked():
            assert self.alive, self.log
            return check()

        return eventually(checked, seconds, lambda: f"{self.log[-5000:]}\n{why()}")

    def ready(self):
        self.until(lambda: self.get("/readyz")[0] == 200)
        return self

    def reaches(self, day, book="b"):
        self.until(lambda: self.status(book).get("day", "") >= day)

    def doubts(self, words, book="b"):
        """Wait for a status that is degraded for a reason with these words, and give it."""

        def found():
            status = self.status(book)
            return any(words in why for why in status.get("degraded_reasons", ())) and status

        status = self.until(found, why=lambda: self.status(book).get("degraded_reasons"))
        assert status["degraded"]
        return status

    def trusts(self, book="b", check=lambda status: True):
        """Wait for a status that is good and passes `check`, and give it."""

        def found():
            status = self.status(book)
            return status and not status["degraded"] and check(status) and status

        return self.until(found, why=lambda: self.status(book).get("degraded_reasons"))

    def stop(self, how=signal.SIGTERM):
        if self.alive:
            self.process.send_signal(how)
        return self.process.wait(60)


class Deployment:
    """One prefix on a broker. Its workers are ended with it."""

    def __init__(self, port):
        self.settings = KafkaSettings((f"127.0.0.1:{port}",), f"t{uuid.uuid4().hex[:8]}")
        self.workers = []

    @property
    def toml(self):
        return (
            f'[kafka]\nbrokers = ["{self.settings.brokers[0]}"]\n'
            f'prefix = "{self.settings.prefix}"\n'
            f"session_timeout = {SESSION_TIMEOUT}\n"
        )

    def start(self, desk, *options, **settings):
        self.workers.append(Worker(desk, *options, **settings))
        return self.workers[-1]

    def close(self):
        for worker in self.workers:
            worker.stop(signal.SIGKILL)

    def layout(self):
        return run_apart(ensure_topics(self.settings))

    def send(self, topic, messages, partition=None, key=None):
        """As an outside producer would: keyed by symbol or book, unless told otherwise."""

        async def send():
            await ensure_topics(self.settings)
            async with clients.running(clients.new_producer(self.settings)) as producer:
                sent = []
                for message in messages:
                    name, value = key, message
                    if isinstance(message, dict):
                        name = key or (message.get("book") or message.get("symbol", "")).encode()
                        value = json.dumps(message).encode()
                    sent.append(
                        await producer.send(self.settings.topic(topic), value, name, partition)
                    )
                await clients.delivered(sent)

        run_apart(send())

    def end_day(self, day):
        """Tell every input partition that a day with the usual close is over."""
        counts = self.layout().partitions
        for topic in ("ticks", "positions"):
            for partition in range(counts[topic]):
                self.send(topic, [{"watermark": at(day), "close": True}], partition)

    def records(self, topic):
        async def read_one(number):
            partition = TopicPartition(self.settings.topic(topic), number)
            async with clients.reading(self.settings, partition) as reader:
                return [record async for record in reader.between(reader.start, reader.end)]

        async def read():
            count = (await ensure_topics(self.settings)).partitions[topic]
            return await asyncio.gather(*map(read_one, range(count)))

        return [record for partition in run_apart(read()) for record in partition]

    def events(self):
        return Events(json.loads(record.value) for record in self.records("events"))

    def rejected(self):
        return [json.loads(record.value) for record in self.records("rejected")]

    def agrees_with(self, replayed):
        """Wait for all of a replay's forecasts and results, check them, and give the events."""
        expected = replayed.official()
        assert expected

        def arrived():
            events = self.events()
            return events if events.official().keys() >= expected.keys() else None

        events = eventually(arrived, 300, lambda: "\n".join(w.log[-3000:] for w in self.workers))
        assert events.official() == expected
        return events
