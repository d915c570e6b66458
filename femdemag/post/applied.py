"""An applied field: one vector, or a function of points."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ..base.errors import InputError
from ..base.types import FloatArray, Mask
from ..base.validation import real_array
from ..fem.domain import Domain, weighted_counts
from ..fem.quadrature import simplex_rule
from ..fem.space import Space, padded
from ..linalg.solver import Solver
from ..magnetization.functions import evaluate

Applied = ArrayLike | Callable[[FloatArray], ArrayLike]

_WITNESSES = 8  # nodes at which a function must keep its values
_SAME = 1e-9  # of those values
_CIRCULATION = 0.01  # of H along the edges: more than a field from a table has by interpolation
_POTENTIAL_TOLERANCE = 1e-7


class AppliedField:
    """The field `given` in A/m on a `domain`. A function takes points in the magnet's unit.

    In the cells it is the gradient of `potential` plus `direct`. One of the two is zero.

    Attributes:
        vector: (3,) or None for a function.
        witnesses: (j, 3) its values at some nodes, by which a function is recognised later.
    """

    def __init__(self, given: Applied | None, domain: Domain) -> None:
        self._domain = domain
        self._function = given if callable(given) else None
        self.vector = None
        if given is not None and self._function is None:
            vector = real_array(given, "applied")
            if vector.shape != (domain.dim,):
                raise InputError(
                    f"applied has shape {vector.shape}. Give one vector ({domain.dim},) in A/m, "
                    "or a function of points."
                )
            self.vector = padded(vector)
        self.potential: FloatArray = np.zeros(domain.space.size)
        self.direct: FloatArray = np.zeros((domain.space.size, 3))
        self.witnesses = np.zeros((0, 3)) if given is None else self._values(self._witness_points)

    @classmethod
    def sampled(cls, given: Applied, domain: Domain) -> "AppliedField":
        """The field as it is added to that of a fixed M."""
        field = cls(given, domain)
        space = domain.space
        values = field._values(space.at_midpoints(space.controls))
        field.direct = values if space.order == 1 else space.interpolation() @ values
        return field

    @classmethod
    def integrated(cls, given: Applied, domain: Domain) -> "AppliedField":
        """The field as a gradient, which the field of steel can cancel to any degree."""
        field = cls(given, domain)
        if field.vector is None:
            field.potential = field._integrated()
        else:
            field.potential = -np.einsum("ij,j->i", domain.space.controls, field.vector)
        return field

    @property
    def description(self) -> Any:
        """The vector as a list, or "function"."""
        return "function" if self.vector is None else self.vector[: self._domain.dim].tolist()

    def at(self, x: FloatArray) -> FloatArray:
        """(k, 3) H at points (k, 3) of the domain."""
        if self.vector is None:
            if self._function is None:
                raise InputError(
                    "This result was solved in an applied field that was a function, which a file "
                    "cannot hold. For probes and forces, give it again: load(path, applied=...)."
                )
            self.require_same(self._values(self._witness_points))
        return self._values(x)

    def require_same(self, values: FloatArray) -> None:
        """Raise unless these are the `witnesses`."""
        if np.abs(values - self.witnesses).max() > _SAME * np.abs(self.witnesses).max():
            raise InputError(
                "The applied field is not the one that this result was solved in. Give a function "
                "that keeps its values, or solve again."
            )

    def at_nodes(self, chosen: Mask | None = None) -> FloatArray:
        """(n, d) `direct` at the nodes of the `chosen` cells or all, in the mesh's own order."""
        domain = self._domain
        H = self.direct[: len(domain.points), : domain.dim]
        if chosen is not None:
            H = H * (np.bincount(domain.cells[chosen].ravel(), minlength=len(H)) > 0)[:, None]
        return domain.by_node(H)

    def cell_means(self) -> FloatArray:
        """(m, 3) the mean field in each cell."""
        space = self._domain.space
        sums = self._domain.integrals.gradient_and_work(self.potential, self.direct, space.dofs)
        direct = sum(self.direct[dofs] for dofs in space.dofs.T) / space.dofs.shape[1]
        return direct - sums[:, :3] / space.volumes[:, None]

    @cached_property
    def _witness_points(self) -> FloatArray:
        order = np.argsort(self._domain.nodes)  # the mesh's own, which a file keeps
        return self._domain.points3[order[np.linspace(0, len(order) - 1, _WITNESSES).astype(int)]]

    def _values(self, x: FloatArray) -> FloatArray:
        if self._function is None or not len(x):
            return np.zeros(x.shape) + (0 if self.vector is None else self.vector)
        return padded(evaluate(self._function, self._domain.unscaled(x), "applied"))

    def _integrated(self) -> FloatArray:
        """(N,) the potential that fits the integrals of H along the edges, by least squares."""
        domain = self._domain
        space = domain.space if domain.space.order == 2 else Space(domain.points, domain.cells, 2)
        count = len(domain.points)
        places = space.at_midpoints(space.controls)
        starts, ends = space.edges.T
        first = self._drops(places[starts], places[count:])
        second = self._drops(places[count:], places[ends])

        lengths = np.linalg.norm(places[ends] - places[starts], axis=1)
        slopes = (first + second) / lengths
        entries = np.outer(1 / lengths, [1, -1]).ravel(), space.edges.ravel()
        rows = np.arange(0, space.edges.size + 1, 2, dtype=np.int32)
        differences = sp.csr_array((*entries, rows), shape=(len(lengths), count))
        matrix = differences.T @ differences
        grounded = np.zeros(count)
        grounded[np.unique(domain.bodies, return_index=True)[1]] = 1
        solver = Solver(matrix + sp.diags_array(grounded * matrix.diagonal()), "applied field")
        u = solver.solve(differences.T @ slopes, _POTENTIAL_TOLERANCE)

        left, whole = (
            weighted_counts(domain.bodies[starts], part**2)
            for part in (slopes - differences @ u, slopes)
        )
        if (share := np.sqrt((left / (whole + 1e-300)).max())) > _CIRCULATION:
            raise InputError(
                f"{100 * share:.2g} % of the applied field circulates in a part, as around a "
                "current through it, and currents are not modelled. Give a field without curl "
                "there; or, if it changes within a cell, use a finer mesh."
            )
        if domain.space.order == 1:
            return u
        return space.interpolation() @ np.append(u, (u[starts] - first + u[ends] + second) / 2)

    def _drops(self, starts: FloatArray, ends: FloatArray) -> FloatArray:
        """(k,) ∫ H·dl along straight lines."""
        hats, weights = simplex_rule(2, 3)
        points = (a * starts + b * ends for a, b in hats)
        H = sum(weight * self._values(x) for x, weight in zip(points, weights, strict=True))
        return np.einsum("ij,ij->i", H, ends - starts)
