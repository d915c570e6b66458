"""The child's side of `process.run_job`: start Gmsh and run one job."""

import importlib
import os
import tempfile
from typing import Any

from ...base.errors import FemdemagError, MeshingError

SYSTEM_PACKAGES = "libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libgomp1"


def run(job: str, arguments: dict[str, Any]) -> Any:
    """The result of `job` ("module.function" in this folder), run in an empty folder."""
    os.chdir(tempfile.mkdtemp())  # inside the child's own, which its parent removes
    start_gmsh()
    module, function = job.rsplit(".", 1)
    try:
        return getattr(importlib.import_module(f".{module}", __package__), function)(**arguments)
    except FemdemagError:
        raise
    except Exception as error:  # Gmsh reports every failure as a plain Exception
        raise MeshingError(
            f"Gmsh failed: {error}. Repair the geometry or try another mesh size."
        ) from None


def start_gmsh() -> None:
    """Start a silent Gmsh with its default options."""
    try:
        import gmsh

        gmsh.initialize(readConfigFiles=False, interruptible=False)
    except (ImportError, OSError, AttributeError) as error:
        raise MeshingError(
            f"Gmsh cannot be loaded ({error}). It needs `pip install gmsh pygmsh` and, on Debian "
            f"or Ubuntu, `sudo apt-get install {SYSTEM_PACKAGES}`."
        ) from None
    gmsh.option.setNumber("General.Terminal", 0)
