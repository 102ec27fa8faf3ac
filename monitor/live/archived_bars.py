"""A book's closed days' bars, from its archive."""

import math
from datetime import date
from pathlib import Path
from typing import Any

from models.core.bars import FIELDS
from monitor.desk.config import Desk
from monitor.engine.archive import DayBars, parse_name, unpack
from monitor.live.archives import visit_archive


def archived_bars(
    desk: Desk, book: str, path: Path | None, last_before: date | None = None
) -> list[dict[str, Any]]:
    """A row for each day and instrument, as last corrected; or for the `last_before` a day."""
    latest: dict[date, tuple[int, str, bytes]] = {}

    def visit(name: str, data: bytes) -> None:
        if name.startswith("bars/"):
            _, day, number = parse_name(name)
            if day < (last_before or date.max):
                latest[day] = max(latest.get(day, (0, "", b"")), (number, name, data))

    visit_archive(desk, book, path, visit)
    rows = []
    for day in sorted(latest)[-1 if last_before else 0 :]:
        entry = unpack(latest[day][2], DayBars, latest[day][1])
        rows += [
            {"date": str(day), "symbol": symbol, "close": close}
            | {name: None if math.isnan(x) else x for name, x in zip(FIELDS, bar, strict=True)}
            for symbol, close, bar in zip(
                entry.symbols, entry.closes.tolist(), entry.bars.tolist(), strict=True
            )
            if not math.isnan(close)
        ]
    return rows
