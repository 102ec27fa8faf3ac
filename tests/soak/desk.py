"""A desk at work: a market that ticks, an order system that trades, and the record of both."""

import itertools
import math
import threading
import time
from datetime import timedelta

from tests import oracle
from tests.desks import history
from tests.producers import CODECS, Sender
from tests.soak.short_days import DAY_SECONDS, FIRST_DAY, close_of, day_of

PRICES = {"A": 100.0, "B": 50.0, "C": 20.0}
MULTIPLIERS = {"A": 1, "B": 10, "C": 1}
PORTFOLIOS = {
    ("east", "core"): {"A": 100, "B": -7},
    ("east", "small"): {"C": 300},
    ("west", "core"): {"B": 12, "C": -150},
}
TOTALS = {"firm": list(PORTFOLIOS), "part": [("east", "small"), ("west", "core")]}
WINDOW_SECONDS = 10.0

# Each is a whole version of the desk file.
EDITS = ("plain", "a limit", "a typo", "an instrument", "a total")
OF_THE_FIRST_RELEASE = "neither totals nor retired portfolios"

_BOOK = """
[books.{book}]
calendar = "daily"
history = {history}
model = "ewma"
window = 400
refit = 40
levels = [0.99]
grace = 1
"""


def write_histories(folder):
    """D never ticks, so the window is long enough to reach its history to the end of a run."""
    (folder / "history.csv").write_text(history(PRICES, 430, FIRST_DAY))
    (folder / "extra.csv").write_text(history({"D": 9.0}, 430, FIRST_DAY - timedelta(21), 2))


def desk_file(edit):
    text = "[instruments]\nB = { multiplier = 10 }\n"
    for book in ("east", "west"):
        files = ["history.csv", *["extra.csv"] * (edit == "an instrument")]
        text += _BOOK.format(book=book, history=files)
        text += 'retired = ["croe"]\n' * (edit not in ("a typo", OF_THE_FIRST_RELEASE))
    for (book, name), positions in PORTFOLIOS.items():
        typed = "croe" if (edit, book, name) == ("a typo", "east", "core") else name
        held = ", ".join(f"{symbol} = {size}" for symbol, size in positions.items())
        limit = 150 if edit == "a limit" else 400
        text += f"[books.{book}.portfolios.{typed}]\npositions = {{ {held} }}\n"
        text += f'limits = [{{ measure = "loss", max = {limit} }}]\n'
    text += '[totals.firm]\nmembers = ["east", "west"]\n' * (edit != OF_THE_FIRST_RELEASE)
    return text + '[totals.part]\nmembers = ["east/small", "west"]\n' * (edit == "a total")


class Sent:
    """What is true of the desk: perhaps in Kafka from `since`, and surely from `known`."""

    def __init__(self, what):
        self.what, self.since, self.known = what, time.time(), math.inf


