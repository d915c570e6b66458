"""From a fixed M, materials and an applied field to the whole field."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from ..base.errors import warn
from ..base.types import FloatArray, Mask
from ..fem import bernstein
from ..fem.cell_field import CellField
from ..fem.space import padded
from ..methods.garcia_cervera_roma import GarciaCerveraRoma
from ..methods.operators import Charges, Potential
from ..post.discrete import DiscreteField, Setting
from .corrections import Estimator
from .equilibrium import Equilibrium, susceptibilities
from .field import Induced, InducedField
from .laws import Material, curve_of


class MaterialSolver:
    """The equilibrium on the operators of a `scheme`. The set-up is kept while the materials stay.

    Attributes:
        info: about the last solve.
    """

    def __init__(self, scheme: GarciaCerveraRoma, tolerance: float) -> None:
        self.scheme = scheme
        self.info: dict[str, Any] = {}
        self._operators = scheme.operators
        self._tolerance = tolerance
        self._setup: Equilibrium | None = None

    def solve(
        self,
        fixed: CellField,
        materials: Mapping[int, Material],
        setting: Setting,
        working: Callable[[], AbstractContextManager[None]],
    ) -> tuple[InducedField, Potential]:
        """The result and its potential, for the `fixed` M and the `materials` by region.

        `working` guards the operators when the errors are estimated later.
        """
        ops = self._operators
        equilibrium = self._set_up(materials)
        sides = equilibrium.sides
        coupling = equilibrium.coupling
        elements = equilibrium.elements
        charges = ops.charges(fixed)
        alone = coupling.potential(coupling.sweep_fixed(charges))
        source = elements.unknowns(alone)
        if setting.applied:
            source += setting.applied.potential[elements.dofs]
        levelled = coupling.levelled(source)
        if setting.applied is None and not fixed.values.any():
            warn("Nothing magnetizes the soft parts. Add a magnet, or an applied field.")
        state = equilibrium.solve(levelled, self._tolerance)
        self.info = {
            "operator": "garcia-cervera-roma",
            "iterations": state.iterations,
            "newton_steps": state.newton_steps,
        }

        swept = coupling.sweep(elements.load(state.M))
        total = ops.density(swept.load)
        steel = equilibrium.steel
        stable = self._stabilized(charges, alone, steel)
        potential = _sum(stable, coupling.potential_of_unknowns(state.x - levelled, total))

        density = sides.densities(state.M, swept, total)
        H = elements.polynomials.T @ elements.field(state.x)[steel[elements.cells]]
        residual = ops.tolerances.residual
        induced = Induced(fixed, sides.layers, density, swept.inside, steel, padded(H), residual)
        M = self._with_induced(fixed, state.M)
        result = InducedField(setting, M, potential.nodal, ops.skeleton_terms(potential), induced)
        without = DiscreteField(setting, fixed, stable.nodal, ops.skeleton_terms(stable))
        own = elements.unknowns(potential)
        result.estimator = Estimator(equilibrium, state, total, density, without, own, working)
        return result, potential

    def _set_up(self, materials: Mapping[int, Material]) -> Equilibrium:
        largest = susceptibilities(self._operators, materials)
        curves = {number: curve for number, own in materials.items() if (curve := curve_of(own))}
        if self._setup is None or not self._setup.is_for(largest, curves):
            self._setup = None  # to free its memory first
            self._setup = Equilibrium(self._operators, largest, curves)
        return self._setup

    def _stabilized(self, charges: Charges, plain: Potential, steel: Mask) -> Potential:
        """The fixed `charges`' potential as without materials, but the `plain` one in steel."""
        if not self.scheme.stabilized:
            return plain
        ops = self._operators
        stable = self.scheme.potential(charges)
        dofs = ops.domain.space.dofs[steel]
        stable.nodal[dofs] = plain.nodal[dofs]
        rest = np.zeros(ops.space.size) if stable.rest is None else stable.rest
        kept = np.isin(ops.space.nodes, dofs)
        assert plain.rest is not None
        return Potential(stable.nodal, np.where(kept, plain.rest, rest))

    def _with_induced(self, fixed: CellField, induced: FloatArray) -> CellField:
        """The `fixed` M plus that at the points of the elements."""
        assert self._setup is not None
        elements = self._setup.elements
        corners = padded(elements.polynomials.T @ induced)
        added = bernstein.elevated(corners) if self._operators.space.order == 2 else corners
        values = (fixed.values[fixed.slots[elements.cells]] + added).reshape(-1, 3)
        slots = fixed.slots.copy()
        slots[elements.cells] = len(fixed.values) + np.arange(len(values)).reshape(len(added), -1)
        return CellField(np.vstack([fixed.values, values]), slots, False)


def _sum(one: Potential, other: Potential) -> Potential:
    assert one.rest is not None and other.rest is not None
    return Potential(one.nodal + other.nodal, one.rest + other.rest)
