"""What the archive and the diary have of one book over some days."""

from collections.abc import Iterator
from datetime import date
from functools import cached_property
from pathlib import Path

from monitor.desk.config import Desk
from monitor.desk.members import within
from monitor.engine.archive import Forecasts, Results, Seeded, Sheet, parse_name, unpack
from monitor.engine.measure.figures import Result
from monitor.engine.queries.diary import Diary
from monitor.engine.queries.explanation import Archived
from monitor.live.archives import visit_archive

_Kept = dict[date, tuple[int, str, bytes]]


class BookRecord:
    """Forecasts are large, so only two are kept: the last up to the day `last`, and the next."""

    def __init__(self, desk: Desk, book: str, path: Path | None, last: date) -> None:
        self.book, self._last, self._is_total = book, last, book in desk.totals
        self._kept: dict[str, _Kept] = {"forecasts": {}, "results": {}, "sheet": {}}
        self.seeded: list[Seeded] = []
        self.diary = Diary(whole=True)
        visit_archive(desk, book, path, self._visit)
        visit_archive(
            desk, book, path, lambda name, data: self.diary.take(book, name, data), "diary"
        )

    @property
    def closed_days(self) -> list[date]:
        return sorted(self._kept["results"])

    def name_of(self, portfolio: str) -> str:
        return self.book if self._is_total else within(self.book, portfolio)

    def results(self, day: date) -> list[Result]:
        """At their latest revision."""
        _, name, data = self._kept["results"][day]
        return unpack(data, Results, name).results

    def sheet(self, day: date) -> Sheet | None:
        """The first release kept none."""
        kept = self._kept["sheet"].get(day)
        return unpack(kept[2], Sheet, kept[1]) if kept else None

    def sheets(self) -> Iterator[Sheet]:
        days = sorted(day for day in self._kept["sheet"] if day <= self._last)
        return filter(None, map(self.sheet, days))

    @cached_property
    def forecasts(self) -> Archived | None:
        """Those for the last day."""
        return self._forecasts([day for day in self._kept["forecasts"] if day <= self._last])

    @cached_property
    def next_forecasts(self) -> Archived | None:
        """Those made at the last day's close."""
        return self._forecasts([day for day in self._kept["forecasts"] if day > self._last])

    def _forecasts(self, days: list[date]) -> Archived | None:
        if not days:
            return None
        _, name, data = self._kept["forecasts"][days[0]]
        return Archived(unpack(data, Forecasts, name))

    def _visit(self, name: str, data: bytes) -> None:
        kind, day, issue = parse_name(name)
        if kind == "seeded":
            self.seeded.append(unpack(data, Seeded, name))
        if (kept := self._kept.get(kind)) is None or issue < kept.get(day, (0,))[0]:
            return
        kept[day] = issue, name, data
        if kind == "forecasts":
            earlier = sorted(each for each in kept if each <= self._last)
            later = sorted(each for each in kept if each > self._last)
            for surplus in (*earlier[:-1], *later[1:]):
                del kept[surplus]


def closed_days(desk: Desk, book: str, path: Path | None) -> list[date]:
    days: set[date] = set()

    def visit(name: str, data: bytes) -> None:
        kind, day, _ = parse_name(name)
        days.update([day] * (kind == "results"))

    visit_archive(desk, book, path, visit)
    return sorted(days)
