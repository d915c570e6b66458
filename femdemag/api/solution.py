"""The result of a solve, in SI units and in the magnet's own node and cell order."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.errors import FileError, InputError, warn
from ..base.timing import announce
from ..base.types import FloatArray, Mask
from ..base.units import MU0, metres_per
from ..base.validation import real_array
from ..fem.space import padded
from ..io.atomic import check_writable
from ..io.objects import to_meshio
from ..io.source import PathLike, as_path
from ..io.writers.vtk import write_vtu
from ..materials.operating import OperatingPoint, OperatingPoints
from ..mesh import topology
from ..mesh.selection import Choice
from ..post.discrete import DiscreteField
from ..viz import figure, grid
from . import edge_arrays
from .magnet import Magnet, mesh_of, sources_of

UNITS = {
    "potential": "A",
    **dict.fromkeys(("H", "H_cell", "M", "M_corners", "H_corners"), "A/m"),
    "B": "T",
    "energy_density": "J/m^3",
}


def check_output(path: PathLike, magnet: Magnet) -> None:
    """Raise unless a solution on `magnet` can be saved as `path`."""
    if as_path(path).suffix.lower() != ".vtu":
        raise FileError(f"Cannot write a result as {path}. Give a name that ends in .vtu.")
    check_writable(path, sources_of(magnet))


class Solution:
    """What `DemagSolver.solve` returns. With n nodes, m cells and d = 3, or 2 in 2D.

    Nodal arrays are zero at nodes that no cell uses. Each array is the caller's own: changing it
    changes no other result. An applied field is part of every H and B, and of the forces and
    torques, but not of the potential and the energy.

    Attributes:
        magnet: the mesh.
        H: (n, d) the field in A/m. At order 1 it is the mean around each node, weighted by the
            node's hat function. At order 2 it is the value at the node, but that mean on edges and
            in thin layers. At an interface it is a mean of both sides; see `H_in`.
        info: the solver's `info` after this solve.
    """

    def __init__(
        self, magnet: Magnet, field: DiscreteField, H: FloatArray, info: dict[str, Any]
    ) -> None:
        self.magnet = magnet
        self.H = H.copy()
        self.info = info
        self._H = H
        self._field = field
        self._domain = field.domain
        self._metres = field.domain.scale * metres_per(magnet.unit)  # the domain's unit of length

    @property
    def method(self) -> str:
        """The name of the method that gave this result."""
        return self.info["method"]

    @property
    def order(self) -> int:
        """The order of the elements that gave it."""
        return self._domain.space.order

    @property
    def cell_volumes(self) -> FloatArray:
        """(m,) in m³, or areas in m²: `magnet.cell_volumes`, but of the curved cells at order 2."""
        return self._metres**self._domain.dim * self._domain.by_cell(self._domain.space.volumes)

    @property
    def volume(self) -> float:
        """The sum of `cell_volumes`."""
        return float(self._metres**self._domain.dim * self._domain.space.volumes.sum())

    @cached_property
    def potential(self) -> FloatArray:
        """(n,) u in A, zero at infinity; H = -∇u."""
        return self._potential()

    @cached_property
    def H_cell(self) -> FloatArray:
        """(m, d) the mean field in each cell, in A/m.

        In a flat or slim cell, where that mean is unreliable, it is `field_at` the cell's centre.
        """
        return self._H_cell()

    def H_in(self, region: Choice) -> FloatArray:
        """(n, d) `H` from the cells of `region` alone, in A/m, and zero at all other nodes.

        H jumps where M·n does, so a node between two regions has a field on each side.
        `region` is a name, a number or a list of them.
        """
        chosen = mesh_of(self.magnet).cells_of(region)
        if chosen.all():
            return self._H.copy()
        return self._field.H_in(chosen[self._domain.cell_order])

    @cached_property
    def M(self) -> FloatArray:
        """(n, d) the magnetization in A/m, induced or not; where it jumps, its mean by volume."""
        return self._M()

    @property
    def B(self) -> FloatArray:
        """(n, d) the flux density µ0 (H + M) in T."""
        return MU0 * (self._H + self._M())

    @cached_property
    def energy_density(self) -> FloatArray:
        """(m,) the mean of -µ0/2 M·H over each cell, in J/m³; see also `cell_volumes`."""
        return self._energy_density()

    @property
    def energy(self) -> float:
        """-µ0/2 ∫ M·H in J; in 2D per unit length, in J/m."""
        return MU0 * self._metres**self._domain.dim * self._field.energy

    @property
    def energy_error(self) -> float:
        """An estimate of how far `energy` is from the true value, in its unit.

        It covers the method, the interpolation of M and the faces on a curved surface.
        The first access takes about as long as setting up a solver.
        """
        return MU0 * self._metres**self._domain.dim * self._field.energy_error

    @property
    def mean_H(self) -> FloatArray:
        """(d,) the mean field over the magnet, in A/m."""
        return self._field.mean_H[: self._domain.dim].copy()

    def potential_at(self, x: ArrayLike) -> FloatArray:
        """(...) u in A at points `x` (..., d) in `magnet.unit`, inside or outside."""
        points, shape = self._probes(x)
        return self._metres * self._field.potential_and_field_at(points)[:, 0].reshape(shape[:-1])

    def field_at(self, x: ArrayLike) -> FloatArray:
        """(..., d) H in A/m at points `x` (..., d) in `magnet.unit`, inside or outside.

        This integrates the charges of the discrete M, so the method's mesh error is not in it.
        On a face, an edge or a corner the value is the mean over all directions around the point.
        With materials it has the error of the induced charges, and within steel that of the cells.
        At a charged edge H grows like a logarithm, which is cut off at 1e-12 of the magnet's size.
        """
        points, shape = self._probes(x)
        return self._field.field_at(points)[:, : shape[-1]].reshape(shape)

    def field_error_at(self, x: ArrayLike) -> FloatArray:
        """(...) an estimate of the distance of `field_at(x)` from the true field, in A/m.

        It covers the faces on a curved surface, the interpolation of M, the integration, and the
        mesh's error in what materials take on.
        """
        points, shape = self._probes(x)
        return self._field.field_error_at(points).reshape(shape[:-1])

    def flux_density_at(self, x: ArrayLike) -> FloatArray:
        """(..., d) B = µ0 (H + M) in T at points `x` (..., d), by the rule of `field_at`."""
        return self._flux_density(self._field.field_at, x)

    def force(self, region: Choice = None, *, body: int | None = None) -> FloatArray:
        """(d,) the force in N (in 2D, N/m) on a part of the magnet from all the rest of it.

        The part is a `region` (a name, a number or a list), or a `body` of `magnet.bodies`.
        It may touch the rest. In an applied field, the default is the whole magnet.
        """
        dim = self._domain.dim
        return (
            MU0
            * self._metres ** (dim - 1)
            * self._field.wrench(self._part(region, body)).force[:dim]
        )

    def force_error(self, region: Choice = None, *, body: int | None = None) -> float:
        """An estimate of the distance of `force` from the true force, in its unit.

        It covers what `field_error_at` does.
        """
        chosen = self._part(region, body)
        error = self._field.wrench(chosen).error + self._field.force_errors(chosen).sum()
        return float(MU0 * self._metres ** (self._domain.dim - 1) * error)

    def torque(
        self, region: Choice = None, *, body: int | None = None, about: ArrayLike | None = None
    ) -> FloatArray:
        """(3,) the torque in N m on a part, as for `force`; in 2D along z, in N m/m.

        It is taken `about` a point in `magnet.unit`, by default the centroid of the part.
        """
        force, torque, centroid, *_ = self._field.wrench(self._part(region, body))
        if about is not None:
            pivot, shape = self._probes(about)
            if len(shape) != 1:
                raise InputError(f"about has shape {shape}. Give one point.")
            torque = torque + np.cross(centroid - pivot[0], force)
        return MU0 * self._metres**self._domain.dim * torque

    def operating_point(self, region: Choice = None) -> OperatingPoint:
        """Where a magnet or a soft part works: mean H and B, and the share beyond its limits.

        `region` is a name, a number or a list of them; by default all.
        """
        return self._operating.of(mesh_of(self.magnet).numbers_of(region))

    @property
    def operating_points(self) -> dict[str, OperatingPoint]:
        """The `operating_point` of each region that has a material, by name or number."""
        labels = mesh_of(self.magnet).region_labels
        return {labels[k]: self._operating.of([k]) for k in sorted(self._operating.materials)}

    def save(self, path: PathLike) -> None:
        """Write a .vtu file for ParaView, which `femdemag.load` opens again."""
        check_output(path, self.magnet)
        metadata = {
            "units": UNITS | (edge_arrays.UNITS if self.order == 2 else {}),
            "energy": self.energy,
            "mean_H": self.mean_H,
            "solver": self.info,
            "geometry_volume": self._field.setting.exact_volume,
        }
        if "equilibrium" in self.info or "applied" in self.info:
            from .material_arrays import packed

            metadata["archive"] = [packed(self._field)]
        with announce("Writing the result"):
            write_vtu(path, mesh_of(self.magnet), *self._arrays(), metadata)

    def to_pyvista(self) -> Any:
        """A `pyvista.UnstructuredGrid` in `magnet.unit`, with the arrays that `save` writes."""
        return grid.grid(mesh_of(self.magnet), *self._arrays())

    def to_meshio(self) -> Any:
        """A `meshio.Mesh` in `magnet.unit` with the arrays that `save` writes."""
        return to_meshio(mesh_of(self.magnet), *self._arrays())

    def plot(
        self, path: PathLike | None = None, *, normal: str | None = None, at: float | None = None
    ) -> Any:
        """Draw the magnet, field lines and a slice of |B|, and return the Matplotlib figure.

        It is saved as `path` (.png, .jpg, .pdf or .svg), which needs no display, or else shown.
        The slice lies across the axis `normal` ("x", "y" or "z"), `at` a coordinate in
        `magnet.unit`; by default through the middle, in the plane that the field lines stay in.
        """
        mesh = mesh_of(self.magnet)
        B = partial(self._flux_density, self._field.rough_field_at)
        return figure.plot(mesh, self._M_corners(), B, path, normal, at)

    def __repr__(self) -> str:
        unit = "J" if self._domain.dim == 3 else "J/m"
        return f"Solution({self.magnet!r}, method={self.method!r}, energy={self.energy:.6g} {unit})"

    @cached_property
    def _operating(self) -> OperatingPoints:
        materials = {int(number): own for number, own in self.info.get("materials", {}).items()}
        return OperatingPoints(self._field, materials)

    def _flux_density(self, H: Callable[[FloatArray], FloatArray], x: ArrayLike) -> FloatArray:
        points, shape = self._probes(x)
        B = MU0 * (H(points) + self._field.sample(self._field.M, points))
        return B[:, : shape[-1]].reshape(shape)

    def _potential(self) -> FloatArray:
        return self._domain.by_node(self._field.u[: len(self._domain.points)] * self._metres)

    def _H_cell(self) -> FloatArray:
        return self._domain.by_cell(self._field.H_cell[:, : self._domain.dim])

    def _M(self) -> FloatArray:
        return self._domain.by_node(self._field.nodal_M[:, : self._domain.dim])

    def _energy_density(self) -> FloatArray:
        return MU0 * self._domain.by_cell(self._field.energy_density)

    def _M_corners(self) -> FloatArray:
        return self._by_corner(self._field.M_corners)

    def _by_corner(self, values: FloatArray) -> FloatArray:
        """(m, d + 1, d) the domain's `values` at the corners, in the order of `magnet.cells`."""
        domain = self._domain
        return domain.by_cell(topology.swap_corners(values[..., : domain.dim], domain.swapped))

    def _arrays(self) -> tuple[dict[str, FloatArray], dict[str, FloatArray]]:
        """The point arrays and the cell arrays of a result file."""
        points = {"potential": self._potential(), "H": self._H, "B": self.B, "M": self._M()}
        cells = {"H_cell": self._H_cell(), "energy_density": self._energy_density()}
        # The nodal means alone would lose the jumps.
        count = len(self.magnet.cells)
        if not self._field.M.nodal:
            cells["M_corners"] = self._M_corners().reshape(count, -1)
        if len(mesh_of(self.magnet).region_numbers) > 1:
            cells["H_corners"] = self._by_corner(self._field.H_corners()).reshape(count, -1)
        cells |= {name: self._domain.by_cell(own) for name, own in self._operating.arrays().items()}
        if self.order == 2:
            cells |= edge_arrays.edge_arrays(self._field, mesh_of(self.magnet), self._metres)
        return points, cells

    def _part(self, region: Choice, body: int | None) -> Mask:
        """The domain's cells that a region or a body names."""
        magnet = self.magnet
        if region is None and body is None and self._field.applied is not None:
            return np.ones(len(magnet.cells), bool)
        if (region is None) == (body is None):
            raise InputError("Say which part is meant: give either a region or a body.")
        if body is None:
            chosen = mesh_of(magnet).cells_of(region)
        elif isinstance(body, int | np.integer) and 1 <= body <= magnet.bodies.max():
            chosen = magnet.bodies == body
        else:
            raise InputError(f"There is no body {body!r}. Use 1 to {magnet.bodies.max()}.")
        if chosen.all() and magnet.bodies.max() > 1 and self._field.applied is None:
            warn("This part is the whole magnet, so nothing acts on it. Choose one with body=.")
        return chosen[self._domain.cell_order]

    def _probes(self, x: ArrayLike) -> tuple[FloatArray, tuple[int, ...]]:
        """`x` as (k, 3) points of the domain, and its own shape."""
        points, dim = real_array(x, "The probe points"), self._domain.dim
        if points.shape[-1:] != (dim,):
            raise InputError(
                f"The probe points have shape {points.shape}. Give ({dim},) or (k, {dim})."
            )
        # Beyond this the field is zero in float64, and squares would overflow.
        scaled = np.clip(self._domain.scaled(points.reshape(-1, dim)), -1e120, 1e120)
        return padded(scaled), points.shape


def field_of(solution: Solution) -> DiscreteField:
    """The discrete field that `solution` holds, for the package's own use."""
    return solution._field


def warn_of_limits(solution: Solution) -> None:
    """Warn if the mesh is too coarse for M, or a material is beyond what its law covers."""
    solution._field.warn_if_unresolved()
    solution._operating.warn_of_limits(mesh_of(solution.magnet).region_labels)


def probe_points(solution: Solution, x: ArrayLike) -> tuple[FloatArray, tuple[int, ...]]:
    """`x` as (k, 3) points of that field's domain, and its own shape."""
    return solution._probes(x)


def cells_of_part(solution: Solution, region: Choice = None, body: int | None = None) -> Mask:
    """The cells of that field's domain that a region or a body names."""
    return solution._part(region, body)
