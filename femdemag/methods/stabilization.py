"""Keep the sweep of the volume charge onto the skeleton stable where cells are slim or flat.

The sweep splits the load of F into A w + M γ: a potential w that is zero on the skeleton, and a
density γ on it. Two kinds of face turn that into more energy than any M has:

- A *slim* face is much narrower than its cell is deep, as on the rim of a film. The charge of the
  whole depth lands on it, also where that charge alternates from face to face.
- A *flat* face is much wider than its cell is deep. The charges on the two sides of a thin layer
  should cancel, but they are moved sideways, and by different amounts if the faces do not match.

In both cases the rough part of the density has far less energy as a part of w. So near such faces w
is set free, and the split is chosen to minimise

    J = ∫|∇w|² + a ∫ (γ - m)² + a ℓ² ∫|∇m|² + b ∫ (g - the mean of g's neighbours)².

The weight a acts on slim faces and b on flat ones; m is a local mean of γ, and g = σ + γ.
Twice the energy of M is then J + ⟨g, S g⟩, with S the single layer, plus the last term of J once
more: in a thin layer g feels all of w, and on a solid wall only half. That is a positive form,
and symmetric if S is. Smooth densities cost almost nothing, so the order of convergence is kept,
and M that is uniform in each region of a polyhedron is not touched at all.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ..base.types import FloatArray, IndexArray
from ..bem.surface import SurfaceSpace, assembled
from ..fem import bernstein
from ..fem.quadrature import simplex_rule
from ..linalg.sparse import as_rows, by_row, product
from ..mesh import topology
from .operators import Charges, Operators, Potential

# a per depth of a slim face, by order. With much less, rough densities survive, and with much more
# the penalty's own energy is too large. Order 2 resolves half the depth.
_SLIM_WEIGHT = {1: 0.2, 2: 0.1}
# b per width of a flat face: the least that holds films of 300:1 cells whose faces do not match.
# More would take away from the dipolar energy of a perpendicular M.
_FLAT_WEIGHT = 0.02
# ℓ per depth, by order: a cell resolves the charges that vary more slowly than this.
_MEAN_WIDTH = {1: 0.7, 2: 0.5}
# γ is continuous, so at a crease it belongs to the side with most of the area. It is smoothed as
# that of slim faces only from this share of theirs, and as that of flat faces from this one.
_SLIM_SHARE = 0.41
_FLAT_SHARE = 0.7
_RINGS = 2  # of nodes around those faces; w falls to about a quarter from ring to ring


class Stabilization:
    """The minimisation above, on the nodes near the slim and the flat faces."""

    def __init__(self, operators: Operators) -> None:
        self._operators = operators
        space, stiffness = operators.space, operators.stiffness
        shapes = operators.face_shapes
        count = stiffness.shape[0]
        a = _SLIM_WEIGHT[space.order] * shapes.depths * shapes.slim
        b = _FLAT_WEIGHT * shapes.widths * shapes.flat
        masses = topology.node_weights(count, space.dofs, space.areas)
        on_hats = sp.csr_array(
            (np.ones(space.size), (np.arange(space.size), space.nodes)), shape=(space.size, count)
        )

        closeness = topology.node_weights(count, space.dofs, a * space.areas)
        slim_masses = topology.node_weights(count, space.dofs, (a > 0) * space.areas)
        closeness[slim_masses < _SLIM_SHARE * masses] = 0  # there m is zero, and γ is free
        diffusion = a * (_MEAN_WIDTH[space.order] * shapes.depths) ** 2
        smoothness = _surface_laplacian(space, diffusion, space.dofs, count)
        roughness = _roughness(space, b, masses)
        nodal_roughness = (on_hats.T @ roughness @ on_hats).tocsr()
        on_gamma = (sp.diags_array(closeness) + nodal_roughness).tocsr()

        averaged = np.flatnonzero(closeness)
        loose = np.flatnonzero(on_gamma.diagonal())
        self._nodes = nodes = _surroundings(operators, loose)
        mass = sp.diags_array(masses).tocsr()[nodes][:, loose]
        tie = sp.diags_array(closeness).tocsr()[loose][:, averaged]
        on_mean = (sp.diags_array(closeness) + smoothness).tocsr()[averaged][:, averaged]
        # The conditions for the minimum, in the unknowns w, γ and m.
        system = sp.block_array(
            [
                [stiffness[nodes][:, nodes], mass, None],
                [mass.T, -on_gamma[loose][:, loose], tie],
                [None, tie.T, -on_mean],
            ]
        )
        self._scale = 1 / np.sqrt(np.abs(system.diagonal()))
        scaling = sp.diags_array(self._scale)
        self._system = (scaling @ system @ scaling).tocsc()
        self._gamma = slice(len(nodes), len(nodes) + len(loose))

        self._stiffness_rows = as_rows(stiffness[nodes])
        self._stiffness_columns = as_rows(stiffness[:, nodes])
        per_mass = sp.diags_array(1 / space.masses)
        coupling = per_mass @ roughness @ on_hats[:, loose]
        self._sigma_to_gamma = as_rows(coupling.T.tocsr())
        self._gamma_to_sigma = as_rows(coupling.tocsr())
        self._gamma_to_gamma = as_rows(nodal_roughness[loose][:, loose])
        self._sigma_to_sigma = as_rows((per_mass @ roughness @ per_mass).tocsr())
        _ = self._factor

    def potential(self, charges: Charges, sweep: Callable[[Charges], Potential]) -> Potential:
        """The gradient of the energy, where `sweep` gives the potential of what w leaves over."""
        nodes, count = self._nodes, len(self._nodes)
        from_sigma = product(self._sigma_to_gamma, charges.surface)
        first = self._solve(charges.volume[nodes], from_sigma)
        left = charges.volume - product(self._stiffness_columns, first[:count])
        u, rest = sweep(charges._replace(volume=left))

        gamma = first[self._gamma]
        on_gamma = from_sigma + product(self._gamma_to_gamma, gamma)
        both = first + self._solve(-product(self._stiffness_rows, u), on_gamma)
        change = np.zeros(u.shape)
        change[nodes] = both[:count]
        on_skeleton = product(self._gamma_to_sigma, both[self._gamma] + gamma)
        on_skeleton += 2 * product(self._sigma_to_sigma, charges.surface)
        on_skeleton -= change[self._operators.space.nodes]
        return Potential(u + change, on_skeleton if rest is None else rest + on_skeleton)

    def __getstate__(self) -> dict[str, Any]:
        # SuperLU cannot be pickled, so a copy factors again.
        return {name: value for name, value in vars(self).items() if name != "_factor"}

    @cached_property
    def _factor(self) -> Any:
        # The matrix is nearly quasi-definite, so pivots on the diagonal almost always do.
        return splu(
            self._system, "MMD_AT_PLUS_A", diag_pivot_thresh=1e-4, options={"SymmetricMode": True}
        )

    def _solve(self, on_w: FloatArray, on_gamma: FloatArray) -> FloatArray:
        factor = self._factor
        with self._operators.clock.evaluating("stabilization", 12 * factor.nnz):
            load = np.zeros((len(self._scale), *on_w.shape[1:]))
            load[: len(on_w)] = on_w
            load[self._gamma] = on_gamma
            scale = by_row(self._scale, load)
            return scale * factor.solve(scale * load)


def _surroundings(operators: Operators, loose: IndexArray) -> IndexArray:
    """The `loose` nodes of the skeleton, and the interior nodes close to them."""
    cells = operators.domain.space.dofs
    chosen = np.zeros(operators.domain.space.size, bool)
    chosen[loose] = True
    for _ in range(_RINGS):
        reached = cells[chosen[cells].any(axis=1)].ravel()
        chosen[reached[~operators.skeleton.contains[reached]]] = True
    return np.flatnonzero(chosen)


def _surface_laplacian(
    space: SurfaceSpace, weights: FloatArray, numbers: IndexArray, size: int
) -> sp.csr_array:
    """∫ weight ∇φi·∇φj over the skeleton, for the `size` hats with these `numbers` (k, b)."""
    if space.dim == 2:
        local = np.array([[1.0, -1.0], [-1.0, 1.0]]) / space.areas[:, None, None]
    else:
        corners = space.points[space.faces]
        edges = np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1)
        local = edges @ edges.transpose(0, 2, 1) / (4 * space.areas[:, None, None])
    hats, shares = simplex_rule(space.dim, 2)
    slopes = bernstein.slopes(hats, space.order)
    local = np.tensordot(local, np.einsum("q,qia,qjb->ijab", shares, slopes, slopes), 2)
    return assembled(weights[:, None, None] * local, numbers, size)


def _roughness(space: SurfaceSpace, weights: FloatArray, node_masses: FloatArray) -> sp.csr_array:
    """The form ∫ weight (g - the mean of g's neighbours)², for values g per hat.

    The mean is that of the discrete Laplacian, so a linear g costs nothing.
    """
    laplacian = _surface_laplacian(space, np.ones(len(weights)), space.hats, space.size)
    shares = space.masses / node_masses[space.nodes]
    per_hat = topology.node_weights(space.size, space.hats, weights * space.areas)
    per_hat[space.hats[(shares < _FLAT_SHARE)[space.hats].any(axis=1)]] = 0
    rows = np.flatnonzero(per_hat)
    scaled = sp.diags_array(np.sqrt(per_hat[rows]) / laplacian.diagonal()[rows]) @ laplacian[rows]
    return (scaled.T @ scaled).tocsr()
