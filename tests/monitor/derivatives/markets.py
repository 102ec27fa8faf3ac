"""A made-up market of an index, its volatility, a curve and an exchange rate, and desks on it."""

import numpy as np

from tests.desks import LAST, closes, weekdays, write_desk

LEVELS = {"SPX": 4000, "VIX": 20, "1Y": 5, "2Y": 4.5, "5Y": 4.1, "10Y": 4, "ON": 5.3, "GBP": 1.25}
CURVE = """
[curves.UST]
quotes = "{}"
nodes = {{ 1y = "1Y", 2y = "2Y", 5y = "5Y", 10y = "10Y" }}
"""
PUT = (
    'kind = "option", underlying = "SPX", right = "put", strike = 4000, expiry = 2024-03-15, '
    'multiplier = 100, volatility = "VIX"'
)


def market_history(days=400, more=None, seed=3):
    """Volatility rises as the index falls, and rates move together. `more` are last closes."""
    rng = np.random.default_rng(seed)
    index, level = rng.standard_t(6, (2, days))
    moves = {
        "SPX": 0.009 * index,
        "VIX": -0.035 * index + 0.03 * rng.standard_normal(days),
        "GBP": 0.005 * rng.standard_normal(days),
    }
    moves |= {n: 0.04 * level + 0.02 * rng.standard_normal(days) for n in LEVELS if "Y" in n}
    moves["ON"] = 0.002 * rng.standard_normal(days)
    columns = {}
    for name, last in LEVELS.items():
        path = np.cumsum(moves[name]) - moves[name].sum()
        columns[name] = last * np.exp(path) if name in ("SPX", "VIX", "GBP") else last + path
        columns[name][-1] = last
    columns |= {name: [""] * (days - 1) + [last] for name, last in (more or {}).items()}
    rows = zip(weekdays(days, LAST, -1)[::-1], *columns.values(), strict=True)
    return "".join(",".join(map(str, row)) + "\n" for row in [("date", *columns), *rows])


def desk(folder, instruments, positions, *, quotes="zero", more=None, top="", **settings):
    lines = [f"{symbol} = {{ {terms} }}" for symbol, terms in instruments.items()]
    usual = ['GBP = { fx = "GBP/USD" }', 'ON = { kind = "rate" }']
    top = "\n".join([top, "[instruments]", *usual, *lines, CURVE.format(quotes)])
    settings.setdefault("prices", market_history(more=more))
    return write_desk(folder, {}, positions, top=top, **settings)


def flat_close(day, **changed):
    return closes(day, **LEVELS | changed)
