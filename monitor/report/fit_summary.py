"""A fit with its diagnostics, as one document for JSON, the tables and the report."""

from collections.abc import Mapping
from typing import Any

from models.diagnostics import diagnose, hosking
from models.report import CopulaReport, FitReport
from models.returns import Floats, Returns
from models.screening import daily_values
from monitor.report.wording import DIAGNOSTICS, UNKNOWN, chance, counted, figure

Summary = dict[str, Any]
Grid = tuple[list[str], list[list[str]]]
"""A header and rows of text."""

SOUND = "The fit converged, and leaves no sign of volatility clustering."
_SIZE = 0.05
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


def findings(summary: Summary) -> list[str]:
    """What the fit comes to, in plain sentences; the first is the verdict."""
    series = summary["series"]
    filtered = {s: one["diagnostics"].get("residuals") for s, one in series.items()}
    stage = "residuals" if any(filtered.values()) else "returns"

    def rejecting(*tests: str, stage: str = stage) -> list[str]:
        """With Bonferroni's bound, so that a wide book isn't blamed for chance."""
        size = _SIZE / (len(series) * len(tests))
        found = {s: one["diagnostics"][stage] for s, one in series.items()}
        p_values = {s: [one[test]["p_value"] for test in tests] for s, one in found.items()}
        return [s for s, ps in p_values.items() if any(p is not None and p < size for p in ps)]

    clustered, memory = rejecting("arch_lm", "ljung_box_squares"), rejecting("ljung_box")
    if not summary["converged"]:
        notes = ["Don't rely on this fit: the search for its parameters did not converge."]
    elif clustered and stage == "returns":
        notes = [f"This model ignores that volatility clusters, as it does in {_some(clustered)}."]
    elif clustered:
        notes = [f"The fit converged, but volatility still clusters in {_some(clustered)}."]
    elif any(
        one["diagnostics"][stage]["arch_lm"]["p_value"] is not None for one in series.values()
    ):
        notes = [SOUND]
    else:
        notes = ["The fit converged, on returns too few or too still to be tested."]
    if memory:
        notes.append(f"The {stage} of {_some(memory)} are autocorrelated; mean=ar may help.")
    if heavy := [s for s in rejecting("jarque_bera") if "nu" not in series[s]["params"]]:
        notes.append(f"The {stage} of {_some(heavy)} are not normal, so the tails need care.")
    if flat := [s for s, one in series.items() if (one["params"].get("nu") or 9) < 3]:
        notes.append(f"The tails of {_some(flat)} are very heavy: ν is below 3.")
    return [*notes, "Only a backtest shows whether the forecasts hold."]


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
    copula = summary["copula"] or {"family": "", "tail_dependence": []}
    found = {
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
        f"Tail dependence of the {copula['family']} copula": (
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
    return {
        "family": copula.family,
        "loglik": copula.loglik,
        "candidates": copula.candidates,
        "tail_dependence": [
            {
                "pair": [symbols[i], symbols[j]],
                "lower": float(copula.lower[i, j]),
                "upper": float(copula.upper[i, j]),
            }
            for i, j in closest_pairs(copula.lower + copula.upper, 45)
        ],
    }


def _error(value: float, error: float | None) -> list[str]:
    return [figure(error, 3), f"{value / error:.2f}" if error else UNKNOWN]


def _some(symbols: list[str]) -> str:
    if len(symbols) > 4:
        return f"{', '.join(symbols[:3])} and {len(symbols) - 3} more"
    return " and ".join(filter(None, [", ".join(symbols[:-1]), symbols[-1]]))
