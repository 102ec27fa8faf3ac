"""What the faults are injected into: three books on real prices, with trades and bad messages."""

from importlib import util
from pathlib import Path

import pandas as pd

from tests.desks import write_lines

BOOKS = {
    "joint": {"model": "default", "positions": "SP500 = 400, NASDAQ = -150"},
    "single": {"model": "garch:vol=gjr,dist=t", "positions": "SP500 = -300"},
    "plain": {"model": "historical", "positions": "SP500 = 100, NASDAQ = 200"},
}
LOSS_LIMIT = 12_000
POISON = ["{", "[]", '{"symbol": "SP500"}', '{"book": "joint", "time": 5}', "[" * 3000, "\\ud800"]

_BOOK = """
[books.{name}]
calendar = "XNYS"
history = "history.csv"
model = "{model}"
window = 300
refit = 3
stale_after = "1d"
[books.{name}.portfolios.p]
positions = {{ {positions} }}
limits = [
  {{ measure = "var", warn = 14_000, max = 20_000, basis = "official" }},
  {{ measure = "es", max = 25_000 }},
  {{ measure = "loss", max = {limit} }},
]
"""


def write_market(folder, kafka, days, rng):
    """The desk file and the messages of `days` trading days from September 2008."""
    data = Path(util.find_spec("arch").origin).parent / "data"
    bars = {
        symbol: pd.read_csv(data / name / f"{name}.csv.gz", index_col=0, parse_dates=True)
        for symbol, name in (("SP500", "sp500"), ("NASDAQ", "nasdaq"))
    }
    closes = pd.DataFrame({symbol: table["Close"] for symbol, table in bars.items()})
    closes[:"2008-08-29"].tail(330).to_csv(folder / "history.csv")
    desk = folder / "desk.toml"
    books = (_BOOK.format(name=name, limit=LOSS_LIMIT, **book) for name, book in BOOKS.items())
    desk.write_text(kafka + "".join(books))
    messages = []
    for day in closes["2008-09-01":].index[:days]:
        # These hours are before the close in any season, and on a half day too.
        for hour, column in enumerate(("Open", "High", "Low", "Close"), 14):
            time = f"{day.date()}T{hour}:00:00Z"
            prices = {symbol: float(table.at[day, column]) for symbol, table in bars.items()}
            messages += [{"symbol": s, "time": time, "price": price} for s, price in prices.items()]
            messages.append(_trade(rng, time, prices, len(messages)))
            if rng.random() < 0.3:
                messages.append(rng.choice(messages[-3:]))
            if rng.random() < 0.1:
                messages.append(rng.choice(POISON))
    return desk, write_lines(folder / "messages.jsonl", messages)


def _trade(rng, time, prices, number):
    symbol = rng.choice(sorted(prices))
    return {
        "book": rng.choice(sorted(BOOKS)),
        "portfolio": "p",
        "symbol": symbol,
        "time": time,
        "quantity": rng.randint(-20, 20),
        "price": prices[symbol],
        "trade_id": f"t{number}",
    }
