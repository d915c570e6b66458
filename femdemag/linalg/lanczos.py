"""exp(TΔ) on a mesh, by the shift-and-invert Lanczos process.

See van den Eshof and Hochbruck, SIAM J. Sci. Comput. 27 (2006) 1438.
"""

import numpy as np
import scipy.sparse as sp
from scipy.linalg import eigh_tridiagonal

from ..base.errors import ConvergenceError
from ..base.types import FloatArray
from .solver import Solver
from .sparse import SparseMatrix, inner

_SHIFT = 0.1  # γ in (1 - γTΔ)⁻¹; the number of steps varies little around this value
_MIN_STEPS = 6  # before that, two results can agree only because both are still nearly zero
_MAX_STEPS = 80  # far more than any tolerance needs, so reaching it means that something is wrong
_SOLVE_SHARE = 0.1  # of the tolerance, for each of the ten or so inner solves
_LEAST_RITZ_VALUE = 1e-3  # rounding may give zero or less; the exponential of this one is zero
_BREAKDOWN = 1e-13  # a shorter new vector is rounding: the Krylov space holds the exact result


class KrylovExponential:
    """exp(TΔ) for Δ = -stiffness / weights. Apply it to (n,) values with `@`.

    The Krylov space is that of S = (1 - γTΔ)⁻¹, not of Δ: about a dozen steps then do on any mesh,
    where powers of Δ take hundreds, and more as the mesh is refined.

    Args:
        stiffness: (n, n) symmetric and positive semidefinite.
        weights: (n,) the lumped mass matrix. S is symmetric in the inner product that it defines.
        T: the time, a length squared.
        tolerance: of the error, relative to the norm of the vector that the operator is applied to.
    """

    def __init__(
        self, stiffness: SparseMatrix, weights: FloatArray, T: float, tolerance: float
    ) -> None:
        self._weights = weights
        self._tolerance = tolerance
        self._solver = Solver(sp.diags_array(weights) + _SHIFT * T * stiffness, "exponential")

    def __matmul__(self, x: FloatArray) -> FloatArray:
        weights = self._weights
        norm = np.sqrt(inner(x, weights * x))
        if norm == 0:
            return x.copy()
        basis = [x / norm]
        diagonal: list[float] = []  # S in this basis is tridiagonal
        off_diagonal: list[float] = []
        previous: FloatArray = np.zeros(0)
        for _ in range(_MAX_STEPS):
            new = self._solver.solve(weights * basis[-1], _SOLVE_SHARE * self._tolerance)
            diagonal.append(inner(new, weights * basis[-1]))
            for old in reversed(basis):  # against all, since the solves are inexact
                new -= inner(new, weights * old) * old
            factors = _exponential_column(diagonal, off_diagonal)
            length = np.sqrt(inner(new, weights * new))
            change = np.linalg.norm(factors - np.append(previous, 0))
            if (change < self._tolerance and len(basis) >= _MIN_STEPS) or length < _BREAKDOWN:
                return norm * sum(f * b for f, b in zip(factors, basis, strict=True))
            off_diagonal.append(length)
            basis.append(new / length)
            previous = factors
        raise ConvergenceError(
            f"The Krylov exponential did not converge in {_MAX_STEPS} steps. "
            "Use exponential='sine', or raise the tolerance."
        )


def _exponential_column(diagonal: list[float], off_diagonal: list[float]) -> FloatArray:
    """The first column of exp(TΔ) = exp((1 - 1/S) / γ), for a tridiagonal S."""
    values, vectors = eigh_tridiagonal(np.array(diagonal), np.array(off_diagonal))
    exponents = (1 - 1 / np.maximum(values, _LEAST_RITZ_VALUE)) / _SHIFT
    return vectors @ (np.exp(exponents) * vectors[0])
