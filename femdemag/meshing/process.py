"""Run a Gmsh job in a child process.

Gmsh is global state, replaces the Ctrl-C handler, writes to standard output and can crash or
hang. In a child process none of that reaches the caller.
"""

import os
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from ..errors import FemdemagError, MeshingError


def run_job(job: str, arguments: dict[str, Any], timeout: float) -> Any:
    """Call `job` ("module.function" inside this package) with `arguments` in a child process.

    Raises MeshingError if the child crashes or takes more than `timeout` seconds.
    """
    with tempfile.TemporaryDirectory(prefix="femdemag-") as name:
        folder = Path(name)
        (folder / "job").write_bytes(pickle.dumps((job, arguments)))
        root = str(Path(__file__).parents[2])
        paths = os.pathsep.join([*filter(None, sys.path), root])
        with open(folder / "log", "wb") as output:
            try:
                status = subprocess.run(
                    [sys.executable, "-P", "-m", "femdemag.meshing.worker", name],
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=output,
                    env={**os.environ, "PYTHONPATH": paths, "OPENBLAS_NUM_THREADS": "1"},
                    timeout=timeout,
                ).returncode
            except subprocess.TimeoutExpired:
                raise MeshingError(
                    f"Gmsh did not finish within {timeout:.0f} s and was stopped. "
                    "Simplify the geometry or choose a larger mesh size."
                ) from None
        if status != 0 or not (folder / "result").exists():
            last = (folder / "log").read_text(errors="replace").strip()[-300:]
            raise MeshingError(
                f"Gmsh crashed (exit status {status}{': ' + last if last else ''}). "
                "Repair the geometry or try another mesh size."
            )
        result = pickle.loads((folder / "result").read_bytes())
    if isinstance(result, FemdemagError):
        raise result
    return result
