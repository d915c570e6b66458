"""Run a driver on a case in a process of its own, and print tables."""

import io
import json
import os
import platform
import subprocess
import sys
import tarfile
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent
THREAD_VARIABLES = ("OMP", "OPENBLAS", "MKL", "NUMBA", "RAYON")


def case_file(name: str, folder: Path) -> Path:
    """The mesh of a case, made on first use."""
    path = folder / "cases" / f"{name}.npz"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(".part.npz")
        subprocess.run([sys.executable, HERE / "cases.py", name, draft], check=True)
        draft.replace(path)
    return path


def source_of(commit: str, folder: Path) -> Path:
    """A folder with the package and its examples at a git `commit`, made on first use."""
    name = subprocess.check_output(["git", "rev-parse", "--short=12", commit], cwd=ROOT, text=True)
    path = (folder / "commits" / name.strip()).resolve()
    if not path.exists():
        archive = subprocess.check_output(
            ["git", "archive", commit, "femdemag", "examples"], cwd=ROOT
        )
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(path.with_suffix(".part"), filter="data")
        path.with_suffix(".part").replace(path)
    return path


def measure(
    driver: str, case: Path | str, threads: int, *options: str, python: str = sys.executable,
    source: Path = ROOT, timeout: float = 1800,
) -> dict[str, Any]:  # fmt: skip
    """What a driver reports, or `failed`. Peak memory includes the driver's child processes.

    `source` is the folder from which it imports femdemag.
    """
    variables = {f"{name}_NUM_THREADS": str(threads) for name in THREAD_VARIABLES}
    variables["PYTHONPATH"] = str(source)
    command = [python, str(HERE / "drivers" / driver), str(case), *options]
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        child = psutil.Popen(command, stdout=out, stderr=err, env=os.environ | variables)
        if hasattr(child, "cpu_affinity"):  # JAX has no setting for its threads
            child.cpu_affinity(child.cpu_affinity()[:threads])
        peak, deadline = 0, time.monotonic() + timeout
        while child.poll() is None:
            with suppress(psutil.Error):
                family = [child, *child.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            if time.monotonic() > deadline or psutil.virtual_memory().percent > 93:
                child.kill()
                child.wait()
                return {"failed": "out of time or memory"}
            time.sleep(0.2)
        out.seek(0)
        err.seek(0)
        if child.returncode:
            return {"failed": err.read().strip().rpartition("\n")[2][:100] or "killed"}
        result = json.loads(out.read().strip().rpartition("\n")[2])
    return result | {"peak_mb": max(result["peak_mb"], peak / 2**20)}


def table(header: list[str], rows: list[list[str]]) -> str:
    """A Markdown table."""
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def hardware(threads: int) -> str:
    name = platform.processor() or platform.machine()
    with suppress(OSError, IndexError):
        name = Path("/proc/cpuinfo").read_text().split("model name\t: ")[1].partition("\n")[0]
    return f"{name}, {threads} thread(s), {psutil.virtual_memory().total / 2**30:.0f} GiB"
