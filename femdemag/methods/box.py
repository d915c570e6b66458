"""The box K_R: where it lies, and the Dirichlet problem in it."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..base.errors import InputError, warn
from ..base.types import FloatArray, IndexArray
from ..base.validation import real_array
from ..fem.assembly import assemble
from ..fem.domain import Domain, weighted_counts
from ..fem.space import Space
from ..linalg.solver import Solver
from ..linalg.sparse import rows_of
from ..mesh.curves import Curves, straightened
from ..mesh.ordering import morton_order
from ..meshing.air.embedding import AirMesh, embed, on_wall
from .operators import Operators


def checked_R(R: Any) -> float | tuple[float, ...]:
    """A half-width, or one per axis."""
    widths = real_array(R, "R")
    if widths.shape not in ((), (2,), (3,)) or (widths <= 0).any():
        raise InputError(f"R must be a number above zero, or one per axis, not {R!r}.")
    return tuple(widths.tolist()) if widths.ndim else float(widths)


def control_points(domain: Domain) -> FloatArray:
    """(N, d) the control points of `domain`, which enclose it."""
    return domain.space.controls[:, : domain.dim]


def given_half_widths(R: float | tuple[float, ...], domain: Domain) -> FloatArray:
    """The user's `R` in the frame of `domain`, checked against the magnet."""
    if np.shape(R) not in ((), (domain.dim,)):
        raise InputError(f"R has {np.size(R)} values. Give one, or one per axis ({domain.dim}).")
    widths = np.broadcast_to(R, domain.dim) / domain.scale
    needed = np.abs(control_points(domain)).max(axis=0)
    if (widths < needed + 1e-3).any():
        extent = ", ".join(f"{value:.4g}" for value in needed * domain.scale)
        raise InputError(
            f"The box with R = {R} does not leave air around the magnet, whose half-widths are "
            f"({extent}). Raise R; it is in the magnet's length unit."
        )
    return widths


def aligned(domain: Domain) -> FloatArray:
    """The (N, d) control points, turned to the principal axes if that gives a much smaller box."""
    points = control_points(domain)
    masses = domain.space.masses
    centred = points - masses @ points / masses.sum()
    axes = np.linalg.eigh((centred.T * masses) @ centred)[1]
    axes[:, 0] *= np.sign(np.linalg.det(axes))
    turned = centred @ axes
    low, high = turned.min(axis=0), turned.max(axis=0)
    if np.prod(high - low + 0.1) > 0.7 * np.prod(np.ptp(points, axis=0) + 0.1):
        return points
    return turned - (low + high) / 2


class BoxProblem:
    """-Δw = F in a box with w = 0 on the wall, for the magnet with the control `points` in it.

    Attributes:
        magnet: (N,) the place of each of the magnet's dofs among the free ones.
        weights: the integral of each free dof's function.
    """

    def __init__(
        self, operators: Operators, points: FloatArray, half_widths: FloatArray, rough: bool
    ) -> None:
        self._operators = operators
        domain = operators.domain
        own = domain.space
        if operators.face_shapes.irregular:
            warn(
                "The mesh has flat or slim cells, on which this method's field can be far off. "
                "Use the default method, which is stable there."
            )
        with operators.clock.building("air mesh"):
            mesh = embed(domain, points[: len(domain.points)], half_widths, rough)
        self.air_nodes = len(mesh.points) - len(domain.points)
        with operators.clock.building("assembly"):
            air, numbers = _air_space(own, points, mesh)
            size = int(numbers.max()) + 1
            places = np.empty((size, domain.dim))
            places[numbers] = air.controls[:, : domain.dim]
            places[: own.size] = points
            ends = np.empty((size, 2), np.int32)
            ends[numbers] = air.ends
            ends[: own.size] = own.ends
            free = np.flatnonzero(~on_wall(places, mesh.points.max(axis=0)))
            free = free[morton_order(places[free])]
            inside = operators.stiffness
            starts = np.pad(inside.indptr, (0, size - own.size), mode="edge")
            matrix = assemble(air, numbers=numbers)[0]
            matrix = matrix + sp.csr_array((inside.data, inside.indices, starts), matrix.shape)
            matrix = matrix[free][:, free]
            matrix.sort_indices()
            self.magnet = np.argsort(free)[: own.size]
            self._loaded = np.minimum(free, own.size)  # the air gets a zero after the magnet's load
            weights = weighted_counts(numbers, air.masses)
            weights[: own.size] += own.masses
            self.weights = weights[free]
            linear = operators.linear_subspace(ends[free])
            del air, mesh, places, ends
        with operators.clock.building("linear solvers"):
            self.solver = Solver(matrix, "box", warm=operators.warm_start, subspace=linear)

    def solve(self, load: FloatArray) -> FloatArray:
        """w on all free dofs, for the magnet's (N,) `load`."""
        with self._operators.clock.evaluating("box solve", self.solver):
            padded = rows_of(np.concatenate([load, np.zeros_like(load[:1])]), self._loaded)
            return self.solver.solve(padded, self._operators.tolerances.volume_solve)


def _air_space(magnet: Space, points: FloatArray, mesh: AirMesh) -> tuple[Space, IndexArray]:
    """The space of the air, and the number of each of its dofs after those of the `magnet`.

    The air follows the magnet's curved edges as far as its cells stay the right way out.
    """
    count = len(magnet.points)
    edges = Curves(magnet.edges, (points - magnet.elevated(points[:count]))[count:] / 2)
    bent = magnet.bent[count:]
    curves = None
    if bent.any():
        curves = straightened(
            mesh.points, mesh.cells, Curves(edges.edges[bent], edges.bulges[bent])
        )
    air = Space(mesh.points, mesh.cells, magnet.order, curves)
    numbers = np.full(air.size, -1, np.int32)
    numbers[:count] = np.arange(count)
    if magnet.order == 2:
        shared = edges.find(air.edges)
        numbers[len(mesh.points) :] = np.where(shared < 0, -1, count + shared)
    new = numbers < 0
    numbers[new] = magnet.size + np.arange(new.sum())
    return air, numbers
