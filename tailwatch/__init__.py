"""Tailwatch from Python: pandas or paths in, results with DataFrames out.

    prices = tailwatch.read_prices("history.csv")
    tailwatch.risk(prices, positions={"A": 100}, levels=[0.99]).table

Keywords are named like the commands' options. Bad input raises `InputError`, and a doubt about a
figure is a `TailwatchWarning`.
"""

import importlib
import typing

from tailwatch._hidden import refuse_hidden_packages

refuse_hidden_packages()

__all__ = [
    "BacktestResult",
    "FitResult",
    "InputError",
    "OptimizationResult",
    "PortfolioModel",
    "RiskResult",
    "TailwatchWarning",
    "ValidationResult",
    "backtest",
    "fit",
    "optimize",
    "read_prices",
    "replay",
    "risk",
    "validate",
]

if typing.TYPE_CHECKING:
    from models.portfolio.user_model import PortfolioModel
    from monitor.analysis.backtest import BacktestResult, backtest
    from monitor.analysis.fit import FitResult, fit
    from monitor.analysis.notes import TailwatchWarning
    from monitor.analysis.optimize import OptimizationResult, optimize
    from monitor.analysis.prices import read_prices
    from monitor.analysis.replay import replay
    from monitor.analysis.risk import RiskResult, risk
    from monitor.analysis.validate import ValidationResult, validate
    from monitor.errors import InputError
else:
    # Each is loaded on first use, since the numerical libraries take a second.
    _HOMES = {
        "InputError": "monitor.errors",
        "BacktestResult": "monitor.analysis.backtest",
        "FitResult": "monitor.analysis.fit",
        "OptimizationResult": "monitor.analysis.optimize",
        "PortfolioModel": "models.portfolio.user_model",
        "RiskResult": "monitor.analysis.risk",
        "TailwatchWarning": "monitor.analysis.notes",
        "ValidationResult": "monitor.analysis.validate",
        "backtest": "monitor.analysis.backtest",
        "fit": "monitor.analysis.fit",
        "optimize": "monitor.analysis.optimize",
        "read_prices": "monitor.analysis.prices",
        "replay": "monitor.analysis.replay",
        "risk": "monitor.analysis.risk",
        "validate": "monitor.analysis.validate",
    }

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'tailwatch' has no attribute {name!r}")
        return getattr(importlib.import_module(_HOMES[name]), name)

    def __dir__() -> list[str]:
        return __all__
