"""The demo's portfolios, each in a process, have the year that they have in one book."""

import json
import os
import sys
from contextlib import nullcontext

import pytest

from monitor.demo import year
from monitor.demo.files import write_demo
from monitor.desk.history import set_up
from monitor.files.values.options import ReadOptions
from monitor.live.recordings import recordings

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux shares them out")


@pytest.fixture(scope="module")
def january(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    write_demo(folder)
    setup = set_up(folder / "desk.toml")
    messages = list(recordings(setup, [folder / "ticks.csv"], ReadOptions(), close=True))[:250]

    def replayed(cores):
        books = year.opened(setup.books["demo"], cores)
        assert len(books) == cores
        found = year.replayed(books, setup.routes, messages, nullcontext(lambda done: None))
        own = [event for event in found.events if "portfolio" in event["data"]]
        own.sort(key=lambda event: event["data"]["portfolio"])
        # The digest of the configuration is another for a book with fewer portfolios.
        events = [[x["type"], x["time"], x["data"] | {"config": None}] for x in own]
        return [events, {str(key): table.tolist() for key, table in found.tables.items()}]

    # Portfolios that are valued together have their sums taken in another order.
    whole = json.dumps(replayed(1))
    return replayed, json.loads(whole, parse_float=lambda x: pytest.approx(float(x), rel=1e-12))


def test_the_events_and_the_record_are_the_same(january):
    replayed, whole = january
    assert any(kind.endswith(".opened") for kind, *_ in whole[0])
    assert replayed(2) == whole


def test_a_portfolio_whose_process_dies_is_replayed_by_the_first(january, monkeypatch):
    (replayed, whole), first, plain = january, os.getpid(), year._year
    monkeypatch.setattr(
        year, "_year", lambda *given: plain(*given) if os.getpid() == first else os._exit(1)
    )
    assert replayed(2) == whole
