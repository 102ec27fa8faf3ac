"""A small firm for tests of totals: a book in London and one in New York."""

import numpy as np

from tests.desks import LAST, at, history, weekdays

UK, US = {"BARC": 2.0, "GBPUSD": 1.25}, {"JPM": 150.0, "XOM": 100.0}

FIRM = """
{top}
[instruments]
GBPUSD = {{ fx = "GBP/USD" }}
BARC = {{ tags = {{ sector = "banks" }} }}
JPM = {{ tags = {{ sector = "banks" }} }}
XOM = {{ tags = {{ sector = "energy" }} }}

[books.us]
history = "us.csv"
close = "21:00"
{usual}
[books.us.portfolios.main]
positions = {{ JPM = 1000, XOM = -500 }}
{main}
[books.us.portfolios.side]
positions = {{ XOM = 200 }}

[books.uk]
history = "uk.csv"
currency = "GBP"
quote_currency = "GBP"
close = "16:00"
{usual}
[books.uk.portfolios.main]
positions = {{ BARC = 50_000 }}

{totals}
"""
USUAL = 'model = "normal"\nwindow = 250\nlevels = [0.99]\nstale_after = "1d"\n'
TOTALS = '[totals.firm]\nmembers = ["us", "uk"]\n'


def write_firm(folder, totals=TOTALS, *, top="", main="", usual=USUAL):
    folder.mkdir(exist_ok=True)
    (folder / "us.csv").write_text(history(US, seed=1))
    (folder / "uk.csv").write_text(history(UK, seed=2))
    (folder / "desk.toml").write_text(FIRM.format(top=top, usual=usual, main=main, totals=totals))
    return folder / "desk.toml"


def booked(book, portfolio, name, day, clock, symbol, quantity, price, **more):
    fields = {"symbol": symbol, "quantity": quantity, "price": price, "trade_id": name}
    return {"book": book, "portfolio": portfolio, "time": at(day, clock), **fields, **more}


def one_walk_at_two_hours(folder, days=1000):
    """EAST and WEST are the same price, of 1% a day, read half a day apart."""
    walk = 100 * np.exp(
        np.cumsum(np.random.default_rng(3).standard_normal(2 * days)) * 0.01 / 2**0.5
    )
    for name, closes in (("EAST", walk[::2]), ("WEST", walk[1::2])):
        rows = zip(weekdays(days, LAST, -1)[::-1], closes / closes[-1] * 100, strict=True)
        (folder / f"{name}.csv").write_text(
            f"date,{name}\n" + "".join(f"{d},{p}\n" for d, p in rows)
        )
