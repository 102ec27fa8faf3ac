"""`tailwatch optimize`: the weights of least risk."""

from enum import StrEnum
from typing import Annotated, Any

import typer

from monitor.cli import options
from monitor.cli.output import (
    Format,
    FormatOption,
    print_csv,
    print_json,
    print_table,
    print_warnings,
    say,
)
from monitor.errors import InputError
from monitor.report.wording import counted, figure, percent

_FIGURES = ("expected_return", "volatility", "var", "es")


class Measure(StrEnum):
    variance = "variance"
    var = "var"
    es = "es"


def command(
    files: options.PricesArgument,
    minimize: Annotated[
        Measure, typer.Option(case_sensitive=False, help="The risk to make least.")
    ] = Measure.variance,
    long_only: options.LongOnlyOption = False,
    target_return: Annotated[
        str | None,
        typer.Option(metavar="R", help="The least expected return over the horizon, as 0.05%."),
    ] = None,
    frontier: Annotated[
        int | None,
        typer.Option(metavar="N", min=2, max=100, help="Also give N portfolios of rising return."),
    ] = None,
    model: options.ModelOption = None,
    level: Annotated[
        options.Texts,
        typer.Option("--level", metavar="L", help="Confidence of VaR and ES.  [default: 0.99]"),
    ] = None,
    window: options.WindowOption = options.WINDOW,
    horizon: options.HorizonOption = 1,
    end: options.EndOption = None,
    returns_of: options.ReturnsOfOption = None,
    instruments: options.InstrumentsOption = None,
    date_order: options.DateOrderOption = None,
    decimal: options.DecimalOption = None,
    duplicates: options.DuplicatesOption = None,
    output: FormatOption = Format.table,
) -> None:
    """Find the weights, summing to 1, of least variance, VaR or ES."""
    from models.allocation.choice import Allocator
    from models.catalogue import parse_spec
    from monitor.cli.market import load_market

    text = options.only_one("--model", model, "default")
    spec = parse_spec(text)
    confidence = options.parse_level(level) or 0.99
    target = (
        None if target_return is None else options.parse_amount("--target-return", target_return)
    )
    if target is not None and abs(target) >= 1:
        raise InputError(f"--target-return {target_return} is 100% or more: write 0.05% or 0.0005")
    reading = options.read_options(date_order, decimal, duplicates)
    day = options.parse_day("--end", end, reading)
    market = load_market(files, reading, [spec], instruments=instruments, returns_of=returns_of)
    modelled = market.before(day).modelled([spec], window)
    returns = modelled.latest(window)
    fitted = spec.fit(returns)
    print_warnings(fitted.warnings)
    if len(returns) <= len(market.held) and not long_only:
        raise InputError(
            f"{len(market.held)} instruments on {len(returns)} returns have a hedge that only "
            "seems free of risk: use more history, fewer --instruments, or --long-only"
        )
    allocator = Allocator(
        fitted.forecast(horizon=horizon),
        returns.logs,
        modelled.units([len(modelled.returns)])[-1],
        modelled.columns,
        minimize.value,
        confidence,
        long_only,
    )
    found = [allocator.best(target), *(allocator.frontier(frontier) if frontier else ())]
    print_warnings(one.risk.reason for one in found if one.risk.reason)
    best, *curve = entries = [_entry(one, list(market.held)) for one in found]
    as_of = str(modelled.table.days[-1])
    if output is Format.json:
        about = {"model": text, "as_of": as_of, "level": confidence, "horizon": horizon}
        print_json(about | best | ({"frontier": curve} if curve else {}))
        return
    labels = ["best", *(f"frontier {place}" for place in range(1, len(entries)))]
    if output is Format.csv:
        rows = (
            [label, *(entry[key] for key in _FIGURES), *entry["weights"].values()]
            for label, entry in zip(labels, entries, strict=True)
        )
        print_csv(rows, ["portfolio", *_FIGURES, *market.held])
        return
    measure = {"var": "VaR", "es": "ES"}.get(minimize, "variance")
    say(
        f"Least {measure} over {counted(horizon, 'day')} from the close of {as_of}, under the "
        f"model {text}, {'long only' if long_only else 'with short positions allowed'}.\n"
    )
    _print_table(entries, labels, confidence)


def _entry(allocation: Any, symbols: list[str]) -> dict[str, Any]:
    risk = allocation.risk
    figures = allocation.expected_return, allocation.volatility, risk.var, risk.es
    weights = dict(zip(symbols, allocation.weights.tolist(), strict=True))
    return {"weights": weights, **dict(zip(_FIGURES, figures, strict=True))}


def _print_table(entries: list[dict[str, Any]], labels: list[str], level: float) -> None:
    rows = [
        [symbol, *(f"{entry['weights'][symbol]:z.4f}" for entry in entries)]
        for symbol in entries[0]["weights"]
    ]
    rows.append([""] * (len(entries) + 1))
    titles = "Expected return", "Volatility", f"VaR {percent(level)}", f"ES {percent(level)}"
    for title, key in zip(titles, _FIGURES, strict=True):
        rows.append([title, *(figure(entry[key]) for entry in entries)])
    print_table(rows, ["Weights", *(label.capitalize() for label in labels)])
