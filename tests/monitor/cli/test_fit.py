import numpy as np
import pytest
from scipy import stats

from tests.monitor.cli.offline import market, refusal, run, weekdays, write_prices
from tests.support import market_file

PRICES = market(801)
RETURNS = np.diff(np.log(PRICES["A"])).tolist()


def fit(*args):
    return run("fit", *args, "--format", "json").json


def test_the_published_garch_benchmark():
    """Fiorentini, Calzolari and Panattoni (1996)."""
    found = fit(
        market_file("reference/dem2gbp.csv"), "--returns", "--model", "garch", "--window", 1974
    )
    series = found["series"]["DEM2GBP"]
    published = {"mu": -0.00619041, "omega": 0.0107613, "alpha": 0.153134, "beta": 0.805974}
    assert series["params"] == pytest.approx(published, rel=1e-4)
    assert found["loglik"] == pytest.approx(-1106.608, abs=1e-3)
    assert found["aic"] == pytest.approx(2 * 1106.608 + 8, abs=2e-3)


def test_filtering_takes_the_clustering_out(tmp_path):
    path = write_prices(tmp_path / "p.csv", **PRICES)
    found = fit(path, "--model", "dcc")
    assert (found["model"], found["converged"], set(found["params"])) == ("dcc", True, {"a", "b"})
    series = found["series"]["A"]
    assert abs(series["params"]["alpha"] - 0.12) < 3 * series["errors"]["alpha"]
    before, after = (series["diagnostics"][stage] for stage in ("returns", "residuals"))
    assert before["arch_lm"]["p_value"] < 0.001 < 0.05 < after["arch_lm"]["p_value"]
    assert before["jarque_bera"]["statistic"] == pytest.approx(stats.jarque_bera(RETURNS)[0])
    assert "leaves no sign of volatility clustering" in run("fit", path, "--model", "dcc").out
    assert "ignores that volatility clusters" in run("fit", path, "--model", "historical").out
    rows = run("fit", path, "--model", "dcc", "--format", "csv").rows
    (alpha,) = (row for row in rows if (row["series"], row["name"]) == ("A", "alpha"))
    assert float(alpha["error"]) == series["errors"]["alpha"]


FORMS = {
    "one column": "A\n" + "\n".join(map(str, RETURNS)),
    "no header": "\n".join(map(str, RETURNS)),
    "decimal comma": "A\n" + "\n".join(str(r).replace(".", ",") for r in RETURNS),
    "titles, units and notes": "Returns\n\nA;note\n(%);\n" + "\n".join(f"{r};ok" for r in RETURNS),
    "row numbers": ",A\n" + "\n".join(f"{i},{r}" for i, r in enumerate(RETURNS)),
    "dated, newest first": "date,A\n"
    + "\n".join(f"{d},{r}" for d, r in zip(weekdays(800)[::-1], RETURNS[::-1], strict=True)),
}


@pytest.mark.parametrize("form", FORMS)
def test_returns_need_no_dates(tmp_path, form):
    (tmp_path / "A.csv").write_text(FORMS[form])
    done = run(
        "fit",
        tmp_path / "A.csv",
        "--returns",
        "--model",
        "normal",
        "--window",
        500,
        "--format",
        "json",
    )
    assert list(done.json["series"]) == ["A"]
    assert done.json["series"]["A"]["params"]["mu"] == pytest.approx(np.mean(RETURNS[-500:]))
    assert "only the last 500 of 800 returns" in done.err


@pytest.mark.parametrize("first", ["about 0.5,1.5", "inf,1.5", "1.5,oops"])
def test_a_bad_first_row_of_returns_is_not_taken_for_the_header(tmp_path, first):
    (tmp_path / "r.csv").write_text(f"A,B\n{first}\n" + "0.1,0.2\n" * 50)
    assert "line 2" in refusal("fit", tmp_path / "r.csv", "--returns", "--model", "normal")
