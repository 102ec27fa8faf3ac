import numpy as np
import pytest
from scipy import stats

from tests.monitor.cli.offline import market, refusal, run, weekdays, write_prices
from tests.support import tailwatch

PRICES = market(400, "ABC")


@pytest.fixture
def prices(tmp_path):
    return write_prices(tmp_path / "p.csv", **PRICES)


def risk(*args):
    return run("risk", *args, "--format", "json").json["risk"]


def test_the_historical_es_of_losses_1_to_100_is_98(tmp_path):
    losses = np.random.default_rng(0).permutation(np.arange(1, 101))
    path = write_prices(tmp_path / "p.csv", A=np.concatenate([[0], -np.cumsum(losses)]))
    options = "--positions A=1 --returns-of A=difference --model historical --level 95"
    assert risk(path, *options.split())[0]["es"] == pytest.approx(98)


def test_normal_var_and_its_contributions_are_the_closed_form(prices):
    options = "--positions b=-20,A=30 --returns-of A=difference,B=difference --window 250"
    (found,) = risk(prices, *options.split(), "--model", "normal", "--level", "97.5%")
    moves, held = np.diff([PRICES["B"], PRICES["A"]])[:, -250:], np.array([-20, 30])
    covariance = np.cov(moves)
    slopes = stats.norm.ppf(0.975) * covariance @ held / np.sqrt(held @ covariance @ held)
    parts = held * (slopes - moves.mean(axis=1))
    assert (found["level"], list(found["contributions"])) == (0.975, ["B", "A"])
    assert found["var"] == pytest.approx(parts.sum())
    assert [part["var"] for part in found["contributions"].values()] == pytest.approx(
        parts, rel=1e-4
    )


@pytest.mark.parametrize("kind", ["log", "difference"])
def test_positions_are_weights_of_their_last_value(prices, kind):
    common = prices, "--model", "historical", "--returns-of", f"A={kind}"
    weights = f"A={100 * PRICES['A'][-1]},B={-50 * PRICES['B'][-1]}"
    by_weight = [one["var"] for one in risk(*common, "--weights", weights)]
    assert [one["var"] for one in risk(*common, "--positions", "A=100,B=-50")] == pytest.approx(
        by_weight
    )


def test_the_default_reports_its_simulation_error_and_adds_up(prices):
    low, high = risk(prices)
    assert (low["model"], low["level"], high["level"]) == ("default", 0.95, 0.99)
    assert 0 < high["var_error"] < 0.01 * high["var"] < 0.01 * high["es"]
    assert sum(part["es"] for part in high["contributions"].values()) == pytest.approx(high["es"])
    assert "Simulation error" in run("risk", prices).out


def test_a_normal_laws_spread_grows_with_the_root_of_the_horizon(prices):
    common = prices, "--model", "normal", "--positions", "A=1", "--returns-of", "A=difference"
    one, nine = (risk(*common, "--horizon", days)[0] for days in (1, 9))
    assert nine["es"] - nine["var"] == pytest.approx(3 * (one["es"] - one["var"]))


def test_end_forecasts_that_day_from_the_days_before(prices, tmp_path):
    cut = write_prices(tmp_path / "cut.csv", **{s: closes[:300] for s, closes in PRICES.items()})
    assert risk(prices, "--model", "ewma", "--end", weekdays(301)[-1]) == risk(
        cut, "--model", "ewma"
    )


def test_an_old_price_a_gap_and_a_short_history_are_warned_of(tmp_path):
    stale = np.concatenate([PRICES["B"][:-3], [np.nan] * 3])
    path = write_prices(tmp_path / "p.csv", A=PRICES["A"], B=stale)
    rows = path.read_text().splitlines()
    path.write_text("\n".join(rows[:100] + rows[130:]))
    warnings = run("risk", path, "--model", "ewma").err
    days = weekdays(400)
    assert f"B has no price on {days[-1]}: its last is of {days[-4]}" in warnings
    assert f"no prices between {days[98]} and {days[129]}" in warnings
    assert "369 returns, fewer than the window of 1,000" in warnings


def test_a_users_names_stay_text(tmp_path):
    names = {"[bold]x[/bold]": PRICES["A"], "=cmd|y": PRICES["B"], "\x1b[2Jz": PRICES["C"]}
    common = "risk", write_prices(tmp_path / "p.csv", **names), "--model", "ewma"
    table = run(*common).out
    assert "[bold]x[/bold]" in table
    assert "\x1b" not in table
    assert run(*common, "--format", "csv").rows[2]["symbol"] == "'=cmd|y"
    assert list(risk(*common[1:], "--weights", "=cmd|y=1")[0]["contributions"]) == ["=cmd|y"]


def test_a_terminal_that_knows_only_ascii_gets_a_table(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    path = write_prices(tmp_path / "p.csv", **{"Société": PRICES["A"]})
    assert "Soci?t?" in tailwatch("prices", path, "--format", "table").stdout
    assert tailwatch("prices", path, encoding="utf-8").stdout.startswith("date,Société\n")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--weights A=1,D=1", "no instrument 'D'; they have A, B, C"),
        ("--weights A=1,a=2", "names a twice"),
        ("--weights A=0,6,B=0,4", "commas separate the pairs"),
        ("--weights A=1,000", "commas separate the pairs"),
        ("--weights 0.5,0.5", "expected SYMBOL=VALUE"),
        ("--weights A=nan", "'nan' is not a number"),
        ("--weights A=0", "holds nothing"),
        ("--weights A=1 --positions A=1", "not both"),
        ("--returns-of A=simple", "log or difference"),
        ("--level 0.01", "a level is a confidence"),
        ("--level 100", "a level is a confidence"),
        ("--model garhc", "did you mean 'garch'"),
        ("--window 5 --model garch", "has 5 returns"),
        ("--end 01/02/2021", "day or month first"),
        ("--end 1999-01-01", "the prices start on 2020-01-06"),
    ],
)
def test_a_mistake_gets_one_message(prices, options, message):
    assert message in refusal("risk", prices, *options.split())


def test_a_window_past_the_limit_is_refused(prices):
    assert "100000" in run("risk", prices, "--window", 10**9, status=2).err
