"""Running the backtest that the options describe."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from models.backtest.holdings import MinimumVariance
from models.backtest.parallel import record_all, usable_cores
from models.backtest.ranking import rank
from models.backtest.records import Backtest, Record, holdings_by
from models.backtest.rolling import Plan
from models.catalogue import ALL, MGARCH28, Spec, parse_spec
from models.errors import ModelError
from monitor.cli.market import Market
from monitor.cli.output import print_warnings, progress
from monitor.errors import InputError
from monitor.report.comparison import Comparison
from monitor.report.wording import counted


@dataclass(frozen=True)
class Timing:
    start: str | None
    end: str | None
    window: int
    refit: int
    horizon: int


@dataclass(frozen=True)
class Strategy:
    """Minimum-variance weights, from each model's own covariance or from the `chooser`'s."""

    long_only: bool
    chooser: tuple[str, Spec] | None


def expand_specs(texts: Sequence[str]) -> dict[str, Spec]:
    """Each spec by its text, with `all` and `mgarch28` spelled out."""
    sets = {"all": ALL, "mgarch28": MGARCH28}
    listed = [one for text in texts for one in sets.get(text.strip().lower(), (text,))]
    return {text: parse_spec(text) for text in listed}


def compare(
    market: Market,
    specs: dict[str, Spec],
    levels: tuple[float, ...],
    timing: Timing,
    strategy: Strategy | None,
    loss: str,
) -> Comparison:
    models = list(specs.values())
    chooser = strategy and strategy.chooser
    market, plan, warnings = _planned(market, timing, max(spec.min_returns for spec in models))
    print_warnings(warnings)
    modelled = market.modelled(models, plan.window, plan.first)
    returns, periods = modelled.returns, len(plan.rows)
    backtest = Backtest(returns, modelled.holdings(plan.rows), levels, plan)
    if strategy:
        units = modelled.units(plan.rows)
        rule = MinimumVariance(units, modelled.columns, returns.logs, strategy.long_only)
        backtest = replace(backtest, holdings=rule)
    label = f"backtesting {counted(len(specs), 'model')}"
    with progress(label, periods * (len(set(models)) + bool(chooser))) as advance:
        if chooser:
            backtest = replace(backtest, holdings=holdings_by(chooser[1], backtest, advance))
        results = dict(
            zip(specs, record_all(models, backtest, advance, usable_cores()), strict=True)
        )
    records = {text: one for text, one in results.items() if isinstance(one, Record)}
    refused = {text: one for text, one in results.items() if isinstance(one, str)}
    if not records:
        raise ModelError(next(iter(refused.values())))
    notes = [f"{text} is left out: {reason}" for text, reason in refused.items()]
    notes += [note for text, record in records.items() for note in _troubles(text, record)]
    if strategy and not chooser and len(records) > 1:
        notes.append(
            "each model holds its own weights, so the losses are of different P&L; "
            "--weights-model gives all the same"
        )
    print_warnings(notes)
    return Comparison(
        modelled.table.days[1:],
        returns,
        plan,
        _portfolio(market, strategy),
        loss,
        records,
        {level: rank(records, column, level, loss) for column, level in enumerate(levels)},
        refused,
        tuple(dict.fromkeys([*market.table.warnings, *warnings, *modelled.warnings, *notes])),
    )


def _planned(market: Market, timing: Timing, needed: int) -> tuple[Market, Plan, list[str]]:
    """The market up to the last day, and the rows to forecast."""
    if timing.start and timing.end and timing.start > timing.end:
        raise InputError(f"--start {timing.start} is after --end {timing.end}")
    # The usual first day is settled on all the files, so that --end changes no forecast.
    days, held = market.table.days, market.table.select(list(market.held))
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
        market = market.before(str(np.datetime64(timing.end) + 1))
    plan = Plan(first, len(market.table.days) - 1, timing.window, timing.refit, timing.horizon)
    if not plan.rows:
        raise InputError(
            f"nothing to forecast: the first day would be {days[first + 1]}, and the prices used "
            f"end on {market.table.days[-1]}. Give an earlier --start, or a shorter --window"
            + " or --horizon"
            * (timing.horizon > 1)
        )
    short = (
        f"the first forecast, for {days[first + 1]}, has {counted(first - begun, 'return')} "
        f"behind it, fewer than the window of {timing.window:,}"
    )
    return market, plan, [short] * (first - begun < timing.window)


def _troubles(model: str, record: Record) -> list[str]:
    notes = list(record.warnings)
    if record.failures:
        notes.append(
            f"{model}: {counted(len(record.failures), 'fit')} failed, and the last good one was "
            f"kept. The first: {record.failures[0]}"
        )
    if record.missed:
        notes.append(f"{model}: no forecast for {counted(record.missed, 'day')}, which go unscored")
    return notes


def _portfolio(market: Market, strategy: Strategy | None) -> str:
    held = list(market.held.items())
    more = f" and {len(held) - 8} more" * (len(held) > 8)
    symbols = ", ".join(symbol for symbol, _ in held[:8]) + more
    if strategy:
        source = f"the model {strategy.chooser[0]}" if strategy.chooser else "each model's own"
        kind = "Long-only minimum-variance" if strategy.long_only else "Minimum-variance"
        return f"{kind} weights in {symbols}, by {source}{' covariance' * (not strategy.chooser)}"
    if not market.quantities and all(amount == 1 / len(held) for _, amount in held):
        return f"Equal weights in {symbols}, summing to 1"
    listed = ", ".join(f"{symbol} {amount:,.10g}" for symbol, amount in held[:8]) + more
    return f"{'Positions' if market.quantities else 'Weights'} of {listed}"
