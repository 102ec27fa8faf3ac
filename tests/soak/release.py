"""The first release, out of this repository's history, for workers to be upgraded from."""

import io
import subprocess
import tarfile

from tests.support import ROOT

FIRST_RELEASE = "9c14a67"


def first_release(folder):
    """The folder to put on PYTHONPATH, or None in a copy that lacks the history."""
    command = ["git", "-C", ROOT, "archive", FIRST_RELEASE, "models", "monitor", "streams"]
    done = subprocess.run(command, capture_output=True)
    if done.returncode:
        return None
    with tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive:
        archive.extractall(folder / "release", filter="data")
    return folder / "release"
