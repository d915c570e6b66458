"""The linear problem of a material: x + G K x = x₀.

x is the total potential in the permeable cells and x₀ that of all fixed sources. K turns x into the
opposite of the induced charges, and G turns charges into their potential, by the symmetric split of
García-Cervera and Roma. The preconditioner is (K + A)⁻¹ A, where the sparse A stands for G⁻¹.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..base.types import FloatArray, Mask
from ..bem.surface import SurfaceSpace
from ..fem import bernstein
from ..fem.domain import weighted_counts
from ..linalg.gcr import conjugate_residuals
from ..linalg.solver import MOST_FACTORED_FOR_FEW_SOLVES, Solver
from ..linalg.sparse import as_rows, product
from ..mesh import topology
from ..methods.operators import Charges, Potential
from .elements import Elements
from .gaps import Gaps, gaps_between
from .layers import Sides, Swept

MAX_ITERATIONS = 300  # a usable mesh needs a few dozen at most
# Up to this susceptibility the equation needs no preconditioner, and the field inside is best found
# from the charges. Above it, that field is a small difference, and the potential gives it better.
WEAK = 4.0
# The exterior adds to G⁻¹ about the wave number times the mass, which ranges from one over the
# body's radius to one over a hat's. A takes this many times their geometric mean.
_EXTERIOR_WEIGHT = 6.0
_JUMP_WEIGHT = {1: 2.0, 2: 6.0}  # by order: the same for a jump at a crease, over a hat's radius
# Of the charges that the preconditioner gives. Its solver measures errors by their energy, in which
# those in steel count less by the square root of its susceptibility.
_PRECONDITIONER_TOLERANCE = 0.1
_FAINTEST_BODY = 1e-4  # of the largest field: a body in less is resolved as if it had this much


class Coupling:
    """G and A for some `elements`, with their `sides` and the (m,) cells that are `steel`."""

    def __init__(self, elements: Elements, sides: Sides, steel: Mask) -> None:
        self.elements = elements
        self._operators = ops = elements.operators
        domain = ops.domain
        surface = ops.space
        self._to_hats = as_rows((elements.means.T @ ops.stiffness[:, ops.interior]).tocsr())
        bodies = domain.bodies[domain.space.ends[:, 0]]
        gaps = gaps_between(sides.layers, steel)
        # Bodies with a narrow gap between them have nearly one potential, and count as one.
        linked = bodies[sides.layers.faces.dofs[gaps.faces, 0]]
        joined = topology.components(bodies.max() + 1, *linked.T)[bodies[elements.dofs]]
        self._bodies = np.unique(joined, return_inverse=True)[1]

        areas = weighted_counts(bodies[surface.nodes], surface.masses)[bodies[surface.nodes]]
        radii = (areas / (2 * np.pi * (domain.dim - 1))) ** (1 / (domain.dim - 1))
        exterior = _EXTERIOR_WEIGHT * surface.masses / np.sqrt(radii * surface.radii)
        self._exterior = elements.to_hats.T @ exterior
        jumps = sp.diags_array(_JUMP_WEIGHT[surface.order] * surface.masses / surface.radii)
        self.vacuum = elements.stiffness(np.ones(len(elements.cells)))
        self.metric = (
            self.vacuum
            + sp.diags_array(self._exterior)
            + elements.to_rests.T @ jumps @ elements.to_rests
            + elements.to_hats.T @ _capacitance(gaps, sides, surface) @ elements.to_hats
        ).tocsr()

    def sweep_fixed(self, charges: Charges) -> Swept:
        """The charges of a fixed M, swept onto the skeleton."""
        return self._swept(charges.volume, charges.surface + self.elements.means.T @ charges.volume)

    def sweep(self, load: FloatArray) -> Swept:
        """The same for a `load` on the unknowns."""
        return self._swept(self.elements.to_interior @ load, self.elements.to_hats @ load)

    def trace(self, density: FloatArray) -> FloatArray:
        """The single layer of a `density`; both are given per hat."""
        ops = self._operators
        with ops.clock.evaluating("boundary integrals", ops.single_layer.nbytes):
            load = ops.single_layer @ density
        return ops.density(load)

    def extended(self, trace: FloatArray, inside: FloatArray | float = 0.0) -> Potential:
        """The harmonic function with this `trace` per hat, plus the potential `inside`."""
        ops = self._operators
        nodal = ops.extension((self.elements.means @ trace)[ops.boundary]) + inside
        return Potential(nodal, trace - nodal[ops.space.nodes])

    def potential(self, swept: Swept) -> Potential:
        """That of the charges."""
        return self.extended(self.trace(self._operators.density(swept.load)), swept.inside)

    def potential_of_unknowns(self, x: FloatArray, density: FloatArray) -> Potential:
        """The potential that is `x` in the permeable cells, and that of a `density` in the others.

        In steel H is a small difference, which only the unknowns themselves hold.
        """
        elements = self.elements
        on_hats = elements.hats >= 0
        trace = self.trace(density)
        trace[elements.hats[on_hats]] = x[on_hats]
        potential = self.extended(trace)
        potential.nodal[elements.dofs[~on_hats]] = x[~on_hats]
        return potential

    def induced(self, load: FloatArray) -> FloatArray:
        """G times a `load` on the unknowns."""
        return self.elements.unknowns(self.potential(self.sweep(load)))

    def levelled(self, x: FloatArray) -> FloatArray:
        """`x` less its mean on each body. That changes no field, and leaves its natural size."""
        totals = weighted_counts(self._bodies, self._exterior)
        return x - (weighted_counts(self._bodies, self._exterior * x) / totals)[self._bodies]

    def allowance(self, x: FloatArray, tolerance: float) -> FloatArray:
        """The square of the residual that each body may keep, for the right-hand side `x`."""
        squares = weighted_counts(self._bodies, x * product(as_rows(self.metric), x))
        sizes = weighted_counts(self._bodies, self._exterior)
        faintest = _FAINTEST_BODY**2 * (squares / sizes).max() * sizes
        return tolerance**2 * np.maximum(squares, faintest) + 1e-300

    def excess(self, residual: FloatArray, weighted: FloatArray, allowance: FloatArray) -> float:
        """The largest ratio of a body's `residual` to its `allowance`; `weighted` is A times it."""
        squares = weighted_counts(self._bodies, residual * weighted)
        return float(np.sqrt((np.abs(squares) / allowance).max()))

    def _swept(self, volume: FloatArray, load: FloatArray) -> Swept:
        ops = self._operators
        inside = np.zeros(len(volume))
        with ops.clock.evaluating("interior solve", ops.dirichlet):
            w = ops.dirichlet.solve(volume[ops.interior], ops.tolerances.volume_solve)
        inside[ops.interior] = w
        return Swept(inside, load - product(self._to_hats, w))


