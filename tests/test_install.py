"""The wheel, as a user would install and run it."""

import json
import os
import re
import subprocess
import sys
import tomllib

import pytest

from tests.desks import MON, TUE, closes, write_desk, write_lines
from tests.support import ROOT


def test_the_wheel_runs_the_demo_from_a_folder_with_the_users_own_models_py(tmp_path):
    target, work = tmp_path / "installed", tmp_path / "work"
    install = [
        sys.executable,
        "-m",
        "pip",
        "install",
        "--quiet",
        "--no-deps",
        "--target",
        target,
        ROOT,
    ]
    subprocess.run(install, check=True, capture_output=True)
    work.mkdir()
    for name in ("models", "streams", "monitor"):
        (work / f"{name}.py").write_text("raise SystemExit('the wrong module was imported')")
    variables = os.environ | {
        "PYTHONPATH": str(target),
        "NUMBA_CACHE_DIR": str(tmp_path / "compiled"),
    }
    done = subprocess.run(
        [target / "bin/tailwatch", "demo"], cwd=work, env=variables, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "compiling" in done.stderr and "Replaying 2008" in done.stderr
    # The day that Congress first voted down the bank rescue.
    assert "2008-09-29  long" in done.stdout and "Backtest verdicts" in done.stdout
    assert sorted(path.name for path in work.iterdir()) == ["models.py", "monitor.py", "streams.py"]
    packaged = {
        path.relative_to(target)
        for name in ("models", "monitor", "streams")
        for path in (target / name).rglob("*")
    }
    source = {
        p.relative_to(ROOT)
        for p in (ROOT / "monitor").rglob("*")
        if p.is_file() and p.suffix != ".pyc"
    }
    assert source <= packaged
    assert (target / "tailwatch/py.typed").exists() and (target / "monitor/py.typed").exists()
    hidden = subprocess.run(
        [sys.executable, "-c", "import tailwatch"],
        cwd=work,
        env=variables,
        capture_output=True,
        text=True,
    )
    assert "models.py hides Tailwatch's own package 'models'" in hidden.stderr


def test_the_image_gets_every_package_of_the_wheel():
    build = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["hatch"]["build"]
    copied, allowed = (ROOT / "deploy/Dockerfile").read_text(), (ROOT / ".dockerignore").read_text()
    for name in build["targets"]["wheel"]["packages"]:
        assert f"COPY {name} /source/{name}\n" in copied and f"!{name}\n" in allowed


@pytest.mark.long
def test_it_works_with_the_lowest_versions_that_it_allows(tmp_path, deployment):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    floors = (re.fullmatch(r"(\S+?)>=([\d.]+)(,.*)?", each) for each in project["dependencies"])
    lowest = [f"{found[1]}=={found[2]}" for found in floors if found]
    assert len(lowest) > 15
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "old"], check=True)
    python, command = tmp_path / "old/bin/python", tmp_path / "old/bin/tailwatch"
    alone = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}

    def run(*words):
        done = subprocess.run(words, cwd=tmp_path, env=alone, capture_output=True, text=True)
        assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
        return done.stdout

    run(sys.executable, "-m", "pip", "--python", python, "install", "--no-compile", ROOT, *lowest)
    assert "backtest" in run(command, "--help") and "--weights" in run(command, "risk", "--help")
    settings = {"top": deployment.toml, "model": "ewma", "calendar": "XLON"}
    desk = write_desk(tmp_path, {"A": 100.0}, {"A": 10}, **settings)
    options = "--window", "100", "--model", "ewma", "--report", "report.html"
    assert "ewma" in run(command, "backtest", "history.csv", *options)
    ticks = write_lines(tmp_path / "ticks.jsonl", closes(MON, A=97))
    events = map(json.loads, run(command, "replay", desk, ticks).splitlines())
    assert [e["data"]["pnl"] for e in events if e["type"] == "tailwatch.result"] == [-30]
    run(command, "feed", desk, ticks, "--close")
    worker = deployment.start(desk, command=(command,), env={"PYTHONPATH": ""})
    worker.trusts(check=lambda status: status["day"] == TUE)
    assert worker.metrics().values("var")
    assert worker.log.index("compiling") < worker.log.index("is open")
