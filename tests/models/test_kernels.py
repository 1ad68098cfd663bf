"""Kernels run whatever state numba's cache is in, and compiling is not charged to a caller's allowance."""

import os
import subprocess
import sys

import pytest

from models import interruption, kernels
from models.arrays import no_progress
from tests.processes import ROOT

PROGRAM = """
from models.kernels import kernel, subkernel

@subkernel
def twice(x):
    return 2 * x

@kernel("f8(f8)")
def outer(x):
    return twice(x) + 1

print(outer(3.0))
"""


def test_with_nowhere_to_write_a_kernel_runs_and_says_what_to_set(tmp_path):
    """A file stands where each of numba's folders would be, which stops even root."""
    (tmp_path / "program.py").write_text(PROGRAM)
    (blocked := tmp_path / "__pycache__").touch()
    env = os.environ | dict.fromkeys(("NUMBA_CACHE_DIR", "HOME", "XDG_CACHE_HOME"), str(blocked / "cache"))
    done = subprocess.run(
        [sys.executable, tmp_path / "program.py"], env=env | {"PYTHONPATH": str(ROOT)}, capture_output=True, text=True
    )
    assert (done.stdout, done.stderr.count("\n"), "NUMBA_CACHE_DIR" in done.stderr) == ("7.0\n", 1, True)


def test_an_allowance_ends_work_but_not_for_time_spent_compiling(monkeypatch):
    clock = [0.0]

    def slow_compiler(function, signature):
        clock[0] += 100
        return function

    monkeypatch.setattr(interruption.time, "thread_time", lambda: clock[0])
    monkeypatch.setattr(kernels, "_jit", slow_compiler)
    double = kernels.kernel("f8(f8)")(lambda x: 2 * x)
    with interruption.Allowance(1).spent():
        assert double(double(1.0)) == 4
        clock[0] += 2
        with pytest.raises(interruption.Interrupted):
            no_progress(0.5)
    no_progress(1.0)
