"""Reading the layouts of other systems' topics: [feed], [[feeds]] and [[trades]]."""

from typing import Any

from msgspec.structs import replace

from monitor.desk.config import OwnFeed
from monitor.desk.table import Table
from streams.inputs import Input
from streams.settings import KafkaSettings
from streams.ticks import FeedFormat
from streams.trades import Side, TradeFormat

_OURS = (
    *("ticks", "positions", "events", "rejected", "frames"),
    *("checkpoints", "source-checkpoints", "archive"),
)


def feed_tables(top: Table) -> tuple[Table, list[Table]]:
    """The feed on the desk's own topic of ticks, and the others."""
    feeds = list(top.tables("feeds"))
    own = next((table for table in feeds if "topic" not in table.values), None)
    if own is None or "feed" in top.values:
        return top.table("feed").allow(OwnFeed), feeds
    if own.allow(Input, FeedFormat).read(Input, layout=None).format != "json":
        own.fail("topic", "this key is missing")
    return own, [table for table in feeds if table is not own]


def read_inputs(
    feeds: list[Table], trades: list[Table], kafka: KafkaSettings
) -> tuple[tuple[Input[FeedFormat | None], ...], tuple[Input[TradeFormat], ...]]:
    taken = {kafka.topic(name): "the desk itself" for name in _OURS}

    def source(kind: str, table: Table, layout: Any) -> Input[Any]:
        found = table.read(Input, layout=layout)
        name = found.name or table.fail("topic", "this key is missing")
        if name in taken:
            table.fail("topic", f"{name} is in use by {taken[name]}, and can be read only once")
        if found.format != "json" and kafka.schema_registry is None:
            table.fail("format", f"{found.format} needs schema_registry under [kafka]")
        taken[name] = table.place
        return replace(found, name=f"{kind}:{name}")

    return (
        tuple(source("ticks", t, feed_format(t.allow(Input, FeedFormat))) for t in feeds),
        tuple(source("trades", t, _trade_format(t.allow(Input, TradeFormat))) for t in trades),
    )


def feed_format(table: Table, aliases: dict[str, str] | None = None) -> FeedFormat | None:
    """None is for ticks in our own form. `aliases` stand in for the table's."""
    layout = table.read(FeedFormat)
    if aliases is not None:
        layout = replace(layout, aliases=aliases)
    if set(table.values) <= {"topic", "format", "aliases"} and not layout.aliases:
        return None
    if ("bid" in table.values) != ("ask" in table.values):
        table.fail(None, "a mid needs both bid and ask")
    prices = {"price", "bid", "ask"}
    unnamed = prices - table.values.keys()
    return layout if unnamed == prices else replace(layout, **dict.fromkeys(unnamed))


def _trade_format(table: Table) -> TradeFormat:
    layout = table.read(TradeFormat)
    if isinstance(layout.side, Side) and (both := sorted({*layout.side.sell} & {*layout.side.buy})):
        table.table("side").fail("buy", f"{both[0]!r} is in sell too")
    return layout
