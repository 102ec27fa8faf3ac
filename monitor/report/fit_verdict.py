"""What a fit comes to, in plain sentences that follow from every test of its residuals."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from monitor.report.wording import SMALL, some

_CLUSTERING = ("arch_lm", "ljung_box_squares")
_UNIT_ROOT = ("adf", "phillips_perron")
_JOINT = "the series taken together"


@dataclass(frozen=True)
class Verdict:
    """`mood` is good, wary or bad. The first of the `sentences` is the verdict itself."""

    mood: str
    sentences: list[str]


def fit_verdict(summary: dict[str, Any], doubted: Sequence[str] = ()) -> Verdict:
    """It is good only if no test objects, and no instrument's prices are `doubted`."""
    series = summary["series"]
    if any(one["law"] == "own" for one in series.values()):
        lead = "This model gives its parameters but no residuals, so only a backtest can judge it."
        doubts = (
            [f"The prices of {some(doubted)} are in doubt: see the warnings."] if doubted else []
        )
        return Verdict("wary", [lead, *doubts])
    filtered = any("residuals" in one["diagnostics"] for one in series.values())
    stage = "residuals" if filtered else "returns"

    def p_values(tests: Sequence[str], joint: str = "") -> list[tuple[str, float]]:
        found = [(s, one["diagnostics"][stage][t]) for s, one in series.items() for t in tests]
        if together := summary["portmanteau"].get(stage, {}).get(joint):
            found.append((_JOINT, together))
        return [(owner, test["p_value"]) for owner, test in found if test["p_value"] is not None]

    clustering = p_values(_CLUSTERING, "squares")
    clustered, clear = _rejected(clustering)
    if not summary["converged"]:
        lead = "Don't rely on this fit: the search for its parameters did not converge."
    elif clear and not filtered:
        lead = f"This model ignores that volatility clusters, as it does in {some(clustered)}."
    elif clear:
        lead = f"The fit converged, but volatility still clusters in {some(clustered)}."
    elif clustered:
        lead = (
            f"The fit converged, but volatility may still cluster in {some(clustered)}. Among "
            f"{len(clustering)} tests, that could be chance."
        )
    elif not clustering:
        lead = "The fit converged, on returns too few or too still to be tested."
    else:
        lead = ""
    objections = _objections(summary, stage, p_values)
    if doubted:
        objections.insert(0, f"The prices of {some(doubted)} are in doubt: see the warnings.")
    good = not lead and not objections
    if not lead:
        lead = "The fit converged, and leaves no sign of volatility clustering"
        lead += "." if good else ", but there are other doubts."
    allowed = [s for s in _rejected(p_values(["jarque_bera"]))[0] if _heavy_tailed(summary, s)]
    remarks = (
        [f"The {stage} of {some(allowed)} are not normal, nor need they be."] if allowed else []
    )
    mood = "good" if good else "wary" if summary["converged"] else "bad"
    last = "Only a backtest shows whether the forecasts hold."
    return Verdict(mood, [lead, *objections, *remarks, last])


def _objections(summary: dict[str, Any], stage: str, p_values: Any) -> list[str]:
    notes, series = [], summary["series"]
    memory, clear = _rejected(p_values(["ljung_box"], "levels"))
    if own := [symbol for symbol in memory if symbol != _JOINT]:
        verb = "are" if clear else "may be"
        notes.append(f"The {stage} of {some(own)} {verb} autocorrelated; mean=ar may help.")
    if _JOINT in memory:
        notes.append(
            f"One series' {stage} foretell another's or its own, as when markets close at "
            "different hours; mean=var may help."
        )
    if heavy := [
        s for s in _rejected(p_values(["jarque_bera"]))[0] if not _heavy_tailed(summary, s)
    ]:
        notes.append(f"The {stage} of {some(heavy)} are not normal, so the tails need care.")
    if wandering := list(dict.fromkeys(s for s, p in p_values(_UNIT_ROOT) if p >= SMALL)):
        notes.append(f"The {stage} of {some(wandering)} may not be stationary, as prices aren't.")
    if flat := [s for s, one in series.items() if (one["params"].get("nu") or 9) < 3]:
        notes.append(f"The tails of {some(flat)} are very heavy: ν is below 3.")
    return notes


def _rejected(p_values: list[tuple[str, float]]) -> tuple[list[str], bool]:
    """Who has a small p-value, the smallest first, and whether that passes Bonferroni's bound."""
    small = sorted((p, owner) for owner, p in p_values if p < SMALL)
    owners = list(dict.fromkeys(owner for _, owner in small))
    return owners, bool(small) and small[0][0] < SMALL / len(p_values)


def _heavy_tailed(summary: dict[str, Any], symbol: str) -> bool:
    """Whether the model gives a series other tails than the normal law's."""
    return summary["series"][symbol]["law"] not in ("normal", None)
