"""Keep what this release stores: python -m tests.samples.make NAME

Run it once for each new format version. A sample is never changed or made again.
"""

import asyncio
import json
import shutil
import sys
import tempfile
from pathlib import Path

import msgspec

from monitor.desk.history import set_up
from monitor.engine.book import Book
from monitor.live.editions import operator
from streams.topics import ensure_topics
from tests.desks import (
    MON,
    TUE,
    WED,
    Run,
    closes,
    message,
    status_of,
    tick,
    trade,
    write_desk,
    write_lines,
)
from tests.kafka import Broker, Deployment
from tests.monitor.derivatives import markets
from tests.support import tailwatch

SAMPLES = Path(__file__).parent
TOPICS = (
    "ticks",
    "positions",
    "frames",
    "checkpoints",
    "source-checkpoints",
    "archive",
    "desk",
    "diary",
)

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
    who = operator().encode()  # A revision records who made it. The length must stay.
    (folder / "topics").write_bytes(msgspec.msgpack.encode(topics).replace(who, b"x" * len(who)))
    logs = asyncio.run(ensure_topics(deployment.settings)).logs
    ids = {topic: logs[topic].id for topic in ("ticks", "positions", "frames")}
    (folder / "ids.json").write_text(json.dumps(ids) + "\n")
    forecasts = deployment.events().of("forecast", day=WED)
    (folder / "var.json").write_text(json.dumps({f["model"]: f["var"] for f in forecasts}) + "\n")


def make_firm(folder):
    """The states of a book of derivatives that keeps bars and of its total, in mid-day."""
    terms = {
        "PUT": markets.PUT,
        "B": 'kind = "bond", curve = "UST", coupon = "4%", maturity = 2030-03-05',
        "S": 'kind = "swap", curve = "UST", fixed = "4%", start = 2024-01-15, '
        'maturity = 2027-01-15, fixings = "ON"',
        "F": 'kind = "fx_forward", pair = "GBP/USD", strike = 1.2, expiry = "3m", '
        'rates = { GBP = "5%", USD = "UST" }',
        "SPX": 'max_jump = 9, tags = { class = "equities" }',
    }
    held, total = {"PUT": 10, "B": 1e6, "S": -1e6, "F": 1e5}, '[totals.firm]\nmembers = ["b"]'
    desk = markets.desk(folder, terms, held, top=total, window=120, challengers=["intraday"])
    sent = [
        message(MON, "08:00", symbol="SPX", ratio=2),
        *markets.flat_close(MON, SPX=1990, PUT=33),
    ]
    sent += [trade("t", TUE, "10:00", "PUT", -4, 35), tick("SPX", TUE, "11:00", 1980)]
    books = {name: Book(each, seeding=False) for name, each in set_up(desk).watched.items()}
    Run(desk, [messages := write_lines(folder / "sent.jsonl", sent)], close=False, books=books)
    messages.unlink()
    (folder / "states").write_bytes(msgspec.msgpack.encode({n: b.save() for n, b in books.items()}))
    (folder / "figures.json").write_text(json.dumps(figures(books), indent=1) + "\n")


def figures(books):
    found = {}
    for name, book in books.items():
        (portfolio,) = status_of(book)["portfolios"].values()
        official = {r["model"]: r["var"] for r in portfolio["risk"] if r["basis"] == "official"}
        found[name] = portfolio["positions"] | portfolio["pnl"] | official
    return found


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
            make_firm(target / "firm")
        finally:
            deployed.close()
            broker.stop()
