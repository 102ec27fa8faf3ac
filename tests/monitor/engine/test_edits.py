"""A restart with an edited desk file keeps the record of all that is unchanged."""

import pytest
from pytest import approx

from monitor.desk.history import set_up
from monitor.engine.book import Book
from monitor.engine.ties import Edition
from tests.desks import (
    MON,
    THU,
    TUE,
    WED,
    Run,
    closes,
    drifting,
    flat,
    history,
    replay,
    status_of,
    tick,
    trade,
    write_desk,
    write_lines,
)

PRICES = {"A": 100.0, "B": 50.0}
GROSS = 'limits = [{ measure = "gross", max = 1200 }]'
FIRST = [
    trade("t", MON, "10:00", "A", 5, 100),
    *closes(MON, A=101, B=50),
    *closes(TUE, A=96, B=51),
    tick("A", WED, "10:00", 97),
]
REST = [trade("t", MON, "10:00", "A", 5, 100), *closes(WED, A=98, B=52, C=10.1)]


def restarted(tmp_path, positions=None, **edits):
    """The runs before and after a restart in the middle of Wednesday."""
    settings = {"model": "dcc", "portfolio": GROSS}
    before = replay(write_desk(tmp_path, PRICES, {"A": 10}, **settings), FIRST, close=False)
    desk = write_desk(tmp_path, PRICES, positions or {"A": 10}, **(settings | edits))
    book = Book(set_up(desk).books["b"], before.books["b"].save())
    book.state.inbox.ticks["ticks/0"].upto = 0  # Each replay counts its offsets afresh.
    book.state.inbox.positions["positions/0"].upto = 0
    return before, Run(desk, [write_lines(tmp_path / "rest.jsonl", REST)], books={"b": book})


def live_days(run, **wanted):
    score = run.one("result", **{"portfolio": "p", "model": "dcc", "level": 0.99} | wanted)[
        "backtest"
    ]
    return score["observations"] - score["from_history"]


def test_an_unchanged_desk_publishes_nothing_again(tmp_path):
    _, after = restarted(tmp_path)
    assert [f["day"] for f in after.of("forecast")] == [THU]
    assert after.one("result")["pnl"] == approx(15 * 2) and live_days(after) == 3


def test_the_starting_positions_no_longer_matter(tmp_path):
    assert restarted(tmp_path, {"A": 999})[1].portfolio["positions"] == {"A": 15}


def test_a_new_limit_is_judged_at_once_and_old_incidents_stay(tmp_path):
    before, after = restarted(tmp_path, portfolio=GROSS[:-1] + ', { measure = "var", max = 1 }]')
    assert [(e["type"], e["measure"]) for e in after.of("breach")] == [("opened", "var")]
    assert before.one("breach.opened", measure="gross")["incident"] in [
        i["incident"] for i in after.portfolio["incidents"]
    ]
    assert after.one("result")["config"] == before.one("forecast", day=WED)["config"]
    assert after.one("forecast")["config"] != before.one("forecast", day=WED)["config"]
    assert live_days(after) == 3


def test_removing_a_limit_clears_its_incident(tmp_path):
    assert restarted(tmp_path, portfolio="")[1].one("breach.cleared")["measure"] == "gross"


def test_a_new_portfolio_starts_with_a_forecast_and_a_record_from_history(tmp_path):
    _, after = restarted(
        tmp_path, portfolio=GROSS + "\n[books.b.portfolios.q]\npositions = { B = 4 }"
    )
    assert [f["portfolio"] for f in after.of("forecast", day=WED)] == ["q"]
    result = after.one("result", portfolio="q")
    assert result["pnl"] == approx(4 * 1) and result["backtest"]["from_history"] > 100
    assert (live_days(after), live_days(after, portfolio="q")) == (3, 1)


def test_a_new_model_takes_over_and_the_old_one_keeps_its_record_as_a_challenger(tmp_path):
    before, after = restarted(tmp_path, model="ewma", challengers=["dcc"])
    assert after.one("result", model="dcc")["var"] == before.one("forecast", day=WED)["var"]
    assert (live_days(after), live_days(after, model="ewma")) == (3, 1)


@pytest.mark.parametrize("first", [True, False])
def test_a_new_instrument_joins_the_model_and_the_live_closes_stand(tmp_path, first):
    name = "0" if first else "C"
    ours, extra = history(PRICES).splitlines(), history({name: 10.0}, seed=9).splitlines()
    lines = [f"{a},{b.split(',')[1]}" for a, b in zip(ours, extra, strict=True)]
    lines += [f"{MON},120,55,10", f"{TUE},120,55,10"]
    before, after = restarted(tmp_path, prices="\n".join(lines))
    assert after.status["instruments"][name]["volatility"] == approx(0.01, rel=0.5)
    assert after.one("result")["pnl"] == approx(15 * 2) and live_days(after) == 3
    again = after.one("forecast", day=WED)
    assert again["revision"] == 2
    assert again["var"] == approx(before.one("forecast", day=WED)["var"], rel=0.3)


def test_an_edit_that_the_model_cannot_be_fitted_to_degrades_the_book_until_it_is_undone(tmp_path):
    """C's history has enough closes, but they ended long before the book's window began."""
    settings = {"model": "ewma", "window": 30, "refit": 2, "portfolio": GROSS}
    plain = write_desk(tmp_path / "plain", PRICES, {"A": 10}, **settings)
    wider = write_desk(tmp_path / "wider", PRICES | {"C": 10.0}, {"A": 10}, **settings)
    days = drifting(75)
    days[-1][0]["price"] = days[-2][0]["price"] = 125.0
    days[-3][0]["price"], days[-4][0]["price"] = 118.0, 110.0
    book = Book(set_up(wider).books["b"], replay(plain, flat(days[:70])).books["b"].save())
    book.state.inbox.ticks["ticks/0"].upto = 0
    after = Run(wider, [write_lines(tmp_path / "rest.jsonl", flat(days[70:]))], books={"b": book})
    assert "C has 0 returns" in after.of("model.failed")[0]["reason"]
    assert after.of("breach.opened", measure="gross")
    shown = status_of(book)["portfolios"]["p"]
    assert shown["degraded"] and "C has 0 returns" in str(shown["degraded_reasons"])
    assert shown["gross"] == approx(10 * 125) and {row["var"] for row in shown["risk"]} <= {None}

    book = Book(book.setup, book.save())
    book.revise(set_up(plain).books["b"], Edition(2, {}), 0.0)
    shown = status_of(book)["portfolios"]["p"]
    assert not shown["degraded"] and min(row["var"] for row in shown["risk"]) > 0


def test_a_new_currency_starts_the_record_again(tmp_path):
    assert live_days(restarted(tmp_path, currency="EUR")[1]) == 1


def test_a_running_book_reports_after_an_edit_retires_a_portfolio(tmp_path):
    other = "[books.b.portfolios.q]\npositions = { A = 3 }"
    book = Book(set_up(write_desk(tmp_path, {"A": 100}, {"A": 1}, portfolio=other)).books["b"])
    assert status_of(book)["portfolios"].keys() == {"p", "q"}
    edited = set_up(write_desk(tmp_path, {"A": 100}, {"A": 1}, retired=["q"])).books["b"]
    book.revise(edited, Edition(2, {}), 0.0)
    assert status_of(book)["portfolios"].keys() == {"p"}
