"""A verdict is good only if no test on its page speaks against it."""

import pytest

from monitor.report.fit_verdict import fit_verdict
from monitor.report.wording import DIAGNOSTICS, TESTS, mood, objection


def summary(law="normal", **changed):
    def tests(own):
        usual = dict.fromkeys(DIAGNOSTICS, 0.5) | {"adf": 0.0, "phillips_perron": 0.0}
        return {"residuals": {name: {"p_value": own.get(name, p)} for name, p in usual.items()}}

    joint = {name: {"p_value": changed.get(name, 0.5)} for name in ("levels", "squares")}
    series = {
        symbol: {"params": {}, "law": law, "diagnostics": tests(changed if symbol == "C" else {})}
        for symbol in "ABCDEFGH"
    }
    return {"converged": True, "series": series, "portmanteau": {"residuals": joint}}


@pytest.mark.parametrize("p", [0.04, 0.005, 1e-5])
@pytest.mark.parametrize("test", [*DIAGNOSTICS, "levels", "squares"])
def test_any_test_of_the_residuals_can_take_a_fits_green_away(test, p):
    found = fit_verdict(summary(**{test: 0.3 if test in ("adf", "phillips_perron") else p}))
    assert found.mood == "wary"
    clustering = test in ("arch_lm", "ljung_box_squares", "squares")
    assert ("no sign of volatility clustering" in found.sentences[0]) != clustering


def test_a_fit_is_green_if_nothing_objects_and_a_t_law_needs_no_normal_residuals():
    assert fit_verdict(summary()).mood == fit_verdict(summary("t", jarque_bera=0.0)).mood == "good"
    assert fit_verdict(summary(), ["A"]).mood == "wary"


@pytest.mark.parametrize("test", TESTS)
def test_any_test_can_take_a_backtests_green_away(test):
    tests = {name: {"p_value": 0.5} for name in TESTS}
    score = {"passed": True, "failed": [], "zone": "green", "exceedances": 3, "tests": tests}
    assert mood(score) == "good"
    assert mood(score | {"exceedances": 0}) == mood(score, ["A"]) == "wary"
    tests[test]["p_value"] = 0.03
    assert mood(score) == "wary" and f"{TESTS[test][0]} (0.030)" in objection(score)