def _capacitance(gaps: Gaps, sides: Sides, surface: SurfaceSpace) -> sp.csr_array:
    """∫ (the jump across a gap)² over its width, for functions on the hats."""
    values = bernstein.values(gaps.hats, surface.order) * [[1], [-1]]
    values *= np.sqrt(gaps.areas / (2 * gaps.widths))[:, None, None]
    starts = np.arange(len(values) + 1, dtype=np.int32) * 2 * values.shape[2]
    arrays = values.ravel(), sides.hats[gaps.faces].ravel(), starts
    jumps = sp.csr_array(arrays, shape=(len(values), surface.size))
    return (jumps.T @ jumps).tocsr()


class Step(NamedTuple):
    """A solution, its `residual`, that over what is allowed in the end, and the iterations."""

    x: FloatArray
    residual: FloatArray
    excess: float
    iterations: int


class LinearProblem:
    """The equation for the susceptibility `tensors`: (c,) numbers, or (c, q, d, d) tensors."""

    def __init__(self, coupling: Coupling, tensors: FloatArray) -> None:
        self._coupling = coupling
        self._tensors = tensors
        elements = coupling.elements
        self._clock = elements.operators.clock
        largest = float(tensors.max())
        self._tolerance = _PRECONDITIONER_TOLERANCE / np.sqrt(1 + largest)
        if tensors.ndim == 1 and tensors.min() == largest:
            self._stiffness = largest * coupling.vacuum
        else:
            self._stiffness = elements.stiffness(tensors)
        self._solver = None
        if largest > WEAK:
            matrix = self._stiffness + coupling.metric
            small = elements.size <= MOST_FACTORED_FOR_FEW_SOLVES
            subspace = elements.linear_subspace
            self._solver = Solver(matrix, "materials", subspace=subspace, factored=small)

    def magnetization(self, x: FloatArray) -> FloatArray:
        """(c, q, d) what the potential `x` induces."""
        H = self._coupling.elements.field(x)
        if self._tensors.ndim == 1:
            return self._tensors[:, None, None] * H
        return np.einsum("cqij,cqj->cqi", self._tensors, H)

    def screened(self, load: FloatArray) -> FloatArray:
        """Roughly the potential of a `load` within the material, whose response cancels most of it.

        From there on the charges are of the size of the field, so that G loses no digits on them.
        """
        if self._solver is None:
            return np.zeros(len(load))
        with self._clock.evaluating("preconditioner", self._solver):
            return self._solver.solve(load, self._tolerance)

    def solve(self, residual: FloatArray, allowance: FloatArray, reduction: float = 0.0) -> Step:
        """Iterate until the `residual` is within its `allowance`, or has fallen by `reduction`."""
        coupling = self._coupling
        stiffness = as_rows(self._stiffness)
        metric = as_rows(coupling.metric)
        goal = max(1, reduction * coupling.excess(residual, product(metric, residual), allowance))
        x, left, iterations = conjugate_residuals(
            lambda x: x + coupling.induced(product(stiffness, x)),
            lambda r, weighted: r if self._solver is None else self.screened(weighted),
            lambda r: product(metric, r),
            residual,
            lambda r, weighted: coupling.excess(r, weighted, allowance) / goal,
            MAX_ITERATIONS,
        )
        return Step(x, left, coupling.excess(left, product(metric, left), allowance), iterations)
