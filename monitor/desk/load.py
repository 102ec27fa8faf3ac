"""Loading a desk file: its Kafka, feed and instrument tables here, and its books beside."""

import os
import re
from pathlib import Path
from typing import Any

from monitor.desk import table as read
from monitor.desk.config import DEFAULT_MAX_JUMP, Desk, Instrument
from monitor.desk.load_book import currency, read_book, read_history
from monitor.desk.table import Table, read_toml
from monitor.errors import InputError
from streams.settings import SASL_MECHANISMS, KafkaSettings
from streams.ticks import FeedFormat

BROKERS_VARIABLE = "TAILWATCH_KAFKA_BROKERS"
_PENCE = ("GBp", "GBX", "gbx")
_TOPIC = re.compile(r"[A-Za-z0-9_][A-Za-z0-9._-]{0,199}")


def load_desk(path: Path) -> Desk:
    """Read and check a desk file, without its history. Raises InputError."""
    top = read_toml(path).allow("kafka", "feed", "instruments", "books")
    declared = top.table("instruments").undotted(_is_instrument)
    books = top.table("books")
    if not books.values:
        top.fail("books", "a desk needs at least one book, such as [books.macro]")
    feed = top.table("feed").allow("topic", "aliases", *FeedFormat.__struct_fields__)
    aliases = feed.table("aliases").undotted(lambda _: False)
    return Desk(
        path,
        _kafka(top.table("kafka"), feed.get("topic", _topic, None)),
        _feed_format(feed),
        {name: aliases.get(name, read.text) for name in aliases.names()},
        {name: _instrument(name, declared.table(name)) for name in declared.names()},
        {name: read_book(name, books.table(name)) for name in books.names()},
        {name: read_history(books.table(name)) for name in books.names()},
    )


def _is_instrument(values: dict[str, Any]) -> bool:
    return not any(isinstance(value, dict) for value in values.values())


def _instrument(symbol: str, table: Table) -> Instrument:
    table.allow("kind", "currency", "multiplier", "returns", "fx", "max_jump", "stale_after")
    kind: Any = table.get("kind", read.one_of("spot", "future", "cash"), "spot")
    logs = table.get("returns", read.one_of("log", "difference"), "log") == "log"
    multiplier = table.get("multiplier", read.positive, 1.0)
    if table.values.get("currency") in _PENCE:
        if multiplier == 0.01:
            table.fail("currency", 'pence are counted twice: use "GBP" with multiplier = 0.01')
        quoted_in, multiplier = "GBP", multiplier / 100
    else:
        quoted_in = table.get("currency", currency, None)
    pair = table.get("fx", _pair, None)
    if pair is not None:
        if not logs or kind == "cash":
            table.fail("fx", "an exchange rate moves by log returns, and isn't cash")
        if quoted_in not in (None, pair[1]):
            table.fail("currency", f"{'/'.join(pair)} is quoted in {pair[1]}; leave this key out")
        # Holding a pair is being long its base and short its quote, which nets to no value.
        kind, quoted_in = "future", pair[1]
    return Instrument(
        symbol,
        kind,
        quoted_in,
        multiplier,
        logs,
        pair,
        table.get("max_jump", lambda value: read.positive(read.share(value)), DEFAULT_MAX_JUMP),
        table.get("stale_after", read.duration, None),
    )


def _pair(value: Any) -> tuple[str, str]:
    spelled = read.text(value).upper()
    names = re.split(r" *[/_-] *", spelled)
    if len(names) == 1 and len(spelled) == 6:
        names = [spelled[:3], spelled[3:]]
    if len(names) != 2 or names[0] == names[1] or not all(name.isalnum() for name in names):
        raise ValueError('two currencies, such as "GBP/USD" for the price of 1 GBP in USD')
    return names[0], names[1]


def _feed_format(table: Table) -> FeedFormat | None:
    if set(table.values) <= {"topic", "aliases"}:
        return None
    if ("bid" in table.values) != ("ask" in table.values):
        table.fail(None, "a mid needs both bid and ask")
    named = "price" in table.values or "bid" in table.values
    only = table.table("only").undotted(lambda _: False)
    return FeedFormat(
        table.get("symbol", read.text, "symbol"),
        table.get("time", read.text, "time"),
        table.get("price", read.text, None if named else "price"),
        table.get("bid", read.text, None if named else "bid"),
        table.get("ask", read.text, None if named else "ask"),
        table.get("items", read.text, None),
        {path: list(only.get(path, read.listed(_spelled))) for path in only.names()},
    )


def _spelled(value: Any) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)


def _kafka(table: Table, ticks_topic: str | None) -> KafkaSettings:
    if "password" in table.values:
        table.fail("password", "keep it out of this file: set TAILWATCH_KAFKA_PASSWORD instead")
    table.allow(*(key for key in KafkaSettings.__struct_fields__ if key != "ticks_topic"))
    usual = KafkaSettings()
    brokers = table.get("brokers", _brokers, usual.brokers)
    if override := os.environ.get(BROKERS_VARIABLE):
        try:
            brokers = _brokers(override)
        except ValueError as error:
            raise InputError(f"{BROKERS_VARIABLE} must be {error}") from None
    files = {
        key: str(table.path.parent / table.get(key, read.text))
        for key in ("ca_file", "cert_file", "key_file")
        if key in table.values
    }
    tls = table.get("tls", read.flag, bool(files))
    if files and not tls:
        table.fail("tls", f"{next(iter(files))} is set, so this must be true")
    if "username" in table.values and "sasl" not in table.values:
        table.fail("sasl", "this key is needed with a username")
    timeout = table.get("session_timeout", read.duration, usual.session_timeout)
    if not 1 <= timeout <= 300:
        table.fail("session_timeout", "must be from 1 second to 5 minutes")
    return KafkaSettings(
        brokers=brokers,
        prefix=table.get("prefix", _topic, usual.prefix),
        ticks_topic=ticks_topic,
        partitions=table.get("partitions", read.whole(1, 1024), usual.partitions),
        book_partitions=table.get("book_partitions", read.whole(1, 1024), usual.book_partitions),
        replication=table.get("replication", read.whole(1, 10), None),
        session_timeout=timeout,
        tls=tls,
        ca_file=files.get("ca_file"),
        cert_file=files.get("cert_file"),
        key_file=files.get("key_file"),
        sasl=table.get("sasl", read.one_of(*SASL_MECHANISMS), None),
        username=table.get("username", read.text, None),
    )


def _brokers(value: Any) -> tuple[str, ...]:
    brokers = [part.strip() for item in read.listed(read.text)(value) for part in item.split(",")]
    found = [re.fullmatch(r"(\[[\w:.]+\]|[\w.-]+)(?::([0-9]{1,5}))?", broker) for broker in brokers]
    if not found or not all(match and 0 < int(match[2] or 1) < 65_536 for match in found):
        raise ValueError('a list of addresses, such as ["127.0.0.1:9092"]')
    return tuple(brokers)


def _topic(value: Any) -> str:
    if not _TOPIC.fullmatch(read.text(value)):
        raise ValueError("up to 200 letters, digits, dots, dashes and underscores")
    return read.text(value)
