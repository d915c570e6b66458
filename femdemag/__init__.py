"""Demagnetizing and stray fields of magnets on unstructured meshes.

>>> import femdemag as fd
>>> magnet = fd.shapes.box(10, mesh_size=5, unit="mm")
>>> solution = fd.DemagSolver(magnet).solve([0, 0, 1.2 / fd.MU0])  # 1.2 T, in A/m
>>> print(f"{solution.flux_density_at([0, 0, 0])[2]:.3f} T")  # two thirds of that
0.800 T
"""

import importlib
from typing import TYPE_CHECKING, Any

from ._version import __version__ as __version__
from .base.errors import ConvergenceError as ConvergenceError
from .base.errors import EmbeddingError as EmbeddingError
from .base.errors import FemdemagError as FemdemagError
from .base.errors import FemdemagWarning as FemdemagWarning
from .base.errors import FileError as FileError
from .base.errors import InputError as InputError
from .base.errors import MeshingError as MeshingError
from .base.errors import StepError as StepError
from .base.errors import TooLargeError as TooLargeError
from .base.units import MU0 as MU0

if TYPE_CHECKING:
    from . import shapes as shapes
    from . import states as states
    from .api.assembly import combine as combine
    from .api.magnet import Magnet as Magnet
    from .api.magnetization import read_magnetization as read_magnetization
    from .api.results import load as load
    from .api.solution import Solution as Solution
    from .api.solver import DemagSolver as DemagSolver
    from .materials.laws import PermanentMagnet as PermanentMagnet
    from .materials.laws import SoftMagnet as SoftMagnet
    from .materials.operating import OperatingPoint as OperatingPoint
    from .materials.table import material as material
    from .methods.hybrid.scheme import Hybrid as Hybrid
    from .methods.truncated import Truncated as Truncated
    from .studies.batch.job import Job as Job
    from .studies.batch.run import Batch as Batch
    from .studies.batch.run import run_batch as run_batch
    from .studies.frames import Frames as Frames
    from .studies.frames import read_frames as read_frames
    from .studies.refinement import solve_to_tolerance as solve_to_tolerance
    from .studies.regularized import RegularizedSolution as RegularizedSolution
    from .studies.regularized import solve_regularized as solve_regularized
    from .studies.series import Series as Series
    from .studies.series import solve_series as solve_series
    from .studies.tensor import demag_tensor as demag_tensor
    from .studies.tensor import principal_factors as principal_factors

# Loaded on first use, so that importing the package loads no Gmsh, VTK or compiled kernel.
_HOMES = {
    "Batch": "studies.batch.run",
    "DemagSolver": "api.solver",
    "Frames": "studies.frames",
    "Hybrid": "methods.hybrid.scheme",
    "Job": "studies.batch.job",
    "Magnet": "api.magnet",
    "OperatingPoint": "materials.operating",
    "PermanentMagnet": "materials.laws",
    "RegularizedSolution": "studies.regularized",
    "Series": "studies.series",
    "SoftMagnet": "materials.laws",
    "Solution": "api.solution",
    "Truncated": "methods.truncated",
    "combine": "api.assembly",
    "demag_tensor": "studies.tensor",
    "load": "api.results",
    "material": "materials.table",
    "principal_factors": "studies.tensor",
    "read_frames": "studies.frames",
    "read_magnetization": "api.magnetization",
    "run_batch": "studies.batch.run",
    "solve_regularized": "studies.regularized",
    "solve_series": "studies.series",
    "solve_to_tolerance": "studies.refinement",
}
_MODULES = ("shapes", "states")

__all__ = [
    "MU0",
    "ConvergenceError",
    "EmbeddingError",
    "FemdemagError",
    "FemdemagWarning",
    "FileError",
    "InputError",
    "MeshingError",
    "StepError",
    "TooLargeError",
]
__all__ += [*_HOMES, *_MODULES]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f".{name}", __name__)
    if name in _HOMES:
        return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
    raise AttributeError(f"module 'femdemag' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__"])
