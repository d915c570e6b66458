"""The method of García-Cervera and Roma, IEEE Trans. Magn. 42, 1648 (2006), in Galerkin form.

u = w + v, with no air: -Δw = F with w = 0 on the skeleton, and v is the single layer of σ - ∂w/∂n.
"""

from functools import cached_property, partial

from ..base.errors import log
from .base import Scheme
from .operators import Charges, LayerProduct, Operators, Potential
from .stabilization import Stabilization


class GarciaCerveraRoma(Scheme):
    takes_eight = True

    def __init__(self, operators: Operators) -> None:
        super().__init__(operators)
        self.stabilized = operators.face_shapes.irregular
        if self.stabilized:
            self.form = "stabilized"

    def prepare(self) -> None:
        self.operators.prepare_single_layer()
        _ = self._stabilization

    def potential(self, charges: Charges) -> Potential:
        return self._potential(charges, None)

    def transposed_potential(self, charges: Charges) -> Potential:
        return self._potential(charges, self.operators.single_layer.transposed_product)

    def symmetric_potential(self, charges: Charges) -> Potential:
        """The mean of the two, which is the gradient of the positive energy ½⟨F, w⟩ + ½⟨g, S g⟩."""
        return self._potential(charges, self.operators.single_layer.symmetric_product)

    def _potential(self, charges: Charges, layer: LayerProduct | None) -> Potential:
        if self._stabilization is None:
            return self._swept(charges, layer)
        return self._stabilization.potential(charges, partial(self._swept, layer=layer))

    def _swept(self, charges: Charges, layer: LayerProduct | None) -> Potential:
        ops = self.operators
        w, flux = ops.balayage(charges.volume)
        v, rest = ops.layer_potential(ops.density(charges.surface) + flux, layer)
        return Potential(w + v, rest)

    @cached_property
    def _stabilization(self) -> Stabilization | None:
        if not self.stabilized:
            return None
        log.warning(
            "The mesh has flat or slim cells, so the stabilized form of the method is used. "
            "It needs no air mesh, and nothing has to be changed."
        )
        with self.operators.clock.building("stabilization"):
            return Stabilization(self.operators)
