"""Compiling kernels ahead of their use, on several cores.

An exercise is a small made-up job that calls some kernels with the types that real work does.
Those with the most to compile come first, and share no kernel, so they can run side by side.
"""

import sys
from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from models.catalogue import parse_spec
from models.contract import Day
from models.core.bars import VARIANCE, no_bars
from models.core.exposures import Exposures
from models.core.returns import Returns
from models.numerics.compilation import Compilation, Exercise, assist


def _returns(width: int) -> Returns:
    values = 0.01 * np.random.default_rng(0).standard_t(5, (300, width))
    bars = no_bars(*values.shape)
    noise = np.random.default_rng(1).lognormal(0, 0.5, values.shape)
    bars[..., VARIANCE] = 1e-4 * noise + values**2
    names = [f"{column:02}" for column in range(width)]
    return replace(Returns.from_values(names, values, np.ones(width, dtype=bool)), bars=bars)


def _margins() -> None:
    from models.tails.semiparametric import LossTail
    from models.volatility.fit import fit_series

    LossTail.of(fit_series(_returns(1).values[:, 0].copy(), "gjr", "t", "constant").z)


def _correlations() -> None:
    from models.covariance.estimation import Form, TargetedLikelihood

    likelihood = TargetedLikelihood(100 * _returns(2).values, Form(composite=True))
    likelihood.objective(np.array([0.02, 0.0, 0.9, 0.0]))


def _bars() -> None:
    from models.intraday.measures import Scales

    returns = _returns(1)
    assert returns.bars is not None
    Scales.through(returns.values, returns.bars, returns.spans.astype(float))


def _history() -> None:
    from models.default.filtered import FilteredHistory
    from models.tails.weighted import WeightedTail

    returns = _returns(2)
    exposures = Exposures.linear(np.ones(2), returns.logs)
    FilteredHistory().fit(returns).forecast().risk(exposures, (0.99,), detail=True)
    WeightedTail(returns.values[:, 0]).focus((0.01,))


def _pricing() -> None:
    from models.pricing.american import american
    from models.pricing.black import Contracts, Underlyings
    from models.pricing.curves import Flows, ZeroCurve
    from models.pricing.surfaces import Grid

    one, table = np.ones(1), np.ones((1, 1))
    option = Contracts(-one, one, one, np.zeros(1, np.intp), table, table / 20, 0 * table)
    american(option, Underlyings.of(table))
    Grid.of(one, one).vols(table, one, table)
    bond = Flows.of([(one, one)])
    ZeroCurve.from_par(bond, table / 20).values(bond)


def _flat_tail() -> None:
    """One whose shape is at its bound, which Newton's method alone doesn't reach."""
    from models.tails.gpd import fit_gpd

    fit_gpd(np.linspace(0.1, 1, 10))


def _model(spec: str, width: int = 2) -> None:
    returns = _returns(width)
    exposures = Exposures.linear(np.linspace(1, -0.5, width), returns.logs)
    fitted = parse_spec(spec).fit(returns).step(Day(returns.values[0]))
    fitted.forecast(Day(returns.values[1], 0.5)).risk(exposures, (0.99,), detail=True)


EXERCISES: dict[str, Exercise] = {
    "margins": _margins,
    "pricing": _pricing,
    "correlations": _correlations,
    "bars": _bars,
    "history": _history,
    "flat-tail": _flat_tail,
    "egarch": partial(_model, "garch:vol=egarch"),
    **{
        spec: partial(_model, spec) for spec in ("default", "intraday", "caviar", "realized", "dcc")
    },
    "corrected": partial(_model, "dcc:corrected=true"),
    "wide": partial(_model, "copula:family=gaussian,draws=1024", 33),
}
"""Between them these reach every kernel."""

NARROW_BOOK = ("margins", "correlations", "bars", "history", "flat-tail", "default", "intraday")
"""What a few linear instruments need, under `default` and `intraday`."""


def start_compiling(names: Iterable[str] = EXERCISES) -> Compilation:
    """Start on what the cache lacks for these exercises. If it is full, this costs nothing."""
    return Compilation("models.warm", {name: EXERCISES[name] for name in names})


def compile_all() -> None:
    """Fill the cache, and load every kernel into this process."""
    start_compiling().finish()
    for exercise in EXERCISES.values():
        exercise()


if __name__ == "__main__":
    assist({name: EXERCISES[name] for name in sys.argv[1:]})
