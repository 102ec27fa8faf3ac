"""The routes that tell the past. Any worker answers them, from Kafka and not from a live book."""

import asyncio
import contextlib
import io
from collections.abc import Iterator
from datetime import date
from typing import Any

import msgspec
from aiohttp import web

from monitor.desk.calendar import calendar_for
from monitor.engine.events import ActionRecord
from monitor.engine.queries.diary import Diary
from monitor.engine.queries.explanation import DayEntries, explain_day
from monitor.files.formats.writing import write_csv
from monitor.web.host import Host
from monitor.web.replies import Problem, as_json
from streams import clients
from streams.errors import StreamError
from streams.fields import quoted

MAX_REJECTED = MAX_RECENT = 200

ADVICE = {
    "malformed": "Mend the message where it is made, and send it again.",
    "oversized": "Split the message, and send the parts.",
    "price": "Check the feed. The symbol's next good tick ends the doubt; if this was its close, "
    "send a correction.",
    "future": "Check the sender's clock and time zone, and send it again with the right time.",
    "late": "For a tick that should have been the close, send a correction. For a trade, send a "
    "snapshot of the portfolio.",
    "unknown": "Mend the name and send it again; or add the name to the desk file, run tailwatch "
    "apply, and send it again.",
    "conflict": "To amend a trade, send it with a higher version. If the earlier message is "
    "right, dismiss this one.",
    "internal": "Send a snapshot of the portfolio, and report this with the worker's log.",
}


class Past:
    def __init__(self, host: Host) -> None:
        self._host, self._explaining = host, asyncio.Semaphore(2)

    async def days(self, request: web.Request) -> web.Response:
        book, wanted = self._book(request), request.query.get("portfolio")
        diary = await diary_of(self._host)
        lines, before = [], dict[str, float | None]()
        for result in (each for day in diary.days(book) for each in day.results):
            if wanted in (None, result.portfolio):
                was, before[result.portfolio] = before.get(result.portfolio), result.var
                change = None if was is None or result.var is None else result.var - was
                lines.append(msgspec.to_builtins(result) | {"change": change})
                del lines[-1]["backtest"]
        return as_json({"book": book, "days": lines})

    async def day(self, request: web.Request) -> web.Response:
        book = self._book(request)
        try:
            entries = DayEntries(date.fromisoformat(request.match_info["day"]))
        except ValueError:
            raise Problem(400, "a day is written as YYYY-MM-DD") from None
        if self._explaining.locked():
            raise Problem(429, "two days are being explained already")
        async with self._explaining:
            with _from_kafka():
                await self._host.archive(book, entries.visit)
                wanted = request.query.get("portfolio")
                rows = await asyncio.to_thread(explain_day, entries, wanted, leading=True)
        if not rows:
            raise Problem(404, f"the archive has no forecast for {entries.day}: {entries.span}")
        return as_json({"book": book, "forecasts": rows})

    async def incidents(self, request: web.Request) -> web.Response:
        book, wanted = self._book(request), request.query.get("portfolio")
        diary = await diary_of(self._host)
        stories = [each for each in diary.incidents(book) if wanted in (None, each.portfolio)]
        return as_json({"book": book, "incidents": stories})

    async def recent(self, request: web.Request) -> web.Response:
        """What a close takes off the first screen: the day's results, and its incidents."""
        diary, books = await diary_of(self._host), {}
        for name, config in self._host.desk.watched.items():
            days, calendar = diary.days(name)[-1:], calendar_for(config.hours)
            since = calendar.close_before(calendar.close_of(days[0].day)) if days else 0.0
            results = {result.portfolio: result for day in days for result in day.results}
            books[name] = {
                "results": results,
                "cleared": diary.incidents(name, since)[-MAX_RECENT:],
            }
        return as_json({"books": books})

    async def audit(self, request: web.Request) -> web.Response:
        wanted, columns = request.query.get("book"), ActionRecord.__struct_fields__
        diary = await diary_of(self._host)
        lines = [
            {"book": book, **dict.fromkeys(columns), **msgspec.to_builtins(record)}
            for book, record in diary.audit()
            if wanted in (None, book)
        ]
        if (form := request.query.get("format", "json")) == "json":
            return as_json({"audit": lines})
        if form != "csv":
            raise Problem(400, f"format must be json or csv, not {quoted(form)}")
        text = io.StringIO()
        write_csv((list(line.values()) for line in lines), ("book", *columns), text)
        headers = {"Content-Disposition": 'attachment; filename="audit.csv"'}
        return web.Response(text=text.getvalue(), content_type="text/csv", headers=headers)

    async def rejected(self, request: web.Request) -> web.Response:
        with _from_kafka():
            found = await self._host.rejected(MAX_REJECTED)
        lines: list[Any] = []
        for data in found:
            with contextlib.suppress(ValueError):
                line = msgspec.json.decode(data, type=dict)
                lines.append(line | {"message": str(line.get("message"))[:2000]})
        return as_json({"rejected": lines, "advice": ADVICE})

    def _book(self, request: web.Request) -> str:
        if (book := request.match_info["book"]) not in self._host.desk.watched:
            raise Problem(404, f"the desk has no book {quoted(book)}")
        return book


async def diary_of(host: Host) -> Diary:
    with _from_kafka():
        return await host.diary()


@contextlib.contextmanager
def _from_kafka() -> Iterator[None]:
    try:
        yield
    except clients.TRANSIENT:
        raise Problem(503, "Kafka is not answering") from None
    except StreamError as error:
        raise Problem(503, str(error)) from None
