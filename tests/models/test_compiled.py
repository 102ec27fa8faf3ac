"""The cache of compiled code."""

import importlib
import os
import pkgutil
import subprocess
import sys

from numba.core.dispatcher import Dispatcher

import models
from models.warm import compile_all

KERNEL = "from models.compiled import kernel\n\n@kernel\ndef double(x):\n    return 2 * x\n"
RUN = "import models; models.__path__.append('.'); from models.sample import *; print(double(21))"


def test_the_first_run_says_it_compiles_and_caches_even_where_the_source_is_read_only(tmp_path):
    (tmp_path / "sample.py").write_text(KERNEL)
    # A file in the folder's place stops even root from writing there.
    (tmp_path / "__pycache__").touch()
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(tmp_path / "home"))
    options = {"cwd": tmp_path, "env": environment, "capture_output": True, "text": True}
    first, second = (subprocess.run([sys.executable, "-c", RUN], **options) for _ in range(2))
    assert first.stdout == second.stdout == "42\n"
    assert "compiling" in first.stderr and second.stderr == ""


def test_warming_reaches_every_module_with_kernels():
    compile_all()
    for found in pkgutil.walk_packages(models.__path__, "models."):
        members = vars(importlib.import_module(found.name)).values()
        kernels = [m for m in members if isinstance(m, Dispatcher) and m.__module__ == found.name]
        assert not kernels or any(each.signatures for each in kernels), found.name
