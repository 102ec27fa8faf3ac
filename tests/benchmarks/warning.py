"""How often a loss limit is breached, beside the chance that was given for it.

    python -m tests.benchmarks.warning

Prints the table of docs/intraday.md.
"""

from itertools import pairwise

import numpy as np
import pandas as pd

from models.intraday.passage import chance_of_passing, usual_profile
from models.intraday.ticks import realized_variance
from tests.benchmarks.accuracy import markdown
from tests.support import MARKET_DATA

BINS = (0.0, 0.02, 0.1, 0.25, 0.5, 0.75, 1.0)
LIMITS = (0.25, 0.5, 0.75, 1.0, 1.5, 2.0)
"""In standard deviations of the session's P&L, as forecast."""


def trials(path, variance, profile, asked=12):
    """The chance given and the outcome, for each limit not yet breached, long and short."""
    gone = np.append(0, np.cumsum(profile))
    for minute in np.arange(asked) * (len(path) - 1) // asked:
        realized = realized_variance(path[: minute + 1]) if minute >= 15 else None
        for loss in (path[0] - path, path - path[0]):
            for limit in np.array(LIMITS) * np.sqrt(variance):
                if loss[: minute + 1].max() <= limit:
                    chance = chance_of_passing(
                        limit - loss[minute], variance, gone[minute], realized
                    )
                    yield chance, loss[minute:].max() > limit


def simulated(days, seed=0):
    """The forecast misses the day's volatility by a quarter, which also wanders within the day."""
    rng, profile, found = np.random.default_rng(seed), usual_profile(6.5, 390), []
    for _ in range(days):
        level = 0.25 * rng.standard_normal() + np.cumsum(rng.standard_normal(390)) * 0.015
        moves = np.exp(level - 0.085) * np.sqrt(profile) * rng.standard_normal(390)
        found += trials(np.append(0, np.cumsum(moves)), 1.0, profile)
    return np.array(found)


def recorded(minutes, hours):
    """Each instrument, their sum and a hedge. A day's forecast is the other days' mean variance."""
    levels, found = np.log(minutes), []
    signs = (-1.0) ** np.arange(levels.shape[1])
    for series in (*levels.T.to_numpy(), levels.sum(axis=1), levels @ signs):
        days = [
            day.to_numpy() for _, day in pd.Series(series, levels.index).groupby(levels.index.date)
        ]
        variances = np.array([realized_variance(day) for day in days])
        for day, own in zip(days, variances, strict=True):
            others = (variances.sum() - own) / (len(days) - 1)
            found += trials(day, others, usual_profile(hours, len(day) - 1))
    return np.array(found)


def main():
    shares = pd.read_csv(
        MARKET_DATA / "ticks/us_1min_2013-10-07_11.csv", index_col=0, parse_dates=True
    )
    quotes = pd.read_csv(MARKET_DATA / "ticks/oanda_ticks_2014-05-05_09.csv.gz")
    quotes["minute"] = pd.to_datetime(quotes.time, format="ISO8601").dt.ceil("min")
    mids = ((quotes.bid + quotes.ask) / 2).groupby([quotes.minute, quotes.symbol]).last().unstack()
    columns = {
        "simulated": simulated(2000),
        "US shares": recorded(shares.ffill().between_time("13:30", "20:00"), 6.5),
        "currencies": recorded(
            mids.asfreq("min").ffill().dropna().between_time("00:05", "20:55"), 21
        ),
    }
    rows = [["chance given", *columns]]
    for low, high in pairwise(BINS):
        inside = (each[(each[:, 0] >= low) & (each[:, 0] < high)] for each in columns.values())
        cells = (f"{each[:, 0].mean():.1%} / {each[:, 1].mean():.1%}" for each in inside)
        rows.append([f"{low:.0%} to {high:.0%}", *cells])
    print(markdown(rows), f"currencies: {', '.join(mids.columns)}")


if __name__ == "__main__":
    main()
