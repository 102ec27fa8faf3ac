import csv

import numpy as np
import pytest
from scipy import stats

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
    refused = "--model", "gev:block=50", "--model", "garch:vol=gjr,dist=t,mean=ar,tails=gpd"
    wide = *refused, "--model", "ewma", "--refit", 500, "--report", folder / "wide.html"
    run("backtest", prices, "--window", 200, "--weights", "A=1e9", *wide)
    chosen = "--model", "normal", "--level", 95, "--report", folder / "validate.html"
    run("validate", folder / "f.csv", *chosen)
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


def exceedances(folder, model, level):
    with open(folder / "f.csv") as file:
        own = [
            row for row in csv.DictReader(file) if (row["model"], row["level"]) == (model, level)
        ]
    return [row for row in own if float(row["pnl"]) < -float(row["var"])]


@pytest.mark.parametrize("name", ["backtest", "validate"])
def test_the_exceedances_are_listed(page, folder, name):
    opened(page, folder / f"{name}.html")
    if name == "backtest":
        page.locator(".gallery select").first.select_option("normal at 95%")
    listed = [row.split() for row in page.locator(".listing tbody tr").all_inner_texts()]
    rows = exceedances(folder, "normal", "0.95")
    assert [cells[0] for cells in listed] == [row["date"] for row in rows] != []
    expected = [[-float(row["pnl"]), float(row["var"]), float(row["es"])] for row in rows]
    assert np.array(listed)[:, 1:4].astype(float) == pytest.approx(np.array(expected), rel=1e-3)


@pytest.mark.parametrize("place", [0, 1])
def test_a_tooltip_gives_the_day_of_its_exceedance(page, folder, place):
    opened(page, folder / "backtest.html")
    page.locator(".gallery select").first.select_option("normal at 95%")
    chart = page.locator(".chart").nth(place)
    chart.scroll_into_view_if_needed()
    points = chart.locator(".scatterlayer .trace").last.locator(".point").all()
    for point, row in zip(points, exceedances(folder, "normal", "0.95"), strict=True):
        box = point.bounding_box()
        page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
        tooltip = chart.locator(".hovertext", has_text=row["date"])
        assert place or f"VaR {float(row['var']):.6f}"[:9] in tooltip.text_content()
        tooltip.wait_for()


def test_after_back_the_picker_names_the_chart_that_is_shown(page, folder):
    picker = opened(page, folder / "backtest.html").locator(".gallery select").first
    picker.select_option("normal at 95%")
    page.goto("about:blank")
    page.go_back()
    page.wait_for_selector(".chart .main-svg")
    model, _, level = picker.input_value().split()
    shown = [row["date"] for row in exceedances(folder, model, f"0.{level[:2]}")]
    assert trace(page, "Exceedance")["x"] == shown


BEYOND = """() => [...document.querySelectorAll("td, th, li, .point, .js-line, .xtick")]
    .filter(part => part.getBoundingClientRect().right > Math.min(innerWidth,
        part.closest("figure, section").getBoundingClientRect().right) + 1).length"""


@pytest.mark.parametrize("name", ["wide", "fit", "validate"])
@pytest.mark.parametrize("told", [True, False])
def test_nothing_is_cut_off_at_the_width_of_paper(page, folder, name, told):
    opened(page, folder / f"{name}.html")
    if told:
        page.evaluate("dispatchEvent(new Event('beforeprint'))")
    # Paper gives the page no resize event, as a window would.
    page.add_style_tag(content="main { width: 640px; margin: 0 }")
    page.emulate_media(media="print")
    assert page.evaluate(BEYOND) == 0
    if name == "wide":
        assert "gev:block=50: A has 200 returns" in page.inner_text("#refused")


def test_on_a_phone_a_swipe_on_a_chart_scrolls_and_the_ranking_keeps_its_names(browser, folder):
    size = {"width": 390, "height": 800}
    page = browser.new_page(viewport=size, has_touch=True, is_mobile=True)
    opened(page, folder / "wide.html")
    assert page.locator("#ranking .scroll").first.evaluate(
        "box => (box.scrollLeft = 999, box.scrollLeft)"
    )
    assert page.locator("#ranking td.name").first.bounding_box()["x"] >= 0
    area = page.locator(".chart .nsewdrag").first
    area.evaluate("area => area.scrollIntoView({block: 'center'})")
    box, top = area.bounding_box(), page.evaluate("scrollY")
    x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] - 10
    touch = page.context.new_cdp_session(page)
    for step in range(12):
        event = {"type": "touchMove" if step else "touchStart"}
        touch.send(
            "Input.dispatchTouchEvent", event | {"touchPoints": [{"x": x, "y": y - 15 * step}]}
        )
    touch.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    page.wait_for_function(f"() => scrollY > {top + 50}")
    page.close()


def test_the_charts_test_the_law_that_the_model_forecasts_with(page, folder):
    options = "--model", "dcc:dist=t", "--report", folder / "t.html", "--format", "json"
    nu = run("fit", folder / "p.csv", *options).json["params"]["nu"]
    curve = trace(opened(page, folder / "t.html"), "The model's t law")
    assert curve["x"] == pytest.approx(stats.t.isf(curve["y"], nu) * (1 - 2 / nu) ** 0.5, rel=1e-4)
    pnl = trace(opened(page, folder / "wide.html"), "Twice the volatility")
    assert min(pnl["y"]) > 1e6
    script = "() => document.querySelectorAll('.chart')[2].data[0].y"
    assert page.evaluate(script) == pytest.approx(1e9 * (A[1:] / A[:-1] - 1)[-200:], rel=1e-5)


def test_a_fit_report_shows_its_choices_its_cuts_and_the_doubts_about_its_input(page, folder):
    prices = market(260, "ABCDEFGHIJK")
    prices["C"][200] *= 100
    path = write_prices(folder / "many.csv", **prices)
    options = "--model", "copula:family=auto,vol=auto", "--report", folder / "many.html"
    found = run("fit", path, *options, "--format", "json").json
    text = opened(page, folder / "many.html").inner_text("main")
    assert "100 times too high" in page.inner_text(".warnings")
    assert "The prices of C are in doubt" in page.inner_text(".card.wary")
    assert "the 45 closest of 55 pairs" in text and "The 15 most correlated of 55 pairs" in text
    copula, own = found["copula"], found["series"]["A"]
    assert own["recursion"] == min(own["candidates"], key=own["candidates"].get)
    for aic in [*copula["candidates"].values(), *own["candidates"].values()]:
        assert f"{aic:,.2f}" in text
    pair = copula["correlations"][0]
    moves = (np.diff(np.log(prices[symbol])) for symbol in pair["pair"])
    assert pair["correlation"] == pytest.approx(np.corrcoef(*moves)[0, 1], abs=0.1)
    assert f"{pair['correlation']:.3f}" in text
