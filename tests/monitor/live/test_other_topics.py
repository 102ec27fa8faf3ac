"""Other systems' topics on a real broker, written with Confluent's serializers and a registry."""

import asyncio
import json
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from types import SimpleNamespace

import pytest
from confluent_kafka import Producer
from confluent_kafka.admin import AdminClient, NewTopic
from confluent_kafka.schema_registry import Schema, SchemaReference, SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

from streams.errors import Refusal
from streams.formats import decoders
from streams.settings import KafkaSettings
from tests.desks import history, write_desk
from tests.registry import Door, Registry
from tests.support import tailwatch

LOGIN = {"TAILWATCH_REGISTRY_USERNAME": "desk", "TAILWATCH_REGISTRY_PASSWORD": "open sesame"}

INSTRUMENT = {"type": "record", "name": "Instrument", "fields": [{"name": "ric", "type": "string"}]}
PRICE = {"type": "bytes", "logicalType": "decimal", "precision": 12, "scale": 4}
FILL = [
    {"name": "execId", "type": "string"},
    {"name": "instrument", "type": INSTRUMENT},
    {"name": "account", "type": "string"},
    {"name": "desk", "type": "string"},
    {"name": "side", "type": "string"},
    {"name": "qty", "type": "int"},
    {"name": "px", "type": PRICE},
    {"name": "at", "type": {"type": "long", "logicalType": "timestamp-micros"}},
]
# A later release widens the quantity, puts a field before the others, and adds a status and a fee.
LATER_FILL = [
    {"name": "status", "type": ["null", "string"], "default": None},
    *(field | {"type": "double"} if field["name"] == "qty" else field for field in FILL),
    {"name": "fee", "type": "double", "default": 0},
]
TRADES = """
[[trades]]
topic = "{prefix}-fills"
format = "avro"
trade_id = "execId"
symbol = "instrument.ric"
quantity = "qty"
price = "px"
time = "at"
account = "account"
only = {{ desk = "EQ" }}
side = {{ path = "side", sell = ["2", "5"] }}
cancel = {{ status = ["X"] }}
"""
LEVEL = 'syntax = "proto3"; package md; message Level { double price = 1; }'
QUOTE = """syntax = "proto3"; package md;
import "google/protobuf/timestamp.proto"; import "level.proto";
message Heartbeat { int32 count = 1; }
message Feed { message Quote {
  enum Kind { FIRM = 0; INDICATIVE = 1; }
  string ric = 1; Level bid = 2; Level ask = 3; google.protobuf.Timestamp at = 4; Kind kind = 5;
} }"""
FEEDS = """
[[feeds]]
topic = "{prefix}-quotes"
format = "protobuf"
symbol = "ric"
time = "at"
bid = "bid.price"
ask = "ask.price"
only = {{ kind = "FIRM" }}
aliases = {{ "A.X" = "A" }}

[[feeds]]
topic = "{prefix}-spot"
symbol = "data.s"
price = "data.p"
time = "kafka"
"""


@pytest.fixture(scope="module")
def registry(tmp_path_factory):
    registry = Registry(tmp_path_factory.mktemp("registry"))
    try:
        yield registry.ready()
    finally:
        registry.stop()


@pytest.fixture
def door(registry):
    door = Door(registry.url, "Basic ZGVzazpvcGVuIHNlc2FtZQ==")
    yield door
    door.shutdown()
    door.server_close()


class Upstream:
    """The other systems, whose topics start with the deployment's prefix and a dash."""

    def __init__(self, deployment, registry):
        brokers = {"bootstrap.servers": deployment.settings.brokers[0]}
        self._prefix, self._producer = deployment.settings.prefix, Producer(brokers)
        self._admin = AdminClient(brokers)
        self.registry = SchemaRegistryClient({"url": registry.url})

    def create(self, *names):
        new = [NewTopic(f"{self._prefix}-{name}", 2) for name in names]
        for made in self._admin.create_topics(new).values():
            made.result()

    def has(self, name):
        return f"{self._prefix}-{name}" in self._admin.list_topics().topics

    def send(self, name, value, serializer=None):
        topic = f"{self._prefix}-{name}"
        if serializer:
            value = serializer(value, SerializationContext(topic, MessageField.VALUE))
        self._producer.produce(topic, value, partition=1)
        assert self._producer.flush(120) == 0

    def fill(self, fields, name, side, quantity, price, at, **more):
        schema = json.dumps({"type": "record", "name": "Fill", "fields": fields})
        record = {"execId": name, "instrument": {"ric": "a"}, "account": "U1", "desk": "EQ"}
        record |= {"side": side, "qty": quantity, "px": Decimal(price), "at": at} | more
        self.send("fills", record, AvroSerializer(self.registry, schema))


