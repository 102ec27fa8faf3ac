"""Repricing beside a loop over QuantLib, and the refresh of a large book of options."""

import time
from datetime import timedelta

import numpy as np
import QuantLib as ql

from monitor.desk.history import set_up
from monitor.engine.book import Book
from monitor.engine.measure.view import View
from monitor.engine.queries.status import book_status
from monitor.instruments.valuer import Valuer
from tests.benchmarks.ratios import ratio, spread
from tests.desks import LAST, history, write_desk
from tests.monitor.derivatives import quantlib as peer
from tests.monitor.derivatives.markets import LEVELS, desk

SCENARIOS, HELD = 4096, 20
TENORS = (1, 2, 5, 10)


def _ours(folder, terms):
    """Works out each holding's P&L in each scenario, and gives the factors' levels in them."""
    names = [f"I{place}" for place in range(len(terms))]
    book = set_up(
        desk(folder, dict(zip(names, terms, strict=True)), dict.fromkeys(names, 1))
    ).books["b"]
    valuer, close = Valuer(book.universe, book.calendar), book.calendar.close_of(LAST)
    exposures = valuer.exposures(
        valuer.vector(dict.fromkeys(names, 1)), book.closes[-1], (close, close)
    )
    returns = 0.02 * np.random.default_rng(0).standard_normal((SCENARIOS, valuer.modelled))
    levels = {
        s: LEVELS[s] * np.exp(moves) if valuer.logs[valuer.index[s]] else LEVELS[s] + moves
        for s, moves in zip(valuer.symbols, returns.T, strict=False)
    }
    return lambda: exposures.pnl(returns), levels


def _options(folder, style):
    grid = [(3600 + 40 * n, LAST + timedelta(28 + 7 * n)) for n in range(HELD)]
    terms = (
        'kind = "option", underlying = "SPX", right = "put", strike = {}, expiry = {}, '
        f'volatility = "VIX", rate = 0.05, style = "{style}"'
    )
    ours, levels = _ours(folder, [terms.format(*each) for each in grid])
    today, spot, vol = peer.today_is(LAST), ql.SimpleQuote(4000), ql.SimpleQuote(0.2)
    surface = ql.BlackConstantVol(today, ql.NullCalendar(), ql.QuoteHandle(vol), peer.YEAR)
    process = ql.BlackScholesMertonProcess(
        *(ql.QuoteHandle(spot), peer.flat(LAST, 0.0), peer.flat(LAST, 0.05)),
        ql.BlackVolTermStructureHandle(surface),
    )
    theirs = []
    for strike, expiry in grid:
        early = style == "american"
        exercise = (
            ql.AmericanExercise(today, peer.on(expiry))
            if early
            else ql.EuropeanExercise(peer.on(expiry))
        )
        theirs.append(ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, strike), exercise))
        theirs[-1].setPricingEngine(
            ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.fastScheme())
            if early
            else ql.AnalyticEuropeanEngine(process)
        )

    def loop():
        for price, percent in zip(levels["SPX"].tolist(), levels["VIX"].tolist(), strict=True):
            spot.setValue(price)
            vol.setValue(percent / 100)
            sum(option.NPV() for option in theirs)

    return ratio(loop, ours, 3)


def _bonds(folder):
    maturities = [LAST + timedelta(200 * n) for n in range(1, HELD + 1)]
    terms = [f'kind = "bond", curve = "UST", coupon = "4%", maturity = {m}' for m in maturities]
    ours, levels = _ours(folder, terms)
    curve, nodes = ql.RelinkableYieldTermStructureHandle(), [levels[f"{n}Y"] for n in TENORS]
    theirs = [peer.bond(peer.flat(LAST, 0.0), 0.04, maturity) for maturity in maturities]
    for bond in theirs:
        bond.setPricingEngine(ql.DiscountingBondEngine(curve))

    def loop():
        for percents in np.transpose(nodes).tolist():
            curve.linkTo(
                peer.zero_curve(LAST, dict(zip(TENORS, percents, strict=True))).currentLink()
            )
            sum(bond.NPV() for bond in theirs)

    return ratio(loop, ours, 3)


def large_book(folder, style):
    """5,000 options on 50 underlyings, each with its own volatility, under the default model."""
    rng, names = np.random.default_rng(1), [f"U{n:02}" for n in range(50)]
    options = {
        f"{name}-{n}": f'kind = "option", underlying = "{name}", right = "{"CP"[n % 2]}", '
        f"strike = {76 + n // 2 % 25 * 2}, expiry = {LAST + timedelta(49 + 91 * (n // 50))}, "
        f'volatility = "V{name}", multiplier = 100, rate = 0.05, style = "{style}"'
        for name in names
        for n in range(100)
    }
    top = "[instruments]\n" + "".join(f"{symbol} = {{ {x} }}\n" for symbol, x in options.items())
    last = dict.fromkeys(names, 100) | {f"V{name}": 25 for name in names}
    held = {symbol: int(rng.choice([-3, -2, -1, 1, 2])) for symbol in options}
    path = write_desk(
        folder, last, held, top=top, prices=history(last, 1001), model="default", window=1000
    )
    return Book(set_up(path).books["b"], seeding=False)


def _refreshes(book, work):
    """CPU seconds, each at new prices, so that nothing comes from a cache."""
    market, rng, found = book.state.market, np.random.default_rng(2), []
    factors = slice(market.valuer.modelled)
    for _ in range(4):
        market.today.now += 3600
        market.prices.price[factors] *= 1 + 0.003 * rng.standard_normal(market.valuer.modelled)
        market.prices.time[factors] = market.today.now
        start = time.process_time()
        work()
        found.append(time.process_time() - start)
    return spread(found[1:])


def rows(folder):
    beside = "a loop over QuantLib"
    yield "repricing European options", beside, "100", *_options(folder, "european")
    yield "repricing American options", beside, "100", *_options(folder, "american")
    yield "repricing bonds", beside, "100", *_bonds(folder)
    for style in ("european", "american"):
        book = large_book(folder, style)
        held = book.state.portfolios.current("p")

        def refresh(book=book, held=held):
            assert View.now(book.state.models).risks("default", held, (0.95, 0.99))[0].var > 0

        yield f"a refresh of 5,000 {style} options", "seconds", "1", *_refreshes(book, refresh)
        yield (
            "and its status",
            "seconds",
            "",
            *_refreshes(book, lambda book=book: book_status(book)),
        )
