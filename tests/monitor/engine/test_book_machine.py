"""A book under any run of messages, closes, edits, corrections and restarts, beside the oracle."""

import json
import tempfile
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule
from pytest import approx

from monitor.desk.history import set_up
from monitor.engine.book import Book
from streams.frames import FRAME_VERSION, Frame
from streams.position_source import PositionSource
from streams.tick_source import TickSource
from tests import oracle
from tests.desks import history, status_of, write_desk

DAY = 86_400
FIRST_CLOSE = datetime(2024, 3, 1, 16, tzinfo=UTC).timestamp()
PRICES = {"A": 100.0, "B": 50.0}
FIRST = {"p": {"A": 100, "B": -20}, "q": {"B": 7}}

symbols, portfolios = st.sampled_from(sorted(PRICES)), st.sampled_from(sorted(FIRST))
sizes = st.integers(-300, 300).filter(bool)


class Record(NamedTuple):
    offset: int
    value: bytes


class Desk(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.folder = tempfile.TemporaryDirectory()
        self.now, self.last_close = FIRST_CLOSE, FIRST_CLOSE
        self.ticks = {symbol: [(FIRST_CLOSE, price)] for symbol, price in PRICES.items()}
        self.messages, self.owed, self.logs = [], [], {"ticks": [], "positions": []}
        self.multipliers, self.terms, self.late = {"A": 1, "B": 1}, {}, False
        self.events, self.book, self.sources, self.kept = {}, None, {}, {}
        self.start(["p", "q"])

    def teardown(self):
        self.folder.cleanup()

    def start(self, listed, extra=False):
        self.listed = listed
        prices = history(PRICES | ({"C": 9.0} if extra else {}), 40)
        top = f"[instruments]\nB = {{ multiplier = {self.multipliers['B']} }}"
        more = "[books.b.portfolios.q]\npositions = { B = 7 }" * ("q" in listed)
        usual = {"calendar": "daily", "window": 30, "refit": 2, "grace": 0, "stale_after": "2d"}
        desk = write_desk(
            Path(self.folder.name), {}, FIRST["p"], top=top, portfolio=more, prices=prices, **usual
        )
        self.setup = set_up(desk)
        self.book = Book(self.setup.books["b"], self.book and self.book.save(), seeding=False)
        self.open_sources()
        self.collect()

    def open_sources(self):
        """From their last checkpoints, so that they read some messages again."""
        for name, kind in (("ticks", TickSource), ("positions", PositionSource)):
            self.sources[name] = source = kind(f"{name}/0", self.setup.routes)
            if name in self.kept:
                source.restore(self.kept[name])

    def send(self, topic, message):
        fields = {key: value for key, value in message.items() if key != "close" or value is True}
        self.logs[topic].append(Record(len(self.logs[topic]), json.dumps(fields).encode()))

    def whose(self, portfolio):
        self.now += 7
        return {"book": "b", "portfolio": portfolio, "time": self.now}

    def collect(self):
        output = self.book.drain()
        for event in map(json.loads, output.events):
            assert self.events.setdefault(event["id"], event) == event
        assert all(rejection.cause != "internal" for rejection in output.rejections)

    @rule(symbol=symbols, move=st.floats(0.97, 1.03))
    def tick(self, symbol, move):
        self.now += 7
        price = round(self.ticks[symbol][-1][1] * move, 4)
        self.ticks[symbol].append((self.now, price))
        self.send("ticks", {"symbol": symbol, "time": self.now, "price": price})

    @rule(portfolio=portfolios, symbol=symbols, size=sizes, fault=st.sampled_from([0, 0, 1, 2]))
    def trade(self, portfolio, symbol, size, fault):
        trade = self.whose(portfolio) | {"symbol": symbol, "quantity": size}
        trade |= {"price": self.ticks[symbol][-1][1] + 0.25, "trade_id": f"t{len(self.messages)}"}
        if fault == 2:
            trade["time"] = max(self.now - 30, self.last_close + 0.5)
        self.messages.append(trade)
        self.owed += [trade] * (fault == 1)
        self.send("positions", trade | ({"quantity": "1,000"} if fault == 1 else {}))

    @precondition(lambda self: self.owed)
    @rule()
    def mend(self):
        trade = self.owed.pop(0)
        self.late |= trade["time"] <= self.last_close
        self.send("positions", trade)

    @precondition(lambda self: self.messages)
    @rule(data=st.data())
    def repeat(self, data):
        message = data.draw(st.sampled_from(self.messages))
        if message not in self.owed:
            self.send("positions", message)

    @precondition(lambda self: not self.owed)
    @rule(portfolio=portfolios, held=st.dictionaries(symbols, sizes))
    def snapshot(self, portfolio, held):
        self.messages.append(self.whose(portfolio) | {"positions": held})
        self.send("positions", self.messages[-1])

    @rule()
    def close(self):
        for symbol in PRICES:
            self.tick(symbol, 1.001)
        self.now = self.last_close = self.last_close + DAY
        for topic in self.logs:
            self.send(topic, {"watermark": self.now, "close": True})
        self.terms[self.now] = dict(self.multipliers), len(self.owed) or self.late
        self.read_all()
        self.late = False

    @rule(symbol=symbols, back=st.integers(0, 3), move=st.floats(0.99, 1.01))
    def correct(self, symbol, back, move):
        close = max(self.last_close - back * DAY, FIRST_CLOSE)
        price = round(oracle.price_at(self.ticks[symbol], close) * move, 4)
        day = str(datetime.fromtimestamp(close, UTC).date())
        self.now += 7
        correction = {"book": "b", "time": self.now, "symbol": symbol, "day": day, "price": price}
        self.messages.append(correction | {"by": "ops", "reason": "settlement", "close": close})
        self.send("positions", self.messages[-1])

    @rule(
        listed=st.sampled_from([["p"], ["p", "q"]]),
        multiplier=st.sampled_from([1, 10]),
        extra=st.booleans(),
    )
    def edit(self, listed, multiplier, extra):
        self.multipliers["B"] = multiplier
        self.start(listed, extra)

    @rule(sources=st.booleans())
    def restart(self, sources):
        self.book = Book(self.setup.books["b"], self.book.save())
        if sources:
            self.open_sources()

    @rule(
        topic=st.sampled_from(["ticks", "positions"]), count=st.integers(1, 3), keep=st.booleans()
    )
    def read(self, topic, count, keep):
        source = self.sources[topic]
        source.take(self.logs[topic][source.offset : source.offset + count])
        parts = source.collect(everyone=True)[0]
        self.book.apply(Frame(FRAME_VERSION, 1, 1, [parts["b"]]))
        while self.book.pending:
            self.book.proceed()
        self.collect()
        if keep:
            self.kept[topic] = source.save()

    @rule()
    def read_all(self):
        for topic, log in self.logs.items():
            self.read(topic, len(log), False)

    def expected(self, name, messages, prices, close, multipliers):
        first, span = FIRST[name], (close - DAY, close)
        return oracle.figures(name, first, messages, self.ticks, prices, *span, multipliers)

    @invariant()
    def figures_are_right_or_degraded_and_degraded_only_for_a_reason(self):
        if any(self.sources[topic].offset < len(log) for topic, log in self.logs.items()):
            return
        status, close = status_of(self.book), self.last_close + DAY
        prices = {symbol: self.closing_price(symbol, close) for symbol in PRICES}
        for name, shown in status["portfolios"].items():
            if any(trade["portfolio"] == name for trade in self.owed):
                assert "rejected" in str(shown["degraded_reasons"])
            elif not (self.late and shown["degraded"]):
                expected = self.expected(name, self.messages, prices, close, self.multipliers)
                assert oracle.agrees(shown, expected), (shown, expected)
                assert not shown["degraded"] or self.terms[self.last_close][1]
        self.check_results()

    def closing_price(self, symbol, close):
        """As corrected; or for the open day, the last known."""
        time = self.ticks[symbol][-1][0]
        close = close if time > close - DAY or close <= self.last_close else close - DAY
        fixed = [m for m in self.messages if (m.get("close"), m.get("symbol")) == (close, symbol)]
        return fixed[-1]["price"] if fixed else oracle.price_at(self.ticks[symbol], close)

    def check_results(self):
        """Each closed day's latest result, on the terms that it had."""
        events = (event for event in self.events.values() if event["type"] == "tailwatch.result")
        latest = {(e["data"]["day"], e["data"]["portfolio"]): e["data"] for e in events}
        for (day, name), result in latest.items():
            close = datetime.fromisoformat(f"{day}T16:00Z").timestamp()
            multipliers, troubled = self.terms[close]
            if result["degraded"]:
                assert troubled or self.terms[close - DAY][1]
                continue
            prices = {symbol: self.closing_price(symbol, close) for symbol in PRICES}
            # A correction counts whenever it was sent.
            said = [
                m | {"time": min(m["time"], close)} if "close" in m else m for m in self.messages
            ]
            expected = self.expected(name, said, prices, close, multipliers)
            assert (result["pnl"], result["actual_pnl"]) == approx(expected[1:], abs=1e-6)


TestDesk = Desk.TestCase
TestDesk.settings = settings(max_examples=30, stateful_step_count=40)