def live_desk(folder, top, now):
    """100 A, which closed at 100 six hours ago, and 10 B, at 50."""
    closed = now - timedelta(hours=6, minutes=now.hour == 6 and now.minute == 0)
    header, *rows = history({"A": 100.0, "B": 50.0}).splitlines()
    days = (closed.date() - timedelta(back) for back in reversed(range(len(rows))))
    dated = [f"{day},{row.partition(',')[2]}" for day, row in zip(days, rows, strict=True)]
    as_of = (now - timedelta(hours=1)).isoformat()
    return write_desk(
        folder,
        {},
        {"A": 100, "B": 10},
        top=top,
        prices="\n".join([header, *dated]),
        calendar="daily",
        close=f"{closed:%H:%M}",
        portfolio=f'accounts = ["U1"]\npositions_as_of = {as_of}',
    )


def quote_class(folder):
    (folder / "level.proto").write_text(LEVEL)
    (folder / "quote.proto").write_text(QUOTE)
    compiler = [sys.executable, "-m", "grpc_tools.protoc", "-I.", "--include_imports", "-oset"]
    subprocess.run([*compiler, "quote.proto"], cwd=folder, check=True)
    pool = descriptor_pool.DescriptorPool()
    for file in descriptor_pb2.FileDescriptorSet.FromString((folder / "set").read_bytes()).file:
        pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("md.Feed.Quote"))


def holds(status, **positions):
    return status.get("portfolios", {}).get("p", {}).get("positions") == positions


def prices(status):
    return {symbol: each["price"] for symbol, each in status["instruments"].items()}


def test_a_desk_runs_on_other_systems_topics(deployment, registry, door, tmp_path):
    now, upstream = datetime.now(UTC), Upstream(deployment, registry)
    tables = (TRADES + FEEDS).format(prefix=deployment.settings.prefix)
    desk = live_desk(tmp_path, f'{deployment.toml}schema_registry = "{door.url}"\n{tables}', now)
    assert "Note" not in tailwatch("check", desk).stdout
    upstream.create("quotes", "spot")
    worker = deployment.start(desk, clock="wall", env=LOGIN)
    worker.doubts("-fills")
    assert not upstream.has("fills")

    upstream.send("spot", b'{"result": null, "id": 1}')
    worker.until(
        lambda: 'every message so far is ignored. In the last, it has no "data.p"' in worker.log
    )

    upstream.create("fills")
    upstream.fill(FILL, "opening", "1", 100, "90", now - timedelta(hours=2))
    upstream.fill(FILL, "theirs", "1", 7, "100", now, desk="FX", account="U9")
    upstream.fill(FILL, "sale", "2", 40, "101.5", now)
    upstream.fill(FILL, "slip", "1", 500, "101", now)
    quote = quote_class(tmp_path)
    serializer = ProtobufSerializer(quote, upstream.registry, {"skip.known.types": True})
    for kind, bid in (("FIRM", 101.5), ("INDICATIVE", 105)):
        levels = {"bid": {"price": bid}, "ask": {"price": bid + 1}}
        upstream.send("quotes", quote(ric="A.X", at=now, kind=kind, **levels), serializer)
    upstream.send("spot", b'{"data": {"s": "B", "p": "49"}}')
    worker.trusts(check=lambda s: holds(s, A=560, B=10) and prices(s) == {"A": 102, "B": 49})

    # The later schema is not yet known, so its messages and those behind them must wait.
    door.status = 503
    upstream.fill(LATER_FILL, "slip", "1", 500, "101", now, status="X")
    upstream.fill(LATER_FILL, "part", "5", 0.5, "102", now, fee=1.25)
    upstream.fill(FILL, "last", "1", 1, "100", now)
    assert holds(worker.doubts("the schema registry"), A=560, B=10)
    upstream.send("spot", b'{"data": {"s": "B", "p": "48"}}')
    worker.until(lambda: prices(worker.status())["B"] == 48)
    assert worker.get("/healthz")[0] == 200
    assert worker.stop() == 0
    first, worker = worker, deployment.start(desk, clock="wall", env=LOGIN)
    worker.doubts("the schema registry")
    door.status = None
    status = worker.trusts(check=lambda status: holds(status, A=60.5, B=10))
    # 100 × 2 and 10 × −2 held; 40 sold 0.5 under the price; and 1 bought 2 under it.
    assert status["portfolios"]["p"]["pnl"] == pytest.approx({"hypothetical": 180, "actual": 162})
    assert not deployment.rejected()
    assert "the field 'fee' is not used" in worker.log and "sesame" not in first.log + worker.log

    (tmp_path / "eod.csv").write_text(
        "Account,Symbol,Quantity\nU1,A,60\nU1,A,0.5\nU1,B,10\nU9,Z,1\n"
    )
    assert "agree" in tailwatch("reconcile", desk, tmp_path / "eod.csv").stdout
    (tmp_path / "eod.csv").write_text("Account,Symbol,Quantity\nU1,A,70\n")
    done = tailwatch("reconcile", desk, tmp_path / "eod.csv", "--format", "csv", check=False)
    assert done.returncode == 1
    assert done.stdout.splitlines()[1:] == ["b,p,A,60.5,70.0,-9.5", "b,p,B,10.0,0.0,10.0"]
    assert "will ignore the desk file's positions" in tailwatch("check", desk).stderr
    done = tailwatch("feed", desk, "--snapshot", tmp_path / "eod.csv", "--strict")
    assert "took 0 ticks, 0 trades and 1 position; 0 rejections" in done.stderr
    worker.trusts(check=lambda status: holds(status, A=70))

    upstream.fill(FILL, "stray", "1", 1, "100", now, account="U2")
    worker.doubts("no account 'U2'")
    (rejected,) = worker.until(deployment.rejected)
    assert rejected["origin"]["topic"].endswith("-fills")
    assert json.loads(rejected["message"])["execId"] == "stray"
    (tmp_path / "bad.csv").write_text(f"time,account,symbol,quantity\n{now.isoformat()},U1,A,x\n")
    done = tailwatch("feed", desk, tmp_path / "bad.csv", "--strict", check=False)
    assert done.returncode == 1 and 'bad.csv, line 2: "quantity" must be' in done.stderr


