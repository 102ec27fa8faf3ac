"""The cache of compiled code."""

import importlib
import os
import pkgutil
import subprocess
import sys

from numba.core.dispatcher import Dispatcher

import models
from models.warm import compile_all
from tests.support import ROOT

KERNEL = (
    "from models.numerics.compiled import kernel\n\n@kernel\ndef double(x):\n    return 2 * x\n"
)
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
    """A kernel that others call is compiled into them, and may have no signature of its own."""
    compile_all()
    names = [found.name for found in pkgutil.walk_packages(models.__path__, "models.")]
    members = [each for name in names for each in vars(importlib.import_module(name)).values()]
    kernels = [each for each in members if isinstance(each, Dispatcher)]
    reached = list({each for each in kernels if each.signatures})
    for kernel in reached:
        called = map(kernel.py_func.__globals__.get, kernel.py_func.__code__.co_names)
        reached += [each for each in called if isinstance(each, Dispatcher) and each not in reached]
    assert {each.__module__ for each in reached} == {each.__module__ for each in kernels}


SHARED = """
import os, pathlib, sys, time
from models.numerics.compilation import Compilation, assist

def exercise(name):
    with open("log", "a") as log:
        print(name, file=log)
    if name == "fatal" and not os.path.exists("died"):
        pathlib.Path("died").touch()
        os._exit(1)
    time.sleep(0.1)

every = {name: lambda name=name: exercise(name) for name in ("a", "b", "fatal", "c")}
assist(every) if sys.argv[1:] else Compilation("sample", every).finish()
"""


def test_processes_share_each_exercise_once_and_take_over_from_one_that_dies(tmp_path):
    (tmp_path / "sample.py").write_text(SHARED)
    paths = {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONPATH": f"{tmp_path}{os.pathsep}{ROOT}"}
    command, options = [sys.executable, "sample.py"], {"cwd": tmp_path, "env": os.environ | paths}
    both = [subprocess.Popen(command, **options) for _ in range(2)]
    assert 0 in [each.wait(120) for each in both]
    later = subprocess.run(command, check=True, capture_output=True, **options)
    assert later.stderr == b""
    assert sorted((tmp_path / "log").read_text().split()) == ["a", "b", "c", "fatal", "fatal"]