class Desk:
    """Hold `lock` to send. Messages go one at a time, so the record has them in Kafka's order."""

    def __init__(self, brokers, prefix, first_close, rng):
        self.brokers, self.prefix, self.first_close, self.rng = brokers, prefix, first_close, rng
        self.lock = threading.RLock()
        self.ticks = {symbol: [Sent((first_close, price))] for symbol, price in PRICES.items()}
        for (first,) in self.ticks.values():
            first.since = first.known = 0.0
        self.messages = []
        self.positions = {key: dict(held) for key, held in PORTFOLIOS.items()}
        self._ids = itertools.count()
        self.reconnect()

    def reconnect(self):
        self._senders = itertools.cycle([Sender(self.brokers, codec) for codec in CODECS])

    def send(self, topic, message, key=None, sender=None):
        with self.lock:
            (sender or next(self._senders)).send(f"{self.prefix}.{topic}", message, key)

    def work(self):
        """One round of ticks, and now and then a trade."""
        for symbol, path in self.ticks.items():
            with self.lock:
                price = round(path[-1].what[1] * math.exp(self.rng.gauss(0, 0.002)), 4)
                path.append(sent := Sent((time.time(), price)))
                self.send("ticks", {"symbol": symbol, "time": sent.what[0], "price": price})
                sent.known = time.time()
        if self.rng.random() < 0.5:
            with self.lock:
                self.publish(self.trade())

    def trade(self, *, real=True):
        """A new one. If it is `real`, publish it before letting go of the lock."""
        (book, portfolio), symbol = self.rng.choice(sorted(PORTFOLIOS)), self.rng.choice("ABC")
        quantity = self.rng.choice((-1, 1)) * self.rng.randint(1, 9999)
        if real:
            held = self.positions[book, portfolio]
            held[symbol] = held.get(symbol, 0) + quantity
        return {
            **{"book": book, "portfolio": portfolio, "symbol": symbol, "time": time.time()},
            **{"quantity": quantity, "price": round(self.ticks[symbol][-1].what[1] * 1.001, 4)},
            "trade_id": f"t{next(self._ids)}",
        }

    def publish(self, message, spoiled=None, sender=None):
        """Record a message as true, and send it, or `spoiled` in its place."""
        with self.lock:
            self.messages.append(sent := Sent(message))
            self.send("positions", wire(message) | (spoiled or {}), sender=sender)
            sent.known = math.inf if sender else time.time()
            return sent

    def snapshots(self):
        with self.lock:
            for (book, portfolio), held in self.positions.items():
                whose = {"book": book, "portfolio": portfolio, "time": time.time()}
                self.send("positions", whose | {"positions": held})

    def correct(self):
        with self.lock:
            day = day_of(time.time(), self.first_close) - timedelta(self.rng.randint(1, 3))
            symbol, close = self.rng.choice("ABC"), close_of(day, self.first_close)
            if close < self.first_close:
                day, close = FIRST_DAY, self.first_close
            was = oracle.price_at([tick.what for tick in self.ticks[symbol]], close)
            for book in ("east", "west"):
                self.publish(
                    {"book": book, "symbol": symbol, "day": str(day)}
                    | {"time": time.time(), "price": round(was * 1.003, 4), "close": close}
                    | {"by": "operations", "reason": "settlement"}
                )

    def lately(self):
        """The last that was sent, with when it was sent and delivered."""
        streams = (*self.ticks.values(), self.messages)
        return [(sent.what, sent.since, sent.known) for each in streams for sent in each[-4:]]

    def explains(self, status, name, asked, answered):
        """Whether the oracle had a portfolio's figures in the window before they were asked for.

        Partitions are read apart, so each price and the messages may each be of their own moment.
        """
        book, since = status["book"], asked - WINDOW_SECONDS
        parts = TOTALS.get(book, [(book, name)])
        if not PORTFOLIOS.keys() >= set(parts):
            return False
        next_close = close_of(FIRST_DAY.fromisoformat(status["day"]), self.first_close)
        last_close = next_close - DAY_SECONDS
        if next_close < since or last_close > answered:
            return False
        prices = {symbol: status["instruments"][symbol]["price"] for symbol in PRICES}
        ticks = {symbol: _until(path, next_close) for symbol, path in self.ticks.items()}
        messages = [sent for sent in self.messages if sent.what["book"] in dict(parts)]
        corrected = {m.what["price"] for m in messages if m.what.get("close") == last_close}
        paths = {}
        for symbol, path in ticks.items():
            # The moment is the latest at which the symbol had this price. A tick that was still
            # on its way then can't have been the close.
            counts = _counts(path, since, answered)
            fitting = [count for count in counts if path[count - 1].what[1] == prices[symbol]]
            if not (moments := counts if prices[symbol] in corrected else fitting):
                return False
            paths[symbol] = [tick.what for tick in path[: moments[-1]]]
        rest = paths, prices, last_close, next_close, MULTIPLIERS
        said = [s.what | {"portfolio": (s.what["book"], s.what.get("portfolio"))} for s in messages]
        return any(
            oracle.agrees(
                status["portfolios"][name],
                oracle.summed(oracle.figures(p, PORTFOLIOS[p], said[:count], *rest) for p in parts),
            )
            for count in reversed(_counts(messages, since, answered))
        )


def wire(message):
    return {key: value for key, value in message.items() if key != "close"}


def _until(path, close):
    """The last few ticks up to a close, which reach back past the close before it."""
    earlier = [tick for tick in path[-2000:] if tick.what[0] <= close]
    return earlier[-100:] or path[:1]


def _counts(sent, since, until):
    """How many of these had been sent, at each moment of a window."""
    fewest = max((count for count, each in enumerate(sent, 1) if each.known <= since), default=0)
    return range(fewest, sum(each.since <= until for each in sent) + 1)
