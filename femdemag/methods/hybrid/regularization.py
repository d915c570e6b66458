"""From the truncated solution w to the regularized one: v = w - exp(TΔ)w, and the tail."""

import math

import numpy as np

from ...base.errors import InputError
from ...base.timing import Stopwatch
from ...base.types import FloatArray, IndexArray
from ...linalg.lanczos import KrylovExponential
from ...linalg.sparse import SparseMatrix, as_rows, product, rows_of
from .smooth import SmoothPart

GAP_SQUARED_OVER_T = 8.0  # the wall's error is then erfc(√8) = 6e-5


def check_exponential(name: object) -> None:
    if name not in ("sine", "krylov"):
        raise InputError(f"Unknown exponential {name!r}. Use 'sine' or 'krylov'.")


def grid_spacing(T: float, gap: float, both: bool) -> float:
    """The spacing of the smooth part's grid.

    Each part varies over √T. With `both`, their difference is harmonic and varies over the gap.
    """
    return math.sqrt(T) * (1.2 if both and gap**2 > 0.99 * GAP_SQUARED_OVER_T * T else 0.4)


class Regularization:
    """The step from w to v at the unknowns `chosen`, which lie at `points` and carry the load.

    `matrix` and `weights` are the stiffness and the lumped mass of the box ±`half_widths`. If the
    unknowns are not values at the `points`, `interpolation` gives them from those values. The
    grid is of `dtype`.
    """

    def __init__(
        self,
        matrix: SparseMatrix,
        weights: FloatArray,
        chosen: IndexArray,
        points: FloatArray,
        half_widths: FloatArray,
        T: float,
        tail: bool,
        exponential: str,
        tolerance: float,
        clock: Stopwatch,
        interpolation: SparseMatrix | None = None,
        dtype: type = np.float64,
    ) -> None:
        self._chosen = chosen
        self._clock = clock
        self._interpolation = None
        if interpolation is not None:
            self._interpolation = as_rows(interpolation), as_rows(interpolation.T.tocsr())
        sines = exponential == "sine"
        self._krylov = None if sines else KrylovExponential(matrix, weights, T, tolerance)
        self._smooth = None
        if sines or tail:
            gap = float((half_widths - np.abs(points).max(axis=0)).min())
            spacing = min(grid_spacing(T, gap, sines and tail), float(half_widths.max()) / 2)
            self._smooth = SmoothPart(points, half_widths, T, spacing, sines, tail, dtype)

    def apply(self, load: FloatArray, w: FloatArray) -> FloatArray:
        """v at the chosen unknowns, from their `load` and w at all unknowns."""
        with self._clock.evaluating("regularization", self._smooth.nbytes if self._smooth else 0):
            if self._krylov is not None:
                w = w - self._krylov @ w
            v = rows_of(w, self._chosen)
            if self._smooth is None:
                return v
            if self._interpolation is None:
                return v + self._smooth @ load
            forward, transposed = self._interpolation
            return v + product(forward, self._smooth @ product(transposed, load))
