"""Another system's forecasts and the P&L that followed, as `validate` reads them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from models.core.returns import Floats
from monitor.errors import InputError
from monitor.files.formats.source import Readable, open_source
from monitor.files.layout import cells, conventions
from monitor.files.layout.tables import Table, find_tables
from monitor.files.values import names
from monitor.files.values.options import ReadOptions, settle_with

MAX_DAYS = 200_000
LABELS = ("book", "portfolio", "model")
_PNL, _HYPOTHETICAL = r"(pnl|pl|pandl|profitandloss|profitloss)", r"(hypothetical|hypo|clean)"
_ACTUAL = rf"(daily)?(actual|realized|realised|dirty){_PNL}?|{_PNL}(actual|dirty)|apl"
_AMOUNTS = {
    "pnl": rf"daily{_PNL}|(daily)?{_HYPOTHETICAL}{_PNL}?|{_PNL}{_HYPOTHETICAL}?|hpl",
    "var": r"(daily)?(var|valueatrisk)(forecast)?",
    "es": r"(daily)?(es|cvar|expectedshortfall|etl|tvar)(forecast)?",
    "gross": r"gross(exposure)?",
    "level": r"level|confidence(level)?",
}
_OTHER_PNL = rf"{_ACTUAL}|(portfolio)?returns?|ret|profit|loss(es)?"
_HORIZON = re.compile(r"\b(1|10)[ -]?(d|day)\b")
_LEVEL = re.compile(r"[0-9]+([.,_][0-9]+)?")


@dataclass(frozen=True, eq=False)
class ForecastTable:
    """One series of forecasts at one level, oldest first. VaR and ES are amounts of loss.

    `actual` is the P&L with the day's trading, if the file has it beside the hypothetical `pnl`.
    """

    days: NDArray[np.datetime64]
    level: float
    pnl: Floats
    var: Floats
    es: Floats | None
    gross: Floats | None
    actual: Floats | None
    warnings: tuple[str, ...]


def read_forecasts(
    path: Readable,
    level: float | None,
    chosen: Mapping[str, str | None],
    options: ReadOptions,
    start: str | None = None,
    end: str | None = None,
) -> ForecastTable:
    """Read the rows at `level` whose LABELS are the `chosen` ones, from `start` to `end`.

    None stands for the only one that the file has, and is an InputError if it has several.
    """
    warnings: list[str] = []
    with open_source(path) as source:
        tables = find_tables(source)[0]
        table = next((t for t in tables if _named(t, _AMOUNTS["var"])), tables[0])
        amounts, level = _amount_columns(table, level, warnings)
        data = _read(table, amounts, options)
    name = table.sheet.name
    if "level" in data:
        data, level = _at_level(name, data, level)
    if level is None:
        raise InputError(f"{name} doesn't say at which level its VaR is: give --level")
    for label in LABELS:
        data = _labelled(name, data, label, chosen.get(label))
    data = _between(name, data, start, end)
    data = _one_row_a_day(table, _complete(table, data, warnings), options)
    if len(data["day"]) > MAX_DAYS:
        raise InputError(f"{name} has more than the limit of {MAX_DAYS:,} days")
    for measure in ("var", "es"):
        if measure in data:
            data[measure] = _as_losses(
                table, amounts[measure], data["line"], data[measure], warnings
            )
    if table.keys[amounts["pnl"]].startswith("loss"):
        data["pnl"] = -data["pnl"]
    if "es" in data and (low := np.flatnonzero(data["es"] < data["var"])).size:
        warnings.append(f"{table.sheet.at(data['line'][low[0]])}: ES is below VaR")
    if "actual" in data and (lacking := int(np.isnan(data["actual"]).sum())):
        warnings.append(f"{name}: {lacking:,} of {len(data['day']):,} days have no actual P&L")
        if lacking == len(data["day"]):
            del data["actual"]
    figures = data["pnl"], data["var"], data.get("es"), data.get("gross"), data.get("actual")
    return ForecastTable(data["day"], level, *figures, tuple(warnings))


Data = dict[str, np.ndarray]


def _named(table: Table, pattern: str) -> dict[int, float | None]:
    """The columns of that name, each with the level in its name, as in "VaR 99%"."""
    found = {}
    for column, name in enumerate(table.header):
        name = _HORIZON.sub("", name.lower()[:200].replace("_", " "))
        number = _LEVEL.search(name)
        if re.fullmatch(pattern, names.key(re.sub(r"[0-9%]", "", name).strip(" ."))):
            digits = re.sub("[^0-9]", "", number[0]).lstrip("0") if number else ""
            share = float(f"0.{digits}") if len(digits) > 1 else None
            found[column] = share if share and share > 0.5 else None
    return found


def _amount_columns(
    table: Table, level: float | None, warnings: list[str]
) -> tuple[dict[str, int], float | None]:
    columns = {}
    for amount, pattern in _AMOUNTS.items():
        found = _named(table, pattern) or (_named(table, _OTHER_PNL) if amount == "pnl" else {})
        fitting = [c for c, own in found.items() if own == level] or [
            column for column, own in found.items() if own is None or level is None
        ]
        listed = ", ".join(table.header[column] for column in found)
        if len(fitting) > 1:
            fix = "give --level" if any(found.values()) and level is None else "keep one"
            raise InputError(f"{table.sheet.name} has several {amount} columns ({listed}): {fix}")
        if fitting:
            columns[amount] = fitting[0]
            level = level or found[fitting[0]]
        elif amount == "es" and found:
            warnings.append(f"{listed} is at another level than the VaR, and is left out")
        elif amount in ("pnl", "var"):
            have = ", ".join(filter(None, table.header[:12])) or "without names"
            where = f" at level {level:g}" if found else ""
            raise InputError(
                f"{table.sheet.name} has no column {amount!r}{where}: its columns are {have}"
            )
    actual = [column for column in _named(table, _ACTUAL) if column != columns["pnl"]]
    if len(actual) > 1:
        warnings.append(f"of several columns of actual P&L, {table.header[actual[0]]} is tested")
    return columns | {"actual": actual[0]} if actual else columns, level


def _read(table: Table, amounts: dict[str, int], options: ReadOptions) -> Data:
    assert table.date is not None
    decimal = conventions.decimal_mark(table, list(amounts.values()), options)
    order = conventions.date_order(table, [table.date], options)
    labels = {label: table.keys.index(label) for label in LABELS if label in table.keys}
    parts: list[Data] = []
    for batch in table.batches():
        part: Data = {k: cells.numbers(table, batch, c, decimal) for k, c in amounts.items()}
        when = cells.moments(table, batch, table.date, order)
        used = ~np.isnan(part["pnl"]) | ~np.isnan(part["var"])
        cells.require_dates(table, batch.lines, table.date, when, used)
        part |= {"day": when.astype("datetime64[D]"), "line": np.array(batch.lines)}
        for label, column in labels.items():
            known = {cell: names.label(cell) for cell in set(batch.columns[column])}
            part[label] = np.array([known[cell] for cell in batch.columns[column]], dtype=object)
        parts.append(_rows(part, ~np.isnat(when)))
    if not parts:
        raise InputError(f"{table.sheet.name} has no rows")
    return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}


def _at_level(name: str, data: Data, level: float | None) -> tuple[Data, float | None]:
    levels = np.round(np.where(data["level"] > 1, data["level"] / 100, data["level"]), 10)
    present = np.unique(levels[~np.isnan(levels)])
    if not present.size:
        return data, level
    if level is None and len(present) == 1 and 0.5 <= present[0] < 1:
        level = float(present[0])
    if level is None or round(level, 10) not in present:
        listed = ", ".join(f"{one:g}" for one in present[:12])
        raise InputError(f"{name} has forecasts at the levels {listed}: choose one with --level")
    return _rows(data, (levels == round(level, 10)) | np.isnan(levels)), level


def _labelled(name: str, data: Data, label: str, wanted: str | None) -> Data:
    present = list(dict.fromkeys(data.get(label, ())))
    if wanted is None and len(present) <= 1:
        return data
    if not present:
        raise InputError(f"--{label} is given, but {name} has no column {label!r}")
    if wanted not in present:
        listed = ", ".join(map(cells.shown, present[:30]))
        raise InputError(f"{name} has the {label}s {listed}: choose one with --{label}")
    return _rows(data, data[label] == wanted)


def _between(name: str, data: Data, start: str | None, end: str | None) -> Data:
    days = data["day"]
    if start and end and start > end:
        raise InputError(f"--start {start} is after --end {end}")
    if not len(days):
        return data
    rows = (days >= np.datetime64(start or days.min())) & (days <= np.datetime64(end or days.max()))
    if not rows.any():
        raise InputError(
            f"{name} has no day from --start to --end: it runs from {days.min()} to {days.max()}"
        )
    return _rows(data, rows)


def _complete(table: Table, data: Data, warnings: list[str]) -> Data:
    lacking = np.isnan(data["pnl"]) | np.isnan(data["var"])
    if lacking.all():
        raise InputError(f"{table.sheet.name} has no row with both a P&L and a VaR")
    if count := int(lacking.sum()):
        more = f", and so are {count - 1} more" * (count > 1)
        place = table.sheet.at(data["line"][lacking.argmax()])
        warnings.append(f"{place}: the row has no P&L or no VaR, and is left out{more}")
    if "actual" in data and (both := lacking & (data["actual"] < -abs(data["var"]))).any():
        warnings.append(f"on {data['day'][both][0]}, which is left out, the actual loss passed VaR")
    return _rows(data, ~lacking)


def _one_row_a_day(table: Table, data: Data, options: ReadOptions) -> Data:
    data = _rows(data, np.argsort(data["day"], kind="stable"))
    again = data["day"][1:] == data["day"][:-1]
    figures = np.nan_to_num([data[key] for key in ("pnl", "var", "es") if key in data])
    clashes = np.flatnonzero(again & (figures[:, 1:] != figures[:, :-1]).any(axis=0))
    if clashes.size and options.duplicates is None:
        first = clashes[0]
        raise InputError(
            f"{table.sheet.at(data['line'][first + 1])}: {data['day'][first]} comes again, with "
            f"other figures than on line {data['line'][first]}. "
            + settle_with("duplicates", "first", "last")
        )
    return _rows(data, cells.one_a_day(again, options))


def _as_losses(
    table: Table, column: int, lines: np.ndarray, values: Floats, warnings: list[str]
) -> Floats:
    """Turn a column of negative quantiles into amounts of loss."""
    if np.count_nonzero(values < 0) > np.count_nonzero(values > 0):
        warnings.append(f"{table.header[column]} is negative, and is read as an amount of loss")
        values = -values
    # A forecast of a small gain is possible; a full-sized one is a slip of the sign.
    if (values < 0).any() and (
        slips := np.flatnonzero(-values > np.nanmedian(abs(values)) / 4)
    ).size:
        raise InputError(
            f"{table.cell_at(lines[slips[0]], column)}: the sign differs from most other rows'. "
            "Write all as positive amounts of loss, or all as negative"
        )
    return values


def _rows(data: Data, rows: np.ndarray) -> Data:
    return {key: values[rows] for key, values in data.items()}
