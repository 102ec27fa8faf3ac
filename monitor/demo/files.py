"""The demo's desk file, history and ticks, from the market data that `arch` ships."""

import io
from collections.abc import Iterator
from importlib import resources, util
from pathlib import Path
from typing import Any

import pandas as pd

from monitor.desk.calendar import calendar_for
from monitor.desk.config import Hours
from monitor.errors import InputError
from monitor.files.formats.writing import write_csv
from streams.fields import rfc3339

YEAR = 2008
_INDICES = {"NASDAQ": "nasdaq", "SP500": "sp500"}


def write_demo(folder: Path) -> None:
    """Write two desk files, history.csv and ticks.csv. A file that differs is never replaced."""
    bars = {symbol: _dataset(name) for symbol, name in _INDICES.items()}
    closes = pd.DataFrame({symbol: table["Close"] for symbol, table in bars.items()})
    closes["WTI"] = _dataset("wti").iloc[:, 0]
    past = closes[closes.index.year < YEAR]
    history = (
        [str(day.date()), *row]
        for day, row in zip(past.index, past.to_numpy().tolist(), strict=True)
    )
    contents = {
        "desk.toml": resources.files(__package__).joinpath("desk.toml").read_text("utf-8"),
        "firm.toml": resources.files(__package__).joinpath("firm.toml").read_text("utf-8"),
        "history.csv": _csv(history, ["date", *closes.columns]),
        "ticks.csv": _csv(
            _ticks(bars, closes[closes.index.year == YEAR]), ["time", "symbol", "price"]
        ),
    }
    try:
        for name, text in contents.items():
            if (folder / name).exists() and (folder / name).read_bytes() != text.encode():
                raise InputError(
                    f"{folder / name} exists and differs from the demo's: choose another folder"
                )
        folder.mkdir(parents=True, exist_ok=True)
        for name, text in contents.items():
            (folder / name).write_bytes(text.encode())
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}") from None


def _dataset(name: str) -> pd.DataFrame:
    # Importing arch takes seconds, and its files are all that we need of it here.
    spec = util.find_spec("arch")
    assert spec and spec.origin
    path = Path(spec.origin).parent / "data" / name / f"{name}.csv.gz"
    # Through text, since the default parser of pandas 2 can be off in the last bit.
    table = pd.read_csv(path, index_col=0, na_values=".", dtype=str).astype(float)
    return table.set_axis(pd.to_datetime(table.index))


def _ticks(bars: dict[str, pd.DataFrame], closes: pd.DataFrame) -> Iterator[list[Any]]:
    """The open, high, low and close, evenly through the session.

    The data doesn't say which extreme came first. On a day when the S&P 500 fell, we take it
    that both indices were at their high first.
    """
    calendar = calendar_for(Hours("XNYS", None, None, None))
    for day, last in closes.iterrows():
        start, end = calendar.open_of(day.date()), calendar.close_of(day.date())
        fell = bars["SP500"].at[day, "Close"] < bars["SP500"].at[day, "Open"]
        for third, column in enumerate(
            ("Open", "High", "Low") if fell else ("Open", "Low", "High")
        ):
            time = rfc3339(start + (end - start) * third / 3)
            yield from (
                [time, symbol, float(table.at[day, column])] for symbol, table in bars.items()
            )
        yield from ([rfc3339(end), symbol, float(price)] for symbol, price in last.dropna().items())


def _csv(rows: Iterator[list[Any]], header: list[str]) -> str:
    text = io.StringIO()
    write_csv(rows, header, text)
    return text.getvalue()
