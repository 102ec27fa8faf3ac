"""A whole chain of options: a made-up one, and one day's real quotes on the S&P 500."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from monitor.desk.history import set_up
from monitor.engine.book import Book
from tests.desks import Run, status_of, write_lines
from tests.desks import closes as closes_at
from tests.monitor.derivatives import quantlib as oracle
from tests.monitor.derivatives.markets import PUT, desk
from tests.support import market_file

DAY = date(2022, 6, 10)


def test_strikes_without_quotes_add_no_closes_to_a_checkpoint(tmp_path):
    chain = {f"P{strike}": PUT.replace("4000", str(strike)) for strike in range(3000, 5000, 4)}
    setup = set_up(desk(tmp_path, chain, {"P4000": 1}, more={"P4000": 60})).books["b"]
    book = Book(setup, seeding=False)
    assert len(book.save()["past"]) < 400 * 8 * 20
    assert status_of(Book(setup, book.save())) == status_of(book)


def test_the_real_chain_loads_and_its_implied_volatilities_are_recovered(tmp_path):
    chain = pd.read_csv(market_file("vol/spx_chain_2022-06-10.csv.gz"))
    chain["symbol"] = chain.root + chain.expiry + chain.type + chain.strike.astype(str)
    chain["mid"], spot = (chain.bid + chain.ask) / 2, chain.spot[0]
    chain["years"] = (pd.to_datetime(chain.expiry) - pd.Timestamp(DAY)).dt.days / 365
    # Each expiry's rate and yield are those under which its calls and puts meet parity.
    for _, own in chain[(chain.bid > 0) & (chain.years > 0)].groupby(["root", "expiry"]):
        pairs = own.pivot(index="strike", columns="type", values="mid").dropna()
        slope, asset = np.polyfit(pairs.index, pairs.C - pairs.P, 1)
        rates = -np.log([-slope, asset / spot]) / own.years.iloc[0]
        chain.loc[own.index, ["rate", "dividend_yield"]] = [f"{100 * each:.8f}%" for each in rates]
    master = chain.assign(kind="option", underlying="spx", right=chain.type, volatility="vix")
    columns = [
        "symbol",
        "kind",
        "underlying",
        "right",
        "strike",
        "expiry",
        "volatility",
        "rate",
        "dividend_yield",
    ]
    master[columns].to_csv(tmp_path / "master.csv", index=False)
    closes = pd.read_csv(market_file("vol/indices.csv.gz"), index_col=0).loc["2021" : str(DAY)]
    closes[["spx", "vix"]][:-1].to_csv(tmp_path / "history.csv")
    quoted = chain[(chain.bid > 0) & (chain.years > 0)]
    quoted[["symbol"]].assign(quantity=1).to_csv(tmp_path / "held.csv", index=False)
    prices = dict(zip(quoted.symbol, quoted.mid, strict=True)) | dict(
        closes.iloc[-1][["spx", "vix"]]
    )
    ticks = write_lines(tmp_path / "ticks.jsonl", closes_at(DAY, **prices))
    (path := tmp_path / "desk.toml").write_text(
        'instrument_master = "master.csv"\n[books.b]\nhistory = "history.csv"\nclose = "16:00"\n'
        'model = "historical"\nwindow = 250\nportfolios.p.positions = "held.csv"\n'
    )
    book = Book(set_up(path).books["b"], seeding=False)
    run = Run(path, [ticks], books={"b": book})
    assert not run.rejections and run.of("forecast")[-1]["var"] > 0
    valuer, today = book.state.market.valuer, book.state.market.today
    (options,) = valuer.marking(today.prices.previous, today.since).struck
    names = [valuer.symbols[column] for column in options.kind.columns]
    vols = np.where(np.isnan(options.basis), np.nan, options.vols(options.scene, options.basis))
    quoted = quoted.assign(ours=quoted.symbol.map(dict(zip(names, vols, strict=True))))
    assert len(names) == len(quoted) > 17_000

    outside = quoted[(quoted.strike > spot) == (quoted.type == "C")]
    assert outside.ours.notna().all()
    for row in outside.sample(200, random_state=0).itertuples():
        right, rates = "call" if row.type == "C" else "put", (row.rate, row.dividend_yield)
        rates = (float(each[:-1]) / 100 for each in rates)
        theirs = oracle.option(DAY, right, row.strike, row.expiry, spot, row.ours, *rates)
        assert theirs.NPV() == pytest.approx(row.mid, abs=1e-8 * spot)
    # The exchange's own figures rest on rates and a time of day that it doesn't give.
    published = outside[(outside.iv > 0) & (outside.years > 0.05)]
    gaps = (published.ours - published.iv).abs()
    assert gaps.median() < 0.005 and gaps.quantile(0.95) < 0.02
