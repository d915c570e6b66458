"""The magnetization of a soft material as a function of the field, from a B-H table."""

import numpy as np
from numpy.typing import ArrayLike

from ..base.errors import InputError, warn
from ..base.types import FloatArray
from ..base.units import MU0
from ..base.validation import real_array

_LARGEST_POLARIZATION = 5.0  # T; no known material reaches 3
_SAMPLES = 64  # between two points, for the inverse of the curve
_ROUNDING = 0.01  # of B: as much as a table with three digits can fall short of the slope µ0


class Curve:
    """|M| over |H| through the points of a table, and constant beyond its end.

    Between the points it is the monotone cubic of Fritsch and Butland, SIAM J. Sci. Stat. Comput.
    5 (1984) 300. M never falls, so the energy of the material is convex.

    Attributes:
        H, B, M: (k,) the points in A/m, T and A/m, from the origin on.
        largest: the largest M / H among them.
    """

    def __init__(self, H: ArrayLike, B: ArrayLike) -> None:
        self.H, self.B = _checked(H, B)
        given = self.B / MU0 - self.H
        self.M = np.maximum.accumulate(given)
        if not self.M[-1] > 0:
            raise InputError(
                "The B-H table has B below µ0 H throughout. Give H in A/m and B in T, each in "
                "its own place."
            )
        if (added := MU0 * (self.M - given) > _ROUNDING * self.B).any():
            warn(
                f"At H = {self.H[added.argmax()]:g} A/m the B-H table has risen more slowly than "
                "µ0 H, which no material does, so M is held constant there. If the table gives "
                "the polarization J, add µ0 H to it."
            )
        from scipy.interpolate import CubicHermiteSpline, PchipInterpolator

        slopes = PchipInterpolator(self.H, self.M)(self.H, 1)
        # M is odd in H, so its slope at the origin is that of the first chord, and never zero.
        slopes[0] = self.M[1] / self.H[1]
        self._magnetization = CubicHermiteSpline(self.H, self.M, slopes)
        self._slope = self._magnetization.derivative()
        self.largest = float((self.M[1:] / self.H[1:]).max())
        places = np.linspace(0, len(self.H) - 1, _SAMPLES * (len(self.H) - 1) + 1)
        self._fields = np.interp(places, np.arange(len(self.H)), self.H)
        self._fluxes = self._fields + self._magnetization(self._fields)

    def susceptibilities(self, H: FloatArray) -> tuple[FloatArray, FloatArray]:
        """M / H and dM/dH at the field strengths `H`, in A/m."""
        within = np.clip(H, 1e-9 * self.H[1], self.H[-1])
        secant = self._magnetization(within) / np.maximum(H, within)
        return secant, np.maximum(self._slope(within), 0) * (within >= H)

    def chords(self, H: FloatArray, B: FloatArray) -> FloatArray:
        """The slopes from the points at `H` to those where H + M is `B`, which may be negative."""
        beyond = np.maximum(np.abs(B) - self._fluxes[-1], 0)
        other = np.interp(np.abs(B), self._fluxes, self._fields) + beyond
        one_M, other_M = (self._magnetization(np.minimum(h, self.H[-1])) for h in (H, other))
        width = H - np.sign(B) * other
        apart = np.abs(width) > 1e-9 * H
        return apart * (one_M - np.sign(B) * other_M) / np.where(apart, width, 1.0)


def _checked(H: ArrayLike, B: ArrayLike) -> tuple[FloatArray, FloatArray]:
    """The table with the origin as its first point."""
    H = real_array(H, "H")
    B = real_array(B, "B")
    if H.ndim != 1 or H.shape != B.shape:
        raise InputError(f"H has shape {H.shape} and B {B.shape}. Give two lists of equal length.")
    if len(H) and (H[0] < 0 or B[0] < 0 or (H[0] == 0) != (B[0] == 0)):
        raise InputError(
            f"The B-H table starts at H = {H[0]:g} A/m and B = {B[0]:g} T. Give the initial "
            "curve of a soft material, which starts at zero: hysteresis is not modelled."
        )
    table = np.column_stack([H, B])
    if len(H) and H[0]:
        table = np.vstack([[0.0, 0.0], table])
    if len(table) < 2:
        raise InputError("The B-H table has no point beyond zero. Give at least one, or mu_r.")
    if (falls := (np.diff(table, axis=0) <= 0).any(axis=1)).any():
        before, after = table[falls.argmax() :][:2]
        raise InputError(
            f"The B-H table is not monotone: H = {before[0]:g} A/m, B = {before[1]:g} T is "
            f"followed by H = {after[0]:g} A/m, B = {after[1]:g} T. Both must rise in each row."
        )
    if (polarization := (table[:, 1] - MU0 * table[:, 0]).max()) > _LARGEST_POLARIZATION:
        raise InputError(
            f"The B-H table has a polarization of {polarization:g} T, which no material reaches. "
            "Give H in A/m and B in T, each in its own place."
        )
    table.flags.writeable = False
    return table[:, 0], table[:, 1]
