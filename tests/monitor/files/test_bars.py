"""Bars from price files, as `tailwatch prices --bars` shows them."""

import numpy as np
import pandas as pd
import pytest

from tests.monitor.cli.offline import run, weekdays


def bars(tmp_path, *texts):
    files = [tmp_path / f"{number}/A.csv" for number in range(len(texts))]
    for file, text in zip(files, texts, strict=True):
        file.parent.mkdir(exist_ok=True)
        file.write_text(text.replace(" / ", "\n"))
    done = run("prices", *files, "--bars", "--format", "json")
    return done.json, done.err


@pytest.mark.parametrize(
    "text",
    [
        "Date,Open,High,Low,Close,Volume / 2024-01-15,10,12,9,11,500",
        "date,symbol,close,low,high,open / 2024-01-15,A,11,9,12,10",
        "Date,Open,High,Low,Close,Adj Close / 2024-01-15,20,24,18,22,11",
        "Datum;Erster;Hoch;Tief;Schlusskurs / 15.01.2024;10,00;12,00;9,00;11,00",
        "date,A.Open,A.High,A.Low,A.Close / 2024-01-15,10,12,9,11",
        "Price,Close,High,Low,Open / Ticker,A,A,A,A / Date,,,, / 2024-01-15,11,12,9,10",
        "time,open,high,low,close / 2024-01-15 10:00,10,12,10,12 / 2024-01-15 11:00,12,12,9,11",
    ],
)
def test_a_days_range_in_any_layout(tmp_path, text):
    (row,), _ = bars(tmp_path, text)
    assert [row[key] for key in ("symbol", "open", "high", "low", "close")] == ["A", 10, 12, 9, 11]


@pytest.mark.parametrize("name", ["rv", "RV5", "realized_variance"])
def test_one_files_variance_joins_anothers_range(tmp_path, name):
    ranges = "date,high,low,close / 2024-01-15,12,9,11"
    (row,), warned = bars(tmp_path, ranges, f"date,close,{name} / 2024-01-15,11,0.0002")
    assert (row["high"], row["rv"], row["open"], warned) == (12, 0.0002, None, "")


@pytest.mark.parametrize(
    ("cells", "said"),
    [
        ("10,9,12", "far outside"),
        ("10,1200,900", "far outside"),
        ("10,oops,9", "is not a number"),
        ("0,0,0", ""),
        ("11,11,11", ""),
    ],
)
def test_a_range_that_cant_be_leaves_the_close_alone(tmp_path, cells, said):
    (row,), warned = bars(tmp_path, f"date,open,high,low,close / 2024-01-15,{cells},11")
    assert (row["close"], row["high"], row["low"]) == (11, None, None) and said in warned


def test_a_variance_in_another_unit_is_named_and_not_used(tmp_path):
    closes = 100 * np.exp(np.random.default_rng(0).normal(0, 0.01, 60).cumsum())
    rows = (f"{day},{close},1.1" for day, close in zip(weekdays(60), closes, strict=True))
    found, warned = bars(tmp_path, " / ".join(["date,close,rv", *rows]))
    assert found[5]["rv"] is None and "in decimals" in warned


def test_minute_bars_give_a_variance_and_read_back_the_same(tmp_path):
    """A steady climb of 1 bp a minute: each five-minute return is 5 bp, but for the edges."""
    times = pd.date_range("2024-01-15 09:31", periods=390, freq="min")
    ticks = pd.DataFrame({"time": times, "price": 50 * np.exp(1e-4 * np.arange(390))})
    (row,), _ = bars(tmp_path, ticks[::-1].to_csv(index=False))
    assert row["rv"] == pytest.approx((25 - 1) / 4 * 389e-8, rel=0.01)
    assert (row["open"], row["hours"]) == pytest.approx((50, 6.5), abs=0.02)
    again, _ = bars(tmp_path, run("prices", tmp_path / "0/A.csv", "--bars").out)
    assert again == [pytest.approx(row)]
