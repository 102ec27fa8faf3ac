"""`tailwatch report` and `explain`, from the archive of a replay."""

import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
from typer.testing import CliRunner

from models.backtest.worst_year import worst_year
from monitor.cli.main import build_app
from monitor.errors import InputError
from tests.browser import browser, page  # noqa: F401
from tests.desks import MON, TUE, WED, at, tick, write_lines
from tests.firms import booked, write_firm

HOSTILE = "=1+1<img src=x>"
LIMITS = 'limits = [{ measure = "loss", max = 4000 }, { measure = "gross", max = 190_000 }]'


def command(*arguments):
    return CliRunner().invoke(build_app(), [*map(str, arguments)], catch_exceptions=False).stdout


def day_of(day, jpm):
    prices = {"BARC": 2, "GBPUSD": 1.25, "JPM": jpm, "XOM": 100}
    return [tick(symbol, day, "16:00", price) for symbol, price in prices.items()]


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    desk, seen = write_firm(folder, main=LIMITS), {"by": "ana", "reason": HOSTILE}
    messages = [
        *day_of(MON, 151),
        booked("us", "main", "T1", TUE, "10:00", "JPM", 500, 150),
        booked("us", "main", "T2", TUE, "11:00", "XOM", 100, 100),
        *day_of(TUE, 141),
        {
            "book": "us",
            "time": at(TUE, "17:00"),
            "incident": f"main/var_exceeded-0.99/{TUE}/1",
            **seen,
        },
        *day_of(WED, 141),
    ]
    command(
        "replay", desk, write_lines(folder / "m.jsonl", messages), "--archive", folder / "archive"
    )

    def report(name, *options):
        command("report", desk, "--archive", folder / "archive", "--out", folder / name, *options)
        return folder / name

    report.explain = lambda day: command(
        "explain", desk, "--archive", folder / "archive", "--day", day, "--format", "json"
    )
    report.folder = folder
    return report


def own(sheets, title, portfolio="us/main"):
    return sheets[title][sheets[title]["Portfolio"] == portfolio]


def test_the_evening_report_has_the_days_figures(report):
    sheets = pd.read_excel(path := report("evening.xlsx", "--day", TUE), None)
    for name in ("us/main", "firm"):
        (row,) = own(sheets, "P&L and risk", name).to_dict("records")
        assert (row["Hypothetical P&L"], row["Actual P&L"]) == pytest.approx((-10_000, -14_500))
        assert own(sheets, "Change in VaR by instrument", name)["Change"].sum() == pytest.approx(
            row["Next VaR"] - row["VaR"]
        )
        assert own(sheets, "Largest contributors", name)["Part of next VaR"].sum() == pytest.approx(
            row["Next VaR"]
        )
    limits = own(sheets, "Limits at the close").set_index("Limit")
    assert limits["Value"].to_dict() == pytest.approx(
        {"loss": 14_500, "gross": 1500 * 141 + 40_000}
    )
    assert list(own(sheets, "Change in VaR by trade", "firm")["Trade"]) == ["us/T1", "us/T2"]
    assert "JPM from 151 to 141" in list(own(sheets, "Incidents")["Set off by"])
    (cell,) = (
        c for row in openpyxl.load_workbook(path)["Actions"] for c in row if c.value == HOSTILE
    )
    assert cell.data_type == "s"


def test_explain_splits_the_change_by_instrument_and_by_trade(report):
    rows = json.loads(report.explain(WED))["forecasts"]
    (row,) = (each for each in rows if (each["book"], each["portfolio"]) == ("us", "main"))
    assert all(each["matches"] for each in rows)
    assert sum(part["change"] for part in row["instruments"]) == pytest.approx(row["change"])
    bought, covered = (part["change"] for part in row["trades"])
    assert bought > 0 > covered and bought + covered == pytest.approx(row["positions"])


def test_the_pack_tells_live_days_from_seeded_ones(report):
    sheets = pd.read_excel(report("pack.xlsx", "--from", "2024-02-26", "--to", WED), None)
    lights = own(sheets, "Traffic light").set_index(["Days", "P&L"])
    assert lights.loc[("live", "hypothetical"), ["Scored", "Exceedances"]].tolist() == [3, 1]
    assert lights.loc[("from history", "hypothetical"), "Scored"] == 5
    explanation = own(sheets, "Exceedances")["Explanation"].iloc[-1]
    assert "JPM lost 10,000; the day's trades lost 4,500" in explanation and HOSTILE in explanation
    closes = pd.read_csv(report.folder / "us.csv")["XOM"].tolist() + [100] * 3
    losses = -pd.Series(closes).pct_change().dropna() * 200 * 100
    worst = max(sorted(year)[-3] for year in losses.rolling(250) if len(year) == 250)
    (row,) = own(sheets, "Longer and stressed VaR", "us/side").to_dict("records")
    assert row["Stressed VaR"] == pytest.approx(worst)
    assert row["1-day VaR"] < row["10-day VaR"] < row["20-day VaR"]


def test_stressed_es_counts_the_last_loss_for_its_fraction():
    pnl = np.zeros(600)
    pnl[[10, 400, 500, 590]] = -50, -9, -6, -3
    assert worst_year(pnl, 0.99)[2:] == pytest.approx((3, (9 + 6 + 1.5) / 2.5))


def test_both_pages_stand_alone_and_fit_paper_and_a_phone(report, page):  # noqa: F811
    for name, *options in (("evening.html", "--day", TUE), ("pack.html", "--from", MON)):
        page.goto(report(name, *options).as_uri())
        assert HOSTILE in page.inner_text("main") and not page.locator("main img").count()
        for media, width in (("print", 700), ("screen", 360)):
            page.emulate_media(media=media)
            page.set_viewport_size({"width": width, "height": 900})
            page.wait_for_function(f"() => document.documentElement.scrollWidth <= {width}")
    assert page.locator(".chart .main-svg").count()
    assert all(url.startswith(("file:", "data:")) for url in page.requested)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (("a.html", "--day", "2024-03-09"), f"from {MON} to {WED}"),
        (("a.pdf",), ".html or .xlsx"),
        (("a.html", "--day", MON, "--to", TUE), "--day for the evening"),
        (("a.html", "--from", "2030-01-01"), "no scored day"),
    ],
)
def test_mistakes_are_named(report, options, said):
    with pytest.raises(InputError, match=said):
        report(*options)
