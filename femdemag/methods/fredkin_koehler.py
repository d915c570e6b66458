"""The method of Fredkin and Koehler, IEEE Trans. Magn. 26, 415 (1990), in Galerkin form.

u = u₁ + u₂, with no air: -Δu₁ = F in the magnet with ∂u₁/∂n = M·n; u₂ is the double layer of u₁.
"""

import numpy as np

from ..base.types import FloatArray
from ..bem.surface import SurfaceSpace
from ..linalg.solver import Solver
from .base import Scheme
from .operators import Charges, Operators, Potential


class FredkinKoehler(Scheme):
    def __init__(self, operators: Operators) -> None:
        super().__init__(operators)
        skeleton = operators.skeleton
        flat = SurfaceSpace(operators.domain.space, skeleton, skeleton.sides, crease=0.0)
        self._double_layer = operators.layer(flat, double=True)
        self._sources = flat.nodes
        # u₁ has one free constant per body, so one node of each is held at zero.
        self._bodies = operators.domain.bodies
        pinned = np.unique(self._bodies, return_index=True)[1]
        self._free = np.delete(np.arange(len(self._bodies)), pinned)
        with operators.clock.building("linear solvers"):
            matrix = operators.stiffness[self._free][:, self._free]
            self._neumann = Solver(matrix, "Neumann problem", warm=operators.warm_start)

    def prepare(self) -> None:
        _ = self.operators.node_projection, self.operators.dirichlet

    def potential(self, charges: Charges) -> Potential:
        ops = self.operators
        u = self._neumann_solution(ops.total_load(charges))
        with ops.clock.evaluating("boundary integrals", self._double_layer.nbytes):
            layer = self._double_layer @ u[self._sources]
        return Potential(u + ops.extension(ops.boundary_values(layer) - u[ops.boundary] / 2))

    def transposed_potential(self, charges: Charges) -> Potential:
        ops = self.operators
        load = ops.total_load(charges)
        flux = ops.balayage(load)[1]
        layer = self._double_layer.transposed_product(flux)
        load += np.bincount(self._sources, layer, len(load))
        load -= np.bincount(ops.space.nodes, ops.hat_mass @ flux, len(load)) / 2
        return Potential(self._neumann_solution(self._without_means(load)))

    def _neumann_solution(self, load: FloatArray) -> FloatArray:
        ops = self.operators
        with ops.clock.evaluating("interior solve", self._neumann):
            u = np.zeros(len(load))
            u[self._free] = self._neumann.solve(load[self._free], ops.tolerances.cancelling_solve)
            # The constants cancel in u; without them there is less to cancel.
            return self._without_means(u)

    def _without_means(self, values: FloatArray) -> FloatArray:
        bodies = self._bodies
        return values - (np.bincount(bodies, values) / np.bincount(bodies))[bodies]
