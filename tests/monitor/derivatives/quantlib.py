"""QuantLib's own engines, as the oracle for prices and Greeks."""

from datetime import date

import QuantLib as ql

YEAR = ql.Actual365Fixed()
COUNTERS = {
    "Actual/Actual": ql.ActualActual(ql.ActualActual.ISMA),
    "Actual/360": ql.Actual360(),
    "Actual/365": YEAR,
    "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
}


def on(day):
    day = date.fromisoformat(str(day))
    return ql.Date(day.day, day.month, day.year)


def today_is(day):
    ql.Settings.instance().evaluationDate = on(day)
    return on(day)


def flat(day, rate):
    return ql.YieldTermStructureHandle(ql.FlatForward(on(day), rate, YEAR))


def option(day, right, strike, expiry, spot, vol, rate=0.0, dividend=0.0, american=False):
    """`spot` may be a quote, to be set later."""
    today, spot = today_is(day), spot if isinstance(spot, ql.Quote) else ql.SimpleQuote(spot)
    surface = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(today, ql.NullCalendar(), vol, YEAR)
    )
    rates = [each if not isinstance(each, float) else flat(day, each) for each in (dividend, rate)]
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(spot), *rates, surface)
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if right == "call" else ql.Option.Put, strike)
    if american:
        found = ql.VanillaOption(payoff, ql.AmericanExercise(today, on(expiry)))
        found.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, 150, 300))
    else:
        found = ql.VanillaOption(payoff, ql.EuropeanExercise(on(expiry)))
        found.setPricingEngine(ql.AnalyticEuropeanEngine(process))
    return found


def _held_flat(dates, rates):
    curve = ql.ZeroCurve([*dates, dates[0] + 80 * 365], [*rates, rates[-1]], YEAR)
    return ql.YieldTermStructureHandle(curve)


def zero_curve(day, percents):
    """By years, flat before the first node and after the last."""
    today, rates = today_is(day), [each / 100 for each in percents.values()]
    return _held_flat([today, *(today + 365 * years for years in percents)], [rates[0], *rates])


def schedule(start, end, frequency):
    month_end = ql.Date.isEndOfMonth(end)
    rules = ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward, month_end
    return ql.Schedule(start, end, ql.Period(12 // frequency, ql.Months), *rules)


def par_curve(day, percents):
    today, par = today_is(day), ql.QuoteHandle(ql.SimpleQuote(100))
    counter = COUNTERS["Actual/Actual"]
    helpers = [
        ql.FixedRateBondHelper(
            *(par, 0, 100, schedule(today, today + ql.Period(years, ql.Years), 2)),
            *([percent / 100], counter, ql.Unadjusted),
        )
        for years, percent in percents.items()
    ]
    dates, rates = zip(*ql.PiecewiseLinearZero(today, helpers, YEAR).nodes(), strict=True)
    return _held_flat(dates, rates)


def bond(curve, coupon, maturity, frequency=2, day_count="Actual/Actual", spread=0.0):
    dates = schedule(ql.Date(1, 1, 2015), on(maturity), frequency)
    found = ql.FixedRateBond(0, 100, dates, [coupon], COUNTERS[day_count], ql.Unadjusted)
    spreaded = ql.ZeroSpreadedTermStructure(curve, ql.QuoteHandle(ql.SimpleQuote(spread)))
    found.setPricingEngine(ql.DiscountingBondEngine(ql.YieldTermStructureHandle(spreaded)))
    return found


def swap(curve, fixed, start, maturity, fixings):
    """Receiving fixed on 1. `fixings` are in percent, by weekday."""
    ql.IndexManager.instance().clearHistories()
    index = ql.OvernightIndex("ON", 0, ql.USDCurrency(), ql.WeekendsOnly(), ql.Actual360(), curve)
    for day, percent in fixings.items():
        if on(day) < ql.Settings.instance().evaluationDate:
            index.addFixing(on(day), percent / 100)
    dates = schedule(on(start), on(maturity), 1)
    found = ql.OvernightIndexedSwap(
        ql.Swap.Receiver, 1.0, dates, fixed, ql.Actual360(), index, 0.0, 0, ql.Unadjusted
    )
    found.setPricingEngine(ql.DiscountingSwapEngine(curve))
    return found
