"""A large book reports before its record from history is ready, and ends with the same events."""

from concurrent.futures import Future

import pytest

from monitor.desk.history import set_up
from monitor.engine.book import Book
from monitor.engine.day import seeding
from monitor.live.seeds import seed_meanwhile
from tests.desks import MON, TUE, Run, closes, status_of, trade, write_desk, write_lines


class NeverInTime(Future):
    """Its work is done only when someone waits for it."""

    def __init__(self, work):
        super().__init__()
        self.result = work


@pytest.mark.parametrize("seeder", [NeverInTime, seed_meanwhile])
@pytest.mark.parametrize("restarted", [False, True])
def test_the_first_close_waits_for_the_record(tmp_path, monkeypatch, seeder, restarted):
    monkeypatch.setattr(seeding, "MOST_HOLDINGS_AT_ONCE", 0)
    desk = write_desk(tmp_path, {"A": 100}, {"A": 10})
    messages = [trade("t", MON, "10:00", "A", 5, 100), *closes(MON, A=99), *closes(TUE, A=98)]
    files, setup = [write_lines(tmp_path / "in.jsonl", messages)], set_up(desk).books["b"]
    book = Book(setup, seeder=NeverInTime if restarted else seeder, archiving=True)
    first = status_of(book)["portfolios"]["p"]
    assert first["risk"][0]["var"] > 0
    if restarted:
        assert first["record"] == []
        book = Book(setup, book.save(), seeder=seeder, archiving=True)
    run, at_once = Run(desk, files, books={"b": book}), Run(desk, files)
    assert run.of("result") == at_once.of("result")
    assert run.of("result")[0]["backtest"]["from_history"] == 249
    assert run.archive[f"seeded/{MON}/0"] == at_once.archive[f"seeded/{MON}/0"]
