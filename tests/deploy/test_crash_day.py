"""29 September 2008, from Kafka through two workers to a webhook and the dashboards' queries."""

import json
import re
import sys
from subprocess import run

import pytest
from pytest import approx

from monitor.demo.files import write_demo
from tests.deploy.dashboards import QUERIES, VARIABLES, filled
from tests.deploy.monitoring import DEPLOY, alertmanager, prometheus, promtool
from tests.kafka import eventually
from tests.support import tailwatch

BOOK, PORTFOLIO = 'desk "A" (US)', "o'hare\\.* {{ .x }}|$1"
DESK = f"""
[books.{json.dumps(BOOK)}]
calendar = "XNYS"
history = "history.csv"
instruments = ["SP500", "NASDAQ"]
model = "ewma"
challengers = ["normal"]
stale_after = "3h"
stress.crash = {{ SP500 = "-20%" }}

[books.{json.dumps(BOOK)}.portfolios.{json.dumps(PORTFOLIO)}]
positions = {{ SP500 = 400, NASDAQ = 110 }}
limits = [{{ measure = "loss", max = 50_000 }}]
"""


@pytest.fixture
def desk(tmp_path, deployment):
    """With the history brought up to Thursday 25 September."""
    write_demo(tmp_path)
    closes = {}
    for line in (tmp_path / "ticks.csv").read_text().splitlines()[1:]:
        time, symbol, price = line.split(",")
        closes.setdefault(time[:10], {})[symbol] = price
    with (tmp_path / "history.csv").open("a") as history:
        for day, prices in closes.items():
            if day <= "2008-09-25":
                print(day, prices["NASDAQ"], prices["SP500"], "", sep=",", file=history)
    (tmp_path / "desk.toml").write_text(deployment.toml + DESK)
    return tmp_path / "desk.toml"


def ticks(desk, start, end):
    header, *lines = desk.with_name("ticks.csv").read_text().splitlines(keepends=True)
    part = desk.with_name(f"{start}-{end}.csv")
    part.write_text(header + "".join(line for line in lines if start <= line < end))
    return part


def test_a_crash_pages_and_fills_every_dashboard(desk, deployment, tmp_path):
    workers = [deployment.start(desk) for _ in range(2)]
    ports = [int(worker.url.rpartition(":")[2]) for worker in workers]
    with alertmanager(tmp_path) as alerts, prometheus(tmp_path, ports, alerts) as metrics:
        tailwatch("feed", desk, ticks(desk, "2008-09-26", "2008-09-27"))
        eventually(lambda: metrics.query("tailwatch_last_tick_timestamp_seconds"))
        eventually(lambda: metrics.query("tailwatch:breaches:waiting"))
        assert not metrics.query('ALERTS{severity="page", alertstate="firing"}')

        tailwatch("feed", desk, ticks(desk, "2008-09-29", "2008-09-29T18"))
        whose = {"book": BOOK, "portfolio": PORTFOLIO}
        for name in ("TailwatchLimitBreached", "TailwatchVarExceeded"):
            page, *_ = eventually(lambda name=name: alerts.notified(alertname=name, **whose))
            assert (page["receiver"], page["group"]) == ("page", {"book": BOOK})
            assert page["annotations"]["summary"].startswith(f"{BOOK}/{PORTFOLIO} has ")
        # The day's lows against Friday's closes.
        loss = 400 * (1213.27 - 1106.42) + 110 * (2183.34 - 1983.73)
        eventually(
            lambda: [v for _, v in metrics.query("-tailwatch_pnl")] == [approx(loss, abs=1)] * 2
        )

        waiting = {filled(t["expr"], **chosen) for _, t in QUERIES for chosen in ({}, whose)}

        def all_have_data():
            waiting.difference_update([query for query in waiting if metrics.query(query)])
            return not waiting

        eventually(all_have_data, 60, lambda: "\n".join(waiting))
        offered = {"book": [BOOK], "portfolio": [PORTFOLIO], "level": ["0.95", "0.99"]}
        for variable in VARIABLES:
            series, label = re.fullmatch(r"label_values\((.+), (\w+)\)", variable["query"]).groups()
            match = {"match[]": filled(series, **whose)}
            assert metrics.ask(f"label/{label}/values", **match) == offered[label]
        for worker in workers:
            promtool("check", "metrics", text=worker.get("/metrics")[1])

        breach = deployment.events().of("breach.opened", kind="limit")[0]
        answer = {"book": BOOK, "time": "2008-09-29T17:50:00Z", "by": "risk", "reason": "hedging"}
        deployment.send("positions", [answer | {"incident": breach["incident"]}])
        eventually(lambda: alerts.notified("resolved", alertname="TailwatchLimitBreached"))
        assert metrics.query('tailwatch_breaches_open{kind="limit", severity="limit"} == 1')
        assert not alerts.notified("resolved", alertname="TailwatchVarExceeded")
        rules = [rule for group in metrics.ask("rules")["groups"] for rule in group["rules"]]
        assert {rule["health"] for rule in rules} == {"ok"}


def test_the_demo_feed_goes_on_from_where_it_stopped(desk, deployment):
    def feed(end):
        part = ticks(desk, "2008-09-26", end)
        command = [sys.executable, DEPLOY / "demo/feed.py", desk, part, "--pause", "0"]
        done = run(command, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return re.findall(r"^sent 2008-(.{11})", done.stdout, re.MULTILINE)

    assert feed("2008-09-29T14")[-2:] == ["09-26T20:00", "09-29T13:30"]
    assert feed("2008-09-29T18") == ["09-29T13:30", "09-29T15:40", "09-29T17:50"]
    sent = [json.loads(record.value) for record in deployment.records("ticks")]
    times = [tick["time"] for tick in sent if tick.get("symbol") == "SP500"]
    assert times == sorted(times) and len(set(times)) == len(times) - 1 == 7
