"""The metrics against the manual and against Prometheus's own checks."""

import math
import re

from prometheus_client import generate_latest
from prometheus_client.parser import text_string_to_metric_families

from monitor.engine.queries.status import book_status
from monitor.web.metrics import HELP, exposition
from streams.telemetry import Telemetry
from tests.deploy.monitoring import promtool
from tests.desks import MON, TUE, closes, replay, tick, trade, write_desk
from tests.kafka import Metrics
from tests.support import ROOT

PRICES = {"A": 100.0, "B": 50.0}


def exported(run, names=("b",)):
    status = book_status(run.books["b"])
    status.read_to = status.time
    return exposition(names, {"b": status}, {}, None).decode()


def test_the_manual_lists_every_metric_with_its_labels(tmp_path):
    settings = {
        "portfolio": 'limits = [{ measure = "gross", max = 2000 }, { measure = "loss", max = 99 }]',
        "book": 'stress.crash = { A = "-20%" }\nchallengers = ["intraday"]',
    }
    option = 'kind = "option", underlying = "A", right = "put", strike = 100, expiry = "1y"'
    settings["top"] = f'instruments.PUT = {{ {option}, volatility = "20%" }}'
    held = {"A": 10, "PUT": 5}
    desk = write_desk(tmp_path, PRICES, held, model="ewma", calendar="XBOM", **settings)
    telemetry = Telemetry()
    telemetry.lag.labels("ticks", 0)
    telemetry.restarts.labels("books")
    text = exported(replay(desk, closes(MON, **PRICES)))
    text += generate_latest(telemetry.registry).decode()
    promtool("check", "metrics", text=text)
    found = {
        family.name.removeprefix("tailwatch_") + "_total" * (family.type == "counter"): set(
            family.samples[-1].labels
        )
        for family in text_string_to_metric_families(text)
    }
    assert found.keys() >= HELP.keys()

    listed = {}
    for section in (ROOT / "docs/monitoring.md").read_text().split("\n### ")[1:]:
        shared = re.search(r"^All have (.*)", section, re.MULTILINE)
        for names, labels in re.findall(r"^\| (`[a-z].*?) \|(.*?)\|", section, re.MULTILINE):
            own = set(re.findall(r"`(\w+)`", labels + (shared[1] if shared else "")))
            listed |= dict.fromkeys(re.findall(r"`(\w+)`", names), own)
    assert listed == found


def test_a_worker_names_the_desks_other_books_without_reporting_them(tmp_path):
    metrics = Metrics(exported(replay(write_desk(tmp_path, PRICES, {}), []), ("b", "other")))
    named = [s.labels["name"] for s in metrics if s.name == "tailwatch_desk_book_info"]
    assert named == ["b", "other"]
    assert {sample.labels.get("book") for sample in metrics} == {"b", None}


def test_prometheus_reads_back_any_name_and_any_number(tmp_path):
    status, odd = book_status(replay(write_desk(tmp_path, PRICES, {}), []).books["b"]), 'é "\\n\n},'
    (portfolio,) = status.portfolios.values()
    amounts = {odd: -1.5e-7, "large": 1.2345678901234567e21, "endless": math.inf}
    portfolio.stress.scenarios = amounts
    text = exposition(["b"], {"b": status}, {"halted": "why"}, None).decode()
    promtool("check", "metrics", text=text)
    metrics = Metrics(text)
    assert {s.labels["scenario"]: s.value for s in metrics if "scenario" in s.labels} == amounts
    assert metrics.values("book_stopped", book="halted") == [1]


def test_a_stale_feed_explains_only_its_own_doubts(tmp_path):
    prices = {f"S{number}": 10.0 for number in range(13)}
    desk = write_desk(tmp_path, prices, dict.fromkeys(prices, 1))
    silence = [*closes(MON, S0=10), tick("S0", TUE, "10:00", 10)]
    for more, others in (([], 0), ([trade("t", TUE, "10:00", "NEW", 1, 1)], 1)):
        metrics = Metrics(exported(replay(desk, [*silence, *more], close=False)))
        assert sum(metrics.values("stale")) == 12
        assert metrics.values("degraded_reasons", cause="stale")[0] > 0
        assert metrics.values("degraded_reasons", cause="other") == [others]
