"""Whole batches of ticks leave a source just as the same ticks do one by one."""

import json
import math
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from aiokafka import TopicPartition
from aiokafka.errors import CorruptRecordException
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.legacy_records import LegacyRecordBatchBuilder
from aiokafka.record.memory_records import MemoryRecords
from hypothesis import given, settings
from hypothesis import strategies as st

from streams import bursts, clients, kernels
from streams.batches import Records, split
from streams.bursts import take_in_bursts
from streams.fetching import read_whole
from streams.tick_source import TickSource
from streams.ticks import decode_plain
from tests.kafka import run_apart
from tests.streams.test_conflation import HOUR, START, routes


def batch_of(values, base=0, codec=0):
    builder = DefaultRecordBatchBuilder(2, codec, 0, -1, -1, -1, 10**8)
    for number, value in enumerate(values):
        key, headers = b"k" * (number % 3) or None, [("h", b"v")] * (number % 2)
        builder.append(number, 1_700_000_000_000 - 50 * (-2) ** (number % 9), key, value, headers)
    return base.to_bytes(8) + bytes(builder.build()[8:])


def fields(records):
    return [(r.offset, r.timestamp, r.key, r.value) for r in records]


@pytest.mark.parametrize("codec", range(5))
def test_records_are_those_that_aiokafka_reads(codec):
    values = [None, b"", b"x", b"y" * 200, b"z" * 20_000] * 40
    fetched = batch_of(values, 7, codec) + batch_of(values[::-1], 300, codec)
    parsed, theirs = MemoryRecords(fetched), []
    while parsed.has_next():
        theirs += fields(parsed.next_batch())
    # A fetch may start within a batch, and end in part of one.
    ours = Records.of(split(fetched + fetched[:90]), 10)
    assert fields(ours) == theirs[3:] and fields(ours[5:9]) == theirs[8:12]


def test_old_formats_are_left_to_aiokafka():
    old = LegacyRecordBatchBuilder(1, 0, 10**6)
    old.append(0, 0, None, b"x")
    assert split(batch_of([b"x"]) + bytes(old.build())) is None
    assert split(bytes(old.build()) * 9) is None


@pytest.mark.parametrize("damage", [0x00, 0x7E, 0xFF])
def test_a_damaged_record_is_an_error_and_no_record(damage):
    fetched = bytearray(batch_of([b"tick"] * 3))
    fetched[61] = damage
    with pytest.raises(CorruptRecordException):
        Records.of(split(bytes(fetched)), 0)


def read_by_kernel(raw):
    start, end, time, price = kernels._tick(np.frombuffer(raw, np.uint8), 0, len(raw))
    return None if math.isnan(time) else (raw[start:end].decode(), time, price)


MOMENTS = st.datetimes(datetime(2000, 1, 2), datetime(2099, 12, 30)).map(
    lambda moment: moment.replace(tzinfo=UTC)
)
ZONES = st.integers(-23 * 60, 23 * 60).map(lambda minutes: timezone(timedelta(minutes=minutes)))
TIMES = st.one_of(
    st.builds(lambda moment, zone: moment.astimezone(zone).isoformat(), MOMENTS, ZONES),
    st.builds("{:%Y-%m-%dT%H:%M:%S}.{:09}Z".format, MOMENTS, st.integers(0, 10**9 - 1)),
    st.floats(1e9, 4e9),
    *(st.integers(10**size, 4 * 10**size) for size in (9, 12, 15, 18)),
)
PRICES = st.floats(0.01, 1e9)
QUOTES = st.one_of(
    st.fixed_dictionaries({"price": PRICES | PRICES.map(str) | st.integers(1, 10**9)}),
    PRICES.map(lambda bid: {"bid": bid, "ask": bid * 1.01, "venue": "X", "size": 5}),
)
TICKS = st.builds(
    lambda time, quote, order, commas: json.dumps(
        dict([("symbol", "BP.L"), ("time", time), *quote.items()][::order]), separators=commas
    ).encode(),
    TIMES,
    QUOTES,
    st.sampled_from([1, -1]),
    st.sampled_from([(",", ":"), (", ", ": ")]),
)


@settings(max_examples=400)
@given(TICKS)
def test_usual_ticks_are_read_as_the_decoder_reads_them(raw):
    symbol, time, price = decode_plain(raw)
    assert read_by_kernel(raw) == (symbol, time, pytest.approx(price, rel=1e-14))


