"""A score as one row of a CSV table."""

from collections.abc import Mapping
from typing import Any

from monitor.report.wording import TESTS

_SIMULATED = (*list(TESTS)[:5], "mcneil_frey")


def score_row(score: Mapping[str, Any]) -> dict[str, object]:
    """The same columns for every score, empty where a figure isn't known."""
    row = {key: score[key] for key in ("observations", "exceedances", "zone", "passed")}
    row["failed"] = " ".join(score["failed"])
    row |= {f"{name}_loss": value for name, value in score["losses"].items()}
    for name, test in score["tests"].items():
        keys = ["statistic", "p_value", *["simulated_p_value"] * (name in _SIMULATED)]
        row |= {f"{name}_{key}": test.get(key) for key in keys}
    return row
