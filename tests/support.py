"""What tests in every folder need: the real market files, and a way to run the command."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
MARKET_DATA = Path(os.environ.get("TAILWATCH_MARKET_DATA", ROOT.parent / "shared" / "data"))
TAILWATCH = str(Path(sys.executable).with_name("tailwatch"))


def market_file(name):
    """A real market file. They can't be redistributed, so a test skips where they are absent."""
    if not MARKET_DATA.is_dir():
        pytest.skip("the real market files are absent: set TAILWATCH_MARKET_DATA to their folder")
    return MARKET_DATA / name


def missing(reason):
    """Skip a test for want of a program, except in CI, where that is a failure."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def tailwatch(*args, check=True, **options):
    """Run the installed command as a user would."""
    done = subprocess.run([TAILWATCH, *map(str, args)], capture_output=True, text=True, **options)
    assert "Traceback" not in done.stderr, done.stderr
    assert not check or done.returncode == 0, done.stderr
    return done
