"""Tables of ticks and trades, as people have them, replay like the clean messages."""

from datetime import date

import pytest
from pytest import approx

from tests.desks import MON, TUE, WED, Run, closes, history, write_desk, write_lines
from tests.support import market_file, tailwatch

PRICES = {"A": 100.0, "B": 50.0}
CLOSES = [(MON, 101, 51), (TUE, 99, 52), (WED, 98, 50)]
LONG = [
    (day, symbol, price)
    for day, *prices in CLOSES
    for symbol, price in zip("AB", prices, strict=True)
]


def table(rows, clock="T21:00:00Z"):
    return "time,symbol,price\n" + "".join(
        f"{day}{clock},{symbol},{price}\n" for day, symbol, price in rows
    )


@pytest.fixture
def desk(tmp_path):
    return write_desk(tmp_path, PRICES, {"A": 1, "B": 10}, timezone="America/New_York")


@pytest.mark.parametrize(
    "text",
    [
        table(LONG),
        table(LONG[::-1]),
        table(sorted(LONG, key=lambda row: row[1])),
        table(sorted(LONG, key=lambda row: (row[1], row[0]), reverse=True)),
        table(LONG, " 16:00:00"),
        table(LONG, ""),
        "date,A,B\n" + "".join(f"{day},{a},{b}\n" for day, a, b in CLOSES),
    ],
    ids=[
        "plain",
        "newest first",
        "by symbol",
        "by symbol, newest first",
        "local times",
        "dates",
        "wide",
    ],
)
def test_every_layout_gives_the_same_results(desk, tmp_path, text):
    (tmp_path / "ticks.csv").write_text(text)
    run = Run(desk, [tmp_path / "ticks.csv"])
    assert [(r["day"], r["pnl"], r["degraded"]) for r in run.of("result")] == [
        (MON, approx(11), False),
        (TUE, approx(8), False),
        (WED, approx(-21), False),
    ]
    assert not run.rejections


@pytest.mark.parametrize(
    "text", ["", "\n", "time,book,portfolio,symbol,quantity,price,trade_id\r\n"]
)
def test_a_file_with_no_trades_is_no_mistake(desk, tmp_path, text):
    (tmp_path / "trades.csv").write_text(text)
    ticks = write_lines(tmp_path / "ticks.jsonl", closes(MON, A=101))
    assert Run(desk, [ticks, tmp_path / "trades.csv"]).one("result")["pnl"] == 1


def test_replay_names_the_line_of_a_bad_row_and_goes_on(desk, tmp_path):
    (tmp_path / "ticks.csv").write_text(
        table([*LONG[:2], (TUE, "A", "oops"), (TUE, "C", 1), *LONG[2:]])
    )
    done = tailwatch("replay", desk, tmp_path / "ticks.csv")
    assert 'ticks.csv, line 4: "price" must be a number' in done.stderr
    assert "were ignored: C" in done.stderr and done.stdout.count("tailwatch.result") == 3
    assert done.stdout == tailwatch("replay", desk, tmp_path / "ticks.csv").stdout


def test_a_week_of_real_one_minute_bars(tmp_path):
    prices = history({"SPY": 168.89, "IBM": 184.1}, end=date(2013, 10, 4))
    desk = write_desk(
        tmp_path, {}, {"SPY": 100, "IBM": -50}, prices=prices, calendar="XNYS", close=None
    )
    run = Run(desk, [market_file("ticks/us_1min_2013-10-07_11.csv")])
    assert [r["day"] for r in run.of("result")][:5] == [f"2013-10-{day:02}" for day in range(7, 12)]
    assert not run.rejections
