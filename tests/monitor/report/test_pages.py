import csv

import numpy as np
import pytest

from tests.browser import browser, page  # noqa: F401
from tests.monitor.cli.offline import market, run, write_prices

# ruff: noqa: F811

HOSTILE = '</script><img src=x onerror="window.hacked=1"><b>B'
A, B = market(420).values()
CHARTS = "charts => charts.map(chart => chart.querySelectorAll('.trace, .contour').length)"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reports")
    prices = write_prices(folder / "p.csv", **{"A": A, HOSTILE: B})
    run("fit", prices, "--report", folder / "fit.html")
    outputs = "--report", folder / "backtest.html", "--forecasts", folder / "f.csv"
    run("backtest", prices, "--window", 200, "--model", "dcc", "--model", "normal", *outputs)
    return folder


def opened(page, path):
    page.goto(path.as_uri())
    page.wait_for_selector(".chart .main-svg")
    return page


def trace(page, name):
    script = "name => [...document.querySelectorAll('.chart')].flatMap(chart => chart.data ?? [])"
    return page.evaluate(f"{script}.find(trace => trace.name === name)", name)


@pytest.mark.parametrize("name", ["fit", "backtest"])
def test_a_report_works_offline_on_a_phone_and_keeps_names_as_text(page, folder, name):
    page.set_viewport_size({"width": 390, "height": 800})
    opened(page, folder / f"{name}.html")
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    assert page.requested == [(folder / f"{name}.html").as_uri()]
    assert page.locator("#verdict .lead").first.bounding_box()["y"] < 800
    assert min(page.eval_on_selector_all(".chart:not(.absent)", CHARTS)) > 0
    assert HOSTILE in page.locator(".chart .xtitle").all_text_contents()
    assert page.evaluate("[window.hacked, document.querySelectorAll('img, b').length]") == [None, 0]


def test_the_fit_report_has_every_picture(page, folder):
    charts = opened(page, folder / "fit.html").locator(".chart:not(.absent)").all()
    assert [chart.get_attribute("aria-label") for chart in charts] == [
        "Conditional volatility", "Conditional correlation", "Copula scatter", "Copula density",
        "Tail fit", "Q-Q plot", "Hill plot", "Mean excess",
    ]  # fmt: skip
    assert trace(page, "Return")["y"] == pytest.approx(np.diff(np.log(B)), rel=1e-5)


def test_the_chart_marks_the_exceedances_of_the_chosen_model(page, folder):
    opened(page, folder / "backtest.html")
    assert page.locator("#ranking tbody tr").count() == 4
    with open(folder / "f.csv") as file:
        rows = list(csv.DictReader(file))
    for model, level in (("normal", 95), ("dcc", 99)):
        page.locator(".gallery select").first.select_option(f"{model} at {level}%")
        own = [row for row in rows if (row["model"], row["level"]) == (model, f"0.{level}")]
        exceeded = [row["date"] for row in own if float(row["pnl"]) < -float(row["var"])]
        assert trace(page, "Exceedance")["x"] == exceeded != []
        assert trace(page, "VaR")["y"] == pytest.approx(
            [-float(row["var"]) for row in own], rel=1e-5
        )


def test_a_report_is_the_same_bytes_each_time(folder):
    run("fit", folder / "p.csv", "--report", folder / "again.html")
    assert (folder / "again.html").read_bytes() == (folder / "fit.html").read_bytes()
