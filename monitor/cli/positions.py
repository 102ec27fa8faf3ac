"""A desk's starting positions as they are understood, for `check`."""

import math
from typing import TYPE_CHECKING, Any

from monitor.cli.output import print_table

if TYPE_CHECKING:
    from monitor.desk.history import DeskSetup
    from monitor.engine.market.market import Market

PATIENCE_SECONDS = 10.0

_KEEPS_ITS_OWN = (
    "a book that has run before keeps its own positions, and ignores those of the desk file. "
    "To replace them: tailwatch feed DESK --snapshot FILE"
)


def described(setup: "DeskSetup", book: str, market: "Market") -> list[dict[str, Any]]:
    """`price` is the last close, in `unit`. `value` is in the book's currency."""
    levels, time, rows = market.prices.previous, market.today.since, []
    prices, worth = market.valuer.prices(levels, time), market.valuer.worth(levels, time)
    for portfolio, settings in market.config.portfolios.items():
        for symbol, held in settings.positions.items():
            column, quotation = (
                market.valuer.index[symbol],
                setup.routes.books[book].quotations[symbol],
            )
            item = setup.books[book].universe.instruments[column]
            priced = not math.isnan(prices[column])
            rows.append(
                {
                    **{"book": book, "portfolio": portfolio, "symbol": symbol, "kind": item.kind},
                    **{"quantity": held, "price": float(prices[column]) if priced else None},
                    **{"currency": item.currency, "unit": quotation.currency},
                    "multiplier": quotation.multiplier,
                    "value": held * float(worth[column]) if priced else None,
                    "value_currency": market.config.currency,
                    "tags": item.tags,
                }
            )
    return rows


def print_positions(rows: list[dict[str, Any]]) -> None:
    print_table(
        (
            [
                *(row[key] for key in ("book", "portfolio", "symbol", "kind")),
                quantity(row["quantity"]),
                "none" if row["price"] is None else f"{row['price']:,.8g}",
                "GBp (pence)" if row["unit"] == "GBp" else row["unit"],
                quantity(row["multiplier"]),
                "unknown" if row["value"] is None else f"{row['value']:,.2f}",
                row["value_currency"],
            ]
            for row in rows
        ),
        [
            *("Book", "Portfolio", "Symbol", "Kind", "Quantity"),
            *("Last close", "Quoted in", "Multiplier", "Value", "In"),
        ],
        left=(0, 1, 2, 3, 6, 9),
    )


def quantity(amount: float) -> str:
    return f"{amount:,.15g}" if abs(amount) >= 1e6 else f"{amount:,.12g}"


def ignored_by_running_books(setup: "DeskSetup") -> tuple[list[str], str | None]:
    """A warning for each portfolio that runs on other positions, or a note if Kafka can't say.

    Only a desk that has chosen its brokers or its prefix is looked for there.
    """
    from streams.settings import KafkaSettings

    kafka, usual = setup.desk.kafka, KafkaSettings()
    if (kafka.brokers, kafka.prefix) == (usual.brokers, usual.prefix):
        return [], _KEEPS_ITS_OWN
    import asyncio

    from monitor.live.running import differences, kept_books
    from streams.clients import reaching
    from streams.errors import StreamError
    from streams.topics import MissingTopic

    try:
        with reaching(kafka):
            kept = asyncio.run(
                asyncio.wait_for(kept_books(kafka, list(setup.books)), PATIENCE_SECONDS)
            )
        live = {book: each.holdings(setup.books[book]) for book, each in kept.items()}
    except MissingTopic:
        return [], None
    except StreamError as error:
        return [], f"{_KEEPS_ITS_OWN}. Whether one has run is not known: {error}"
    warnings = []
    for book, holdings in live.items():
        for name, portfolio in setup.books[book].config.portfolios.items():
            if found := differences(book, holdings, {name: portfolio.positions}):
                first = found[0]
                warnings.append(
                    f"book {book} has run, and will ignore the desk file's positions for {name}: "
                    f"it holds {quantity(first.live)} {first.symbol}, not {quantity(first.file)}"
                    + f", and {len(found) - 1} more differ" * (len(found) > 1)
                    + ". To replace them: tailwatch feed DESK --snapshot FILE"
                )
    return warnings, None
