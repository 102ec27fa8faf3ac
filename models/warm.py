"""Compiling every kernel ahead of time, so that an image can ship with its cache full."""

import numpy as np

from models.catalogue import parse_spec
from models.contract import Day
from models.exposures import Exposures
from models.returns import Returns

# Between them these reach every kernel.
_SPECS = ("default", "caviar", "garch", "dcc:corrected=true")


def compile_all() -> None:
    """Fit and forecast a small made-up book with models that use all the compiled code."""
    values = 0.01 * np.random.default_rng(0).standard_t(5, (300, 2))
    returns = Returns.from_values(("A", "B"), values, np.ones(2, dtype=bool))
    exposures = Exposures.linear(np.array([1.0, -0.5]), returns.logs)
    for spec in _SPECS:
        fitted = parse_spec(spec).fit(returns).step(Day(values[0]))
        fitted.forecast(Day(values[1], 0.5)).risk(exposures, (0.99,), detail=True)
