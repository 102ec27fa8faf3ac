"""Loading a desk file: its Kafka table here, and its other parts beside."""

import os
from pathlib import Path

from msgspec.structs import replace

from monitor.desk.access import Access
from monitor.desk.config import BOOK, Desk
from monitor.desk.load_book import read_book, read_history, read_intakes
from monitor.desk.load_inputs import feed_format, feed_tables, read_inputs
from monitor.desk.load_instruments import read_instruments
from monitor.desk.load_terms import read_curves, read_surfaces
from monitor.desk.load_totals import read_totals
from monitor.desk.table import Table, read_toml
from monitor.errors import InputError
from streams.settings import KafkaSettings, addresses, topic_name
from streams.ticks import FeedFormat

BROKERS_VARIABLE = "TAILWATCH_KAFKA_BROKERS"


def load_desk(path: Path) -> Desk:
    """Read and check a desk file, without its history or positions files. Raises InputError."""
    top = read_toml(path).allow(Desk)
    tables = top.table("books")
    if not tables.values:
        top.fail("books", "a desk needs at least one book, such as [books.macro]")
    books = {name: tables.table(name).allow(*BOOK.structs) for name in tables.names()}
    feed, feeds = feed_tables(top)
    kafka = _kafka(top.table("kafka"), feed.get("topic", topic_name, None))
    configs = {name: read_book(name, table) for name, table in books.items()}
    histories = {name: read_history(table) for name, table in books.items()}
    warnings: list[str] = []
    curves, surfaces = read_curves(top), read_surfaces(top)
    reading = next(iter(histories.values())).options
    declared = read_instruments(top, reading, curves, surfaces, warnings.append)
    tick_inputs, trade_inputs = read_inputs(feeds, list(top.tables("trades")), kafka)
    others = tuple(each.name for each in tick_inputs) + tuple(each.name for each in trade_inputs)
    totals = read_totals(top, books, configs)
    if "access" in top.values:
        rules = top.table("access").allow(Access).read(Access).raises
        configs, totals = (
            {name: replace(config, raises=rules) for name, config in each.items()}
            for each in (configs, totals)
        )
    return top.read(
        Desk,
        path=path,
        kafka=replace(kafka, other_inputs=others),
        feed=feed_format(feed, {}),
        aliases=feed.read(FeedFormat).aliases,
        declared=declared,
        curves=curves,
        surfaces=surfaces,
        books=configs,
        totals=totals,
        histories=histories,
        intake=read_intakes(books),
        feeds=tick_inputs,
        trades=trade_inputs,
        warnings=tuple(dict.fromkeys(warnings)),
    )


def _kafka(table: Table, ticks_topic: str | None) -> KafkaSettings:
    if "password" in table.values:
        table.fail("password", "keep it out of this file: set TAILWATCH_KAFKA_PASSWORD instead")
    for key in ("schema_registry", "token_url"):
        if "@" in str(table.values.get(key)):
            table.fail(key, "keep the login out of this file: it comes from the environment")
    kafka = table.allow(KafkaSettings).read(KafkaSettings, ticks_topic=ticks_topic)
    if override := os.environ.get(BROKERS_VARIABLE):
        try:
            kafka = replace(kafka, brokers=addresses(override))
        except ValueError as error:
            raise InputError(f"{BROKERS_VARIABLE} must be {error}") from None
    files = {
        key: str(table.path.parent / getattr(kafka, key))
        for key in table.values
        if key.endswith("_file")
    }
    if files and "tls" in table.values and not kafka.tls:
        table.fail("tls", f"{next(iter(files))} is set, so this must be true")
    if kafka.username and not kafka.sasl:
        table.fail("sasl", "this key is needed with a username")
    for key in table.values:
        if key.startswith("token_") and kafka.sasl != "OAUTHBEARER":
            table.fail("sasl", f'{key} is set, so this must be "OAUTHBEARER"')
    if not 1 <= kafka.session_timeout <= 300:
        table.fail("session_timeout", "must be from 1 second to 5 minutes")
    extensions = tuple(dict(kafka.token_extensions).items())
    return replace(kafka, tls=kafka.tls or bool(files), token_extensions=extensions, **files)
