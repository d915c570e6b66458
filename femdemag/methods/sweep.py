"""Hand the far-reaching part of the volume charge to the boundary integral.

The potential of F is that of F - τ plus that of τ, for any density τ on the surface. If τ carries
the charge and dipole moment that F has on each body, little of the first reaches into the air,
where the mesh is coarse, and the single layer gives the second at no extra cost. This cuts the
error of the potential two to three times.
"""

import numpy as np
import scipy.sparse as sp

from ..checks import Array
from ..sparse import as_rows, product
from .operators import Operators

# In the box, τ has a P1 error of its own at sharp edges, so the whole dipole would be too much.
_DIPOLE_SHARE = 0.65


class Sweep:
    """Splits the load of F into τ, linear on each body, and the rest."""

    def __init__(self, operators: Operators) -> None:
        domain, self._boundary = operators.domain, operators.boundary
        mass, bodies, width = operators.node_projection.matrix, domain.bodies, domain.dim + 1
        areas, owners = mass @ np.ones(len(self._boundary)), bodies[self._boundary]
        sums = [np.bincount(owners, areas * x) for x in domain.points[self._boundary].T]
        centres = np.column_stack(sums) / np.bincount(owners, areas)[:, None]
        values = np.column_stack([np.ones(len(bodies)), domain.points - centres[bodies]])
        columns = width * bodies[:, None] + np.arange(width)
        starts = width * np.arange(len(bodies) + 1)
        monomials = sp.csr_matrix((values.ravel(), columns.ravel(), starts))
        surface = monomials[self._boundary]
        grams = (surface.T @ mass @ surface).tobsr((width, width))
        shares = np.append(1.0, np.full(domain.dim, _DIPOLE_SHARE))
        self._inverses = np.linalg.inv(grams.data) * shares
        self._moments = as_rows(monomials.T.tocsr())
        self._density = as_rows(monomials[operators.space.nodes])
        self._load = as_rows(mass @ surface)
        self.nbytes = sum(array.nbytes for array in (*self._moments, *self._density, *self._load))

    def split(self, load: Array) -> tuple[Array, Array]:
        """τ per surface hat, and the (n,) load of F - τ."""
        moments = product(self._moments, load).reshape(len(self._inverses), -1)
        factors = np.einsum("bij,bj->bi", self._inverses, moments).ravel()
        rest = load.copy()
        rest[self._boundary] -= product(self._load, factors)
        return product(self._density, factors), rest
