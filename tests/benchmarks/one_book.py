"""One book's work, timed on request. It runs under the first release too, so it is a script.

python one_book.py DESK. Each line of input names a method of `Bench`, with its arguments, and
is answered by a line of JSON.
"""

import json
import sys
import time
from pathlib import Path

import msgspec
import numpy as np

from monitor.desk.history import set_up
from monitor.engine.book import Book
from streams.frames import Entry, Frame, Part
from streams.instructions import Position, Snapshot, Trade

try:
    from monitor.engine.queries.status import book_status
except ImportError:
    from monitor.engine.status import book_status

FRAME_TRADES = 500


class Bench:
    def __init__(self, desk, start):
        setup = set_up(desk).books["b0"]
        self.book, self.symbols = Book(setup, seeding=False), list(setup.universe.symbols)
        self.rng, self.now, self.offset = np.random.default_rng(1), start, 0
        self.prices, self.saved = np.full(len(self.symbols), 100.0), {}
        self.traded = 0

    def refresh(self, count):
        """CPU seconds of a frame whose prices have moved enough for every limit to be measured."""
        return float(np.median([self._apply(self._moved(2.0, 0.004)) for _ in range(count)]))

    def status(self, count):
        """Of a status at prices that nothing has yet been worked out for."""
        costs = []
        for _ in range(count):
            self._apply(self._moved(0.001, 1e-5))
            began = time.process_time()
            book_status(self.book.frozen())
            costs.append(time.process_time() - began)
        return float(np.median(costs))

    def figures(self):
        """Every live VaR and ES, and every contribution to them."""
        status = msgspec.to_builtins(book_status(self.book.frozen()), enc_hook=float)
        risks = [risk for each in status["portfolios"].values() for risk in each["risk"]]
        rows = [[r, *r["contributions"].values()] for r in risks if r["basis"] == "live"]
        return [[(each["var"], each["es"]) for each in row] for row in rows]

    def trade(self, count):
        """CPU seconds of taking so many trades, a millisecond apart, with checkpoints."""
        cost = 0.0
        for first in range(0, count, FRAME_TRADES):
            trades = []
            for _ in range(min(FRAME_TRADES, count - first)):
                self.now += 0.001
                trades.append(self._trade(self.now))
            cost += self._send(trades)[0]
        return cost

    def out_of_order(self, kind, count):
        """CPU seconds and bytes of a message that is half the trades late, and a checkpoint."""
        self.now += 1
        held = dict.fromkeys(self.symbols, 50.0)
        self._send([Snapshot("b0", self.now, "p0", held)])
        found = []
        for number in range(count):
            then = self.now - self.traded / 2000 + self.rng.random() / 10
            message = {
                "trade": self._trade(then, "p0"),
                "amendment": Trade("b0", then, "p0", "S000", 2.0, 100.0, f"t{number}", then),
                "position": Position("b0", then, "p0", self.symbols[number], 7.0),
                "snapshot": Snapshot("b0", then, "p0", dict.fromkeys(self.symbols, 9.0 + number)),
            }[kind]
            found.append(self._send([message]))
        return np.median(found, axis=0).tolist()

    def close(self, close):
        """CPU seconds and bytes of the close and its checkpoint."""
        frame = self._moved(close - self.now, 0.004)
        frame.parts.append(Part("positions/0", self.offset))
        for part in frame.parts:
            part.watermark = part.passed = close
        cost, began = self._apply(frame), time.process_time()
        self.book.proceed()
        self.book.drain()
        written = self._save()
        self.now += 17 * 3600
        return cost + time.process_time() - began, written

    def _trade(self, when, portfolio=None):
        self.traded += 1
        owner, column = divmod(self.traded * 7919 % (10 * len(self.symbols)), len(self.symbols))
        fill = self.symbols[column], (-1.0) ** (self.traded // 7), float(self.prices[column])
        return Trade("b0", when, portfolio or f"p{owner}", *fill, f"t{self.traded}", 0.0)

    def _moved(self, seconds, size):
        self.now, self.offset = self.now + seconds, self.offset + 1
        moves = size * self.rng.standard_normal(len(self.prices))
        self.prices = (1 + moves) * (self.prices if seconds < 1 else 100.0)
        ticks = zip(self.symbols, self.prices.tolist(), strict=True)
        prices = [(symbol, self.now, price, self.offset) for symbol, price in ticks]
        return Frame(1, 1, 1, [Part("ticks/0", self.offset + 1, self.now, prices=prices)])

    def _send(self, messages):
        entries = [Entry(self.offset + at, 0.0, each) for at, each in enumerate(messages, 1)]
        self.offset += len(entries)
        cost = self._apply(Frame(1, 1, 1, [Part("positions/0", self.offset + 1, entries=entries)]))
        began, written = time.process_time(), self._save()
        return cost + time.process_time() - began, written

    def _apply(self, frame):
        began = time.process_time()
        self.book.apply(frame)
        assert not self.book.drain().rejections
        return time.process_time() - began

    def _save(self):
        """The bytes that a checkpoint writes: those of the parts that have changed."""
        before, self.saved = self.saved, self.book.save()
        return sum(len(data) for name, data in self.saved.items() if data != before.get(name))


if __name__ == "__main__":
    bench = Bench(Path(sys.argv[1]), float(sys.argv[2]))
    for line in sys.stdin:
        name, *arguments = json.loads(line)
        print(json.dumps(getattr(bench, name)(*arguments)), flush=True)
