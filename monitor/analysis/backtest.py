"""Forecasting each past day from the days before it, then testing and ranking the models."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from models.backtest.parallel import record_all
from models.backtest.ranking import rank
from models.backtest.records import Backtest, Rolled, chosen_by
from models.backtest.rolling import Plan
from models.catalogue import ALL, MGARCH28
from monitor.analysis import arguments
from monitor.analysis.arguments import Amounts, Day, Levels, listed
from monitor.analysis.inputs import Inputs, Models, Prices, Shared, named_spec
from monitor.analysis.notes import refusals_as_input_errors
from monitor.analysis.results import Result, data_frame, write_page
from monitor.analysis.score_rows import score_row
from monitor.analysis.subject import Subject
from monitor.analysis.valuation import MinimumVariance
from monitor.errors import InputError
from monitor.report.comparison import Comparison
from monitor.report.wording import counted, intraday_advice

if TYPE_CHECKING:
    from pandas import DataFrame

FORECAST_COLUMNS = ["date", "model", "level", "pnl", "var", "es"]
Progress = Callable[[str, int], AbstractContextManager[Callable[[int], None]]]
"""From a label and an amount of work, a function to call with each part that gets done."""


@dataclass(frozen=True, eq=False, repr=False)
class BacktestResult(Result):
    """`refused` are the models that could not be fitted at all, and why."""

    refused: dict[str, str]
    warnings: tuple[str, ...]
    _comparison: Comparison

    @cached_property
    def ranking(self) -> "DataFrame":
        """A row for each level and model, best first, with its tests and losses."""
        rows = self._standings(score_row)
        figures = [
            key for key in rows[0] if key.endswith(("_loss", "_statistic", "_value", "_share"))
        ]
        return data_frame(rows, list(rows[0]), figures)

    @cached_property
    def forecasts(self) -> "DataFrame":
        """date, model, level, pnl, var, es."""
        dates = self._comparison.days.dtype.kind == "M"
        table = data_frame(self._forecasts(), FORECAST_COLUMNS)
        return table.astype({"date": "datetime64[s]" if dates else int})

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the verdict, the tests and the charts as one HTML file that works offline."""
        from monitor.report.backtest import backtest_report

        write_page(path, backtest_report(self._comparison))

    def to_dict(self) -> dict[str, Any]:
        """What the command prints as JSON."""
        start, end = self._comparison.span
        refused = [{"model": model, "reason": why} for model, why in self.refused.items()]
        return {"start": start, "end": end, "results": self._standings(dict), "refused": refused}

    def _standings(self, shaped: Callable[[Any], dict[str, Any]]) -> list[dict[str, Any]]:
        return [
            {
                "model": one.model,
                "level": one.level,
                "rank": one.rank,
                **shaped(one.score),
                "in_confidence_set": one.in_confidence_set,
                "sener_share": one.sener_share,
                "failed_fits": len(self._comparison.records[one.model].failures),
            }
            for ranked in self._comparison.standings.values()
            for one in ranked
        ]

    def _forecasts(self) -> Iterator[tuple[Any, ...]]:
        """Each model's and level's days in order. A longer period is dated by its first day."""
        for model, record in self._comparison.records.items():
            days = self._comparison.days[record.rows].astype(str).tolist()
            for column, level in enumerate(self._comparison.standings):
                figures = np.column_stack([record.pnl, record.var[:, column], record.es[:, column]])
                for day, row in zip(days, figures.tolist(), strict=True):
                    yield day, model, level, *row

    def _shown(self) -> "tuple[list[str], dict[str, DataFrame]]":
        comparison = self._comparison
        sentences = [f"{comparison.portfolio}. {comparison.setting()}"]
        sentences += map(comparison.summary, comparison.standings)
        columns = [
            "level",
            "rank",
            "model",
            "observations",
            "exceedances",
            "zone",
            "passed",
            "failed",
        ]
        return sentences, {"Ranking": self.ranking[[*columns, f"{comparison.loss}_loss"]]}


