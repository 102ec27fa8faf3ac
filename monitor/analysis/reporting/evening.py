"""The evening report: one closed day, and the risk that is carried into the next."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

from monitor.analysis.reporting import stories
from monitor.analysis.reporting.record import BookRecord
from monitor.engine.archive import LimitAtClose, PortfolioSheet
from monitor.engine.measure.figures import Result
from monitor.engine.queries.explanation import explain
from monitor.report.document import Card, Cell, Chapter, Document, Exact, Listing, Share
from monitor.report.wording import percent

_LARGEST = 8


@dataclass(frozen=True)
class _Day:
    """One portfolio's. `change` is the explanation of the next day's forecast."""

    record: BookRecord
    portfolio: str
    currency: str
    result: Result
    sheet: PortfolioSheet | None
    change: dict[str, Any]

    @property
    def name(self) -> str:
        return self.record.name_of(self.portfolio)


def evening_report(records: Sequence[BookRecord], day: date, portfolio: str | None) -> Document:
    days, warnings = list[_Day](), list[str]()
    for record in records:
        found = _days(record, day, portfolio) if day in record.closed_days else []
        days += found
        if day not in record.closed_days:
            warnings.append(f"{record.book} has no close on {day}, so it is not in this report")
        elif found and found[0].sheet is None:
            warnings.append(f"{record.book}: the archive has no limits or stress for this day")
    warnings += [
        f"{each.name}: the forecast doesn't compute again to the figure that was published"
        for each in days
        if each.change and not each.change["matches"]
    ]
    limits, incidents, doubts = _limits(days), _incidents(days, day), _doubts(days)
    return Document(
        f"Evening report for {day}",
        "Each amount is in the currency of its portfolio. Times are in UTC.",
        _cards(days, limits, incidents),
        [_summary(days), limits, incidents, _actions(records, day, portfolio), doubts],
        [_chapter(each) for each in days],
        warnings,
    )


def _days(record: BookRecord, day: date, portfolio: str | None) -> list[_Day]:
    assert record.forecasts is not None
    entry, after, sheet = record.forecasts.entry, record.next_forecasts, record.sheet(day)
    config = entry.settings.config
    rows = explain(after.entry, entry, sheet, portfolio, leading=True) if after else []
    changes = {row["portfolio"]: row for row in rows}
    return [
        _Day(
            record,
            name,
            config.currency,
            result,
            sheet.portfolios.get(name) if sheet else None,
            changes.get(name, {}),
        )
        for result in record.results(day)
        if result.forecast.key[1:] == (config.model, config.levels[-1])
        and portfolio in (None, name := result.forecast.portfolio)
    ]


def _cards(days: list[_Day], limits: Listing, incidents: Listing) -> list[Card]:
    cards = []
    for first in days[:1]:
        result, after = first.result, first.change.get("var")
        text = (
            f"The day's loss passed its VaR of {result.forecast.var:,.0f}. "
            if result.exceeded
            else ""
        )
        if after is not None:
            text += f"The {percent(result.forecast.level)} VaR for the next day is {after:,.0f}."
        lead = f"P&L {result.actual_pnl:+z,.0f} {first.currency}".replace("-", "−")
        doubted = bool(result.doubts or result.forecast.doubts)
        cards.append(
            Card(
                first.name, lead, "bad" if result.exceeded else "wary" if doubted else "good", text
            )
        )
    past, opened = len(limits.marked), len(incidents.rows)
    lead = f"{past or 'No'} limit{'s' * (past != 1)} breached at the close"
    text = f"{opened or 'No'} incident{'s' * (opened != 1)} during the day."
    degraded = any(map(_reasons, days))
    text += " Some figures are degraded." * degraded
    return [
        *cards,
        Card("Limits", lead, "bad" if past else "wary" if opened or degraded else "good", text),
    ]


def _summary(days: list[_Day]) -> Listing:
    rows: list[tuple[Cell, ...]] = [
        (
            *(each.name, each.currency, each.result.actual_pnl, each.result.pnl),
            *(
                percent(each.result.forecast.level),
                each.result.forecast.var,
                each.result.forecast.es,
            ),
            *(each.change.get(key) for key in ("var", "es", "change")),
            ", ".join(
                ["past VaR"] * bool(each.result.exceeded) + ["degraded"] * bool(_reasons(each))
            ),
        )
        for each in days
    ]
    columns = ("Portfolio", "In", "Actual P&L", "Hypothetical P&L", "Level", "VaR", "ES")
    return Listing(
        "P&L and risk",
        (*columns, "Next VaR", "Next ES", "Change in VaR", "State"),
        rows,
        "VaR and ES were forecast for this day, and the next at its close. Hypothetical P&L is "
        "without the day's trades, and is what VaR is held against.",
        marked=frozenset(at for at, each in enumerate(days) if each.result.exceeded),
    )


def _limits(days: list[_Day]) -> Listing:
    def use(line: LimitAtClose) -> float | None:
        return None if line.value is None else max(line.value, 0) / (line.max or line.warn or 1)

    def state(line: LimitAtClose) -> str:
        if line.value is None:
            return "not measured"
        past = [(line.max, "breach"), (line.warn, "warning")]
        raised = (line.warn, line.max) != (line.limit.warn, line.limit.max)
        words = [word for threshold, word in past if threshold and line.value > threshold][:1]
        return ", ".join(words + ["raised"] * raised)

    lines = [(each.name, line) for each in days if each.sheet for line in each.sheet.limits]
    lines.sort(key=lambda entry: -(use(entry[1]) or 0.0))
    rows: list[tuple[Cell, ...]] = []
    for name, line in lines:
        kind = Share if line.limit.measure == "concentration" else float
        amounts = (None if x is None else kind(x) for x in (line.value, line.warn, line.max))
        used = use(line)
        rows.append(
            (name, line.limit.name, *amounts, None if used is None else Share(used), state(line))
        )
    return Listing(
        "Limits at the close",
        ("Portfolio", "Limit", "Value", "Warning", "Max", "Used", "State"),
        rows,
        "A limit on live VaR or ES was measured before the close stepped or refitted the model.",
        "None are set.",
        marked=frozenset(at for at, row in enumerate(rows) if str(row[-1]).startswith("breach")),
    )


def _span(record: BookRecord, day: date) -> tuple[float, float]:
    assert record.forecasts is not None
    calendar = record.forecasts.entry.settings.calendar
    return calendar.close_before(calendar.close_of(day)), calendar.close_of(day)


def _incidents(days: list[_Day], day: date) -> Listing:
    rows: list[tuple[Cell, ...]] = []
    for each in days:
        start, end = _span(each.record, day)
        for story in each.record.diary.incidents(each.record.book):
            opened = story.opened.timestamp() if story.opened else 0.0
            cleared = story.cleared if story.cleared and story.cleared.timestamp() <= end else None
            if (
                story.portfolio != each.portfolio
                or opened > end
                or (cleared and cleared.timestamp() <= start)
            ):
                continue
            lines = [line for line in story.story if line.time and line.time.timestamp() <= end]
            peak = max((line.value or 0.0 for line in lines), default=story.peak)
            kind = Share if story.measure == "concentration" else float
            rows.append(
                (
                    *(
                        each.name,
                        stories.incident_name(story),
                        story.opened,
                        cleared or "open",
                        kind(peak),
                    ),
                    *(
                        stories.trigger_words(story.trigger),
                        stories.answers(story) or "not answered",
                    ),
                )
            )
    columns = ("Portfolio", "Incident", "Opened", "Cleared", "Highest", "Set off by", "Answers")
    return Listing("Incidents", columns, rows, "The highest value is among its events.", "None.")


def _actions(records: Sequence[BookRecord], day: date, portfolio: str | None) -> Listing:
    rows: list[tuple[Cell, ...]] = []
    for record in (each for each in records if day in each.closed_days):
        start, end = _span(record, day)
        for _, line in record.diary.audit():
            if (
                line.time
                and start < line.time.timestamp() <= end
                and portfolio in (None, line.portfolio)
            ):
                who = line.by + " (not verified)" * (not line.verified)
                rows.append(
                    (
                        line.time,
                        record.book,
                        who,
                        line.action,
                        stories.action_subject(line),
                        line.reason,
                    )
                )
    return Listing("Actions", ("Time", "Book", "Who", "Action", "What", "Why"), rows)


def _reasons(day: _Day) -> list[str]:
    found = *day.result.forecast.doubts, *day.result.doubts, *day.change.get("degraded_reasons", ())
    return list(dict.fromkeys(found))


def _doubts(days: list[_Day]) -> Listing:
    rows: list[tuple[Cell, ...]] = [(each.name, why) for each in days for why in _reasons(each)]
    rows += [
        (each.name, "the result was restated later; its P&L by instrument is as first published")
        for each in days
        if each.result.revision > 1
    ]
    rows += [(each.name, f"note: {note}") for each in days for note in each.result.forecast.notes]
    return Listing("Doubts about the data", ("Portfolio", "Doubt"), rows, empty="None.")


def _chapter(day: _Day) -> Chapter:
    change, sheet, setting = (
        day.change,
        day.sheet,
        f"In {day.currency}, by the model {day.result.forecast.model}.",
    )
    if change.get("market") is not None:
        setting += (
            f" VaR went from {change['previous_var']:,.0f} to {change['var']:,.0f}: "
            f"{change['market']:+z,.0f} by the market, {change['refit']:+z,.0f} by a refit, and "
            f"{change['positions']:+z,.0f} by the positions."
        )
    parts = change.get("instruments") or []
    largest = sorted((part for part in parts if part["var"]), key=lambda part: -abs(part["var"]))
    pnl = sorted(sheet.actual.items(), key=lambda item: -abs(item[1])) if sheet else []
    stress = (
        [*sheet.scenarios.items(), *((f"as on {d}", x) for d, x in sheet.worst_days)]
        if sheet
        else []
    )
    listings = [
        Listing(
            "Largest contributors",
            ("Instrument", "Part of next VaR", "Share"),
            [
                (p["symbol"], p["var"], Share(p["var"] / change["var"]) if change["var"] else None)
                for p in largest
            ],
            most=_LARGEST,
        ),
        Listing("P&L by instrument", ("Instrument", "Actual P&L"), [*pnl], most=_LARGEST),
        Listing(
            "Change in VaR by instrument",
            ("Instrument", "Before", "After", "Change"),
            [(part["symbol"], part["previous_var"], part["var"], part["change"]) for part in parts],
            most=_LARGEST,
        ),
        Listing(
            "Change in VaR by trade",
            ("Trade", "Instrument", "Quantity", "Change"),
            [
                (
                    t["trade_id"] or "all else",
                    t["symbol"],
                    t["quantity"] and Exact(t["quantity"]),
                    t["change"],
                )
                for t in change.get("trades") or []
            ],
        ),
        Listing("Stress", ("Scenario", "Loss"), [*stress]),
    ]
    return Chapter(day.name, setting, listings)
