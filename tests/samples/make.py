"""Keep what this release stores: python -m tests.samples.make NAME

Run it once for each new format version. A sample is never changed or made again.
"""

import json
import shutil
import sys
import tempfile
from pathlib import Path

import msgspec

from tests.desks import MON, TUE, WED, closes, message, tick, trade, write_desk, write_lines
from tests.kafka import Broker, Deployment
from tests.support import tailwatch

SAMPLES = Path(__file__).parent
TOPICS = ("ticks", "positions", "frames", "checkpoints", "source-checkpoints", "archive")

# Every kind of message. It ends in mid-day, with an incident open and a jump unconfirmed.
MESSAGES = [
    message(MON, "09:00", portfolio="p", positions={"A": 100, "B": -40}),
    trade("t1", MON, "10:00", "A", 20, 100.5),
    *closes(MON, A=101, B=50),
    message(TUE, "09:00", symbol="B", ratio=2),
    message(TUE, "09:30", portfolio="p", symbol="B", quantity=-60),
    *closes(TUE, A=99.5, B=25.5),
    message(WED, "08:00", symbol="A", day=TUE, price=99, reason="settlement", by="operations"),
    tick("A", WED, "09:59", 99),
    trade("t2", WED, "10:00", "A", 30, 99),
    tick("B", WED, "10:30", 26),
    message(WED, "11:00", incident=f"p/gross/{WED}/1", by="risk", reason="reducing"),
    tick("A", WED, "11:01:00", 98),
    tick("A", WED, "11:01:01", 60),
]


def desk_on(deployment, sample, folder, *, own_prefix):
    """The sample's desk on one partition. A source's state names its topic, prefix and all."""
    prefix = f"sample-{sample.name}" if own_prefix else deployment.settings.prefix
    deployment.settings = msgspec.structs.replace(
        deployment.settings, prefix=prefix, partitions=1, book_partitions=1
    )
    shutil.copy(sample / "history.csv", folder)
    kafka = f"{deployment.toml}partitions = 1\nbook_partitions = 1\n"
    (folder / "desk.toml").write_text(kafka + (sample / "desk.toml").read_text())
    return folder / "desk.toml"


def make(folder, scratch, deployment):
    desk = write_desk(
        folder,
        {"A": 100.0, "B": 50.0},
        {"A": 1},
        portfolio='limits = [{ measure = "gross", max = 15_000 }]',
        model="default",
        challengers=["ewma"],
        refit=1,
    )
    messages = write_lines(scratch / "messages.jsonl", MESSAGES)
    tailwatch("replay", desk, messages, "--archive", folder / "archive")
    live = desk_on(deployment, folder, scratch, own_prefix=True)
    tailwatch("feed", live, messages)
    worker = deployment.start(live)
    worker.until(lambda: "jump" in str(worker.status().get("degraded_reasons")))
    worker.until(lambda: deployment.events().of("breach.acknowledged"))
    assert worker.stop() == 0 and not deployment.rejected()
    tailwatch("state", "export", live, "b", folder / "backup")
    topics = {topic: _compacted(deployment.records(topic), topic) for topic in TOPICS}
    (folder / "topics").write_bytes(msgspec.msgpack.encode(topics))
    forecasts = deployment.events().of("forecast", day=WED)
    (folder / "var.json").write_text(json.dumps({f["model"]: f["var"] for f in forecasts}) + "\n")


def _compacted(records, topic):
    """Partition, offset, key and value, as they stand once the broker has compacted the log."""
    if topic.endswith("checkpoints"):
        records = {record.key: record for record in records}.values()
    return sorted((r.partition, r.offset, r.key, r.value) for r in records)


if __name__ == "__main__":
    (target := SAMPLES / sys.argv[1]).mkdir()
    with tempfile.TemporaryDirectory() as name:
        broker = Broker(Path(name))
        deployed = Deployment(broker.port)
        try:
            broker.start()
            make(target, Path(name), deployed)
        finally:
            deployed.close()
            broker.stop()
