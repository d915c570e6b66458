"""The result of a solve, in SI units and in the magnet's own node and cell order."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .checks import Array, real_array
from .compiled import running
from .errors import InputError
from .fem.derivatives import CellField, cell_gradients
from .fem.domain import Domain, padded
from .integrals import exact
from .integrals.treecode import Sources
from .magnet import Magnet
from .units import MU0, metres_per


class Solution:
    """What `DemagSolver.solve` returns. With n nodes, m cells and d = 3, or 2 in 2D.

    Nodal arrays are zero at nodes that no cell uses.

    Attributes:
        magnet: the mesh.
        H: (n, d) the field in A/m, the volume-weighted mean of `H_cell` around each node.
        info: the solver's `info` after this solve.
    """

    def __init__(
        self, magnet: Magnet, domain: Domain, M: CellField, u: Array, H: Array,
        info: dict[str, Any], threads: int,
    ) -> None:  # fmt: skip
        self.magnet, self.H, self.info = magnet, H, info
        self._domain, self._M, self._u, self._threads = domain, M, u, threads
        self._metres = domain.scale * metres_per(magnet.unit)  # the domain's unit of length

    @property
    def method(self) -> str:
        """The name of the method that gave this result."""
        return self.info["method"]

    @cached_property
    def potential(self) -> Array:
        """(n,) u in A, zero at infinity; H = -∇u."""
        return self._by_node(self._u * self._metres)

    @cached_property
    def H_cell(self) -> Array:
        """(m, d) the field in each cell, in A/m."""
        domain = self._domain
        with running(self._threads):
            gradients = cell_gradients(domain.points3, domain.cells, self._u)
        return self._by_cell(-gradients[:, : domain.dim])

    @cached_property
    def M(self) -> Array:
        """(n, d) the magnetization in A/m; where it jumps, its volume-weighted mean."""
        domain, M = self._domain, self._M
        if M.nodal:
            return self._by_node(M.values[:, : domain.dim])
        sums = np.zeros(domain.points.shape)
        for nodes, slots in zip(domain.cells.T, M.slots.T, strict=True):
            for axis in range(domain.dim):
                sums[:, axis] += np.bincount(
                    nodes, domain.volumes * M.values[slots, axis], len(sums)
                )
        return self._by_node(sums / ((domain.dim + 1) * domain.weights[:, None]))

    @property
    def B(self) -> Array:
        """(n, d) the flux density µ0 (H + M) in T."""
        return MU0 * (self.H + self.M)

    @cached_property
    def energy_density(self) -> Array:
        """(m,) the mean of -µ0/2 M·H over each cell, in J/m³."""
        dim = self._domain.dim
        mean = sum(self._M.values[slots, :dim] for slots in self._M.slots.T) / (dim + 1)
        return -MU0 / 2 * np.einsum("ij,ij->i", self._by_cell(np.asarray(mean)), self.H_cell)

    @property
    def energy(self) -> float:
        """-µ0/2 ∫ M·H in J; in 2D per unit length, in J/m."""
        return float((self.energy_density * self.magnet.cell_volumes).sum())

    @property
    def mean_H(self) -> Array:
        """(d,) the mean field over the magnet, in A/m."""
        return np.einsum("i,ij->j", self.magnet.cell_volumes, self.H_cell) / self.magnet.volume

    def potential_at(self, x: ArrayLike) -> Array:
        """(...) u in A at points `x` (..., d) in `magnet.unit`, inside or outside."""
        points, shape = self._probes(x)
        with running(self._threads):
            return self._metres * self._sources.at(points)[:, 0].reshape(shape[:-1])

    def field_at(self, x: ArrayLike) -> Array:
        """(..., d) H in A/m at points `x` (..., d) in `magnet.unit`, inside or outside.

        This integrates the charges of the discrete M, so the method's mesh error is not in it.
        On a face, an edge or a corner the value is the mean over all directions around the point.
        At a charged edge H grows like a logarithm, which is cut off at 1e-12 of the magnet's size.
        """
        points, shape = self._probes(x)
        with running(self._threads):
            return self._sources.at(points)[:, 1 : 1 + shape[-1]].reshape(shape)

    def flux_density_at(self, x: ArrayLike) -> Array:
        """(..., d) B = µ0 (H + M) in T at points `x` (..., d), by the rule of `field_at`."""
        points, shape = self._probes(x)
        with running(self._threads):
            B = MU0 * (self._sources.at(points)[:, 1:] + self._sampler.at(points))
        return B[:, : shape[-1]].reshape(shape)

    def __repr__(self) -> str:
        unit = "J" if self._domain.dim == 3 else "J/m"
        return f"Solution({self.magnet!r}, method={self.method!r}, energy={self.energy:.6g} {unit})"

    @cached_property
    def _sources(self) -> Sources:
        return exact.sources(self._domain, self._M)

    @cached_property
    def _sampler(self) -> exact.Sampler:
        return exact.Sampler(self._domain, self._M)

    def _probes(self, x: ArrayLike) -> tuple[Array, tuple[int, ...]]:
        """`x` as (k, 3) points of the domain, and its own shape."""
        points, dim = real_array(x, "The probe points"), self._domain.dim
        if points.shape[-1:] != (dim,):
            raise InputError(
                f"The probe points have shape {points.shape}. Give ({dim},) or (k, {dim})."
            )
        # Beyond this the field is zero in float64, and squares would overflow.
        scaled = np.clip(self._domain.scaled(points.reshape(-1, dim)), -1e120, 1e120)
        return padded(scaled), points.shape

    def _by_node(self, values: Array) -> Array:
        result = np.zeros((len(self.magnet.points), *values.shape[1:]))
        result[self._domain.nodes] = values
        return result

    def _by_cell(self, values: Array) -> Array:
        result = np.empty(values.shape)
        result[self._domain.cell_order] = values
        return result
