"""What a desk sends, sent through a real broker: the same figures as `replay`."""

import json
import time
from datetime import UTC, datetime, timedelta

from pytest import approx

from tests.desks import (
    FRI,
    MON,
    THU,
    TUE,
    WED,
    at,
    closes,
    history,
    message,
    replay,
    tick,
    trade,
    write_desk,
)
from tests.kafka import eventually
from tests.support import tailwatch

PRICES = {"A": 100.0, "B": 50.0, "FX": 1.25}
MONEY = '[instruments]\nB = { currency = "GBP" }\nFX = { fx = "GBP/USD" }\n'


def test_a_week_of_everything_equals_replay(deployment, tmp_path):
    limits = 'limits = [{ measure = "gross", warn = 1500, max = 1800 }]'
    desk = write_desk(
        tmp_path,
        PRICES,
        {"A": 10, "B": 2},
        top=deployment.toml + MONEY,
        portfolio=limits,
        model="dcc",
        refit=2,
    )
    bought = trade("t", MON, "10:00", "A", 8, 100)
    week = [
        tick("A", MON, "09:00", 100),
        *(bought, bought, "not json", tick("A", MON, "11:00", 1000), tick("A", MON, "11:01", 101)),
        tick("B", "2031-01-06", "10:00", 50),
        *closes(MON, A=102, B=51, FX=1.24),
        message(
            TUE,
            "08:00",
            incident=f"p/gross/{MON}/1",
            by="risk",
            reason="known",
            max=3000,
            until=at(FRI),
        ),
        message(TUE, "09:00", symbol="A", ratio=2),
        *(tick("A", TUE, "10:00", 51), tick("A", TUE, "10:01", 50.5), tick("B", MON, "15:00", 55)),
        trade("t", TUE, "11:00", "A", 12, 50, version=1),
        trade("late", MON, "15:00", "B", 1, 50),
        *closes(TUE, A=48, B=52, FX=1.26),
        message(WED, "09:00", symbol="B", day=MON, price=50.5, by="ops", reason="bad print"),
        message(WED, "10:00", portfolio="p", positions={"A": 30, "NEW": 1}),
        *closes(WED, A=49, FX=1.26),
        *closes(FRI, A=47, B=53, FX=1.27),
    ]
    replayed = replay(desk, week)
    assert {r["day"] for r in replayed.of("result")} == {MON, TUE, WED, FRI} and replayed.of(
        "result", revision=2
    )
    assert replayed.of("forecast", day=THU, degraded=True)
    worker = deployment.start(desk).ready()
    tailwatch("feed", desk, tmp_path / "messages.jsonl", "--close")
    events = deployment.agrees_with(replayed)
    assert events.one("breach.acknowledged")["max"] == 3000
    assert events.one("trade.late") == replayed.one("trade.late")
    rejected = deployment.rejected()
    assert (
        sorted(r["cause"] for r in rejected)
        == sorted(replayed.causes)
        == ["future", "late", "malformed", "price"]
    )
    (malformed,) = (r for r in rejected if r["cause"] == "malformed")
    assert malformed["message"] == "not json" and "not valid JSON" in malformed["reason"]
    origin = malformed["origin"]
    assert origin["topic"] == deployment.settings.topic("ticks")
    sent = {(r.partition, r.offset): r.value for r in deployment.records("ticks")}
    assert sent[origin["partition"], origin["offset"]] == b"not json"
    assert sum(worker.metrics().values("rejected_total")) == 4


def test_the_last_day_stays_open_until_a_feed_closes_it(deployment, tmp_path):
    desk = write_desk(tmp_path, PRICES, {"A": 10}, top=deployment.toml)
    replayed = replay(
        desk,
        [trade("t", MON, "10:00", "A", 5, 100), *closes(MON, A=99), tick("A", TUE, "10:00", 90)],
    )
    lines = (tmp_path / "messages.jsonl").read_text().splitlines(keepends=True)
    for name, part in (("trades", lines[:1]), ("ticks", lines[1:]), ("last", lines[-1:])):
        (tmp_path / f"{name}.jsonl").write_text("".join(part))
    worker = deployment.start(desk)
    tailwatch("feed", desk, tmp_path / "trades.jsonl")
    tailwatch("feed", desk, tmp_path / "ticks.jsonl", "--speed", "40000")
    worker.until(lambda: worker.metrics().values("pnl", basis="hypothetical") == [approx(15 * -9)])
    assert worker.until(lambda: deployment.events().of("breach.opened"))
    assert worker.status()["day"] == TUE
    tailwatch("feed", desk, tmp_path / "last.jsonl", "--close")
    deployment.agrees_with(replayed)


