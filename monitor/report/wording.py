"""Figures and the names of tests, as the tables and the reports write them."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

TESTS = {
    "kupiec": ("Kupiec", "Is VaR exceeded as often as its level says?"),
    "independence": ("Independence", "Is an exceedance as likely after one as after none?"),
    "conditional_coverage": (
        "Conditional coverage",
        "Are exceedances both as many as promised and independent?",
    ),
    "dynamic_quantile": ("Dynamic quantile", "Are exceedances impossible to foresee?"),
    "duration": ("Duration", "Are the waits between exceedances without memory?"),
    "mcneil_frey": ("McNeil-Frey", "Is ES high enough on the days that exceed VaR?"),
    "acerbi_szekely": ("Acerbi-Székely", "Does ES cover the number and size of exceedances?"),
    "berkowitz": ("Berkowitz", "Is the whole forecast law right?"),
}
DIAGNOSTICS = {
    "jarque_bera": ("Jarque-Bera", "not normal"),
    "adf": ("ADF", "stationary"),
    "phillips_perron": ("Phillips-Perron", "stationary"),
    "arch_lm": ("ARCH-LM", "volatility clusters"),
    "ljung_box": ("Ljung-Box", "autocorrelated"),
    "ljung_box_squares": ("Ljung-Box, squares", "volatility clusters"),
}
"""Each test's name, and what a small p-value says of the series."""
LOSSES = {"quantile": "quantile", "fz0": "FZ0", "lopez": "Lopez", "sener": "Şener"}
UNKNOWN = "-"


def percent(level: float) -> str:
    return f"{level * 100:.6g}%"


def figure(value: float | None, digits: int = 4) -> str:
    """A number to so many significant digits, keeping all of a large one's whole part."""
    if value is None or not math.isfinite(value):
        return UNKNOWN
    if 10 ** (digits - 1) <= abs(value) < 1e15:
        return f"{value:,.0f}"
    return f"{value:#.{digits}g}".rstrip(".") if value else "0"


def amounts(values: Iterable[float | None], digits: int = 4) -> list[str]:
    """Numbers that are compared with each other, all with the largest one's decimals."""
    known = [None if value is None or not math.isfinite(value) else value for value in values]
    largest = max((abs(value) for value in known if value is not None), default=0.0)
    decimals = max(digits - 1 - math.floor(math.log10(largest)), 0) if largest else 0
    if decimals > 10 or largest >= 1e15:
        return [figure(value, digits) for value in known]
    return [UNKNOWN if value is None else f"{value:z,.{decimals}f}" for value in known]


def chance(p_value: float | None) -> str:
    if p_value is None:
        return UNKNOWN
    return "<0.001" if p_value < 0.001 else f"{p_value:.3f}"


def gate(score: Mapping[str, Any]) -> str:
    """The gate's decision in a few words."""
    if score["failed"]:
        return "fails " + ", ".join(
            TESTS[name][0] if name == "kupiec" else TESTS[name][0].lower()
            for name in score["failed"]
        )
    return "passes" if score["passed"] else "too few days"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
