"""A record of forecasts and what followed, scored by every test and loss."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from models.backtest import coverage, losses
from models.backtest.berkowitz import berkowitz
from models.backtest.duration import duration
from models.backtest.dynamic_quantile import MIN_DAYS, dynamic_quantile
from models.backtest.gate import failed_tests
from models.backtest.result import Outcome
from models.backtest.shortfall import acerbi_szekely, mcneil_frey
from models.backtest.simulation import right_model
from models.core.returns import Floats

Score = dict[str, Any]
NEVER_EXCEEDED = " With no exceedance a pass is weak evidence: a VaR far too high passes too."


def score(
    pnl: ArrayLike,
    var: ArrayLike,
    es: ArrayLike | None,
    level: float,
    *,
    gross: ArrayLike | None = None,
    probabilities: ArrayLike | None = None,
) -> Score:
    """Score consecutive days, as plain values that are ready for JSON.

    `gross` is each day's gross exposure and `probabilities` the forecast chance of a P&L no
    higher than the day's. They and `es` may be NaN where unknown. A day with no P&L or VaR
    is left out. `passed` is the gate's decision, None while there are too few days for one,
    and `failed` names the gate's tests that reject.
    """
    given = [np.asarray(np.nan if x is None else x, dtype=np.float64) for x in (pnl, var, es)]
    given += [np.asarray(np.nan if x is None else x, np.float64) for x in (gross, probabilities)]
    table = np.array(np.broadcast_arrays(*given))
    table[np.isinf(table)] = np.nan
    # Absurd amounts overflow; the figures that they spoil come out as None.
    with np.errstate(all="ignore"):
        return _score(level, *table[:, ~np.isnan(table[:2]).any(axis=0)])


def verdict(score: Score, level: float, unit: str = "day") -> str:
    """What a score means, in one plain sentence. `unit` is what one forecast covers."""
    days, count = score["observations"], score["exceedances"]
    expected = days * (1 - level)
    if days == 0:
        return f"No verdict yet: no {unit} has been scored."
    decimals = (expected < 100) + (expected < 0.1)
    facts = (
        f"the loss exceeded the {level * 100:g}% VaR on {count:,} of {days:,} "
        f"{unit}{'s' * (days != 1)}, where about {expected:,.{decimals}f} would be expected"
    )
    if score["passed"] is None:
        return f"Too few {unit}s to judge: {facts}."
    if "kupiec" in score["failed"]:
        return f"Fails, {'understating' if count > expected else 'overstating'} risk: {facts}."
    if "independence" in score["failed"]:
        return f"Fails: {facts}, and one such {unit} changed the odds of the next too much."
    if score["failed"]:
        return f"Fails: {facts}, and those {unit}s could be foreseen from earlier ones or the VaR."
    if score["zone"] != "green":
        return f"Passes, but in the {score['zone']} zone: {facts}."
    return f"Passes: {facts}.{NEVER_EXCEEDED * (count == 0)}"


def _score(
    level: float, pnl: Floats, var: Floats, es: Floats, gross: Floats, probabilities: Floats
) -> Score:
    hits = pnl < -var
    days, count = len(hits), int(np.count_nonzero(hits))
    known = es > 0
    tail = pnl[known], var[known], es[known]
    rate, clustering = coverage.kupiec(count, days, level), coverage.independence(hits)
    tests = {
        "kupiec": rate,
        "independence": clustering,
        "conditional_coverage": coverage.conditional_coverage(rate, clustering),
        "dynamic_quantile": dynamic_quantile(hits, var, level),
        "duration": duration(hits),
        "mcneil_frey": mcneil_frey(*tail),
        "acerbi_szekely": acerbi_szekely(*tail, level),
        "berkowitz": berkowitz(probabilities),
    }
    failed: list[str] = []
    if days >= MIN_DAYS:
        placed = right_model(days, level).place(tests, count, var)
        for name, place in placed.items():
            tests[name] = replace(tests[name], simulated_p_value=place.p_value)
        failed = failed_tests(placed)
    totals = {
        "quantile": losses.quantile_loss(pnl, var, level).sum() / np.float64(days),
        "fz0": losses.fz0_loss(pnl, var, es, level).sum() / np.float64(days),
        "lopez": np.nan if np.isnan(gross).all() else losses.lopez_loss(pnl, var, gross).sum(),
        "sener": losses.sener_loss(pnl, var, gross, level),
    }
    return {
        "observations": days,
        "exceedances": count,
        "zone": coverage.traffic_light(count, days, level),
        "passed": not failed if days >= MIN_DAYS else None,
        "failed": failed,
        "losses": {name: float(x) if math.isfinite(x) else None for name, x in totals.items()},
        "tests": {name: _finite(outcome).as_json() for name, outcome in tests.items()},
    }


def _finite(outcome: Outcome) -> Outcome:
    if math.isfinite((outcome.statistic or 0.0) + (outcome.p_value or 0.0)):
        return outcome
    return Outcome(reason="the amounts are too far apart in size to compute with")