@dataclass(frozen=True)
class Timing:
    start: str | None
    end: str | None
    window: int
    refit: int
    horizon: int


@refusals_as_input_errors()
def backtest(
    prices: Prices = None,
    *,
    weights: Amounts = None,
    positions: Amounts = None,
    model: Models = None,
    models: Models = None,
    level: Levels = None,
    levels: Levels = None,
    refit: int | None = None,
    start: Day = None,
    end: Day = None,
    horizon: int = 1,
    rank_by: str = "quantile",
    weights_model: str | type | None = None,
    long_only: bool = False,
    returns: bool = False,
    returns_in: str | None = None,
    cores: int = 1,
    progress: Progress = lambda label, total: nullcontext(lambda done: None),
    **shared: Unpack[Shared],
) -> BacktestResult:
    """Forecast each past day from the days before it, then test and rank the models."""
    named = spelled_out([*listed(model), *listed(models)])
    inputs = Inputs(prices, shared, [*named, weights_model])
    specs, notes = inputs.specs(named), inputs.notes
    wanted = arguments.parse_levels([*listed(level), *listed(levels)]) or inputs.levels
    loss = arguments.parse_choice("--rank-by", rank_by, arguments.Loss).value
    rolled = [str(text).strip().lower() for text in listed(weights)] == ["min-variance"]
    if (weights_model or long_only) and not rolled:
        flag = "--weights-model" if weights_model else "--long-only"
        raise InputError(f"{flag} needs --weights min-variance")
    if rolled and positions is not None:
        raise InputError("give --weights or --positions, not both")
    chooser = named_spec(weights_model) if weights_model else None
    timing = Timing(
        arguments.parse_day("--start", start, inputs.reading),
        arguments.parse_day("--end", end, inputs.reading),
        inputs.window,
        arguments.parse_count(
            "--refit", inputs.refit if refit is None else refit, 1, arguments.MAX_WINDOW
        ),
        arguments.parse_count("--horizon", horizon, 1, arguments.MAX_HORIZON),
    )
    compared = list(specs.values())
    subject = inputs.subject(
        compared, weights=None if rolled else weights, positions=positions, returns=returns,
        returns_in=returns_in, as_held=not rolled,
    )  # fmt: skip
    subject, plan = _planned(subject, timing, max(spec.min_returns for spec in compared))
    modelled = subject.modelled(compared, plan.window, plan.first)
    strategy = modelled.strategy(plan.rows, plan.horizon)
    rule = MinimumVariance(strategy.valuation, long_only) if rolled else strategy
    test = Backtest(modelled.returns, rule, wanted, plan)
    work = len(plan.rows) * (len(set(compared)) + bool(chooser))
    with progress(f"backtesting {counted(len(specs), 'model')}", work) as advance:
        if chooser:
            test = replace(test, strategy=chosen_by(chooser[1], test, advance))
        results = dict(zip(specs, record_all(compared, test, advance, cores), strict=True))
    records = {name: one for name, one in results.items() if isinstance(one, Rolled)}
    refused = {name: one for name, one in results.items() if isinstance(one, str)}
    if not records:
        raise InputError(next(iter(refused.values())))
    silences = modelled.silences(plan.first)
    notes.add([*modelled.old_prices(), *silences.values()])
    notes.add(f"{name} is left out: {reason}" for name, reason in refused.items())
    notes.add(note for name, record in records.items() for note in _troubles(name, record))
    if not any(spec.reads_bars for spec in compared):
        notes.add(intraday_advice(subject.with_bars & set(subject.factors), "--model intraday"))
    if rolled and not chooser and len(records) > 1:
        notes.add([
            "each model holds its own weights, so the losses are of different P&L; "
            "--weights-model gives all the same"
        ])  # fmt: skip
    comparison = Comparison(
        modelled.table.days[1:],
        test,
        specs,
        _portfolio(subject, rolled, long_only, chooser[0] if chooser else None),
        loss,
        records,
        {one: rank(records, column, one, loss) for column, one in enumerate(wanted)},
        refused,
        notes.texts,
        sorted({*modelled.doubted, *silences}),
    )
    return BacktestResult(refused, notes.texts, comparison)


