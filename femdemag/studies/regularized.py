"""The paper's regularized problem on its own, for any source on the box K_R."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import skfem
from numpy.typing import ArrayLike
from scipy.interpolate import RegularGridInterpolator

from ..base import memory
from ..base.compilation import running, thread_count
from ..base.errors import InputError
from ..base.timing import Stopwatch
from ..base.types import Array
from ..base.validation import positive, real_array
from ..fem.assembly import assemble
from ..fem.quadrature import simplex_rule
from ..fem.space import Space
from ..linalg.solver import Solver
from ..mesh import topology
from ..methods.hybrid.regularization import Regularization, check_exponential

_TOLERANCE = 1e-8


@dataclass(frozen=True)
class RegularizedSolution:
    """v on a grid: `values` (k, k) or (k, k, k) at the coordinates `axis` (k,) on every axis."""

    axis: Array
    values: Array

    def __call__(self, x: ArrayLike) -> Array:
        """(...) v at points `x` (..., d) in the box, interpolated linearly along each axis."""
        points, dim = real_array(x, "x"), self.values.ndim
        if points.shape[-1:] != (dim,) or (np.abs(points) > self.axis[-1]).any():
            raise InputError(f"Give points of shape (k, {dim}) within ±{self.axis[-1]:g}.")
        grid = RegularGridInterpolator((self.axis,) * dim, self.values)
        return grid(points).reshape(points.shape[:-1])


def solve_regularized(
    F: Callable[[Array], ArrayLike],
    R: float,
    T: float | None,
    mesh_size: float,
    *,
    dim: int = 2,
    tail: bool = False,
    exponential: str = "sine",
) -> RegularizedSolution:
    """Solve -Δv = F - exp(TΔ)F on [-R, R]^dim with v = 0 on the wall, by P1 elements.

    Args:
        F: the source, a function from (k, dim) points to (k,) values.
        R, mesh_size: lengths in any one unit.
        T: in that unit's square. None solves the truncated problem -Δv = F.
        tail: add the free-space heat flow of F after T. The sum is the potential of F in free
            space, at points where they and F keep a distance of several √T from the wall.
        exponential: "sine" or "krylov".

    >>> v = fd.solve_regularized(lambda x: np.cos(2 * np.pi * x[:, 0]), R=3, T=0.54, mesh_size=0.05)
    >>> round(float(v([0.0, 0.0])), 3)  # 1 / (2π)²
    0.025
    """
    R, size = positive(R, "R"), positive(mesh_size, "mesh_size")
    check_exponential(exponential)
    if dim not in (2, 3) or not callable(F):
        raise InputError("Give F as a function of (k, dim) points, with dim 2 or 3.")
    if T is None and tail:
        raise InputError("The truncated problem has no tail. Give T, or leave out the tail.")
    T = None if T is None else positive(T, "T")
    memory.require_room_for(min(2 * R / size, 1e30) ** dim, 0)
    axis = np.linspace(-R, R, 2 * max(round(R / size), 1) + 1)
    points, cells = _grid_mesh(axis, dim)
    volumes = np.abs(topology.signed_volumes(points, cells))
    free = np.flatnonzero((np.abs(points) < R).all(axis=1))
    load = _load(F, points, cells, volumes)[free]
    with running(thread_count(None)):
        matrix = assemble(Space(points, cells))[0][free][:, free]
        matrix.data[np.abs(matrix.data) < 1e-12 * matrix.data.max()] = 0  # across right angles
        matrix.eliminate_zeros()
        v = Solver(matrix, "box").solve(load, _TOLERANCE)
        if T is not None:
            weights = topology.node_weights(len(points), cells, volumes)[free]
            v = Regularization(
                matrix, weights, np.arange(len(free)), points[free], np.full(dim, R), T, tail,
                exponential, 10 * _TOLERANCE, Stopwatch(),
            ).apply(load, v)  # fmt: skip
    return RegularizedSolution(axis, np.pad(v.reshape((len(axis) - 2,) * dim), 1))


def _grid_mesh(axis: Array, dim: int) -> tuple[Array, Array]:
    """The nodes of a grid in C order, and scikit-fem's split of its boxes into simplices."""
    ticks = np.arange(len(axis), dtype=float)
    mesh = (skfem.MeshTri if dim == 2 else skfem.MeshTet).init_tensor(*[ticks] * dim)
    numbers = np.ravel_multi_index(tuple(mesh.p.astype(int)), (len(axis),) * dim)
    points = np.stack(np.meshgrid(*[axis] * dim, indexing="ij"), axis=-1).reshape(-1, dim)
    return points, np.ascontiguousarray(numbers[mesh.t.T], np.int32)


def _load(F: Callable[[Array], ArrayLike], points: Array, cells: Array, volumes: Array) -> Array:
    """(n,) ∫ F φ."""
    hats, weights = simplex_rule(cells.shape[1], 5)
    shares = np.empty(cells.shape)
    for part in topology.chunks(len(cells)):
        x = (hats @ points[cells[part]]).reshape(-1, points.shape[1])
        values = real_array(F(x), "The result of F")
        if values.shape != (len(x),):
            raise InputError(f"F returned shape {values.shape}. Return one value per point.")
        shares[part] = (values.reshape(-1, len(weights)) * weights) @ hats * volumes[part, None]
    return np.bincount(cells.ravel(), shares.ravel(), len(points))
