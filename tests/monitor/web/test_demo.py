"""`tailwatch demo --serve`, as a user runs it."""

import json
import re
import signal
import subprocess

import pytest
from pytest import approx

from tests.browser import browser, page  # noqa: F401
from tests.kafka import http
from tests.support import TAILWATCH


@pytest.mark.long
def test_the_demo_replays_the_year_and_then_serves_its_crash(page):  # noqa: F811
    command = [TAILWATCH, "demo", "--serve", "--http", "127.0.0.1:0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
        try:
            printed = ""
            for line in demo.stdout:
                printed += line
                if "Ctrl-C" in line:
                    break
            assert "of these 253 days" in printed
            url = re.search(r"http://\S+", printed)[0]
            assert "<title>Tailwatch</title>" in http(url)[1]
            book = json.loads(http(f"{url}api/books")[1])["books"]["demo"]
            (firm,) = json.loads(http(f"{url}api/desk")[1])["tree"]
            page.goto(url)
            page.get_by_role("link", name="insured").first.click()
            greeks, ladder = (
                page.locator(f".table.{name}") for name in ("sensitivities", "ladder")
            )
            shown = greeks.inner_text() + ladder.inner_text() + page.locator("main").inner_text()
            page.goto("about:blank")
            demo.send_signal(signal.SIGINT)
            assert demo.wait(60) == 0
        finally:
            demo.kill()
    vega = book["portfolios"]["insured"]["sensitivities"]["vega"]["total"]
    assert all(x in shown for x in (f"+{vega:,.0f}", "Vol +10", "vega risk is left out", "Gamma"))
    long = book["portfolios"]["long"]
    assert (book["day"], book["degraded"]) == ("2008-09-29", False)
    assert long["pnl"]["hypothetical"] == approx(-64_697, abs=1)
    assert "long/loss/2008-09-29/1" in [incident["incident"] for incident in long["incidents"]]
    portfolios = [portfolio for book in firm["members"] for portfolio in book["members"]]
    assert (firm["name"], len(portfolios), firm["degraded"]) == ("firm", 5, False)
    assert firm["pnl"] == approx(sum(portfolio["pnl"] for portfolio in portfolios))