def spelled_out(models: Sequence[Any]) -> list[Any]:
    """With the models that `all` and `mgarch28` stand for."""
    sets = {"all": ALL, "mgarch28": MGARCH28}
    return [one for model in models for one in sets.get(str(model).strip().lower(), (model,))]


def _planned(subject: Subject, timing: Timing, needed: int) -> tuple[Subject, Plan]:
    """The subject up to the last day, and the rows to forecast."""
    if not subject.dated and (timing.start or timing.end):
        raise InputError(f"--{'start' if timing.start else 'end'} needs a file with dates")
    if timing.start and timing.end and timing.start > timing.end:
        raise InputError(f"--start {timing.start} is after --end {timing.end}")
    # The usual first day is settled on all the files, so that --end changes no forecast.
    days, held = subject.table.days, subject.table.select(subject.factors)
    begun = int(days.searchsorted(held.days[(~np.isnan(held.closes)).argmax(axis=0).max()]))
    count = len(days) - 1
    if timing.start:
        first = max(int(days.searchsorted(np.datetime64(timing.start))) - 1, 0)
    elif count - begun > timing.window:
        first = begun + timing.window
    else:
        first = begun + max((count - begun) // 2, min(needed, count - begun - 1))
    if first >= count > 0 and timing.start:
        raise InputError(f"--start {timing.start} is after the last price, of {days[-1]}")
    if first <= begun:
        earliest = days[min(begun + needed + 1, count)]
        raise InputError(
            f"--start {timing.start} leaves no history to fit on: start on {earliest} or later"
            if timing.start and begun + needed < count
            else f"the history has {counted(count - begun, 'return')}, and a fit needs {needed}"
        )
    if timing.end:
        subject = subject.before(str(np.datetime64(timing.end) + 1))
    plan = Plan(first, len(subject.table.days) - 1, timing.window, timing.refit, timing.horizon)
    if not plan.rows:
        raise InputError(
            f"nothing to forecast: the first day would be {days[first + 1]}, and the prices used "
            f"end on {subject.table.days[-1]}. Give an earlier --start, or a shorter --window"
            + " or --horizon"
            * (timing.horizon > 1)
        )
    short = (
        f"the first forecast, for {days[first + 1]}, has {counted(first - begun, 'return')} "
        f"behind it, fewer than the window of {timing.window:,}"
    )
    subject.notes.add([short] * (first - begun < timing.window))
    return subject, plan


def _troubles(model: str, record: Rolled) -> list[str]:
    notes = list(record.warnings)
    if record.failures:
        notes.append(
            f"{model}: {counted(len(record.failures), 'fit')} failed, and the last good one was "
            f"kept. The first: {record.failures[0]}"
        )
    if record.missed:
        notes.append(f"{model}: no forecast for {counted(record.missed, 'day')}, which go unscored")
    return notes


def _portfolio(subject: Subject, rolled: bool, long_only: bool, chooser: str | None) -> str:
    held = list(subject.held.items())
    more = f" and {len(held) - 8} more" * (len(held) > 8)
    symbols = ", ".join(symbol for symbol, _ in held[:8]) + more
    if rolled:
        source = f"the model {chooser}" if chooser else "each model's own"
        kind = "Long-only minimum-variance" if long_only else "Minimum-variance"
        return f"{kind} weights in {symbols}, by {source}{' covariance' * (not chooser)}"
    if not subject.quantities and all(amount == 1 / len(held) for _, amount in held):
        return f"Equal weights in {symbols}, summing to 1"
    amounts = ", ".join(f"{symbol} {amount:,.10g}" for symbol, amount in held[:8]) + more
    return (
        f"{'Positions' if subject.quantities else 'Weights'} of {amounts}"
        + f", in {subject.currency}" * bool(subject.currency)
    )
