"""The magnetization that materials take on in a field.

With a B-H curve it is the minimum of a convex energy, that of the field plus ∫∫ M·dH. Newton's
method finds it, with an exact line search. Each step ends with two magnetizations: that of the law
at the new H, and the linearised one, whose field H is. The iteration ends when they agree.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from ..base.errors import ConvergenceError
from ..base.timing import announce
from ..base.types import FloatArray
from ..fem.domain import weighted_counts
from ..methods.operators import Operators
from .coupling import WEAK, Coupling, LinearProblem
from .curve import Curve
from .elements import Elements
from .laws import Material, curve_of
from .layers import Sides

MAX_STEPS = 200  # steels need about ten, and curves with several sharp knees some dozens
_FORCING = 0.03  # a Newton step far from the end lowers its linear residual only by this


class State(NamedTuple):
    """The unknowns `x`, the (c, q, d) induced `M`, the `residual`, and the work that it took."""

    x: FloatArray
    M: FloatArray
    residual: FloatArray
    iterations: int
    newton_steps: int


def susceptibilities(operators: Operators, materials: Mapping[int, Material]) -> FloatArray:
    """(m,) the largest M / H in each cell, for the `materials` by region."""
    regions = operators.domain.regions
    largest = np.zeros(len(regions))
    for number, material in materials.items():
        curve = curve_of(material)
        largest[regions == number] = curve.largest if curve else (material.mu_r or 1) - 1
    return largest


class Equilibrium:
    """The set-up for cells with these (m,) `largest` susceptibilities, and `curves` by region."""

    def __init__(
        self, operators: Operators, largest: FloatArray, curves: Mapping[int, Curve]
    ) -> None:
        self.largest = largest
        self.steel = largest > WEAK
        self._curves = curves
        with operators.clock.building("materials"):
            self.elements = elements = Elements(operators, largest)
            self.sides = Sides(elements, largest)
            self.coupling = Coupling(elements, self.sides, self.steel)
            self._first = LinearProblem(self.coupling, largest[elements.cells])
        regions = operators.domain.regions[elements.cells]
        self._laws = [(regions == number, curve) for number, curve in curves.items()]
        self._regions = np.unique(regions, return_inverse=True)[1]

    def is_for(self, largest: FloatArray, curves: Mapping[int, Curve]) -> bool:
        """Whether these arguments would give the same set-up."""
        tables = [
            {number: (curve.H.tobytes(), curve.B.tobytes()) for number, curve in own.items()}
            for own in (curves, self._curves)
        ]
        return tables[0] == tables[1] and np.array_equal(largest, self.largest)

    def solve(self, source: FloatArray, tolerance: float) -> State:
        """The equilibrium for the potential `source` of the fixed M and the applied field."""
        allowance = self.coupling.allowance(source, self.elements.operators.tolerances.residual)
        with announce("Solving for the materials"):
            step = self._first.solve(source, allowance, _FORCING * bool(self._laws))
        M = self._first.magnetization(step.x)
        state = State(step.x, M, step.residual, step.iterations, 0)
        if self._laws:
            return self._newton(state, source, allowance, tolerance)
        if not step.excess <= 1:
            raise ConvergenceError(
                f"The solve for the materials stopped {step.excess:.2g} times above its tolerance "
                f"after {step.iterations} iterations. Remesh to remove nearly flat cells, and let "
                "parts that touch share their faces."
            )
        return state

    def linearised(self, state: State) -> LinearProblem:
        """The problem for small changes of `state`."""
        if not self._laws:
            return self._first
        return LinearProblem(self.coupling, self.tangents(self.elements.field(state.x), state.M))

    def _newton(
        self, state: State, source: FloatArray, allowance: FloatArray, tolerance: float
    ) -> State:
        elements = self.elements
        x, M, _, iterations, _ = state
        H = elements.field(x)
        mismatch = self._mismatch(H, M)
        for count in range(1, MAX_STEPS + 1):
            with announce(f"Newton step {count}, mismatch {mismatch:.1e}"):
                problem = LinearProblem(self.coupling, self.tangents(H, M))
                lawful = self._law(H)
                change = problem.screened(elements.load(lawful - M))
                guess = lawful + problem.magnetization(change)
                residual = source + self.coupling.induced(elements.load(guess)) - x - change
                step = problem.solve(residual, allowance, _FORCING * (mismatch > tolerance))
                change += step.x
                linear = problem.magnetization(change)
                length = self._step_length(H, elements.field(change), lawful, M, linear)
            x = x + length * change
            M = M + length * (lawful + linear - M)
            H = elements.field(x)
            iterations += step.iterations
            mismatch = self._mismatch(H, M)
            if mismatch <= tolerance and step.excess <= 1 and length == 1:
                return State(x, M, step.residual, iterations, count)
        raise ConvergenceError(
            f"After {MAX_STEPS} Newton steps the field was still {mismatch:.2g} from the B-H "
            f"curve, above the tolerance {tolerance:g}. Smooth the curve's sharpest knees, or "
            "raise the solver's tolerance."
        )

    def _susceptibilities(self, H: FloatArray) -> tuple[FloatArray, FloatArray]:
        """(c, q) M / H and dM/dH."""
        strengths = np.linalg.norm(H, axis=2)
        secant = self.largest[self.elements.cells, None] + 0 * strengths
        slope = secant.copy()
        for cells, curve in self._laws:
            secant[cells], slope[cells] = curve.susceptibilities(strengths[cells])
        return secant, slope

    def _law(self, H: FloatArray) -> FloatArray:
        return self._susceptibilities(H)[0][..., None] * H

    def tangents(self, H: FloatArray, M: FloatArray) -> FloatArray:
        """(c, q, d, d) dM/dH, but steeper along H where the linearised `M` lies across a knee.

        The plain derivative would then throw H far beyond the knee, and the line search would
        shorten the step everywhere. The chord to the point with the linearised B does not.
        """
        secant, slope = self._susceptibilities(H)
        strengths = np.linalg.norm(H, axis=2)
        along = H / np.where(strengths > 0, strengths, 1.0)[..., None]
        B = np.einsum("cqi,cqi->cq", H + M, along)
        for cells, curve in self._laws:
            slope[cells] = np.maximum(slope[cells], curve.chords(strengths[cells], B[cells]))
        tangents = (slope - secant)[..., None, None] * along[..., :, None] * along[..., None, :]
        return tangents + secant[..., None, None] * np.eye(H.shape[2])

    def _step_length(
        self, H: FloatArray, change: FloatArray, lawful: FloatArray, M: FloatArray,
        linear: FloatArray,
    ) -> float:  # fmt: skip
        """Where the energy is least along a `change` of H, which induces the `linear` M."""
        weighted = self.elements.weights[..., None] * change

        def work(magnetization: FloatArray) -> float:
            return float(np.einsum("cqi,cqi->", magnetization, weighted))

        # Twice the energy of the change's own field; an inexact step can leave it below zero.
        stray = max(-work(lawful + linear - M), 0.0)
        start = -stray - work(linear)

        def slope(length: float) -> float:
            return start + length * stray + work(self._law(H + length * change) - lawful)

        if not start < 0 or slope(1.0) <= -start / 2:
            return 1.0
        return float(brentq(slope, 0.0, 1.0, rtol=0.05))

    def _mismatch(self, H: FloatArray, M: FloatArray) -> float:
        """The relative change of H that would put `M` on the curve, in the worst region."""
        secant, slope = self._susceptibilities(H)
        changes = (M - secant[..., None] * H) / (1 + np.minimum(secant, slope))[..., None]
        squares = [
            weighted_counts(self._regions, np.einsum("cq,cqi,cqi->c", self.elements.weights, v, v))
            for v in (changes, H)
        ]
        return float(np.sqrt((squares[0] / (squares[1] + 1e-300)).max()))
