"""`tailwatch risk`: the next day's VaR and ES, with attribution."""

from typing import Any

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
from monitor.report.wording import amounts, counted, figure, percent


def command(
    files: options.PricesArgument,
    weights: options.WeightsOption = None,
    positions: options.PositionsOption = None,
    model: options.ModelOption = None,
    level: options.LevelsOption = None,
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
    """Forecast the next day's VaR and ES, and split them by instrument."""
    from models.catalogue import parse_spec
    from monitor.cli.market import load_market

    specs = {text: parse_spec(text) for text in model or ["default"]}
    levels = options.parse_levels(level)
    reading = options.read_options(date_order, decimal, duplicates)
    day = options.parse_day("--end", end, reading)
    market = load_market(
        files, reading, list(specs.values()),
        weights=weights, positions=positions, instruments=instruments, returns_of=returns_of,
    )  # fmt: skip
    modelled = market.before(day).modelled(list(specs.values()), window)
    returns, last = modelled.latest(window), len(modelled.returns)
    exposures, _ = modelled.holdings([last]).at(last)
    columns = dict(zip(market.held, modelled.columns, strict=True))
    entries, warnings = [], []
    for text, spec in specs.items():
        fitted = spec.fit(returns)
        risks = fitted.forecast(horizon=horizon).risk(exposures, levels, detail=True)
        warnings += [*fitted.warnings, *(risk.reason for risk in risks if risk.reason)]
        entries += [_entry(text, risk, columns) for risk in risks]
    print_warnings(warnings)
    as_of = str(modelled.table.days[-1])
    if output is Format.json:
        print_json({"as_of": as_of, "horizon": horizon, "risk": entries})
    elif output is Format.csv:
        _print_csv(entries)
    else:
        unit = "the prices' currency" if positions else "the weights' unit"
        say(f"Loss over {counted(horizon, 'day')} from the close of {as_of}, in {unit}.")
        for text in specs:
            say(f"\nModel {text}, fitted on {counted(len(returns), 'return')}\n")
            _print_table([entry for entry in entries if entry["model"] == text])


def _entry(model: str, risk: Any, columns: dict[str, int]) -> dict[str, Any]:
    def part(parts: Any, column: int) -> float | None:
        return None if parts is None else float(parts[column]) + 0.0

    return {
        "model": model,
        "level": risk.level,
        "var": risk.var,
        "es": risk.es,
        **({"reason": risk.reason} if risk.reason else {}),
        "var_error": None if risk.var_error is None else float(risk.var_error),
        "es_error": None if risk.es_error is None else float(risk.es_error),
        "contributions": {
            symbol: {"var": part(risk.var_parts, column), "es": part(risk.es_parts, column)}
            for symbol, column in columns.items()
        },
    }


def _print_csv(entries: list[dict[str, Any]]) -> None:
    """The portfolio's row, which has no symbol, and then its contributions."""
    header = ["model", "level", "symbol", "var", "es", "var_error", "es_error"]
    rows = []
    for entry in entries:
        rows.append([entry.get(key) for key in header])
        for symbol, parts in entry["contributions"].items():
            rows.append([entry["model"], entry["level"], symbol, *parts.values(), None, None])
    print_csv(rows, header)


def _print_table(entries: list[dict[str, Any]]) -> None:
    measures = [(entry, measure) for entry in entries for measure in ("var", "es")]
    header = [f"{'VaR' if m == 'var' else 'ES'} {percent(e['level'])}" for e, m in measures]
    symbols = list(entries[0]["contributions"])
    columns = [amounts([e[m], *(e["contributions"][s][m] for s in symbols)]) for e, m in measures]
    labels = ["Portfolio", *(f"  {symbol}" for symbol in symbols)]
    rows = [list(row) for row in zip(labels, *columns, strict=True)]
    errors = [entry[f"{measure}_error"] for entry, measure in measures]
    if any(errors):
        rows.append(["Simulation error", *(figure(error, 2) for error in errors)])
    print_table(rows, ["", *header])
