"""No edit loses what is held, or changes what a closed day was worth."""

from datetime import timedelta

import pytest
from pytest import approx

from monitor.desk.history import set_up
from monitor.engine.book import Book
from monitor.errors import InputError
from tests.desks import (
    LAST,
    MON,
    THU,
    TUE,
    WED,
    Run,
    closes,
    history,
    message,
    replay,
    tick,
    trade,
    write_desk,
    write_lines,
)

PRICES = {"A": 100.0, "B": 50.0}


def carried_on(run, desk, messages=(), close=False):
    book = Book(set_up(desk).books["b"], run.books["b"].save())
    for _, seen in book.state.inbox.sources():
        seen.upto = 0  # Each replay counts its offsets afresh.
    return Run(
        desk, [write_lines(desk.parent / "more.jsonl", messages)], books={"b": book}, close=close
    )


def renamed(desk, name, **more):
    text = desk.read_text().replace("portfolios.p]", f"portfolios.{name}]")
    keys = "".join(f"{key} = {value}\n" for key, value in more.items())
    (path := desk.with_name("edited.toml")).write_text(
        text.replace("[books.b]\n", f"[books.b]\n{keys}")
    )
    return path


@pytest.fixture
def traded(tmp_path):
    desk = write_desk(tmp_path, PRICES, {"A": 100})
    return desk, replay(desk, [trade("t", MON, "10:00", "A", 5000, 100), *closes(MON, A=101)])


def test_a_portfolio_that_is_left_out_is_kept_and_reported_and_comes_back(traded):
    desk, first = traded
    more = [trade("u", TUE, "10:00", "A", 1, 101), *closes(TUE, A=102)]
    typo = carried_on(first, renamed(desk, "pp"), more, close=True)
    assert typo.status["unlisted"] == {"p": {"A": 5101}} and not typo.rejections
    assert any("p holds positions" in reason for reason in typo.status["degraded_reasons"])
    assert "a new name for p" in typo.status["portfolios"]["pp"]["degraded_reasons"][0]
    back = carried_on(typo, renamed(desk, "p", retired=["pp"]), closes(WED, A=103), close=True)
    assert back.portfolio["positions"] == {"A": 5101} and not back.status["degraded"]
    score = back.one("result")["backtest"]
    assert back.one("result")["pnl"] == 5101 and score["observations"] - score["from_history"] == 2


def test_only_retiring_it_drops_it(traded):
    desk, first = traded
    run = carried_on(
        first, renamed(desk, "q", retired=["p"]), [trade("u", TUE, "10:00", "A", 1, 1)]
    )
    assert not run.status["degraded"] and "retired" in run.rejections[0].reason
    assert carried_on(run, desk).portfolio["positions"] == {"A": 100}
    with pytest.raises(InputError, match="retired: 'p' is also"):
        set_up(renamed(desk, "p", retired=["p"]))


def test_a_held_instrument_that_is_dropped_keeps_its_terms_and_its_pnl(tmp_path):
    desk = write_desk(tmp_path, PRICES, {"A": 1}, top="[instruments]\nB = { multiplier = 10 }")
    first = replay(desk, [trade("t", MON, "10:00", "B", 3, 50), *closes(MON, A=100, B=51)])
    run = carried_on(
        first, write_desk(tmp_path, {"A": 100.0}, {"A": 1}), closes(TUE, A=100, B=53), True
    )
    assert (run.one("result")["pnl"], run.one("result")["degraded"]) == (3 * 10 * 2, True)


@pytest.mark.parametrize(
    ("last", "top"), [({"A": 100.0}, ""), (PRICES, "[instruments]\nA = { multiplier = 50 }")]
)
def test_a_closed_day_is_corrected_on_its_own_terms(tmp_path, last, top):
    desk = write_desk(tmp_path, PRICES, {"A": 10, "B": 100})
    days = [*closes(MON, A=100, B=46), trade("t", TUE, "10:00", "B", -100, 46)]
    first = replay(desk, [*days, *closes(TUE, A=100, B=46), *closes(WED, A=100, B=46)])
    fix = message(THU, "09:00", symbol="A", day=MON, price=99.99, by="ops", reason="settlement")
    run = carried_on(first, write_desk(tmp_path, last, {"A": 10}, top=top), [fix])
    assert [(r["day"], r["pnl"], r["exceeded"]) for r in run.of("result")] == [
        (MON, approx(-400 - 0.1), True),
        (TUE, approx(0.1), False),
    ]


@pytest.mark.parametrize("model", ["normal", "ewma", "historical", "dcc", "default"])
@pytest.mark.parametrize("age", [28, 280])
def test_an_instrument_that_joins_with_an_old_history_has_a_days_risk(tmp_path, model, age):
    def joined(end):
        (tmp_path / "more.csv").write_text(history({"C": 10.0}, 700, end, seed=9))
        settings = {"model": model, "window": 600, "prices": history(PRICES, 800)}
        first = replay(write_desk(tmp_path, PRICES, {"A": 10}, **settings), [])
        settings |= {"history": ["history.csv", "more.csv"]}
        settings["portfolio"] = "[books.b.portfolios.q]\npositions = { C = 100 }"
        days = [tick("C", MON, "09:00", 11), *closes(MON, A=100, B=50, C=11.1)]
        days += closes(TUE, A=100, B=50, C=11)
        run = carried_on(first, write_desk(tmp_path, PRICES, {"A": 10}, **settings), days, True)
        return first.one("forecast")["var"], run

    alone, run = joined(LAST - timedelta(age))
    assert run.of("forecast", portfolio="p", day=MON)[-1]["var"] == approx(alone, rel=0.15)
    # C moves by 1% a day, and 1,000 of it is held.
    for forecast in run.of("forecast", portfolio="q"):
        assert forecast["var"] == approx(2.33 * 10, rel=0.45)
    monday, tuesday = run.of("result", portfolio="q")
    assert (monday["pnl"], monday["days"], monday["degraded"]) == (approx(10), 1, True)
    assert (tuesday["pnl"], tuesday["degraded"]) == (approx(-10), False)