def test_a_partition_that_lags_holds_the_close_and_makes_no_false_breach(deployment, tmp_path):
    desk = write_desk(tmp_path, PRICES, {"A": 10, "B": -20}, top=deployment.toml)
    days = {MON: 0.9, TUE: 0.8, WED: 0.85}
    replayed = replay(
        desk, [t for day, x in days.items() for t in closes(day, A=100 * x, B=50 * x)]
    )
    end = {"watermark": at(WED), "close": True}
    deployment.send("positions", [end], 0)
    for partition in (2, 3):
        deployment.send("ticks", [end], partition)
    deployment.send("ticks", [*(closes(day, A=100 * x)[0] for day, x in days.items()), end], 0)
    worker = deployment.start(desk).ready()
    worker.doubts("waiting for a partition")
    assert worker.status()["day"] == MON
    deployment.send("ticks", [*(closes(day, B=50 * x)[0] for day, x in days.items()), end], 1)
    assert not deployment.agrees_with(replayed).of("breach")


def test_the_wall_clock_closes_a_day_on_quiet_partitions_and_notices_silence(deployment, tmp_path):
    close = (datetime.now(UTC) + timedelta(seconds=45)).replace(microsecond=0)
    day = (close - timedelta(seconds=1)).date()
    prices = history(PRICES)
    prices = prices.replace("2024-03-01", str(day - timedelta(1)))
    settings = {"calendar": "daily", "close": f"{close:%H:%M:%S}", "grace": 1, "stale_after": 4}
    desk = write_desk(tmp_path, PRICES, {"A": 10}, top=deployment.toml, prices=prices, **settings)
    now = time.time()
    ticks = [{"symbol": "A", "time": now + 86_400 * ahead, "price": 95 - ahead} for ahead in (0, 1)]
    deployment.send("ticks", ticks)
    worker = deployment.start(desk, clock="wall")
    events = worker.until(lambda: (found := deployment.events()).of("result") and found)
    result = events.one("result")
    assert (result["day"], result["pnl"], result["degraded"]) == (str(day), approx(-50), True)
    assert events.one("data.stale")["symbol"] == "A" and events.one("breach.opened")
    assert [r["cause"] for r in deployment.rejected()] == ["future"]
    deployment.send("ticks", [{"symbol": "A", "time": time.time_ns(), "price": "96"}])
    eventually(lambda: deployment.events().of("data.recovered"))


def test_an_existing_feed_needs_no_adapter(deployment, tmp_path):
    feed = (
        f'[feed]\ntopic = "{deployment.settings.prefix}.theirs"\n'
        'items = "events"\nsymbol = "id.code"\n'
        'time = "sent"\nbid = "bids.0"\nask = "asks.0"\naliases = { "a-usd" = "A" }\n'
    )
    desk = write_desk(tmp_path, PRICES, {"A": 10}, top=deployment.toml + feed)
    quote = {"id": {"code": "a-usd"}, "bids": ["100.5", "100"], "asks": ["101.5"]}
    replayed = replay(
        desk,
        [
            {"type": "heartbeat"},
            {"sent": at(MON), "events": [quote, quote | {"id": {"code": "x"}}]},
        ],
    )
    assert replayed.one("result")["pnl"] == approx(10) and not replayed.rejections
    tailwatch("feed", desk, tmp_path / "messages.jsonl", "--close")
    worker = deployment.start(desk)
    deployment.agrees_with(replayed)
    answer = worker.get(
        "/api/books/b/what-if", body=json.dumps({"symbol": "A", "quantity": -10}).encode()
    )
    assert json.loads(answer[1])["after"]["risk"][0]["var"] == 0
