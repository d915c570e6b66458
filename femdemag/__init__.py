"""Demagnetizing and stray fields of magnets on unstructured meshes.

>>> import femdemag as fd
>>> magnet = fd.shapes.cylinder(radius=5, height=2, mesh_size=0.5, unit="mm")
>>> solution = fd.DemagSolver(magnet).solve([0, 0, 1e6])
"""

import importlib
from typing import TYPE_CHECKING, Any

from ._version import __version__ as __version__
from .errors import FemdemagError as FemdemagError
from .errors import FemdemagWarning as FemdemagWarning
from .units import MU0 as MU0

if TYPE_CHECKING:
    from . import shapes as shapes
    from . import states as states
    from .analysis.batch import run_batch as run_batch
    from .analysis.batch_job import Job as Job
    from .analysis.refinement import solve_to_tolerance as solve_to_tolerance
    from .analysis.series import read_frames as read_frames
    from .analysis.series import solve_series as solve_series
    from .analysis.tensor import demag_tensor as demag_tensor
    from .analysis.tensor import principal_factors as principal_factors
    from .io.magnetization import read_magnetization as read_magnetization
    from .magnet import Magnet as Magnet
    from .methods.hybrid import Hybrid as Hybrid
    from .methods.truncated import Truncated as Truncated
    from .regularized import solve_regularized as solve_regularized
    from .results import load as load
    from .solution import Solution as Solution
    from .solver import DemagSolver as DemagSolver

# Loaded on first use, so that importing the package loads no Gmsh, VTK or compiled kernel.
_HOMES = {
    "DemagSolver": "solver",
    "Hybrid": "methods.hybrid",
    "Job": "analysis.batch_job",
    "Magnet": "magnet",
    "Solution": "solution",
    "Truncated": "methods.truncated",
    "demag_tensor": "analysis.tensor",
    "load": "results",
    "principal_factors": "analysis.tensor",
    "read_frames": "analysis.series",
    "read_magnetization": "io.magnetization",
    "run_batch": "analysis.batch",
    "solve_regularized": "regularized",
    "solve_series": "analysis.series",
    "solve_to_tolerance": "analysis.refinement",
}
_MODULES = ("shapes", "states")

__all__ = ["MU0", "FemdemagError", "FemdemagWarning"]
__all__ += [*_HOMES, *_MODULES]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f".{name}", __name__)
    if name in _HOMES:
        return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
    raise AttributeError(f"module 'femdemag' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__"])
