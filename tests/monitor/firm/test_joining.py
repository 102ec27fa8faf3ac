"""A total that is added to a running desk, against one that was there from the start."""

import signal
from collections import deque

import pytest
from msgspec.structs import replace

from monitor.desk.history import set_up
from monitor.engine.book import Book
from monitor.engine.ties import Edition
from monitor.files.values.options import ReadOptions
from monitor.live.recordings import recordings
from monitor.live.replay import Replay
from streams.frames import envelope
from tests.desks import MON, TUE, WED, at, replay, status_of, tick, write_lines
from tests.firms import TOTALS, UK, US, booked, write_firm
from tests.support import tailwatch

DAYS = [
    booked("uk", "main", "U1", MON, "10:00", "BARC", 1000, 2),
    *(tick(s, MON, "16:00", p) for s, p in (("BARC", 2.1), ("GBPUSD", 1.3))),
    *(tick(s, MON, "21:00", p) for s, p in (("JPM", 147), ("XOM", 101))),
    {"symbol": "XOM", "time": at(TUE, "09:00"), "ratio": 1.1},
    booked("uk", "main", "U2", TUE, "10:00", "BARC", 2000, 2.08),
    booked("us", "main", "T1", TUE, "15:00", "JPM", 100, 146),
    *(tick(s, TUE, "16:00", p) for s, p in (("BARC", 2.05), ("GBPUSD", 1.28), ("XOM", 92))),
    tick("JPM", TUE, "17:00", 145),
]
LATER = [
    booked("uk", "main", "U2", TUE, "10:00", "BARC", 2000, 2.08),
    booked("uk", "main", "U1", TUE, "18:00", "BARC", 500, 2, version=2),
    booked("us", "side", "T2", TUE, "18:00", "XOM", 7, 92),
    tick("JPM", TUE, "19:00", 144),
]


class Running:
    """A book whose frames carry a revision, and which is restarted before each."""

    def __init__(self, setup, edition, saved=None):
        self.arguments, self.book = (setup, edition), Book(setup, saved, edition=edition)

    def apply(self, frame):
        setup, edition = self.arguments
        if not self.book.undrained:
            self.book = Book(setup, self.book.save(), edition=edition)
        self.book.apply(replace(frame, desk=edition.revision))

    def __getattr__(self, name):
        return getattr(self.book, name)


def drive(replayer, books, setup, folder, messages):
    files = [write_lines(folder / "messages.jsonl", messages)]
    steps = replayer.run(recordings(setup, files, ReadOptions(), close=False))
    letters = deque(letter for _, output in steps for letter in output.letters)
    while letters:
        name, letter = letters.popleft()
        books[name].apply(envelope(letter))
        letters += books[name].drain().letters


@pytest.mark.parametrize("close", ["21:00", "23:00"])
def test_a_total_that_joins_late_counts_each_trade_once(tmp_path, close):
    totals = f'{TOTALS}close = "{close}"'
    always = replay(write_firm(tmp_path, totals), [*DAYS, *LATER], close=False)
    setup = set_up(tmp_path / "desk.toml")
    books = {name: Running(book, Edition(1, {})) for name, book in setup.books.items()}
    replayer = Replay(setup.routes, books)
    drive(replayer, books, setup, tmp_path, DAYS)
    # By now the file has Monday too, from a vendor whose closes are not quite the book's.
    with (tmp_path / "uk.csv").open("a") as file:
        file.write(f"{MON},2.11,1.3\n")
    edition = Edition(2, {("firm", "us"): 2, ("firm", "uk"): 2})
    books |= {
        name: Running(setup.books[name], edition, each.save()) for name, each in books.items()
    }
    books["firm"] = Running(set_up(tmp_path / "desk.toml").totals["firm"], edition)
    assert "waiting for the positions of us" in str(
        status_of(books["firm"].book)["degraded_reasons"]
    )
    drive(replayer, books, setup, tmp_path, LATER)
    joined, expected = (status_of(each) for each in (books["firm"].book, always.books["firm"]))
    assert (joined["day"], joined["degraded_reasons"]) == (TUE, [])
    for key in ("positions", "pnl"):
        assert joined["portfolios"]["total"][key] == pytest.approx(
            expected["portfolios"]["total"][key]
        )


def test_a_running_total_gains_a_member_and_loses_it_again(tmp_path):
    always = replay(write_firm(tmp_path), [*DAYS, *LATER], close=False)
    both = set_up(tmp_path / "desk.toml")
    alone = set_up(write_firm(tmp_path, TOTALS.replace(', "uk"', "")))
    books = {
        name: Running(book, Edition(1, {("firm", "us"): 1})) for name, book in alone.watched.items()
    }
    replayer = Replay(alone.routes, books)
    drive(replayer, books, alone, tmp_path, [])
    drive(replayer, books, alone, tmp_path, DAYS)

    def revise(setup, edition, messages):
        for name, running in books.items():
            running.arguments = setup.watched[name], edition
            running.book.revise(*running.arguments, 0.0)
        for name in ("ticks", "positions"):
            former = getattr(replayer, name)
            setattr(replayer, name, type(former)(former.name, setup.routes))
            getattr(replayer, name).succeed(former)
        drive(replayer, books, setup, tmp_path, messages)
        return status_of(books["firm"].book)["portfolios"]["total"]

    joined = revise(both, Edition(2, {("firm", "us"): 1, ("firm", "uk"): 2}), LATER)
    expected = status_of(always.books["firm"])["portfolios"]["total"]
    assert joined["degraded_reasons"] == []
    for key in ("positions", "pnl"):
        assert joined[key] == pytest.approx(expected[key])
    left = revise(alone, Edition(3, {("firm", "us"): 1}), [])
    assert set(left["positions"]) == {"JPM", "XOM"} and not left["degraded"]


def test_on_kafka_a_total_equals_its_replay_through_a_kill(deployment, tmp_path):
    desk = write_firm(tmp_path, top=deployment.toml)
    closing = [tick(symbol, WED, "16:00", price) for symbol, price in (UK | US).items()]
    replayed = replay(desk, [*DAYS, *LATER, *closing])
    assert len(replayed.of("result", book="firm")) == 3
    worker = deployment.start(desk)
    tailwatch("feed", desk, write_lines(tmp_path / "first.jsonl", DAYS))
    worker.reaches(TUE, "firm")
    worker.stop(signal.SIGKILL)
    deployment.start(desk)
    tailwatch("feed", desk, write_lines(tmp_path / "rest.jsonl", [*LATER, *closing]), "--close")
    deployment.agrees_with(replayed)
