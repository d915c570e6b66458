"""`femdemag compile`, and compiling ahead of a solve."""

import os
import subprocess
import sys
import time
from functools import partial

import numba
import pytest
from cli_support import command  # noqa: F401

from femdemag.base.ahead import compiling_ahead

JOBS = """
import logging, numpy as np, femdemag as fd
logging.basicConfig()
for order in (1, 2):
    solver = fd.DemagSolver(fd.shapes.cylinder(1, 1.5, 0.4), order=order)
    solution = solver.solve(np.sin)
    solution.flux_density_at([0, 0, 1]), solution.field_error_at([0, 0, 1]), solution.energy_error
    solver.fields([np.sin] * 8)
solver.solve(fd.SoftMagnet(100), (0, 0, 1)).force_error()
"""


def compiles_after_the_command(**variables):
    environment = os.environ | variables
    subprocess.run([sys.executable, "-m", "femdemag", "compile"], env=environment, check=True)
    done = subprocess.run([sys.executable, "-c", JOBS], env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr
    return b"Compiling" in done.stderr


@pytest.mark.slow
def test_after_the_command_the_usual_jobs_compile_nothing(tmp_path):
    assert not compiles_after_the_command(NUMBA_CACHE_DIR=str(tmp_path))


def test_the_command_reports(command):  # noqa: F811
    assert "cached" in command("compile").out


def test_other_processes_start_only_once_something_is_compiled(tmp_path):
    exercises = [
        partial(os.mkdir, tmp_path / "no" / "folder"),
        partial(os.mkdir, tmp_path / "done"),
    ]
    asked = []
    with compiling_ahead(lambda: asked.append(True) or exercises, 1):
        assert not asked
        for value in (1, 1.0):
            assert numba.njit(lambda x: 2 * x)(value) == 2
        deadline = time.monotonic() + 120
        while not (tmp_path / "done").exists() and time.monotonic() < deadline:
            time.sleep(0.02)
    assert asked == [True]
    assert (tmp_path / "done").exists()  # the failure before it did no harm
