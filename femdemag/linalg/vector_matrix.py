"""A sparse matrix whose entries are vectors, such as a weak gradient."""

import numpy as np
import scipy.sparse as sp
from numba import prange

from ..base.compilation import helper, parallel_kernel
from ..base.lanes import LANES, first_three, load, load_three, prefetch, spread, store
from ..base.types import FloatArray, Index, IndexArray
from ..base.vectors import dot, plus, row
from .sparse import Rows, SparseMatrix, as_rows

_AHEAD = 128  # entries; the CPU's own prefetching starts too late


class VectorMatrix:
    """The (nnz, 3) `entries`, kept in `dtype`, at the places of a CSR `pattern`.

    Its products take `differences` of the row's value less the column's, if asked. For rows that
    add up to zero, that is the opposite of the plain product, but exact for a constant. Each array
    may have a last axis of eight.
    """

    def __init__(
        self, pattern: SparseMatrix, entries: FloatArray, dtype: type = np.float64
    ) -> None:
        self._shape = pattern.shape
        self._rows = as_rows(pattern)._replace(values=np.ascontiguousarray(entries, dtype))
        self.nbytes = sum(array.nbytes for array in self._rows)

    @classmethod
    def assembled(
        cls, local: FloatArray, rows: IndexArray, columns: IndexArray, shape: tuple[int, int],
        dtype: type = np.float64,
    ) -> "VectorMatrix":  # fmt: skip
        """The sum of (k, b, b, 3) `local` matrices, at their (k, b) `rows` and `columns`."""
        count = rows.shape[1]
        places = rows.repeat(count, axis=1).ravel(), np.tile(columns, count).ravel()
        parts = [sp.csr_array((local[..., axis].ravel(), places), shape) for axis in range(3)]
        return cls(parts[0], np.column_stack([part.data for part in parts]), dtype)

    def transposed(self) -> "VectorMatrix":
        starts, columns, entries = self._rows
        numbers = sp.csr_array((np.arange(len(columns)), columns, starts), self._shape).T.tocsr()
        return VectorMatrix(numbers, entries[numbers.data], entries.dtype.type)

    def dot(self, vectors: FloatArray, differences: bool = False) -> FloatArray:
        """(rows,) Σ entry · vector, for (columns, 3) `vectors`."""
        result = np.empty((self._shape[0], *vectors.shape[2:]))
        _multiply(self._rows, True, differences, result, np.ascontiguousarray(vectors))
        return result

    def add_product(self, x: FloatArray, result: FloatArray, differences: bool = False) -> None:
        """Add Σ entry · x to the (rows, 3) `result`, for (columns,) `x`."""
        _multiply(self._rows, False, differences, np.ascontiguousarray(x), result)


@parallel_kernel
def _multiply(
    matrix: Rows, dotting: bool, differences: bool, scalars: FloatArray, vectors: FloatArray
) -> None:
    for i in prange(len(matrix.starts) - 1):
        for line in range(3):
            prefetch(matrix.values, 3 * (matrix.starts[i] + _AHEAD) + 16 * line)
        if dotting:
            _dot_row(matrix, np.uint32(i), differences, scalars, vectors)
        else:
            _add_row(matrix, np.uint32(i), differences, scalars, vectors)


@helper
def _dot_row(matrix: Rows, i: Index, differences: bool, y: FloatArray, vectors: FloatArray) -> None:
    entries = range(matrix.starts[i], matrix.starts[i + np.uint32(1)])
    sign = -1.0 if differences else 1.0
    if y.ndim == 1:
        own = load_three(vectors, 3 * i, y) if differences else spread(0, y)
        sums = spread(0, y)
        for k in entries:
            values = load_three(vectors, 3 * matrix.columns[k], y)
            sums += load_three(matrix.values, 3 * k, y) * (values - own)
        y[i] = dot(first_three(sums), (sign, sign, sign))
    else:
        sums = spread(0, y)
        for axis in range(3):
            centre = load(vectors, LANES * (3 * i + axis), y) if differences else spread(0, y)
            for k in entries:
                values = load(vectors, LANES * (3 * matrix.columns[k] + axis), y)
                sums += spread(matrix.values[k, axis], y) * (values - centre)
        store(y, LANES * i, spread(sign, y) * sums)


@helper
def _add_row(matrix: Rows, i: Index, differences: bool, x: FloatArray, result: FloatArray) -> None:
    entries = range(matrix.starts[i], matrix.starts[i + np.uint32(1)])
    sign = -1.0 if differences else 1.0
    if x.ndim == 1:
        own = x[i] if differences else 0.0
        sums = spread(0, x)
        for k in entries:
            sums += load_three(matrix.values, 3 * k, x) * spread(x[matrix.columns[k]] - own, x)
        result[i, 0], result[i, 1], result[i, 2] = plus(row(result, i), sign, first_three(sums))
    else:
        centre = load(x, LANES * i, x) if differences else spread(0, x)
        for axis in range(3):
            sums = spread(0, x)
            for k in entries:
                values = load(x, LANES * matrix.columns[k], x)
                sums += spread(matrix.values[k, axis], x) * (values - centre)
            at = LANES * (3 * i + axis)
            store(result, at, load(result, at, x) + spread(sign, x) * sums)
