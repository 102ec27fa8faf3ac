"""Feeds as Binance, Coinbase and OANDA send them need only a few lines of the desk file."""

import json
from datetime import date, timedelta

import pytest
from pytest import approx

from tests.desks import Run, history, write_desk
from tests.support import market_file

BINANCE = 'symbol = "data.s"\ntime = "data.T"\nbid = "data.b"\nask = "data.a"\n'
BINANCE += 'only = { data.e = "bookTicker" }'
COINBASE = 'symbol = "product_id"\nonly = { type = "ticker" }'
OANDA = 'symbol = "instrument"\nbid = "bids.0.price"\nask = "asks.0.price"'


def binance(line):
    data = line["data"]
    return (
        (data["s"], (float(data["b"]) + float(data["a"])) / 2)
        if data["e"] == "bookTicker"
        else None
    )


def coinbase(line):
    return (line["product_id"], float(line["price"])) if line["type"] == "ticker" else None


def oanda(line):
    sides = [float(line[side][0]["price"]) for side in ("bids", "asks") if side in line]
    return (line["instrument"], sum(sides) / 2) if sides else None


@pytest.mark.parametrize(
    ("name", "feed", "read", "day"),
    [
        ("binance_futures", BINANCE, binance, date(2021, 7, 22)),
        ("coinbase", COINBASE, coinbase, date(2021, 4, 17)),
        ("oanda_2016", OANDA, oanda, date(2016, 10, 27)),
    ],
)
def test_a_real_feed(tmp_path, name, feed, read, day):
    path = market_file(f"feeds/{name}.jsonl")
    last = dict(filter(None, (read(json.loads(line)) for line in path.read_text().splitlines())))
    ours = {theirs: f"S{number}" for number, theirs in enumerate(last)}
    aliases = ", ".join(f'"{theirs}" = "{symbol}"' for theirs, symbol in ours.items())
    before = {ours[theirs]: price / 1.01 for theirs, price in last.items()}
    top = f"[feed]\n{feed}\naliases = {{ {aliases} }}"
    prices = history(before, end=day - timedelta(1))
    desk = write_desk(
        tmp_path,
        before,
        dict.fromkeys(before, 1),
        top=top,
        prices=prices,
        calendar="daily",
        close=None,
    )
    run = Run(desk, [path])
    assert not run.rejections
    assert run.one("result")["pnl"] == approx(sum(last.values()) - sum(before.values()))
