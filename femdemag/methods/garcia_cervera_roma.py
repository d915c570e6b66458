"""The method of García-Cervera and Roma: u = w + v, with no air.

-Δw = F in the magnet with w = 0 on its surface, and v is the single layer of M·n - ∂w/∂n.
"""

from ..checks import Array
from ..sparse import as_rows, product
from .base import Scheme
from .operators import Charges, Operators


class GarciaCerveraRoma(Scheme):
    def __init__(self, operators: Operators) -> None:
        super().__init__(operators)
        operators.prepare_single_layer()
        self._flux = as_rows(operators.stiffness[operators.boundary][:, operators.interior])

    def potential(self, charges: Charges) -> Array:
        ops = self.operators
        with ops.clock.evaluating("interior solve", ops.dirichlet):
            w = ops.dirichlet.solve(charges.volume[ops.interior], 0.3 * ops.tolerance)
        # The residual at the surface is -∂w/∂n to second order; the gradient of w only to first.
        residual = charges.volume[ops.boundary] - product(self._flux, w)
        density = ops.surface_charge(charges)
        density += ops.on_hats(ops.projected(ops.node_projection, residual))
        u = ops.surface_potential(density)
        u[ops.interior] += w
        return u
