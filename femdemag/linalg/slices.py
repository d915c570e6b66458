"""Sparse matrices in slices of eight rows, stored column by column.

This is the sliced ELLPACK format of Kreutzer, Hager, Wellein, Fehske and Bishop, SIAM J. Sci.
Comput. 36 (2014) C401. A row of a P1 matrix is too short to hide the mispredicted branch at its
end, or the latency of its sum. Eight rows share one branch and run eight independent sums, which is
three times as fast.

A vector is (n,), or (n, 8) for eight at once. So a slice of the result has one *part* of eight
lanes, or eight such parts.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numba import prange

from ..base.compilation import helper, kernel, parallel_kernel
from ..base.lanes import LANES, Lanes, gather, load, prefetch, spread, store
from ..base.types import FloatArray, Index, IndexArray
from .sparse import Rows, SparseMatrix, as_rows

NO_ROW = -1  # in an order of rows: an empty one, such as those that fill the last slice
_AHEAD = 256  # entries; the CPU's own prefetching starts too late


class Slices(NamedTuple):
    """Slice s has the entries from `starts[s]` to `starts[s + 1]`.

    First come the first entries of its eight rows, then the second ones, and so on. Shorter rows
    are padded with zeros in column 0.
    """

    starts: IndexArray
    columns: IndexArray
    values: FloatArray


@helper
def parts_of(x: FloatArray) -> int:
    """The parts of one slice of `x`."""
    return 1 if x.ndim == 1 else LANES


@helper
def set_slice(
    matrix: Slices, s: Index, x: FloatArray, y: FloatArray, target: Any, source: int
) -> None:
    """Set the slice `target` of y to its slice `source`, unless that is negative, plus A[s] x."""
    first = np.int64(matrix.starts[s])
    last = np.int64(matrix.starts[s + 1])
    if x.ndim == 1:
        sums = _start(y, source)
        for k in range(first, last, LANES):
            prefetch(matrix.columns, k + _AHEAD)
            prefetch(matrix.values, k + _AHEAD)
            sums += load(matrix.values, k, x) * gather(x, matrix.columns, k, x)
        store(y, LANES * target, sums)
    else:
        for row in range(0, LANES, 4):  # more would not fit in the registers
            a = _start(y, LANES * source + row)
            b = _start(y, LANES * source + row + 1)
            c = _start(y, LANES * source + row + 2)
            d = _start(y, LANES * source + row + 3)
            for k in range(first + row, last, LANES):
                prefetch(matrix.columns, k + _AHEAD)
                prefetch(matrix.values, k + _AHEAD)
                a += _term(matrix, k, x)
                b += _term(matrix, k + 1, x)
                c += _term(matrix, k + 2, x)
                d += _term(matrix, k + 3, x)
            at = LANES * (LANES * target + row)
            store(y, at, a)
            store(y, at + LANES, b)
            store(y, at + 2 * LANES, c)
            store(y, at + 3 * LANES, d)


@helper
def _start(y: FloatArray, part: int) -> Lanes:
    return spread(0, y) if part < 0 else load(y, LANES * part, y)


@helper
def _term(matrix: Slices, k: int, x: FloatArray) -> Lanes:
    return matrix.values[np.uint64(k)] * load(x, LANES * matrix.columns[np.uint64(k)], x)


def sliced(matrix: Rows, rows: IndexArray, places: IndexArray, dtype: type) -> Slices:
    """The `rows` of `matrix` in slices of `dtype`, with column j moved to `places[j]`.

    The number of `rows` is a multiple of eight. `NO_ROW` stands for an empty one.
    """
    lengths = np.append(np.diff(matrix.starts), 0)[rows]  # NO_ROW takes the appended zero
    widths = lengths.reshape(-1, LANES).max(axis=1)
    starts = np.append(0, np.cumsum(LANES * widths)).astype(np.uint32)
    # NumPy allocates them, since its large arrays lie on huge pages and Numba's do not.
    result = Slices(starts, np.zeros(starts[-1], np.uint32), np.zeros(starts[-1], dtype))
    _copy_rows(matrix, rows, places, result)
    return result


@kernel
def _copy_rows(matrix: Rows, rows: IndexArray, places: IndexArray, result: Slices) -> None:
    for slot in range(len(rows)):
        i = rows[slot]
        if i != NO_ROW:
            at = result.starts[slot // LANES] + slot % LANES
            for k in range(matrix.starts[i], matrix.starts[i + 1]):
                result.columns[at] = places[matrix.columns[k]]
                result.values[at] = matrix.values[k]
                at += LANES


def joined(parts: Sequence[Slices]) -> Slices:
    """The slices of all `parts`, one after the other."""
    lengths = np.concatenate([[0], *(np.diff(part.starts) for part in parts)])
    return Slices(
        np.cumsum(lengths).astype(np.uint32),
        np.concatenate([part.columns for part in parts]),
        np.concatenate([part.values for part in parts]),
    )


class SlicedMatrix:
    """A CSR `matrix` with entries of `dtype`."""

    def __init__(self, matrix: SparseMatrix, dtype: type) -> None:
        self._shape = count, width = matrix.shape
        rows = np.pad(np.arange(count), (0, -count % LANES), constant_values=NO_ROW)
        self._slices = sliced(as_rows(matrix), rows, np.arange(width), dtype)
        self.nbytes = sum(array.nbytes for array in self._slices)

    def __matmul__(self, x: FloatArray) -> FloatArray:
        """The product with (n,) or (n, 8) `x`, in its type."""
        y = np.empty((LANES * (len(self._slices.starts) - 1), *x.shape[1:]), x.dtype)
        _multiply(self._slices, x, y)
        return y[: self._shape[0]]

    def to_scipy(self) -> sp.csr_array:
        starts, columns, values = self._slices
        tops = LANES * np.arange(len(starts) - 1).repeat(np.diff(starts))
        kept = np.flatnonzero(values)
        places = tops[kept] + kept % LANES, columns[kept]
        return sp.csr_array((values[kept], places), self._shape, float)


@parallel_kernel
def _multiply(matrix: Slices, x: FloatArray, y: FloatArray) -> None:
    for s in prange(len(matrix.starts) - 1):
        set_slice(matrix, np.uint32(s), x, y, np.int64(s), -1)
