"""Solvers for symmetric positive definite systems: PyAMG's hierarchy under a compiled cycle."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from pyamg.aggregation import smoothed_aggregation_solver

from ..checks import Array
from ..compiled import kernel
from ..errors import ConvergenceError
from ..sparse import Rows, as_rows, product
from .cycle import Hierarchy, conjugate_gradients
from .history import History

MAX_ITERATIONS = 500
_COARSEST = 150
_BLOCK_ENTRIES = 15_000  # less work than this does not repay waking a thread


class Multigrid:
    """Solves `matrix @ x = load`. Rows should be in spatial order.

    `coarsen=False` suits mass matrices, for which the smoother alone is a good preconditioner.
    If `warm`, each solve starts from the earlier solutions.
    """

    def __init__(self, matrix: Any, name: str, coarsen: bool = True, warm: bool = False) -> None:
        self.name = name
        self.size = matrix.shape[0]
        self.iterations = 0
        self._history = History(self.size) if warm else None
        if self.size:
            matrix = sp.csr_matrix(matrix)
            self._hierarchy = _stacked(*_levels(matrix, coarsen))
            self._cycle = np.zeros(4 * len(self._hierarchy.inverse_diagonal), np.float32)
            self._vectors = np.zeros((4, self.size))
            self.matrix = matrix

    @property
    def traffic(self) -> int:
        """Bytes that the last solve read and wrote, counting each pass over each array."""
        if not self.size:
            return 0
        h = self._hierarchy
        passes = (h.matrix, h.lower, h.lower, h.upper, h.upper, h.transfer)
        matrices = sum(array.nbytes for rows in passes for array in rows)
        return (self.iterations + 1) * (matrices + 3 * (self._cycle.nbytes + self._vectors.nbytes))

    def solve(self, load: Array, tolerance: float, energy: float = 0.0) -> Array:
        """The solution, to a relative `tolerance` in the energy norm.

        For a harmonic extension, `energy` is that of the boundary values extended by zero. The
        solution takes from it, and the tolerance is relative to what is left.
        """
        size = max(load.max(initial=0.0), -load.min(initial=0.0))
        if size == 0:
            self.iterations = 0
            return np.zeros(self.size)
        self._vectors[:] = 0
        np.divide(load, size, out=self._vectors[1])  # keeps the cycle within float32's range
        x, residual = self._vectors[:2]
        sign, energy = -1.0 if energy else 1.0, float(energy / size / size)
        floor = 1e-9 * energy  # what is left of a difference this small is rounding
        if self._history:
            energy += sign * self._history.start(x, residual)
        self.iterations, error = conjugate_gradients(
            self._hierarchy,
            self._cycle,
            self._vectors,
            tolerance,
            energy,
            floor,
            sign,
            MAX_ITERATIONS,
        )
        if not error <= tolerance:
            raise ConvergenceError(
                f"The solve for the {self.name} stopped at a relative error of {error:.2g} after "
                f"{self.iterations} iterations, above its tolerance {tolerance:.2g}. "
                "Remesh to remove nearly flat cells, or raise the tolerance."
            )
        if self._history and self.iterations:
            self._history.remember(x, product(self._hierarchy.matrix, x))
        return x * size


def _levels(matrix: Any, coarsen: bool) -> tuple[list[Any], list[Any]]:
    """The matrices of all levels, and the prolongations between them."""
    if matrix.shape[0] <= _COARSEST:
        return [matrix, matrix], [sp.identity(matrix.shape[0], format="csr")]
    matrices, prolongations = [matrix], []
    if coarsen:
        levels = smoothed_aggregation_solver(
            matrix,
            symmetry="symmetric",
            strength=("symmetric", {"theta": THETA}),
            # The default weight needs a spectral radius, which draws on NumPy's global generator.
            smooth=("jacobi", {"weighting": "local", "omega": OMEGA}),
            improve_candidates=None,
            presmoother=None,
            postsmoother=None,
            max_coarse=_COARSEST,
            max_levels=12,
        ).levels
        matrices += [level.A.tocsr() for level in levels[1:]]
        prolongations = [level.P.tocsr() for level in levels[:-1]]
    if matrices[-1].shape[0] > _COARSEST:  # no coarse level: the last one is only smoothed
        prolongations.append(sp.csr_matrix((matrices[-1].shape[0], 1)))
        matrices.append(sp.identity(1, format="csr"))
    return matrices, prolongations


THETA, OMEGA = 0.03, 1.8


def _stacked(matrices: list[Any], prolongations: list[Any]) -> Hierarchy:
    offsets = np.cumsum([0, *(matrix.shape[0] for matrix in matrices)])
    size = int(offsets[-1])
    block_rows, level_blocks = [], [0]
    lowers, uppers, diagonals = [], [], []
    for matrix, offset in zip(matrices, offsets, strict=False):
        # A power of two shares out evenly on most machines.
        count = 2 ** int(np.log2(np.clip(matrix.nnz / _BLOCK_ENTRIES, 1, 32)))
        cuts = np.searchsorted(matrix.indptr, np.arange(count) * matrix.nnz / count)
        block_rows.append(cuts + offset)
        level_blocks.append(level_blocks[-1] + count)
        lower, upper, diagonal = _split(
            as_rows(matrix), np.append(cuts, matrix.shape[0]), int(offset), size
        )
        lowers.append(lower)
        uppers.append(upper)
        diagonals.append(diagonal)

    def shifted(matrix: Any, offset: int) -> Rows:
        starts, columns, values = as_rows(matrix, np.float32)
        return Rows(starts, columns + np.uint32(offset), values)

    transfers = [shifted(p, offsets[k + 1]) for k, p in enumerate(prolongations)]
    transfers.append(shifted(sp.csr_matrix((matrices[-1].shape[0] + offsets[1], 1)), 0))
    transfers += [shifted(p.T.tocsr(), offsets[k]) for k, p in enumerate(prolongations)]
    return Hierarchy(
        as_rows(matrices[0]),
        _joined(lowers),
        _joined(uppers),
        np.concatenate(diagonals),
        _joined(transfers),
        np.concatenate([*block_rows, [size]]).astype(np.uint32),
        np.array(level_blocks, np.int64),
        _inverse(matrices[-1].toarray()),
    )


def _inverse(matrix: Array) -> Array:
    """The inverse of a small matrix, which may have empty rows or a wide range of scales."""
    diagonal = np.diag(matrix)
    scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    scales = np.outer(scale, scale)
    return np.linalg.pinv(matrix * scales, 1e-14, hermitian=True) * scales


def _joined(parts: list[Rows]) -> Rows:
    lengths = np.concatenate([[0], *(np.diff(part.starts) for part in parts)])
    return Rows(
        np.cumsum(lengths).astype(np.uint32),
        np.concatenate([part.columns for part in parts]),
        np.concatenate([part.values for part in parts]),
    )


@kernel
def _split(matrix: Rows, cuts: Array, offset: int, size: int) -> tuple[Rows, Rows, Array]:
    """One level as the smoother needs it: see `Hierarchy`."""
    count, entries = len(matrix.starts) - 1, len(matrix.values)
    starts = np.zeros((2, count + 1), np.uint32)
    columns = np.empty((2, entries), np.uint32)
    values = np.empty((2, entries), np.float32)
    inverse = np.zeros(count, np.float32)
    ends = np.zeros(2, np.int64)
    for block in range(len(cuts) - 1):
        for i in range(cuts[block], cuts[block + 1]):
            diagonal, outside = 0.0, 0.0
            for k in range(matrix.starts[i], matrix.starts[i + 1]):
                j, value = np.int64(matrix.columns[k]), matrix.values[k]
                if j == i:
                    diagonal = value
                    continue
                if not cuts[block] <= j < cuts[block + 1]:
                    outside += abs(value)
                    j += size
                side = int(j > i)
                columns[side, ends[side]], values[side, ends[side]] = offset + j, value
                ends[side] += 1
            if 1.2 * outside > diagonal > 0:  # the Jacobi part converges only if damped
                columns[1, ends[1]] = size + offset + i
                values[1, ends[1]] = diagonal - 1.2 * outside
                ends[1] += 1
                diagonal = 1.2 * outside
            inverse[i] = 1 / diagonal if diagonal > 0 else 0.0
            starts[0, i + 1], starts[1, i + 1] = ends[0], ends[1]
    lower = Rows(starts[0], columns[0][: ends[0]], values[0][: ends[0]])
    return lower, Rows(starts[1], columns[1][: ends[1]], values[1][: ends[1]]), inverse
