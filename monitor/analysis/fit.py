"""A model's parameters and diagnostics on the latest window."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from models.core.returns import Returns
from models.describe.inference import describe
from monitor.analysis import arguments
from monitor.analysis.arguments import Day, listed
from monitor.analysis.inputs import Inputs, Models, Prices, Shared, chosen_symbols, named_spec
from monitor.analysis.notes import refusals_as_input_errors
from monitor.analysis.results import Result, data_frame, write_page
from monitor.analysis.subject import short_history
from monitor.errors import InputError
from monitor.files.history.prices import Days
from monitor.files.history.returns import read_returns
from monitor.report.fit_summary import Summary, criteria, grids, summarize
from monitor.report.fit_verdict import Verdict, fit_verdict

if TYPE_CHECKING:
    from pandas import DataFrame

FIGURE_COLUMNS = ["series", "kind", "name", "value", "error", "p_value"]


@dataclass(frozen=True, eq=False, repr=False)
class FitResult(Result):
    """A row with no `series` is of the whole model."""

    converged: bool
    warnings: tuple[str, ...]
    _summary: Summary
    _verdict: Verdict
    _span: str
    _pictured: tuple[Any, ...]

    @cached_property
    def params(self) -> "DataFrame":
        """series, name, value, error."""
        rows = (row for row in figure_rows(self._summary) if row[1] == "parameter")
        return data_frame(rows, FIGURE_COLUMNS, FIGURE_COLUMNS[3:]).drop(
            columns=["kind", "p_value"]
        )

    @cached_property
    def diagnostics(self) -> "DataFrame":
        """series, kind, name, value, p_value: the moments and tests of returns and residuals."""
        rows = (row for row in figure_rows(self._summary) if row[1] in ("returns", "residuals"))
        return data_frame(rows, FIGURE_COLUMNS, FIGURE_COLUMNS[3:]).drop(columns="error")

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the verdict, the tables and the charts as one HTML file that works offline."""
        from monitor.report.fit import fit_galleries, fit_report

        galleries = fit_galleries(*self._pictured)
        write_page(
            path,
            fit_report(self._summary, self._verdict, galleries, self._span, list(self.warnings)),
        )

    def to_dict(self) -> Summary:
        """What the command prints as JSON."""
        return self._summary

    def _sentences(self) -> list[str]:
        about = ", ".join(filter(None, [self._summary["model"], self._span]))
        return [f"Model {about}: {criteria(self._summary)}.", *self._verdict.sentences]

    def _shown(self) -> "tuple[list[str], dict[str, DataFrame]]":
        tables = {
            title: data_frame(rows, header)
            for title, (header, rows) in grids(self._summary).items()
        }
        return self._sentences(), tables


@refusals_as_input_errors()
def fit(
    prices: Prices = None,
    *,
    model: Models = None,
    end: Day = None,
    returns: bool = False,
    **shared: Unpack[Shared],
) -> FitResult:
    """Fit a model to the latest window, and give its parameters and diagnostics."""
    inputs = Inputs(prices, shared, named := listed(model))
    name, spec = named_spec(arguments.only_one("--model", named) or inputs.model)
    day = arguments.parse_day("--end", end, inputs.reading)
    doubted = []
    if returns:
        inputs.refuse_with_returns()
        window, days = _given_returns(inputs, day)
    else:
        subject = inputs.subject([spec])
        if shared.get("portfolio") is not None:
            subject = replace(subject, table=subject.table.select(subject.factors))
        modelled = subject.before(day).modelled([spec], inputs.window)
        window, doubted = modelled.latest(inputs.window), modelled.doubted
        days = modelled.table.days[-len(window) :]
    fitted = spec.fit(window)
    found = describe(spec, fitted, window)
    inputs.notes.add(found.warnings)
    summary = summarize(name, found, window)
    return FitResult(
        summary["converged"],
        inputs.notes.texts,
        summary,
        fit_verdict(summary, doubted),
        "" if days is None else f"{days[0]} to {days[-1]}",
        (fitted, found, window, days),
    )


def _given_returns(inputs: Inputs, end: str | None) -> tuple[Returns, Days | None]:
    table, window = read_returns(inputs.prices, inputs.reading), inputs.window
    symbols = sorted(
        chosen_symbols(inputs.shared.get("instruments"), table.symbols) or table.symbols
    )
    values = table.values[:, [table.symbols.index(symbol) for symbol in symbols]]
    used = ~np.isnan(values).all(axis=1)
    if end is not None:
        if table.days is None:
            raise InputError("--end needs a file with dates")
        used &= table.days < np.datetime64(end)
    count = int(used.sum())
    cut = f"only the last {window:,} of {count:,} returns are used: --window {count} takes all"
    inputs.notes.add([*table.warnings, *short_history(count, window), *[cut] * (count > window)])
    days = None if table.days is None else table.days[used]
    returns = Returns.from_values(symbols, values[used], days=days).window(count, window)
    return returns, None if days is None else days[-len(returns) :]


def figure_rows(summary: dict[str, Any]) -> Iterator[list[object]]:
    """A row for each figure. Those of the whole model have no series."""
    for key in ("observations", "loglik", "aic", "bic", "converged"):
        yield [None, "fit", key, summary[key], None, None]
    for symbol, owner in [(None, summary), *summary["series"].items()]:
        if symbol is not None:
            yield [symbol, "fit", "loglik", owner["loglik"], None, None]
        tried = owner.get("candidates") or (owner.get("copula") or {}).get("candidates", {})
        for name, aic in tried.items():
            yield [symbol, "candidate_aic", name, aic, None, None]
        for name, value in owner["params"].items():
            yield [symbol, "parameter", name, value, owner["errors"].get(name), None]
        groups = {f"{side}_tail": tail for side, tail in owner.get("tails", {}).items()}
        groups |= owner.get("diagnostics") or owner["portmanteau"]
        for kind, figures in groups.items():
            for name, found in figures.items():
                test = found if isinstance(found, dict) else {"statistic": found, "p_value": None}
                label = name if symbol is not None else f"hosking_{name}"
                yield [symbol, kind, label, test["statistic"], None, test["p_value"]]
