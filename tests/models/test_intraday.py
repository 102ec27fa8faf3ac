"""The models that read bars, on simulated days whose true volatility is known."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import stats

from models.catalogue import parse_spec
from models.contract import Day
from models.core.bars import HIGH, HOURS, LOW, OPEN, VARIANCE, no_bars
from models.core.errors import ModelError
from models.describe.inference import describe
from models.intraday.passage import chance_of_passing
from models.intraday.ticks import bar_of, minute_marks
from models.storage import dump, load
from tests.benchmarks.warning import simulated
from tests.models.simulated import bars_on, held, minutes, named, with_bars

WINDOW = 600
PATHS, SIGMA = minutes(900, 2)
WHOLE = replace(named(PATHS[:, -1]), bars=bars_on(PATHS))
LONG = held(WHOLE, 1, 1)


def only(*fields, until=None, whole=WHOLE):
    """With just these fields of the bars; from the day `until` on, with all of them."""
    bars = no_bars(*whole.values.shape)
    bars[..., fields] = whole.bars[..., fields]
    if until is not None:
        bars[until:] = whole.bars[until:]
    return replace(whole, bars=bars)


@cache
def fitted(spec="intraday"):
    return parse_spec(spec).fit(WHOLE.rows(0, WINDOW))


def var(fit, so_far=None, exposures=LONG):
    return fit.forecast(so_far).risk(exposures, [0.99])[0].var


def errors(spec, returns):
    """Log of forecast over true volatility, on each day after the window, with no refit."""
    fit, found = parse_spec(spec).fit(returns.rows(0, WINDOW)), []
    for t in range(WINDOW, len(returns)):
        found.append(np.sqrt(np.diag(fit.forecast().covariance())) / SIGMA[t])
        fit = fit.step(Day.of(returns, t))
    return np.log(found)


def test_a_margins_volatility_is_the_manuals_formula():
    returns, spec = only(OPEN, HIGH, LOW).rows(0, WINDOW), parse_spec("intraday")
    report = describe(spec, spec.fit(returns), returns)
    r, (start, high, low) = returns.values[:, 0], returns.bars[:, 0, :VARIANCE].T
    session = (high - low) ** 2 / 2 - (2 * np.log(2) - 1) * start**2
    measures = np.sqrt(session + 0.15 * (r + start) ** 2)
    measures *= np.abs(r).mean() / measures.mean()
    slow = fast = usual = measures.mean()
    (mu, leverage, reversion), trend, sigma = report.series["A"].params.values(), 0, []
    for move, x in zip(r - mu, measures, strict=True):
        base = 0.07 * usual + 0.48 * slow + 0.45 * fast
        sigma.append(base * np.exp(leverage * trend + reversion * np.log(usual / base)))
        slow, fast = 0.955 * slow + 0.045 * x, 0.62 * fast + 0.38 * x
        trend = 0.73 * trend + 0.27 * np.clip(move / base, -6, 6)
    assert np.log(report.volatility[:, 0] / sigma).std() < 0.003


def test_the_more_it_knows_of_a_day_the_closer_it_follows_volatility():
    ranges = only(OPEN, HIGH, LOW)
    closes, by_range, whole = (errors("intraday", r).std() for r in (only(), ranges, WHOLE))
    assert whole < by_range < 0.85 * closes
    assert closes < 1.05 * errors("default", WHOLE).std()


@pytest.mark.parametrize("history", [(), (OPEN, HIGH, LOW), (VARIANCE,)])
def test_any_kind_of_history_runs_on_into_ticks_at_the_same_scale(history):
    # One history's mean |r| is off by 2 or 3% by chance.
    shifts = [
        errors("intraday", only(*history, until=WINDOW, whole=whole))
        - errors("intraday", only(*history, whole=whole))
        for whole in (with_bars(WINDOW + 100, 2, seed) for seed in range(4))
    ]
    assert abs(np.mean(shifts)) < 0.04


@pytest.mark.parametrize("spec", ["intraday", "realized"])
def test_a_stored_fit_steps_on_and_the_provisional_step_ends_at_the_close(spec):
    day, fit = Day.of(WHOLE, WINDOW), fitted(spec)
    closed = var(fit.step(day))
    assert var(load(dump(fit)).step(day)) == closed == var(fit, day)
    assert var(fit, replace(day, elapsed=0.9999)) == pytest.approx(closed, rel=0.002)
    assert var(fit, Day(np.zeros(2), 0.0)) == pytest.approx(var(fit), rel=0.1)


def flat_day(volatility, **fields):
    bars = no_bars(2)
    bars[:, :HOURS] = 0, volatility / 2, -volatility / 2, volatility**2
    for name, value in fields.items():
        bars[:, globals()[name]] = value
    return Day(np.zeros(2), bars=bars)


def test_a_violent_morning_that_ends_flat_raises_var_but_the_usual_rush_does_not():
    usual = 0.9 * np.sqrt(np.diag(fitted().forecast().covariance())).mean()

    def by_eleven(size):
        return var(
            fitted(), replace(flat_day(size * usual * 0.4**0.5), elapsed=0.2, variance_gone=0.4)
        )

    # The day's measure is √(0.4·9 + 0.6) times the usual, and has 0.45·0.38 + 0.48·0.045 of σ.
    assert by_eleven(3) / by_eleven(1) == pytest.approx(1 + 0.193 * (4.2**0.5 - 1), abs=0.04)
    assert by_eleven(1) == pytest.approx(var(fitted().step(flat_day(usual))), rel=0.04)


def test_a_half_day_or_a_stall_is_not_calm():
    whole, usual = (var(fitted().step(flat_day(size, HOURS=6.5))) for size in (0.005, 0.005 / 2))
    assert var(fitted().step(flat_day(0.005 / 2, HOURS=6.5 / 4))) > 0.97 * whole > usual


def test_one_bad_high_counts_as_a_close_alone_and_is_named():
    day = flat_day(0.01, HIGH=0.4, VARIANCE=np.nan)
    assert var(fitted().step(day)) == var(fitted().step(Day(day.returns)))
    returns = only(OPEN, HIGH, LOW).rows(0, WINDOW)
    returns.bars[300, 1, HIGH] = 0.4
    assert "B's high or low" in parse_spec("intraday").fit(returns).warnings[0]


def test_contributions_are_the_derivatives_of_es():
    forecast, amounts = fitted().forecast(), np.array([1.0, -0.7])
    risk = forecast.risk(held(WHOLE, *amounts), [0.95], detail=True)[0]
    for part, change in zip(risk.es_parts, 0.05 * np.diag(amounts), strict=True):
        more, less = (
            forecast.risk(held(WHOLE, *amounts + c), [0.95])[0] for c in (change, -change)
        )
        assert part == pytest.approx((more.es - less.es) / 0.1, abs=0.05 * risk.es)


def test_the_unit_of_the_returns_changes_nothing():
    small = replace(WHOLE.rows(0, WINDOW), logs=np.zeros(2, bool))
    large = replace(small, values=1e3 * small.values, bars=small.bars * [1e3, 1e3, 1e3, 1e6, 1])
    one, other = (var(parse_spec("intraday").fit(r), None, held(r, 1, 1)) for r in (small, large))
    assert other == pytest.approx(1e3 * one, rel=1e-6)


def test_realized_garch_recovers_the_parameters_that_made_a_series():
    true = {"omega": 0.06, "beta": 0.55, "gamma": 0.41, "xi": -0.18, "phi": 1.04}
    true |= {"tau1": -0.07, "tau2": 0.07, "sigma_u": 0.38}
    omega, beta, gamma, xi, phi, tau1, tau2, spread = true.values()
    (z, u), level = np.random.default_rng(1).standard_normal((2, 4000)), 0.0
    y, bars = np.empty(4000), no_bars(4000, 1)
    for t in range(4000):
        news = xi + phi * level + tau1 * z[t] + tau2 * (z[t] ** 2 - 1) + spread * u[t]
        y[t], bars[t, 0, VARIANCE] = np.exp(level / 2) * z[t], np.exp(news)
        level = omega + beta * level + gamma * news
    bars[::50] = np.nan
    returns, spec = replace(named(y, logs=False), bars=bars), parse_spec("realized")
    found = describe(spec, spec.fit(returns), returns).series["A"]
    for name, value in true.items():
        assert abs(found.params[name] - value) < 3 * found.errors[name] < 0.1, name


def test_realized_garch_refuses_closes_alone():
    with pytest.raises(ModelError, match=r"A cannot be fitted: .* on 0 days"):
        parse_spec("realized").fit(replace(with_bars(200, 1), bars=None))


SECONDS = np.arange(1.0, 23_401, 10)


def bar(prices, times=SECONDS):
    return bar_of(*minute_marks(times, prices), prices[-1])


def walk(rng):
    """A day's variance is 1e-4."""
    return 20 * np.exp(np.cumsum(rng.normal(0, 0.01 / len(SECONDS) ** 0.5, len(SECONDS))))


