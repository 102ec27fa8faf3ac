"""Figures and the names of tests, as the tables and the reports write them."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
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
SMALL = 0.05
"""A p-value below this is marked, and a verdict must answer for it."""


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


def shown_p_value(test: Mapping[str, Any]) -> float | None:
    return test.get("simulated_p_value", test["p_value"])


def objection(score: Mapping[str, Any]) -> str:
    """The tests that speak against forecasts which the gate has passed, if any do."""
    p_values = {name: shown_p_value(test) for name, test in score["tests"].items()}
    against = {name: p for name, p in p_values.items() if p is not None and p < SMALL}
    if not score["passed"] or not against:
        return ""
    listed = ", ".join(f"{TESTS[name][0]} ({chance(p)})" for name, p in against.items())
    low = " Its ES looks too low." * bool(against.keys() & {"mcneil_frey", "acerbi_szekely"})
    which = "this test speaks" if len(against) == 1 else "these tests speak"
    return f"Still, {which} against it: {listed}.{low}"


def mood(score: Mapping[str, Any], doubted: Sequence[str] = ()) -> str:
    """Good only for a pass that nothing else on the page speaks against."""
    clean = score["passed"] and score["zone"] == "green" and score["exceedances"]
    return (
        "bad"
        if score["failed"]
        else "good"
        if clean and not (objection(score) or doubted)
        else "wary"
    )


def untested(scores: Iterable[tuple[str, Mapping[str, Any]]]) -> list[str]:
    """Why tests could not be computed, each reason once."""
    owners: dict[tuple[str, str], list[str]] = {}
    for owner, score in scores:
        for name, test in score["tests"].items():
            if test["p_value"] is None:
                owners.setdefault((TESTS[name][0], test["reason"]), []).append(owner)
    return [f"No {test} test for {some(own)}: {why}." for (test, why), own in owners.items()]


def some(names: Sequence[str]) -> str:
    """A few names in a sentence."""
    if len(names) > 4:
        return f"{', '.join(names[:3])} and {len(names) - 3} more"
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def intraday_advice(with_bars: Collection[str], how: str) -> list[str]:
    """For a history with bars that no model reads."""
    if not with_bars:
        return []
    return [
        f"the history has ranges or realized variances of {some(sorted(with_bars))}, which usually "
        f"give a better forecast than closes alone: try {how}"
    ]
