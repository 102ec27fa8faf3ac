"""`tailwatch demo --serve`, as a user runs it."""

import json
import re
import signal
import subprocess

from pytest import approx

from tests.kafka import http
from tests.support import TAILWATCH


def test_the_demo_replays_the_year_and_then_serves_its_crash():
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
            demo.send_signal(signal.SIGINT)
            assert demo.wait(60) == 0
        finally:
            demo.kill()
    long = book["portfolios"]["long"]
    assert (book["day"], book["degraded"]) == ("2008-09-29", False)
    assert long["pnl"]["hypothetical"] == approx(-64_697, abs=1)
    assert "long/loss/2008-09-29/1" in [incident["incident"] for incident in long["incidents"]]
