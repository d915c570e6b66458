"""Where each material works on its curve."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..base.errors import InputError, warn
from ..base.types import FloatArray, Mask
from ..base.units import MU0
from ..fem import bernstein
from ..fem.quadrature import simplex_rule
from ..post.discrete import DiscreteField
from .laws import Material, PermanentMagnet, curve_of

SATURATED = 0.9  # of the last M of a B-H table
# Shares of a region's volume. Less than this passes a limit at almost any sharp edge.
_NOTICEABLE = 0.01
_OPEN_END = 10.0  # a table whose last chord has a larger dM/dH ends well before saturation

Description = dict[str, Any]


@dataclass(frozen=True)
class OperatingPoint:
    """The state of a magnet or of a soft part, as means over its volume.

    Attributes:
        material: its name, or a few words on it.
        H, B: in A/m and T. For a magnet they are the components along its direction, so that H is
            usually negative. For a soft material they are the magnitudes.
        permeance_coefficient: -B / (µ0 H) of a magnet; otherwise None.
        demagnetized: the share of a magnet's volume in which the field against its direction
            exceeds HcJ; None if that is not known.
        saturated: the share of the volume in which M exceeds 90 % of the B-H table's last; None
            without a table.
    """

    material: str
    H: float
    B: float
    permeance_coefficient: float | None
    demagnetized: float | None
    saturated: float | None


def described(material: Material) -> Description:
    """What the operating point needs to know of a `material`, in a form that a file can hold."""
    if isinstance(material, PermanentMagnet):
        name = material.name or f"Br {material.Br:g} T, mu_r {material.mu_r:g}"
        return {"name": name, "kind": "permanent", "HcJ": material.HcJ}
    if (curve := curve_of(material)) is None:
        return {"name": material.name or f"mu_r {material.mu_r:g}", "kind": "soft"}
    found = {"name": material.name or "B-H table", "kind": "soft", "Ms": float(curve.M[-1])}
    if np.diff(curve.M[-2:])[0] > _OPEN_END * np.diff(curve.H[-2:])[0]:
        found["last_H"] = float(curve.H[-1])
    return found


class _Cells(NamedTuple):
    """(m,) means over each cell of H and B as in `OperatingPoint`, and shares of its volume."""

    H: FloatArray
    B: FloatArray
    demagnetized: FloatArray
    saturated: FloatArray
    beyond_table: FloatArray


class OperatingPoints:
    """Those of a `field`, whose regions have these `described` materials."""

    def __init__(self, field: DiscreteField, materials: Mapping[int, Description]) -> None:
        self._field = field
        self.materials = materials

    def of(self, numbers: Sequence[int]) -> OperatingPoint:
        """That of the regions with these `numbers` together."""
        own = [self.materials.get(number, {"name": "fixed M"}) for number in numbers]
        soft = {material.get("kind") == "soft" for material in own}
        if len(soft) > 1:
            raise InputError("These regions hold both magnets and soft parts. Ask for each apart.")
        chosen = np.isin(self._field.domain.regions, numbers)
        H, B, demagnetized, saturated, _ = self._means(chosen)
        if soft == {False} and not self._field.fixed.values[self._field.fixed.slots[chosen]].any():
            raise InputError("This region has neither a material nor an M. Choose another.")
        return OperatingPoint(
            ", ".join(dict.fromkeys(material["name"] for material in own)),
            H,
            B,
            None if soft == {True} else -B / (MU0 * H) if H else np.inf,
            demagnetized if all(material.get("HcJ") for material in own) else None,
            saturated if all(material.get("Ms") for material in own) else None,
        )

    def arrays(self) -> dict[str, FloatArray]:
        """(m,) the shares of each cell that are demagnetized and saturated, if any can be."""
        names = {"HcJ": "demagnetized", "Ms": "saturated"}
        return {name: getattr(self._cells, name) for key, name in names.items() if self._with(key)}

    def warn_of_limits(self, labels: Mapping[int, str]) -> None:
        """Warn of magnets beyond HcJ, and of steel beyond a table that ends early."""
        regions = self._field.domain.regions
        shares = {number: self._means(regions == number)[2] for number in self._with("HcJ")}
        if passed := _passed(shares, labels):
            warn(
                f"The field exceeds HcJ in {passed}. A real magnet loses its magnetization there, "
                "so these results are too strong. Choose a grade with a higher HcJ, a lower "
                "temperature, or a magnet that is longer along its direction."
            )
        shares = {number: self._means(regions == number)[4] for number in self._with("last_H")}
        if passed := _passed(shares, labels):
            warn(
                f"The field is beyond the end of the B-H table in {passed}, and the table ends "
                "while B still rises steeply. It was continued with the slope µ0, which gives too "
                "little flux. Extend the table to saturation."
            )

    def _with(self, key: str) -> list[int]:
        return [number for number, material in self.materials.items() if material.get(key)]

    def _means(self, chosen: Mask) -> list[float]:
        volumes = self._field.domain.space.volumes[chosen]
        return [float(np.average(values[chosen], weights=volumes)) for values in self._cells]

    @cached_property
    def _cells(self) -> _Cells:
        field = self._field
        domain = field.domain
        corners = field.linear_H()
        hats, weights = simplex_rule(domain.dim + 1, 5)
        found = _Cells(*np.zeros((5, len(corners))))
        for number in np.unique(domain.regions):
            material = self.materials.get(number, {})
            cells = np.flatnonzero(domain.regions == number)
            H = hats @ corners[cells]
            M = bernstein.evaluated(field.M.values[field.M.slots[cells]], hats)
            if material.get("kind") == "soft":
                strength, B, M = (np.linalg.norm(v, axis=2) for v in (H, H + M, M))
                found.saturated[cells] = (SATURATED * material.get("Ms", np.inf) < M) @ weights
                found.beyond_table[cells] = (strength > material.get("last_H", np.inf)) @ weights
            else:
                along = bernstein.evaluated(field.fixed.values[field.fixed.slots[cells]], hats)
                along /= np.linalg.norm(along, axis=2, keepdims=True) + 1e-300
                strength, B = (np.einsum("cqi,cqi->cq", v, along) for v in (H, H + M))
                found.demagnetized[cells] = (-strength > (material.get("HcJ") or np.inf)) @ weights
            found.H[cells] = strength @ weights
            found.B[cells] = MU0 * B @ weights
        return found


def _passed(shares: Mapping[int, float], labels: Mapping[int, str]) -> str:
    """The regions with a noticeable share, in words."""
    return ", ".join(
        f"{100 * share:.0f} % of {labels[number]}"
        for number, share in shares.items()
        if share >= _NOTICEABLE
    )