@settings(max_examples=12)
@given(TICKS)
def test_no_slip_of_one_byte_is_read_otherwise_than_by_the_decoder(raw):
    for at in range(len(raw)):
        for put in (b"", b"  ", *(bytes([byte]) for byte in b'0123469 "\\,:.-+eTZ{}[\n\xff')):
            for slipped in (raw[:at] + put + raw[at + 1 :], raw[:at] + put + raw[at:]):
                if found := read_by_kernel(slipped):
                    symbol, time, price = decode_plain(slipped)
                    assert found[:2] == (symbol, time) and math.isclose(found[2], price)


def outcome(values, take, now):
    source, told = TickSource("ticks/0", routes()), []
    records = Records.of(split(batch_of(values)), 0)
    for poll in (records[:4], records[4:40], records[40:]):
        take(source, poll, now)
        parts, rejections = source.collect()
        for part in parts.values():
            part.prices.sort()
        told.append((parts, rejections, source.save()))
    return told, source.ticks, source.taken, source.ignored, source.unknown_symbols, source._unread


def ticks_of(steps):
    values, time = [], START + HOUR
    for symbol, step, price in steps:
        time += step
        tick = {"symbol": symbol, "time": time, "price": price}
        values.append(json.dumps({"watermark": time} if symbol == "!" else tick).encode())
    return values


CALM = st.tuples(
    st.sampled_from("AB?"), st.sampled_from([0, 0, 0.125, 0.25]), st.sampled_from([100, 101, 95])
)
ODD = st.tuples(
    st.sampled_from(["A", "B", " A", "?", "!"]),
    st.sampled_from([0, -0.125, -2, 11 * HOUR, 100 * HOUR]),
    st.sampled_from([100, 110, 88, 70, 0, None]),
)


@settings(max_examples=200)
@given(
    st.lists(CALM, min_size=70, max_size=70),
    st.lists(st.tuples(st.integers(0, 69), ODD), max_size=3),
    st.sampled_from([math.inf, START + HOUR + 4]),
)
def test_bursts_equal_ticks_one_by_one(steps, oddities, now):
    for place, step in oddities:
        steps.insert(place, step)
    values = ticks_of(steps)
    assert outcome(values, take_in_bursts, now) == outcome(values, TickSource.take, now)


def test_of_a_calm_second_only_each_symbols_last_tick_is_decoded(monkeypatch):
    source, decoded = TickSource("ticks/0", routes()), []
    records = Records.of(split(batch_of(ticks_of([(s, 0.001, 100) for s in "AB?" * 300]))), 0)
    source.take(records[:3])
    monkeypatch.setattr(
        bursts, "decode_plain", lambda raw: decoded.append(raw) or decode_plain(raw)
    )
    monkeypatch.setattr("streams.tick_source.decode_plain", None)
    take_in_bursts(source, records[3:])
    assert decoded == [record.value for record in records[-3:]]
    assert (source.ticks, source.ignored, source.offset) == (900, 300, 900)


def test_a_consumer_of_whole_batches_gets_what_was_committed_and_no_more(deployment):
    kafka, values = deployment.settings, [b"%060d" % number for number in range(3000)]
    partition = TopicPartition(kafka.topic("ticks"), 0)
    deployment.layout()

    async def write_and_read():
        options = {"transactional_id": kafka.prefix, "compression_type": "zstd", "linger_ms": 20}
        async with clients.running(clients.new_producer(kafka, **options)) as producer:
            for end in (producer.commit_transaction, producer.abort_transaction) * 2:
                await producer.begin_transaction()
                for value in values:
                    await producer.send(partition.topic, value, partition=0)
                await producer.flush()
                await end()
        polls = []
        async with clients.running(clients.new_consumer(kafka)) as consumer:
            read_whole(consumer, [partition.topic])
            consumer.assign([partition])
            consumer.seek(partition, 5)
            while await consumer.position(partition) < 4 * 3001:
                polls += (await consumer.getmany(timeout_ms=200, max_records=700)).values()
        return polls

    polls = run_apart(write_and_read())
    assert any(isinstance(poll, Records) for poll in polls) and max(map(len, polls)) <= 700
    expected = [*list(enumerate(values))[5:], *enumerate(values, 2 * 3001)]
    assert [(record.offset, record.value) for poll in polls for record in poll] == expected
