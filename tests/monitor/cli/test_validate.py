import subprocess
import sys

import pytest

from tests.monitor.cli.offline import refusal, run, weekdays

DAYS = weekdays(437)
PNL = [-1500.5 if day % 70 == 9 and day < 400 else 200.25 for day in range(437)]
CLEAN = "date,pnl,var,es\n" + "".join(
    f"{d},{p},1000.5,1400\n" for d, p in zip(DAYS, PNL, strict=True)
)


@pytest.fixture
def write(tmp_path):
    def write(text):
        (tmp_path / "f.csv").write_text(text, encoding="utf-8")
        return tmp_path / "f.csv"

    return write


def validate(path, *options):
    return run("validate", path, *options, "--format", "json").json


def with_columns(header, cells):
    first, *rest = CLEAN.splitlines()
    return "\n".join([f"{first},{header}", *(f"{row},{cell}" for cell in cells for row in rest)])


def test_six_exceedances_in_437_days_give_the_published_statistic(write):
    found = validate(write(CLEAN), "--level", "0.99")
    assert (found["observations"], found["exceedances"], found["zone"]) == (437, 6, "green")
    assert found["tests"]["kupiec"]["statistic"] == pytest.approx(0.5501, abs=1e-4)
    assert found["losses"]["quantile"] == pytest.approx(
        (6 * 0.99 * 500 + 431 * 0.01 * 1200.75) / 437
    )
    assert "6 of 437 days" in run("validate", write(CLEAN), "--level", 99).out


def test_losses_on_gross_exposure_are_unknown_without_it(write):
    assert validate(write(CLEAN), "--level", 99)["losses"]["lopez"] is None
    assert validate(write(CLEAN), "--level", 99, "--gross", "25_000")["losses"]["lopez"] == 6 * (
        1 + 2**2
    )
    assert validate(write(with_columns("gross", [50000])), "--level", 99)["losses"]["lopez"] == 12


FORMS = {
    "negative": CLEAN.replace(",1000.5,1400", ",-1000.5,-1400"),
    "accounting": CLEAN.replace("-1500.5", '"($1,500.50)"'),
    "german": CLEAN.replace(",", ";").replace(".", ","),
    "names": CLEAN.replace("date,pnl,var,es", "COB Date,P&L (USD),1-day VaR 99%,CVaR_0.99"),
    "losses": CLEAN.replace("pnl", "loss").replace("-1500", "1500").replace(",200", ",-200"),
    "newest first": "\n".join([CLEAN.split()[0], *CLEAN.split()[:0:-1]]),
    "another level beside": with_columns("VaR95", [1]).replace(",var,", ",VaR99,"),
    "a column of levels": with_columns("level", ["95%", "99%"]),
    "tomorrow's forecast": CLEAN + "2030-01-01,,1000,1400\n",
    "a repeated row": CLEAN + CLEAN.split()[5],
}


@pytest.mark.parametrize("form", FORMS)
def test_the_file_in_any_form_gives_the_same_score(write, form):
    assert validate(write(FORMS[form]), "--level", 99) == validate(write(CLEAN), "--level", 99)


@pytest.mark.parametrize(
    ("hypothetical", "actual"),
    [("pnl", "Actual P&L"), ("Hypothetical P&L", "APL"), ("pnl_hypo", "pnl_actual")],
)
def test_actual_pnl_is_tested_beside_the_hypothetical(write, hypothetical, actual):
    clean = validate(write(CLEAN), "--level", 99)
    path = write(
        with_columns(actual, [-9999]).replace("pnl", hypothetical, 1).removesuffix("-9999")
    )
    found = validate(path, "--level", 99)
    own = found.pop("actual")
    assert found == clean
    assert (own["observations"], own["exceedances"], own["zone"]) == (436, 436, "red")
    printed = run("validate", path, "--level", 99)
    assert "Actual P&L. Fails" in printed.out and "1 of 437 days have no actual" in printed.err
    (row,) = run("validate", path, "--level", 99, "--format", "csv").rows
    assert (row["exceedances"], row["actual_exceedances"]) == ("6", "436")


def test_start_and_end_choose_the_days_and_a_pass_with_no_exceedance_is_weak(write):
    found = validate(write(CLEAN), "--level", 99, "--start", DAYS[9], "--end", DAYS[79])
    assert (found["observations"], found["exceedances"]) == (71, 2)
    assert "weak evidence" in run("validate", write(CLEAN), "--level", 99, "--start", DAYS[360]).out
    assert "weak evidence" not in run("validate", write(CLEAN), "--level", 99).out
    assert DAYS[-1] in refusal("validate", write(CLEAN), "--level", 99, "--start", "2040-01-01")


def test_the_level_can_come_from_the_file(write):
    assert validate(write(FORMS["names"])) == validate(write(CLEAN), "--level", 99)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (CLEAN, "", "give --level"),
        (FORMS["names"], "--level 95", "no column 'var' at level 0.95"),
        (FORMS["a column of levels"], "--level 97.5", "levels 0.95, 0.99"),
        (
            CLEAN.replace("pnl", "x"),
            "--level 99",
            "no column 'pnl': its columns are date, x, var, es",
        ),
        (
            CLEAN.replace("1000.5", "-1000.5", 1),
            "--level 99",
            "line 2, column var: the sign differs",
        ),
        (CLEAN + f"{DAYS[0]},1,2,3\n", "--level 99", "line 439: 2020-01-06 comes again"),
        (with_columns("portfolio", ["a", "b"]), "--level 99", "choose one with --portfolio"),
        (CLEAN, "--level 99 --level 95", "takes one --level"),
    ],
    ids=range(8),
)
def test_a_mistake_gets_one_message(write, text, options, message):
    assert message in refusal("validate", write(text), *options.split())


@pytest.mark.parametrize(
    ("command", "unneeded"),
    [
        ("--help", "numpy scipy pandas numba arch"),
        ("models", "numpy scipy pandas numba arch"),
        ("validate f.csv --level 99", "scipy.stats pandas numba arch"),
    ],
)
def test_quick_commands_load_no_heavy_library(write, command, unneeded):
    script = (
        "import atexit, sys; from monitor.cli.main import main;"
        "atexit.register(lambda: print(*sys.modules, file=sys.stderr)); main()"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, *command.split()],
        cwd=write(CLEAN).parent, capture_output=True, text=True, check=True,
    )  # fmt: skip
    assert {"typer", *unneeded.split()} & set(done.stderr.split()) == {"typer"}
