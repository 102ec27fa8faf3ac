"""Figures are good only while every message meant for them was applied, and all is read."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from monitor.desk.history import set_up
from monitor.engine.book import Book
from monitor.engine.day import restatement
from monitor.engine.holdings.ledger import Ledger
from monitor.engine.market.pace import Pace
from monitor.engine.measure import trust
from monitor.engine.measure.models import Models
from monitor.engine.queries.what_if import what_if
from streams.frames import FRAME_VERSION, Entry, Frame, Log, Part
from streams.instructions import Snapshot, Trade
from streams.tick_source import TickSource
from tests.desks import (
    MON,
    TUE,
    WED,
    Run,
    as_json,
    at,
    closes,
    message,
    replay,
    status_of,
    tick,
    trade,
    write_desk,
    write_lines,
)

PRICES = {"A": 100.0, "B": 50.0}
OTHER = "[books.b.portfolios.q]\npositions = { B = 1 }"
GOOD = trade("t", MON, "10:00", "A", 50_000, 100)
BAD = GOOD | {"quantity": "50,000"}


@pytest.fixture
def desk(tmp_path):
    return write_desk(tmp_path, PRICES, {"A": 10}, portfolio=OTHER)


def doubted(run):
    return {name for name, portfolio in run.status["portfolios"].items() if portfolio["degraded"]}


@pytest.mark.parametrize(
    ("sent", "portfolios"),
    [
        ([BAD], {"p"}),
        ([GOOD | {"time": "yesterday"}], {"p"}),
        ([GOOD, GOOD | {"price": 101}], {"p"}),
        ([GOOD | {"portfolio": "pp"}], {"p", "q"}),
        ([GOOD | {"book": "B"}], {"p"}),
        ([message(MON, "10:00", symbol="B", ratio="2:1")], {"q"}),
        ([message(MON, "10:00", symbol="A", day="2024-03-01", price=99)], {"p"}),
        ([message(MON, "10:00", incident="none")], set()),
    ],
)
def test_a_rejected_message_degrades_what_it_was_meant_for(desk, sent, portfolios):
    run = replay(desk, sent, close=False)
    assert len(run.rejections) == 1 and doubted(run) == portfolios
    for name in portfolios:
        (reason,) = run.status["portfolios"][name]["degraded_reasons"]
        assert "rejected" in reason and run.rejections[0].name in reason


def test_an_incident_that_ends_with_its_day_is_not_degraded_for_the_next_days_ticks(tmp_path):
    path = write_desk(tmp_path, {"A": 100}, {"A": 10})
    run = replay(path, [tick("A", MON, "10:00", 90), *closes(MON, A=90), *closes(TUE, A=90)])
    assert [each["degraded_reasons"] for each in run.of("breach.cleared")] == [[]]


def test_it_degrades_the_events_too_day_after_day(tmp_path):
    desk = write_desk(tmp_path, PRICES, {"A": 10}, portfolio=OTHER)
    run = replay(desk, [BAD, *closes(MON, A=90, B=50), *closes(TUE, A=90, B=50)])
    for kind, days in (("result", [MON, TUE]), ("forecast", [TUE, WED])):
        assert [(e["day"], e["portfolio"]) for e in run.of(kind, degraded=True)] == [
            (day, "p") for day in days
        ]
    assert "rejected" in run.one("breach.opened")["degraded_reasons"][0]


SNAPSHOT = message(MON, "11:00", portfolio="p", positions={"A": 50_010})
DISMISSAL = message(MON, "11:00", rejection="t", by="risk", reason="it was never done")


@pytest.mark.parametrize(
    ("answer", "good"),
    [
        (GOOD, True),
        (SNAPSHOT, True),
        (DISMISSAL, True),
        (GOOD | {"trade_id": "another"}, False),
        (SNAPSHOT | {"portfolio": "q"}, False),
        (SNAPSHOT | {"time": at(MON, "09:00")}, False),
        (DISMISSAL | {"reason": None}, False),
    ],
)
def test_until_the_trade_or_a_snapshot_comes_or_it_is_dismissed(desk, answer, good):
    run = replay(desk, [BAD, answer, *closes(MON, A=100, B=50)])
    assert run.one("result", portfolio="p")["degraded"] is not good
    assert len(run.status["rejections"]) == (not good)


def test_a_dismissal_is_by_the_rejections_name_and_is_on_record(desk):
    bad = message(MON, "10:00", portfolio="p", symbol="A", quantity="lots")
    name = replay(desk, [bad], close=False).status["rejections"][0]["rejection"]
    run = replay(desk, [bad, DISMISSAL | {"rejection": name}], close=False)
    assert run.one("rejection.dismissed", rejection=name)["by"] == "risk" and not doubted(run)


def test_a_snapshot_the_day_after_cannot_vouch_for_the_close_that_it_follows(desk):
    days = [BAD, *closes(MON, A=100, B=50), SNAPSHOT | {"time": at(TUE, "09:00")}]
    assert "wrong positions" in replay(desk, days, close=False).portfolio["degraded_reasons"][0]
    assert not doubted(replay(desk, [*days, *closes(TUE, A=100, B=50)]))


@pytest.mark.parametrize("price", [4.9e-324, 1e-300, 0, "n/a"])
def test_a_price_that_cannot_be_used_is_in_doubt_until_the_next_good_one(desk, price):
    ticks = [tick("A", MON, "10:00", 101), tick("A", MON, "10:01", price)]
    run = replay(desk, ticks, close=False)
    assert len(run.rejections) == 1 and doubted(run) == {"p"}
    assert "rejected" in run.portfolio["degraded_reasons"][0]
    assert not doubted(replay(desk, [*ticks, tick("A", MON, "10:02", 102)], close=False))


def test_a_close_whose_last_tick_came_too_late_is_in_doubt_until_it_is_corrected(desk):
    day = [*closes(MON, B=50), tick("A", MON, "15:00", 101), tick("A", TUE, "09:00", 103)]
    day.append(tick("A", MON, "15:59", 103))
    assert "rejected as late" in replay(desk, day, close=False).portfolio["degraded_reasons"][0]
    day.append(message(TUE, "09:30", symbol="A", day=MON, price=103, by="ops", reason="late"))
    assert not doubted(replay(desk, day, close=False))


EXTREMES = st.sampled_from([5e-324, 1e-300, 1e-15, 2e-15, 1e-7, 1.0, 100.0, 9.9e14, -9.9e14, 0.0])


@pytest.mark.parametrize("model", ["default", "garch", "historical"])
@settings(max_examples=30)
@given(
    st.lists(st.tuples(st.integers(0, 5), st.sampled_from(["A", "B", "FX"]), EXTREMES), max_size=8)
)
def test_no_number_stops_a_book(tmp_path_factory, model, steps):
    top = '[instruments]\nB = { returns = "difference", currency = "GBP" }\nFX = { fx = "GBP/USD" }'
    limits = 'limits = [{ measure = "es", max = 50 }, { measure = "stress", max = 50 }]'
    desk = write_desk(
        tmp_path_factory.mktemp("desk"),
        PRICES | {"FX": 1.25},
        {"A": 1, "B": -1},
        top=top,
        portfolio=limits,
        model=model,
        refit=1,
        window=260,
    )
    sent = []
    for number, (kind, symbol, value) in enumerate(steps):
        day, clock = (MON, TUE)[number > 3], f"1{number % 4}:00"
        sent += [
            [tick(symbol, day, f"{clock}:0{n}", value) for n in range(3)],
            [tick(symbol, day, f"{clock}:0{n}", value) for n in range(3)],
            [trade(number, day, clock, symbol, value, value)],
            [message(day, clock, portfolio="p", positions={symbol: value})],
            [message(day, clock, symbol=symbol, offset=value)],
            [message(day, clock, symbol=symbol, day="2024-03-01", price=value, by="x", reason="y")],
        ][kind]
    file = write_lines(desk.parent / "m.jsonl", [*sent, *closes(WED, A=1, B=1, FX=1)])
    run = Run(desk, [file], books={"b": Book(set_up(desk).books["b"], seeding=False)})
    assert run.status["day"] > WED and "internal" not in run.causes


def fail_once(monkeypatch, owner, name):
    real = getattr(owner, name)

    def failing(*args, **options):
        monkeypatch.setattr(owner, name, real)
        real(*args, **options)
        raise ZeroDivisionError("on purpose")

    monkeypatch.setattr(owner, name, failing)


@pytest.mark.parametrize(
    ("owner", "name", "sent"),
    [
        (Ledger, "_book", trade("t", TUE, "10:00", "A", 5, 100)),
        (
            Models,
            "refilter",
            message(TUE, "10:00", symbol="A", day=MON, price=90, by="x", reason="y"),
        ),
        (restatement, "adjust", message(TUE, "10:00", symbol="A", ratio=2)),
    ],
)
def test_a_message_whose_handling_raises_is_set_aside_and_leaves_no_mark(
    desk, tmp_path, monkeypatch, owner, name, sent
):
    days = closes(MON, A=101, B=50), closes(TUE, A=102, B=50)
    plain = replay(desk, [*days[0], *days[1]])
    fail_once(monkeypatch, owner, name)
    run = Run(desk, [write_lines(tmp_path / "m.jsonl", [*days[0], sent, *days[1]])])
    assert run.causes == ["internal"] and doubted(run) == {"p"}
    assert [event["id"] for event in run] == [event["id"] for event in plain]
    for kind, key in (("result", "actual_pnl"), ("forecast", "var")):
        assert [e[key] for e in run.of(kind)] == [e[key] for e in plain.of(kind)]


def test_so_is_a_tick(desk, tmp_path, monkeypatch):
    fail_once(monkeypatch, TickSource, "_first_seen")
    ticks = [tick("A", "2024-03-02", "10:00", 101), tick("B", MON, "10:00", 51)]
    run = Run(desk, [write_lines(tmp_path / "m.jsonl", ticks)], close=False)
    assert run.causes == ["internal"] and doubted(run) == {"p"}
    assert run.status["instruments"]["B"]["price"] == 51


def test_a_list_of_bad_ticks_is_one_rejection(desk):
    batch = json.dumps([{"symbol": "A"}] * 6000)
    (rejection,) = replay(desk, [batch]).rejections
    assert "5,999 more" in rejection.reason and len(rejection.message) <= len(batch)


class Frames:
    """A book, and frames for it as workers would send them."""

    def __init__(self, desk):
        self.setup = set_up(desk).books["b"]
        self.book = Book(self.setup)
        self.start = self.book.state.market.today.start
        self.logs = {"ticks": Log("t", "t1", 2), "positions": Log("p", "p1", 1)}

    def send(self, *parts, config=None, **logs):
        self.logs |= logs
        frame = Frame(FRAME_VERSION, 0, 0, list(parts), None, dict(self.logs), 0.0)
        frame.config = config or self.setup.digest
        self.book.apply(frame)
        while self.book.pending:
            self.book.proceed()
        self.book = Book(self.setup, self.book.save())
        return status_of(self.book)["portfolios"]["p"]

    def trades(self, offsets, **more):
        entries = [
            Entry(n, 0.0, Trade("b", self.start + 9, "p", "A", 1, 100, f"{self.logs}{n}", 0))
            for n in offsets
        ]
        return Part("positions/0", offsets[-1] + 1, entries=entries, **more)


def test_a_topic_that_is_made_again_is_read_from_its_start_and_reported(desk):
    frames = Frames(desk)
    frames.send(frames.trades(range(9)))
    old = frames.logs["positions"]
    frames.logs["positions"] = Log("p", "p2", 1)
    shown = frames.send(frames.trades(range(20)))
    assert shown["positions"] == {"A": 10 + 9 + 20} and "made again" in shown["degraded_reasons"][0]
    snapshot = Entry(20, 0.0, Snapshot("b", frames.start + 10, "p", {"A": 39}))
    assert not frames.send(Part("positions/0", 21, entries=[snapshot]))["degraded"]
    # A former owner wakes, and sends what it had read from the old topic.
    assert frames.send(Part("positions/0", 900), positions=old) == frames.send(
        positions=Log("p", "p2", 1)
    )


def test_with_fewer_partitions_than_before_the_day_still_closes(desk):
    frames = Frames(desk)
    frames.send(Part("ticks/1", 5))
    close = frames.book.state.market.close
    ended = (Part(source, 1, close, close) for source in ("ticks/0", "positions/0"))
    frames.send(*ended, ticks=Log("t", "t2", 1))
    assert str(frames.book.state.market.today.day) == TUE


def test_a_gap_in_the_frames_is_noticed(desk):
    frames = Frames(desk)
    frames.send(frames.trades([0]))
    assert not frames.send(frames.trades([5], since=1))["degraded"]
    assert "never reached" in frames.send(frames.trades([9], since=8))["degraded_reasons"][0]


@pytest.mark.parametrize(
    ("part", "config", "words"),
    [
        (Part("positions/0", behind=True), None, "behind the positions"),
        (Part("ticks/1", waiting="a transaction is open"), None, "a transaction is open"),
        (Part("ticks/1"), "other", "another desk file"),
    ],
)
def test_a_source_that_is_not_read_as_it_should_be(desk, part, config, words):
    frames = Frames(desk)
    assert words in frames.send(part, config=config)["degraded_reasons"][0]
    assert not frames.send(Part(part.source))["degraded"]


def test_every_source_must_be_known_to_be_read_up_to_now(desk):
    frames, now = Frames(desk), 2e9

    def doubts(**times):
        frames.send(*(Part(f"{name[:-1]}/{name[-1]}", read_to=at) for name, at in times.items()))
        return " ".join(trust.on_the_clock(frames.book.state.trust.reach(), now, wall=True))

    assert "ticks/1 has not yet" in doubts(ticks0=now, positions0=now)
    assert "positions/0 is known to be read only" in doubts(ticks1=now, positions0=now - 67)
    assert not doubts(positions0=now - 5)
    assert "clocks differ" in doubts(ticks0=now + 60)
    now = frames.start - 3600
    assert "in the future" in doubts(ticks0=now, ticks1=now, positions0=now)


def test_a_trade_that_waits_for_the_close_to_be_taken_is_a_reason(tmp_path):
    desk = write_desk(tmp_path, PRICES, {"A": 10}, portfolio=OTHER, grace="1h")
    evening = [*closes(MON, A=100, B=50), trade("t", MON, "16:10", "A", 1, 100)]
    assert doubted(replay(desk, evening, close=False)) == {"p"}


@pytest.mark.parametrize(("gaps", "longest"), [([0.1] * 99, 20), ([0.1] * 50 + [60.0], 300)])
def test_a_books_pace_is_that_of_its_pauses(gaps, longest):
    pace, time = Pace(), 1.0
    for gap in gaps * 30:
        pace.hear(time := time + gap)
    assert pace.longest_silence == approx(longest, rel=0.1)


def test_one_outage_does_not_make_silence_usual():
    pace = Pace()
    for time in (*range(1, 600), *range(1000, 1010)):
        pace.hear(time)
    assert pace.longest_silence == 20


@pytest.mark.parametrize("model", ["default", "ewma"])
def test_the_var_that_is_judged_is_the_one_shown_when_the_first_ticks_equal_the_close(
    tmp_path, model
):
    limit = 'limits = [{ measure = "var", max = 1e9 }]'
    desk = write_desk(tmp_path, PRICES, {"A": 1000, "B": 500}, portfolio=limit, model=model)
    # The day's first frames are a few seconds after its forecast.
    days = [
        *closes(MON, A=101, B=50),
        tick("A", MON, "16:01:00", 101),
        tick("B", MON, "16:01:01", 50),
    ]
    days += [tick("A", TUE, "12:00:00", 101), tick("B", TUE, "12:00:00", 50)]
    for count in (4, 6):
        run = replay(desk, days[:count], close=False)
        judged = run.books["b"].limits.value(("p", "limit", "var-0.99"))
        assert judged == approx(run.portfolio["limits"][0]["value"], rel=1e-12)


def test_a_what_if_leaves_an_official_limit_as_the_status_has_it_and_says_what_is_in_doubt(
    tmp_path,
):
    limit = 'limits = [{ measure = "var", max = 100, basis = "official" }]'
    desk = write_desk(tmp_path, PRICES, {"A": 10}, portfolio=limit)
    run = replay(desk, [trade("u", MON, "09:00", "A", 90, 100), BAD], close=False)
    answer = as_json(what_if(run.books["b"], {"symbol": "A", "quantity": 5}))
    assert answer["before"]["limits"] == answer["after"]["limits"] == run.portfolio["limits"]
    assert run.portfolio["limits"][0]["value"] == run.risk("official")["var"]
    assert answer["degraded"] and "rejected" in answer["degraded_reasons"][0]
