"""Another system's forecasts, scored against each kind of P&L that came with them."""

import os
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from models.backtest.score import Score, score, verdict
from models.core.returns import Floats
from monitor.analysis import arguments
from monitor.analysis.arguments import Day, Levels
from monitor.analysis.notes import Notes, refusals_as_input_errors
from monitor.analysis.results import Result, data_frame, write_page
from monitor.errors import InputError
from monitor.files.formats.source import Readable, name_of
from monitor.files.history.forecasts import ForecastTable, read_forecasts
from monitor.report.wording import objection

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class ValidationResult(Result):
    """Where there is an actual P&L too, `passed` and `zone` are of the hypothetical one."""

    passed: bool | None
    zone: str | None
    warnings: tuple[str, ...]
    _source: str
    _table: ForecastTable
    _pnl: dict[str, Floats]
    _scores: dict[str, Score]
    _has_gross: bool

    @cached_property
    def tests(self) -> "DataFrame":
        """against, test, statistic, p_value, simulated_p_value."""
        figures = ["statistic", "p_value", "simulated_p_value"]
        rows = (
            [kind, name, *map(test.get, figures)]
            for kind, one in self._scores.items()
            for name, test in one["tests"].items()
        )
        return data_frame(rows, ["against", "test", *figures], figures)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the verdicts, the tests and the charts as one HTML file that works offline."""
        from monitor.report.validation import validation_report

        write_page(
            path,
            validation_report(self._source, self._table, self._pnl, self._scores, self.warnings),
        )

    def to_dict(self) -> dict[str, Any]:
        """What the command prints as JSON."""
        found, *actual = self._scores.values()
        return found | {"actual": actual[0]} if actual else found

    def _verdict(self, kind: str) -> list[str]:
        one, days = self._scores[kind], self._table.days
        heading = f"{kind}. " * (len(self._scores) > 1)
        return [
            f"{heading}{verdict(one, self._table.level)} {objection(one)}".rstrip(),
            f"From {days[0]} to {days[-1]}. Basel traffic light: {one['zone']}.",
        ]

    def _shown(self) -> "tuple[list[str], dict[str, DataFrame]]":
        return [" ".join(self._verdict(kind)) for kind in self._scores], {"Tests": self.tests}


@refusals_as_input_errors()
def validate(
    forecasts: Readable,
    *,
    level: Levels = None,
    gross: float | str | None = None,
    book: str | None = None,
    portfolio: str | None = None,
    model: str | None = None,
    start: Day = None,
    end: Day = None,
    date_order: str | None = None,
    decimal: str | None = None,
    duplicates: str | None = None,
) -> ValidationResult:
    """Test VaR and ES forecasts. Each row has a day's P&L and the VaR for that same day."""
    wanted = arguments.parse_level(level)
    size = None if gross is None else arguments.parse_amount("--gross", gross)
    if size is not None and size <= 0:
        raise InputError("--gross must be above 0")
    chosen = {"book": book, "portfolio": portfolio, "model": model}
    reading = arguments.read_options(date_order, decimal, duplicates)
    days = (
        arguments.parse_day("--start", start, reading),
        arguments.parse_day("--end", end, reading),
    )
    table, notes = read_forecasts(forecasts, wanted, chosen, reading, *days), Notes()
    notes.add(table.warnings)
    exposure = size or table.gross
    if exposure is None and max(abs(table.pnl).max(), table.var.max()) < 1:
        notes.add(["every amount is below 1, so the losses take gross exposure as 1 (--gross)"])
        exposure = 1.0
    pnl = {"P&L": table.pnl}
    if table.actual is not None:
        pnl = {"Hypothetical P&L": table.pnl, "Actual P&L": table.actual}
    scores = {
        kind: score(amounts, table.var, table.es, table.level, gross=exposure)
        for kind, amounts in pnl.items()
    }
    labels = [f"{label} {name}" for label, name in chosen.items() if name is not None]
    source = ", ".join([os.path.basename(name_of(forecasts)), *labels])
    first = next(iter(scores.values()))
    return ValidationResult(
        first["passed"],
        first["zone"],
        notes.texts,
        source,
        table,
        pnl,
        scores,
        exposure is not None,
    )