def test_realized_variance_is_unbiased_whatever_the_bounce():
    rng = np.random.default_rng(0)
    for spread in (0, 0.02):
        found = [bar(walk(rng) + spread * rng.choice([-1, 1], len(SECONDS))) for _ in range(200)]
        # Plain five-minute variance would be 2.6 times too large.
        assert np.mean(found, axis=0)[VARIANCE] == pytest.approx(1e-4, rel=0.06)


@pytest.mark.parametrize("place", [5, 1205])
def test_a_bad_print_is_no_part_of_the_bar_but_a_jump_that_holds_is(place):
    prices = walk(np.random.default_rng(1))
    bad = prices * np.where(np.arange(len(prices)) == place, 1.05, 1)
    assert bar(bad) == pytest.approx(bar(prices), rel=0.02)
    jumped = prices * np.where(np.arange(len(prices)) > 1205, 1.05, 1)
    assert bar(jumped)[VARIANCE] == pytest.approx(1e-4 + np.log(1.05) ** 2, rel=0.1)


def test_hours_leave_out_a_feed_that_is_silent_or_frozen():
    prices = walk(np.random.default_rng(2))
    frozen, live = np.where(SECONDS > 7200, prices[719], prices), np.abs(SECONDS - 9000) > 3600
    found = bar(prices), bar(frozen), bar(prices[live], SECONDS[live])
    assert [each[HOURS] for each in found] == pytest.approx([6.5, 2, 4.5], abs=0.05)


def test_the_chance_of_a_breach_is_twice_that_of_ending_beyond_it_and_is_calibrated():
    assert chance_of_passing(1.5, 4.0, 0.75, None) == pytest.approx(
        2 * stats.t.sf(1.5 / 0.6**0.5, 5)
    )
    chances, breached = simulated(250, seed=1).T
    for low, high in ((0.02, 0.1), (0.1, 0.4), (0.4, 1)):
        inside = (chances >= low) & (chances < high)
        assert breached[inside].mean() == pytest.approx(chances[inside].mean(), rel=0.25)
