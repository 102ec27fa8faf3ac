"""Real prices through a real broker: Kafka, `replay` and `backtest` must agree."""

import csv
import json
import signal

import pytest
from pytest import approx

from tests.desks import Events
from tests.kafka import eventually
from tests.support import tailwatch

PORTFOLIOS = {"long": "SP500=400,NASDAQ=110,WTI=1500", "hedged": "SP500=400,NASDAQ=-200,WTI=300"}


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    tailwatch("demo", "--write", folder)
    lines = tailwatch("replay", folder / "desk.toml", folder / "ticks.csv").stdout.splitlines()
    return folder, Events(map(json.loads, lines))


def on(deployment, folder, tmp_path):
    text = (
        (folder / "desk.toml").read_text().replace('"history.csv"', f"'{folder / 'history.csv'}'")
    )
    desk = tmp_path / "desk.toml"
    desk.write_text(deployment.toml + text[text.index("[instruments]") :])
    return desk


@pytest.mark.parametrize("portfolio", PORTFOLIOS)
def test_replay_equals_backtest(demo, tmp_path, portfolio):
    folder, replayed = demo
    files = folder / "history.csv", folder / "ticks.csv"
    models = [f"--model={name}" for name in ("default", "historical", "ewma", "intraday")]
    tailwatch(
        *("backtest", *files, "--positions", PORTFOLIOS[portfolio], *models),
        *("--start", "2008-01-02", "--forecasts", tmp_path / "out.csv"),
    )
    figures = ("pnl", "var", "es")
    backtested = {
        (row["date"], row["model"], float(row["level"])): [float(row[name]) for name in figures]
        for row in csv.DictReader((tmp_path / "out.csv").open())
    }
    results = replayed.of("result", portfolio=portfolio)
    assert len(results) == len(backtested) == 253 * 4 * 2
    for result in results:
        expected = backtested[result["day"], result["model"], result["level"]]
        assert [result[name] for name in figures] == approx(expected, rel=1e-9, abs=1e-9)


def test_kafka_equals_replay_and_the_metrics_agree_with_the_events(demo, deployment, tmp_path):
    folder, replayed = demo
    desk = on(deployment, folder, tmp_path)
    worker = deployment.start(desk).ready()
    assert deployment.layout().partitions["ticks"] == 4
    tailwatch("feed", desk, folder / "ticks.csv", "--close")
    worker.reaches("2009-01-02", "demo")
    events, metrics = deployment.agrees_with(replayed), worker.metrics()
    for forecast in events.of("forecast", day="2009-01-02"):
        labels = {key: forecast[key] for key in ("book", "portfolio", "model", "level")}
        result = events.one("result", day="2008-12-31", **labels)["backtest"]
        assert metrics.values("var", basis="official", **labels) == [forecast["var"]]
        assert metrics.values("es", basis="official", **labels) == [forecast["es"]]
        assert metrics.values("backtest_observations", **labels) == [250]
        assert metrics.values("backtest_exceedances", **labels) == [result["exceedances"]]
        assert metrics.values("backtest_zone", **labels) == [
            ("green", "amber", "red").index(result["zone"])
        ]
        for test in ("kupiec", "independence", "conditional_coverage"):
            assert metrics.values("backtest_p_value", test=test, **labels) == [
                result["tests"][test]["p_value"]
            ]
    raised = events.of("breach.opened") + events.of("breach.escalated")
    assert sum(metrics.values("breaches_total")) == len(raised)
    assert sum(metrics.values("breaches_open")) == len(events.of("breach.opened")) - len(
        events.of("breach.cleared")
    )
    assert metrics.values("ticks_total") == [
        len((folder / "ticks.csv").read_text().splitlines()) - 1
    ]
    assert worker.get("/healthz") == (200, "ok\n")

    explained = tailwatch("explain", desk, "--day", "2008-09-30", "--format", "json").stdout
    for row in json.loads(explained)["forecasts"]:
        key = {name: row[name] for name in ("portfolio", "model", "level", "day")}
        assert row["recomputed_var"] == approx(events.one("forecast", **key)["var"], rel=1e-12)
    assert len(tailwatch("export", desk).stdout.splitlines()) == 1 + 253 * 2 * 2
    assert worker.stop() == 0 and "Traceback" not in worker.log


def test_a_worker_killed_in_mid_stream_ends_with_the_same_output(demo, deployment, tmp_path):
    folder, replayed = demo
    desk = on(deployment, folder, tmp_path)
    tailwatch("feed", desk, folder / "ticks.csv", "--close")
    worker = deployment.start(desk)
    # Past the first checkpoint, with events published that the checkpoint doesn't cover.
    eventually(lambda: deployment.records("checkpoints"), why=lambda: worker.log)
    worker.stop(signal.SIGKILL)
    assert 0 < len(deployment.events().official()) < len(replayed.official())
    successor = deployment.start(desk)
    deployment.agrees_with(replayed)
    assert "from its checkpoint" in successor.log
