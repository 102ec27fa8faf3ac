"""A fit with its diagnostics, as one document for JSON, the tables and the report."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from models.core.returns import Floats, Returns
from models.describe.diagnostics import diagnose, hosking
from models.describe.report import CopulaReport, FitReport
from models.screening import daily_values
from monitor.report.wording import DIAGNOSTICS, UNKNOWN, chance, counted, figure

Summary = dict[str, Any]
Grid = tuple[list[str], list[list[str]]]
"""A header and rows of text."""

_MOST_PAIRS = 45
_MOMENTS = ("mean", "deviation", "skewness", "kurtosis")


def summarize(model: str, report: FitReport, returns: Returns) -> Summary:
    stages = {"returns": daily_values(returns)}
    if report.residuals is not None:
        stages["residuals"] = report.residuals
    series = {}
    for column, symbol in enumerate(report.symbols):
        own = report.series.get(symbol)
        series[symbol] = {
            "loglik": own and own.loglik,
            "converged": own and bool(own.converged),
            "recursion": own and own.recursion,
            "candidates": own.candidates if own else {},
            "law": own and own.law,
            "params": own.params if own else {},
            "errors": own.errors if own else {},
            "tails": {
                side: {key: value for key, value in vars(tail).items() if key != "excesses"}
                for side, tail in (own.tails if own else {}).items()
            },
            "diagnostics": {stage: _diagnosis(table[:, column]) for stage, table in stages.items()},
        }
    return {
        "model": model,
        "observations": report.observations,
        "loglik": report.loglik,
        "aic": report.aic,
        "bic": report.bic,
        "converged": bool(report.converged),
        "params": report.params,
        "errors": report.errors,
        "series": series,
        "copula": report.copula and _copula(report.copula, report.symbols),
        "portmanteau": {
            stage: {"levels": hosking(table).as_json(), "squares": hosking(table**2).as_json()}
            for stage, table in stages.items()
            if len(report.symbols) > 1
        },
    }


def criteria(summary: Summary) -> str:
    names = {"loglik": "log-likelihood", "aic": "AIC", "bic": "BIC"}
    known = [
        f"{name} {summary[key]:,.2f}" for key, name in names.items() if summary[key] is not None
    ]
    return ", ".join([counted(summary["observations"], "return"), *known])


def grids(summary: Summary) -> dict[str, Grid]:
    """The summary as titled tables of text. One with no rows is left out."""
    series = summary["series"].items()
    owners = [("(joint)", summary), *series]
    tests = [name for name, _ in DIAGNOSTICS.values()]
    stages = [(s, stage, d) for s, one in series for stage, d in one["diagnostics"].items()]
    copula = summary["copula"] or {"family": "", "tail_dependence": [], "correlations": []}
    pairs = math.comb(len(series), 2)
    cut = f", for the {_MOST_PAIRS} closest of {pairs:,} pairs" * (pairs > _MOST_PAIRS)
    when = " on the next day" * ("b" in summary["params"])
    choices = [(s, "volatility", one["recursion"], one["candidates"]) for s, one in series]
    choices.append(("(joint)", "copula", copula["family"], copula.get("candidates", {})))
    found = {
        "What auto chose, by the lowest AIC": (
            ["Series", "Candidate", "AIC", "Chosen"],
            [
                [owner, f"{name} {part}", f"{aic:,.2f}", "yes" * (name == chosen)]
                for owner, part, chosen, candidates in choices
                for name, aic in sorted(candidates.items(), key=lambda item: item[1])
            ],
        ),
        "Parameters, with robust standard errors": (
            ["Series", "Parameter", "Estimate", "Std. error", "t"],
            [
                [owner, name, figure(value, 6), *_error(value, one["errors"].get(name))]
                for owner, one in owners
                for name, value in one["params"].items()
            ],
        ),
        "Generalized Pareto tails": (
            ["Series", "Tail", "Threshold", "Beyond it", "ξ", "β"],
            [
                [symbol, side, figure(t["threshold"]), str(t["exceedances"])]
                + [figure(t[key]) for key in ("xi", "beta")]
                for symbol, one in series
                for side, t in one["tails"].items()
            ],
        ),
        f"Correlations of the {copula['family']} copula{when}{cut}": (
            ["Series", "With", "Correlation"],
            [[*pair["pair"], f"{pair['correlation']:.3f}"] for pair in copula["correlations"]],
        ),
        f"Tail dependence of the {copula['family']} copula{cut}": (
            ["Series", "With", "Lower", "Upper"],
            [
                [*pair["pair"], f"{pair['lower']:.3f}", f"{pair['upper']:.3f}"]
                for pair in copula["tail_dependence"]
            ],
        ),
        "Moments": (
            ["Series", "Of", *map(str.capitalize, _MOMENTS)],
            [[s, stage, *(figure(d[key]) for key in _MOMENTS)] for s, stage, d in stages],
        ),
        "Diagnostics: p-values before and after filtering": (
            ["Series", "Of", *tests],
            [[s, stage, *(chance(d[t]["p_value"]) for t in DIAGNOSTICS)] for s, stage, d in stages],
        ),
        "Hosking's portmanteau: p-values": (
            ["Series", "Of", "Levels", "Squares"],
            [
                ["(joint)", stage, *(chance(test["p_value"]) for test in both.values())]
                for stage, both in summary["portmanteau"].items()
            ],
        ),
    }
    return {title: grid for title, grid in found.items() if grid[1]}


def closest_pairs(strength: Floats, most: int) -> list[tuple[int, int]]:
    """The pairs of columns with the largest entries of a symmetric matrix, largest first."""
    pairs = [(i, j) for i in range(len(strength)) for j in range(i + 1, len(strength))]
    known = [pair for pair in pairs if strength[pair] == strength[pair]]
    return sorted(known, key=lambda pair: -strength[pair])[:most]


def _diagnosis(values: Floats) -> dict[str, Any]:
    found = diagnose(values)
    return found.moments | {name: outcome.as_json() for name, outcome in found.tests.items()}


def _copula(copula: CopulaReport, symbols: tuple[str, ...]) -> Mapping[str, Any]:
    matrix = np.zeros((0, 0)) if copula.correlation is None else copula.correlation
    return {
        "family": copula.family,
        "loglik": copula.loglik,
        "candidates": copula.candidates,
        "correlations": [
            {"pair": [symbols[i], symbols[j]], "correlation": float(matrix[i, j])}
            for i, j in closest_pairs(np.abs(matrix), _MOST_PAIRS)
        ],
        "tail_dependence": [
            {
                "pair": [symbols[i], symbols[j]],
                "lower": float(copula.lower[i, j]),
                "upper": float(copula.upper[i, j]),
            }
            for i, j in closest_pairs(copula.lower + copula.upper, _MOST_PAIRS)
        ],
    }


def _error(value: float, error: float | None) -> list[str]:
    return [figure(error, 3), f"{value / error:.2f}" if error else UNKNOWN]
