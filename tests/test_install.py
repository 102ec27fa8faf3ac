"""The wheel, as a user would install and run it."""

import os
import subprocess
import sys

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
