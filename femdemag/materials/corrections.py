"""How far the induced field is from the true one, and which cells are to blame.

The discretisation has three defects. The elements are too stiff by the energy of what H has beyond
its smoothed self (Zienkiewicz and Zhu, Int. J. Numer. Meth. Eng. 24 (1987) 337). The layers are too
smooth, by a share of their terms of highest order. And slivers, a part of the fixed M and the
solver's residual are missing. The materials' response to each defect is solved for roughly. Its
field at a probe is the dual-weighted residual of Becker and Rannacher, Acta Numerica 10 (2001) 1,
without a dual solve.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from ..base.types import FloatArray, IndexArray
from ..fem import bernstein
from ..fem.domain import sums_by_label, weighted_counts
from ..post.discrete import DiscreteField
from ..post.estimate import Estimate
from ..post.lost import LostM
from .coupling import LinearProblem
from .equilibrium import Equilibrium, State

# By order, the sizes of the defects. They are fitted to the error at the edges of steel, where it
# falls most slowly; elsewhere they overstate it. The tests of materials check them.
_STIFFNESS = {1: 1.0, 2: 0.3}
_SMOOTHNESS = {1: 0.08, 2: 0.15}
_FINE_CHARGE = {1: 0.4, 2: 0.6}
# The tolerance of a response. Its smooth part, which reaches the probes, is smaller than the whole
# by the root of the result's relative error.
_ROUGHLY = 0.003


class Corrections(NamedTuple):
    """What the error bars of a result with materials follow from.

    Attributes:
        densities: (j, k, b) charges on the layers, whose fields' sizes add up to the error.
        inside: (m,) the error of H within each cell, as the potential gives it.
        energy: the error of the energy over µ0.
    """

    densities: FloatArray
    inside: FloatArray
    energy: float


class _Response(NamedTuple):
    """The (c, q, d) H and M, and the density per hat and on the layers."""

    H: FloatArray
    M: FloatArray
    total: FloatArray
    density: FloatArray


class Estimator:
    """The errors of the `state`, with its density per hat, of an `equilibrium`.

    Args:
        fixed: the field of the fixed M alone.
        own: the unknowns of the potential without the applied field.
        working: guards the operators, which the solver shares.
    """

    def __init__(
        self, equilibrium: Equilibrium, state: State, total: FloatArray,
        density: FloatArray, fixed: DiscreteField, own: FloatArray,
        working: Callable[[], AbstractContextManager[None]],
    ) -> None:  # fmt: skip
        self._equilibrium = equilibrium
        self._elements = equilibrium.elements
        self._operators = equilibrium.elements.operators
        self._order = self._operators.space.order
        self._sides = equilibrium.sides
        self._state = state
        self._result = _Response(self._elements.field(state.x), state.M, total, density)
        self._fixed = fixed
        self._own = own
        self._working = working

    def corrections(self) -> Corrections:
        """Solve for the responses."""
        elements = self._elements
        result = self._result
        densities = [_FINE_CHARGE[self._order] * self._surplus(result.density)]
        inside = np.sqrt((self._deviation(result.H) ** 2).sum(axis=2).mean(axis=1))
        energy = self._fixed.estimate.total
        own = elements.field(self._own)
        with self._working():
            for M, trace, source in self._defects():
                potential = self._equilibrium.coupling.extended(self._operators.density(trace))
                change = self._response(M, source + elements.unknowns(potential))
                densities.append(change.density)
                inside += np.sqrt((change.H**2).sum(axis=2).mean(axis=1))
                work = np.einsum("cq,cqi,cqi->", elements.weights, change.M, own)
                energy += abs(np.einsum("i,i->", trace, result.total) / 2 - work)
        return Corrections(np.array(densities), self._by_cell(inside), float(energy))

    def estimate(self, total: float) -> Estimate:
        """The `total` error of the energy, shared out over the cells."""
        fixed = self._fixed.estimate
        induced = total - fixed.total
        shares = self.blame(self._own)
        shares = fixed.shares + induced * shares / (shares.sum() or 1.0)
        return fixed._replace(method=fixed.method + induced, shares=shares)

    def blame(self, source: FloatArray) -> FloatArray:
        """(m,) each cell's share in the error of ∫ `source` × the induced charge."""
        with self._working():
            dual = self._response(np.zeros_like(self._state.M), source)
        pairs = zip(self._energies(self._result), self._energies(dual), strict=True)
        return np.sum([np.sqrt(one * other) for one, other in pairs], axis=0)

    def dipole_potential(self, x: FloatArray, direction: FloatArray) -> FloatArray:
        """The `source` whose blame is that of H along `direction` at the point `x`."""
        domain = self._operators.domain
        arms = domain.space.controls[self._elements.dofs] - x
        squares = (arms**2).sum(axis=1)
        squares += np.partition(squares, 2)[2]  # the mesh shows nothing sharper
        return np.einsum("ij,j->i", arms, direction) / squares ** (domain.dim / 2)

    def harmonic(self, loads: FloatArray) -> FloatArray:
        """The `source` that has these (k, b) `loads` on the layers."""
        ops = self._operators
        with self._working():
            trace = ops.density(self._sides.on_hats(loads))
            return self._elements.unknowns(self._equilibrium.coupling.extended(trace))

    def _defects(self) -> Iterator[tuple[FloatArray, FloatArray, FloatArray | float]]:
        """Each as a (c, q, d) M, the load per hat of a potential on the skeleton, and a source."""
        elements = self._elements
        result = self._result
        surface = self._operators.space
        nothing = np.zeros(surface.size)
        excess = np.einsum("cij,caj->cai", self._tensors, self._deviation(result.H))
        yield -_STIFFNESS[self._order] * elements.polynomials @ excess / self._lumping, nothing, 0.0
        lengths = _SMOOTHNESS[self._order] * self._operators.face_shapes.widths
        surplus = self._surplus(result.total[surface.hats])
        yield np.zeros_like(result.M), -self._load(lengths, surplus), 0.0

        # A sliver of steel adds its moment, and brings its charge nearer to all else.
        moments = self._sliver_shares[elements.cells, None, None] * result.M
        trace = -self._load(self._thickening, result.total[surface.hats])
        yield moments, trace, self._lacking_fixed() + self._state.residual

    def _lacking_fixed(self) -> FloatArray | float:
        """The potential of the fixed M that the mesh lacks."""
        ops = self._operators
        domain = ops.domain
        slivers = self._fixed.slivers
        lost = self._fixed.lost
        moments = sums_by_label(slivers.skeleton.inner_cells, slivers.moments, len(domain.cells))
        linear = lost.linear + (moments / domain.volumes[:, None])[:, None]
        if not linear.any():
            return 0.0
        coupling = self._equilibrium.coupling
        charges = ops.charges(LostM(linear, lost.ripple).field(domain))
        return self._elements.unknowns(coupling.potential(coupling.sweep_fixed(charges)))

    def _response(self, M: FloatArray, source: FloatArray) -> _Response:
        """What follows from adding this fixed `M` and the potential `source`."""
        elements = self._elements
        coupling = self._equilibrium.coupling
        problem = self._problem
        x = problem.screened(elements.load(M))
        induced = coupling.induced(elements.load(M + problem.magnetization(x)))
        residual = coupling.levelled(source + induced - x)
        x += problem.solve(residual, coupling.allowance(residual, _ROUGHLY)).x
        M = M + problem.magnetization(x)
        swept = coupling.sweep(elements.load(M))
        total = self._operators.density(swept.load)
        return _Response(elements.field(x), M, total, self._sides.densities(M, swept, total))

    def _energies(self, field: _Response) -> list[FloatArray]:
        """(m,) for each defect, its energy in each cell."""
        ops = self._operators
        elements = self._elements
        deviation = self._deviation(field.H)
        volumes = _STIFFNESS[self._order] * elements.weights.sum(axis=1) / deviation.shape[1]
        stiffness = np.einsum("cai,cij,caj->c", deviation, self._tensors, deviation) * volumes
        work = np.abs(np.einsum("cq,cqi,cqi->c", elements.weights, field.M, field.H))

        def squares(lengths: FloatArray, density: FloatArray) -> FloatArray:
            means = np.einsum("ka,ab,kb->k", density, self._face_mass, density)
            energies = np.abs(lengths * means) * ops.space.areas
            return weighted_counts(ops.skeleton.inner_cells, energies, len(ops.domain.cells))

        density = field.total[ops.space.hats]
        return [
            self._by_cell(np.abs(stiffness)),
            squares(_SMOOTHNESS[self._order] * ops.face_shapes.widths, self._surplus(density)),
            squares(self._thickening, density) + np.abs(self._sliver_shares) * self._by_cell(work),
        ]

    def _deviation(self, H: FloatArray) -> FloatArray:
        """(c, d + 1, d) H at the corners, less its mean around each node of each region."""
        elements = self._elements
        dim = H.shape[2]
        corners = elements.polynomials.T @ H
        labels, inverses = self._averaging
        weighted = np.einsum("cij,caj->cai", self._weighted_tensors, corners).reshape(-1, dim)
        sums = sums_by_label(labels.ravel(), weighted, len(inverses))
        return corners - np.einsum("kij,kj->ki", inverses, sums)[labels]

    @cached_property
    def _averaging(self) -> tuple[IndexArray, FloatArray]:
        """A label per corner for its node and region, and one over the sum of weights for each."""
        domain = self._operators.domain
        cells = self._elements.cells
        regions = np.unique(domain.pieces[cells], return_inverse=True)[1]
        keys = regions[:, None] * len(domain.points) + domain.cells[cells]
        labels = np.unique(keys, return_inverse=True)[1].reshape(keys.shape)
        weights = self._weighted_tensors.reshape(len(cells), -1).repeat(keys.shape[1], axis=0)
        sums = sums_by_label(labels.ravel(), weights, labels.max() + 1)
        return labels, np.linalg.inv(sums.reshape(-1, domain.dim, domain.dim))

    @cached_property
    def _weighted_tensors(self) -> FloatArray:
        # By permeability, so that the large H of a saturated cell does not spill into the next.
        volumes = self._elements.weights.sum(axis=1)
        return volumes[:, None, None] * (self._tensors + np.eye(self._tensors.shape[1]))

    @cached_property
    def _problem(self) -> LinearProblem:
        return self._equilibrium.linearised(self._state)

    @cached_property
    def _tensors(self) -> FloatArray:
        """(c, d, d) the mean dM/dH of each cell."""
        tensors = self._equilibrium.tangents(self._result.H, self._state.M)
        return tensors.mean(axis=1)

    @property
    def _lumping(self) -> float:
        """Corners per point: the defect weights all corners equally, and a load all points."""
        count, corners = self._elements.polynomials.shape
        return corners / count

    @cached_property
    def _thickening(self) -> FloatArray:
        """(k,) by how much the more permeable side of each face should be thicker."""
        skeleton = self._operators.skeleton
        largest = self._equilibrium.largest
        contrast = largest[skeleton.inner_cells]
        contrast[skeleton.interfaces] -= largest[skeleton.outer_cells]
        slivers = self._fixed.slivers
        lacking = np.maximum(slivers.doubt, np.abs(slivers.thickness))
        return np.sign(contrast) * np.copysign(lacking, slivers.thickness)

    @cached_property
    def _sliver_shares(self) -> FloatArray:
        """(m,) the share of its volume that each cell lacks."""
        skeleton = self._operators.skeleton
        domain = self._operators.domain
        largest = self._equilibrium.largest
        cells = skeleton.inner_cells.copy()
        between = cells[skeleton.interfaces]
        stronger = largest[skeleton.outer_cells] > largest[between]
        between[stronger] = skeleton.outer_cells[stronger]
        volumes = self._thickening * self._operators.space.areas
        return weighted_counts(cells, volumes, len(largest)) / domain.volumes

    @property
    def _face_mass(self) -> FloatArray:
        return bernstein.mass(self._operators.domain.dim, self._order)

    def _load(self, lengths: FloatArray, density: FloatArray) -> FloatArray:
        """The load per hat of (k,) `lengths` times a (k, b) `density` on the skeleton."""
        surface = self._operators.space
        means = np.einsum("ka,ab->kb", density, self._face_mass)
        loads = (lengths * surface.areas)[:, None] * means
        return weighted_counts(surface.hats.ravel(), loads.ravel(), surface.size)

    def _surplus(self, density: FloatArray) -> FloatArray:
        return np.einsum(
            "ab,kb->ka", _beyond_lower(self._operators.domain.dim, self._order), density
        )

    def _by_cell(self, values: FloatArray) -> FloatArray:
        return weighted_counts(self._elements.cells, values, len(self._operators.domain.cells))


@cache
def _beyond_lower(corners: int, order: int) -> FloatArray:
    """(b, b) takes from a polynomial on a face its projection on the order below."""
    lower = bernstein.elevated(np.eye(corners)[None])[0] if order == 2 else np.ones((corners, 1))
    tested = lower.T @ bernstein.mass(corners, order)
    return np.eye(len(lower)) - lower @ np.linalg.solve(tested @ lower, tested)
