"""Tests of what a model should have taken out of a series: memory, clustering and fat tails."""

import math
import warnings
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from models.backtest.result import Outcome
from models.core.returns import Floats

LAGS = 10
_MIN_VALUES = 3 * LAGS
_SERIES_TESTS = (
    "jarque_bera",
    "adf",
    "phillips_perron",
    "arch_lm",
    "ljung_box",
    "ljung_box_squares",
)


@dataclass(frozen=True)
class Diagnosis:
    """A series' moments and tests. A normal law has a kurtosis of 3; NaN is not defined."""

    moments: dict[str, float]
    tests: dict[str, Outcome]


def diagnose(values: Floats) -> Diagnosis:
    """Diagnose the values that are not NaN, in their order."""
    values = values[~np.isnan(values)]
    count = len(values)
    moments = dict.fromkeys(("mean", "deviation", "skewness", "kurtosis", "min", "max"), math.nan)
    if count > 1:
        moments |= {"mean": values.mean(), "deviation": values.std(ddof=1)}
        moments |= {"min": values.min(), "max": values.max()}
    if count < _MIN_VALUES or np.ptp(values) == 0:
        reason = f"needs at least {_MIN_VALUES} values" if count < _MIN_VALUES else "it is constant"
        return Diagnosis(moments, dict.fromkeys(_SERIES_TESTS, Outcome(reason=reason)))
    z = (values - values.mean()) / values.std()
    skewness, kurtosis = float(np.mean(z**3)), float(np.mean(z**4))
    outcomes = (
        Outcome.chi_square(count * (skewness**2 / 6 + (kurtosis - 3) ** 2 / 24), 2),
        *unit_root(z),
        arch_lm(z),
        ljung_box(z),
        ljung_box(z**2),
    )
    moments |= {"skewness": skewness, "kurtosis": kurtosis}
    return Diagnosis(moments, dict(zip(_SERIES_TESTS, outcomes, strict=True)))


def ljung_box(values: Floats) -> Outcome:
    """Q = n(n + 2)·Σ ρ_k²/(n - k) over LAGS autocorrelations (Ljung and Box 1978)."""
    centred, count = values - values.mean(), len(values)
    if (total := centred @ centred) <= 1e-20 * (values @ values):
        return Outcome(reason="it is constant")
    terms = ((centred[k:] @ centred[:-k] / total) ** 2 / (count - k) for k in range(1, LAGS + 1))
    return Outcome.chi_square(count * (count + 2) * sum(terms), LAGS)


def arch_lm(residuals: Floats) -> Outcome:
    """n·R² of the squares on a constant and LAGS of their own lags (Engle 1982)."""
    table = sliding_window_view(residuals**2, LAGS + 1)
    table = table - table.mean(axis=0)
    today, past = table[:, -1], table[:, :-1]
    if today @ today <= 1e-20 * np.sum(residuals**4):
        return Outcome(reason="its squares are constant")
    explained = past @ np.linalg.lstsq(past, today)[0]
    return Outcome.chi_square(len(today) * (explained @ explained) / (today @ today), LAGS)


def unit_root(values: Floats) -> list[Outcome]:
    """The augmented Dickey-Fuller test (lags by AIC) and Phillips-Perron's, with a constant.

    A small p-value says that the series is stationary, as returns should be.
    """
    from arch.unitroot import ADF, PhillipsPerron
    from arch.utility.exceptions import InfeasibleTestException

    outcomes = []
    for test in (ADF(values, max_lags=LAGS), PhillipsPerron(values, lags=LAGS)):
        try:
            with warnings.catch_warnings(action="error", category=RuntimeWarning):
                outcomes.append(Outcome(float(test.stat), float(test.pvalue)))
        except (InfeasibleTestException, np.linalg.LinAlgError, RuntimeWarning):
            outcomes.append(Outcome(reason="its lags are collinear"))
    return outcomes


def hosking(table: Floats) -> Outcome:
    """Q = n²·Σ tr(C_k' C_0⁻¹ C_k C_0⁻¹)/(n - k) for several series (Hosking 1980).

    It uses the days on which all have a value, and has LAGS·rank² degrees of freedom.
    """
    table = table[~np.isnan(table).any(axis=1)]
    count = len(table)
    if count < max(_MIN_VALUES, 5 * table.shape[1]):
        return Outcome(reason="needs 5 complete days for each series, and 30 in all")
    centred = table - table.mean(axis=0)
    spreads = centred.std(axis=0)
    left, sizes, _ = np.linalg.svd(centred / np.where(spreads > 0, spreads, 1), full_matrices=False)
    white = left[:, sizes > 1e-7 * math.sqrt(count)]
    if not white.size:
        return Outcome(reason="every series is constant")
    terms = (np.sum((white[k:].T @ white[:-k]) ** 2) / (count - k) for k in range(1, LAGS + 1))
    return Outcome.chi_square(count**2 * sum(terms), LAGS * white.shape[1] ** 2)