def decoded(door, form, values, monkeypatch):
    """Each value as a worker would read it, or the reason for which it is refused."""
    for name, value in LOGIN.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr(decoders, "UNKNOWN_SECONDS", 0)
    decoder = decoders.decoder_for(form, KafkaSettings(schema_registry=door.url))

    async def one(value):
        while not decoder.readable([SimpleNamespace(value=value)]):
            if decoder.waiting and "not available" in decoder.waiting:
                return decoder.waiting
            await asyncio.sleep(0.02)
        try:
            return decoder(value)
        except Refusal as refusal:
            return f"{refusal.cause}: {refusal}"

    async def every():
        return [await one(value) for value in values]

    return asyncio.run(every())


def framed(number, payload):
    return b"\0" + number.to_bytes(4) + payload


def test_a_schema_that_was_registered_as_source(registry, door, tmp_path, monkeypatch):
    client = SchemaRegistryClient({"url": registry.url})
    client.register_schema("level", Schema(LEVEL, "PROTOBUF"))
    imports = [SchemaReference("level.proto", "level", 1)]
    number = client.register_schema("quote", Schema(QUOTE, "PROTOBUF", imports))
    quote = quote_class(tmp_path)(ric="A", bid={"price": 1.5}).SerializeToString()
    # The second message's first; the first message; a third, which there isn't; cut short.
    payloads = [b"\x04\x02\x00" + quote, b"\x00\x08\x07", b"\x02\x04", b"\x04\x02\x00" + quote[:-1]]
    found = decoded(door, "protobuf", [framed(number, p) for p in payloads], monkeypatch)
    assert found[:2] == [{"ric": "A", "bid": {"price": 1.5}, "kind": "FIRM"}, {"count": 7}]
    assert [reason[:23] for reason in found[2:]] == ["malformed: not protobuf"] * 2
    assert "its schema is protobuf" in decoded(door, "avro", [framed(number, b"")], monkeypatch)[0]


def test_avro_that_cannot_be_read_is_refused_with_its_cause(registry, door, monkeypatch):
    client = SchemaRegistryClient({"url": registry.url})
    client.register_schema("instrument", Schema(json.dumps(INSTRUMENT)))
    outer = {"type": "record", "name": "Mark", "fields": [{"name": "of", "type": "Instrument"}]}
    imports = [SchemaReference("Instrument", "instrument", 1)]
    number = client.register_schema("mark", Schema(json.dumps(outer), "AVRO", imports))
    values = [framed(number, payload) for payload in (b"\x02A", b"\x04A", b"\x02AB")]
    values += [framed(999_999, b""), b"\x02A", b'{"watermark": 1}']
    good, short, long, unknown, bare, watermark = decoded(door, "avro", values, monkeypatch)
    assert (good, watermark) == ({"of": {"ric": "A"}}, {"watermark": 1})
    assert short.startswith("malformed: not avro") and "left over" in long
    assert unknown == "unknown: the schema registry has no schema with the id 999999"
    assert "with a schema's id at its start" in bare


@pytest.mark.parametrize(("status", "said"), [(404, "answers 404"), (401, "refuses the login")])
def test_a_wrong_address_or_login_loses_no_message(door, monkeypatch, status, said):
    door.status = status
    assert said in decoded(door, "avro", [framed(1, b"")], monkeypatch)[0]
