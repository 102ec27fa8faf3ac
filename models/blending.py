"""Averaging the quantiles of several forecasts."""

from collections.abc import Sequence
from typing import Any

from models.contract import Risk

_AMOUNTS = ("var", "es", "var_parts", "es_parts", "var_error", "es_error")


def blended(forecasts: Sequence[Sequence[Risk]], weights: Sequence[float]) -> list[Risk]:
    """Weighted means, level by level. They are the VaR and ES of the mean quantile function."""
    return [
        Risk(
            level=risks[0].level,
            reason=next((risk.reason for risk in risks if risk.reason), None),
            **{name: _mean([getattr(risk, name) for risk in risks], weights) for name in _AMOUNTS},
        )
        for risks in zip(*forecasts, strict=True)
    ]


def _mean(amounts: list[Any], weights: Sequence[float]) -> Any:
    total = 0
    for weight, amount in zip(weights, amounts, strict=True):
        if amount is None:
            return None
        total = total + weight * amount
    return total
