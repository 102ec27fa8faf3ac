"""A live book on `intraday`: its bars, its live VaR and its early warning."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

import tailwatch
from monitor.desk.history import set_up
from monitor.engine.book import Book
from tests.desks import (
    LAST,
    MON,
    TUE,
    WED,
    Run,
    message,
    status_of,
    weekdays,
    write_desk,
    write_lines,
)
from tests.models.simulated import minutes
from tests.monitor.cli.offline import run

DAYS = 150
PATHS = minutes(DAYS + 4, 2)[0]
LEVELS = PATHS + np.vstack([[0, 0], PATHS[:-1, -1].cumsum(axis=0)])[:, None]
PRICES = np.exp(LEVELS - LEVELS[DAYS - 1, -1]) * [100, 50]
DATES = [*weekdays(DAYS, LAST, -1)[::-1], *weekdays(4, date.fromisoformat(MON))]
HISTORY = pd.DataFrame(
    [DATES[t], symbol, path[0], path.max(), path.min(), path[-1]]
    for t in range(DAYS)
    for symbol, path in zip("AB", PRICES[t].T, strict=True)
).to_csv(index=False, header=["date", "symbol", "open", "high", "low", "close"])
FLAT = np.array([100.0, 50.0])


def desk_in(folder, limits="", **settings):
    usual = {"model": "intraday", "window": 120, "open": "09:30", "refit": 2}
    limits = f"limits = [{limits}]"
    return write_desk(
        folder, {}, {"A": 10, "B": 10}, prices=HISTORY, portfolio=limits, **usual | settings
    )


def ticks(day, prices):
    """One every five minutes from the open."""
    times = pd.date_range(f"{day} 09:30", periods=len(prices), freq="5min", tz="UTC")
    return [
        {"symbol": symbol, "time": time.isoformat(), "price": float(price)}
        for time, row in zip(times, prices, strict=True)
        for symbol, price in zip("AB", row, strict=True)
    ]


def days(count):
    return [tick for t in range(DAYS, DAYS + count) for tick in ticks(DATES[t], PRICES[t])]


def played(desk, messages, *, close=True, books=None):
    return Run(desk, [write_lines(desk.parent / "m.jsonl", messages)], close=close, books=books)


def forecast(events, day):
    return events.of("forecast", day=day)[-1]["var"]


def zigzag(size, count=25):
    """A morning that swings, and ends where it began."""
    return FLAT * np.exp(size * np.sin(np.arange(count) * np.pi / 4))[:, None]


def test_a_backtest_on_the_ticks_or_on_the_exported_bars_equals_the_live_book(tmp_path):
    desk, archive = desk_in(tmp_path), tmp_path / "archive"
    pd.DataFrame(days(4)).to_csv(tmp_path / "ticks.csv", index=False)
    events = tailwatch.replay(desk, tmp_path / "ticks.csv", archive=archive)
    live = [
        [e["data"][key] for key in ("pnl", "var", "es")] for e in events if "result" in e["type"]
    ]
    (tmp_path / "bars.csv").write_text(run("export", desk, "--archive", archive, "--bars").out)
    for name in ("ticks.csv", "bars.csv"):
        files = tmp_path / "history.csv", tmp_path / name
        run("backtest", *files, "--desk", desk, "--start", MON, "--forecasts", tmp_path / "f.csv")
        found = pd.read_csv(tmp_path / "f.csv")[["pnl", "var", "es"]].to_numpy()
        assert found == pytest.approx(np.array(live), rel=1e-7)
    told = run("explain", desk, "--archive", archive, "--day", TUE, "--format", "json").json
    assert told["forecasts"][0]["matches"]
    bar, path = told["bars"][0], PRICES[DAYS, :, 0]
    assert (bar["date"], bar["symbol"]) == (MON, "A")
    expected = path[0], path.max(), path.min(), np.sum(np.diff(np.log(path)) ** 2), 6.5
    assert [bar[key] for key in ("open", "high", "low", "rv", "hours")] == pytest.approx(expected)


def test_a_restart_within_the_day_changes_no_event(tmp_path):
    limits = '{ measure = "var", max = 1 }, { measure = "loss", max = 20, warn_chance = 0.1 }'
    desk, messages = desk_in(tmp_path, limits), days(2)
    setup = set_up(desk).books["b"]

    class Restarting:
        book, frames = Book(setup), 0

        def __getattr__(self, name):
            self.frames += name == "apply"
            if name == "apply" and self.frames % 23 == 0 and not self.book.undrained:
                self.book = Book(setup, self.book.save())
            return getattr(self.book, name)

    plain = played(desk, messages)
    assert plain.of("breach.opened", limit="loss-chance")
    assert list(played(desk, messages, books={"b": Restarting()})) == list(plain)


def test_a_violent_morning_that_ends_flat_raises_live_var_and_the_chance_of_a_breach(tmp_path):
    desk = desk_in(tmp_path, '{ measure = "loss", max = 60 }')
    calm, wild = (played(desk, ticks(MON, zigzag(s)), close=False) for s in (0.0005, 0.012))
    assert wild.portfolio["pnl"]["actual"] == pytest.approx(0, abs=1e-9)
    assert wild.risk("live")["var"] > 1.2 * calm.risk("live")["var"]
    assert wild.portfolio["limits"][0]["chance"] > 0.05 > 5 * calm.portfolio["limits"][0]["chance"]
    bar = wild.status["instruments"]["A"]["bar"]
    assert (bar["high"], bar["low"]) == pytest.approx(100 * np.exp([0.012, -0.012]))


def test_an_early_warning_comes_before_the_breach_and_ends_with_the_day(tmp_path):
    desk = desk_in(tmp_path, '{ measure = "loss", max = 30, warn_chance = "40%" }')
    events = played(desk, ticks(MON, FLAT * np.linspace(1, 0.97, 79)[:, None]))
    early, breach = (events.one("breach.opened", limit=name) for name in ("loss-chance", "loss"))
    assert early["time"] < breach["time"] and 0.4 < early["value"] < 1
    assert (early["severity"], early["measure"]) == ("warning", "chance")
    assert events.one("breach.cleared", limit="loss-chance")["time"].startswith(f"{MON}T16:00")


def test_a_split_in_the_middle_of_the_day_is_no_volatility(tmp_path):
    desk, halved = desk_in(tmp_path), PRICES[DAYS].copy()
    halved[40:, 0] /= 2
    split = message(MON, "12:49", symbol="A", ratio=2)
    expected, feed = forecast(played(desk, days(1)), TUE), ticks(MON, halved)
    assert forecast(played(desk, [*feed[:80], split, *feed[80:]]), TUE) == pytest.approx(
        expected, rel=0.01
    )
    late = played(desk, [*feed, *ticks(TUE, halved[-1:]), split], close=False)
    assert forecast(late, TUE) == pytest.approx(expected, rel=0.15)


def test_a_feed_that_stalls_is_not_a_calm_day(tmp_path):
    desk, still = desk_in(tmp_path), PRICES[DAYS].copy()
    still[30:] = still[29]
    whole, stalled = (forecast(played(desk, ticks(MON, p)), TUE) for p in (PRICES[DAYS], still))
    assert stalled == pytest.approx(whole, rel=0.1)


def test_a_correction_can_state_the_bar_and_the_models_filter_again(tmp_path):
    desk, spoiled = desk_in(tmp_path, refit=20), PRICES[DAYS].copy()
    spoiled[20:30, 0] *= 1.06
    path, rest = PRICES[DAYS, :, 0], ticks(TUE, PRICES[DAYS + 1])
    bar = {"open": path[0], "high": path.max(), "low": path.min(), "price": path[-1]}
    bar["rv"] = np.sum(np.diff(np.log(path)) ** 2)
    fix = message(TUE, "16:00", symbol="A", day=MON, reason="bad prints", by="ops", **bar)
    expected = forecast(played(desk, days(2)), WED)
    assert forecast(played(desk, [*ticks(MON, spoiled), *rest]), WED) > 1.2 * expected
    mended = played(desk, [*ticks(MON, spoiled), *rest, fix])
    assert mended.one("data.corrected")["bar"]["rv"] == bar["rv"]
    assert forecast(mended, WED) == pytest.approx(expected, rel=1e-6)
    assert played(desk, [*days(1)[:4], fix | {"time": f"{MON}T09:36:00Z"}]).causes == ["conflict"]


def test_as_a_challenger_it_leaves_the_books_model_alone_and_an_edit_brings_the_files_bars(
    tmp_path,
):
    plain = desk_in(tmp_path / "plain", model="default")
    both = desk_in(tmp_path / "both", model="default", challengers=["intraday"])
    before, beside = played(plain, days(1)), played(both, days(1))
    assert "bar" not in before.status["instruments"]["A"] and "bars" not in before.books["b"].save()
    assert forecast(before, TUE) == beside.one("forecast", day=TUE, model="default")["var"]
    edited = Book(set_up(both).books["b"], Book(set_up(plain).books["b"]).save())
    official = [
        r["var"]
        for r in status_of(edited)["portfolios"]["p"]["risk"]
        if (r["model"], r["basis"]) == ("intraday", "official")
    ]
    assert official == [pytest.approx(beside.one("forecast", day=MON, model="intraday")["var"])]
    assert "try" in run("check", plain).err and "try" not in run("check", both).err
    advice = run("backtest", plain.with_name("history.csv"), "--model", "ewma", "--window", "100")
    assert "try --model intraday" in advice.err


def test_a_total_has_its_members_bars(tmp_path):
    desk = desk_in(tmp_path)
    desk.write_text(desk.read_text() + '[totals.firm]\nmembers = ["b"]\n')
    pd.DataFrame(days(1)).to_csv(tmp_path / "ticks.csv", index=False)
    found = [
        e["data"] for e in tailwatch.replay(desk, tmp_path / "ticks.csv") if "forecast" in e["type"]
    ]
    book, total = (
        [each["var"] for each in found if each["book"] == name] for name in ("b", "firm")
    )
    assert len(book) == 2 and total == pytest.approx(book)


def test_a_book_with_options_follows_the_bars_too(tmp_path):
    put = 'kind = "option", underlying = "A", right = "put", strike = 100, volatility = "16%"'
    top = f"[instruments]\nPUT = {{ {put}, expiry = 2024-06-21 }}"

    def var(puts, size):
        settings = {
            "model": "intraday",
            "window": 120,
            "open": "09:30",
            "prices": HISTORY,
            "top": top,
        }
        desk = write_desk(tmp_path, {}, {"A": 10, "PUT": puts}, **settings)
        return played(desk, ticks(MON, zigzag(size)), close=False).risk("live")["var"]

    assert var(1e-6, 0.012) == pytest.approx(var(0, 0.012), rel=0.01)
    assert var(-10, 0.012) > 1.2 * var(-10, 0.0005)
