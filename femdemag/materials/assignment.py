"""Take apart what stands for M: its fixed part, and the material of each region."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..base.errors import InputError
from ..base.types import FloatArray
from ..base.units import MU0
from ..base.validation import real_array
from ..magnetization.forms import Given
from ..magnetization.functions import evaluate
from ..mesh.mesh import Mesh
from .laws import Material, PermanentMagnet


def separated(M: Any, mesh: Mesh) -> tuple[Given, dict[int, Material]]:
    """The magnetization at H = 0, and the materials by region number."""
    if isinstance(M, Material):
        if not _has_directions(M):
            return _remanence(M, mesh), dict.fromkeys(mesh.region_numbers, M)
        M = {None: M}
    if not isinstance(M, Mapping):
        return M, {}
    fixed: dict[Any, Any] = {}
    materials: dict[int, Material] = {}
    for key, part in (pair for item in M.items() for pair in _by_direction(*item, mesh)):
        if key in fixed:
            raise InputError(f"M gives region {key!r} twice. Keep one.")
        if isinstance(part, Material):
            materials |= dict.fromkeys(mesh.numbers_of([key]), part)
        fixed[key] = _remanence(part, mesh) if isinstance(part, Material | None) else part
    return fixed, materials


def are_permeable(materials: Mapping[int, Material]) -> bool:
    """Whether any of the `materials` responds to a field."""
    return any(material.mu_r != 1 for material in materials.values())


def fixed_parts(M: Any) -> list[Any]:
    """The magnetizations and directions in `M`, each in a form other than a dict."""
    if isinstance(M, Mapping):
        return [own for part in M.values() for own in fixed_parts(part)]
    if isinstance(M, PermanentMagnet):
        return fixed_parts(M.direction)
    return [] if isinstance(M, Material | None) else [M]


def _has_directions(part: object) -> bool:
    return isinstance(part, PermanentMagnet) and isinstance(part.direction, Mapping)


def _by_direction(key: Any, part: Any, mesh: Mesh) -> list[tuple[Any, Any]]:
    """The pair, or one for each region to which its magnet gives a direction."""
    if not _has_directions(part):
        return [(key, part)]
    named = set(mesh.numbers_of(list(part.direction))) if part.direction else set()
    own = set(mesh.region_numbers if key is None else mesh.numbers_of([key]))
    if key is not None and named != own:
        raise InputError(
            f"The magnet {key!r} has the regions {sorted(own)}, but directions for "
            f"{sorted(named)}. Give a direction for each of its regions, and for no other."
        )
    return [(name, replace(part, direction=value)) for name, value in part.direction.items()]


def _remanence(material: Material | None, mesh: Mesh) -> Any:
    if not isinstance(material, PermanentMagnet):
        return np.zeros(mesh.dim)
    strength = material.Br / MU0
    if callable(material.direction):
        return partial(_along_function, material.direction, strength)
    return _along(real_array(material.direction, "direction"), strength)


def _along_function(direction: Any, strength: float, points: FloatArray) -> FloatArray:
    return _along(evaluate(direction, np.atleast_2d(points), "direction"), strength, points.shape)


def _along(
    vectors: FloatArray, strength: float, shape: tuple[int, ...] | None = None
) -> FloatArray:
    """Vectors of this `strength`. Single ones may be zero, as on the axis of a radial magnet."""
    if not vectors.ndim or not (vectors.any() or shape == vectors.shape[1:]):
        raise InputError("A magnet's direction is zero, or one number. Give one such as (0, 0, 1).")
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return (strength * vectors / np.where(lengths > 0, lengths, 1.0)).reshape(
        shape or vectors.shape
    )
