"""A matrix of dense blocks and blocks of low rank, stored as slabs."""

import numpy as np
from numba import prange

from ..base.compilation import helper, parallel_kernel, subroutine
from ..base.lanes import LANES, spread, store
from ..base.types import Array, FloatArray, IndexArray
from .slabs import Slab, Stream, add_product, add_transposed_product, slab_size
from .slices import parts_of

# Columns of the table of blocks. A dense block has rank -1, and is one slab. Any other is
# U diag(weights) Vᵀ, with the slab V before the slab U. Their first columns may be PAIRS, which
# stand for one column of twice the digits: the first plus LOW times the second.
ROW, ROWS, COLUMN, COLUMNS, RANK, PAIRS, _START, _WEIGHTS = range(8)
LOW = 2.0**-15
_SHARES = 8  # of a product, each with its own result vector
_AHEAD = 2048  # entries
_WORTH_THREADS = 2e5  # entries


def even_cuts(work: Array, count: int) -> IndexArray:
    """count + 1 positions that cut `work` into runs of about equal sum."""
    inner = np.searchsorted(np.cumsum(work), np.arange(1, count) * work.sum() / count)
    return np.concatenate([[0], inner, [len(work)]]).astype(np.int64)


class Blocks:
    """The matrix of this `shape` from `pieces`, each a table up to `PAIRS`, its slabs and weights.

    A `symmetric` one has only the blocks of its upper half. The list is emptied.
    """

    def __init__(
        self, pieces: list[tuple[Array, Array, FloatArray]], shape: tuple[int, int], symmetric: bool
    ) -> None:
        self._shape = shape
        self._symmetric = symmetric
        table = np.concatenate([piece[0] for piece in pieces])
        self._weights = np.concatenate([piece[2] for piece in pieces])
        sizes = self.sizes(table)
        ranks = np.maximum(table[:, RANK], 0)
        self._table = np.column_stack([table, np.cumsum(sizes) - sizes, np.cumsum(ranks) - ranks])
        self._widest = int(np.where(ranks > 0, ranks, table[:, COLUMNS]).max(initial=0))
        self._data = np.empty(sizes.sum(), pieces[0][1].dtype)
        end = len(self._data)
        while pieces:  # each is freed as it is copied, which keeps the peak low
            data = pieces.pop()[1]
            self._data[end - len(data) : end] = data
            end -= len(data)
        self._cuts = even_cuts(sizes, _SHARES if len(self._data) > _WORTH_THREADS else 1)
        self.nbytes = self._data.nbytes

    @staticmethod
    def sizes(table: Array) -> IndexArray:
        """The entries that each block of a `table` has in its slabs."""
        m, n, ranks = table[:, [ROWS, COLUMNS, RANK]].T
        return np.where(ranks < 0, slab_size(m, n), slab_size(m, ranks) + slab_size(n, ranks))

    def product(self, x: FloatArray, transposed: bool = False) -> FloatArray:
        """The product of this matrix or its transpose with (n,) or (n, 8) `x`, in its type."""
        size = self._shape[transposed]
        padded = np.zeros((len(x) + LANES, *x.shape[1:]), x.dtype)
        padded[: len(x)] = x
        shares = np.empty(
            (len(self._cuts) - 1, size + 2 * LANES - size % LANES, *x.shape[1:]), x.dtype
        )
        sides = self._symmetric or not transposed, self._symmetric or transposed
        _multiply(
            self._table, self._cuts, self._data, self._weights, *sides, self._widest, padded, shares
        )
        return shares.sum(axis=0)[:size]


@parallel_kernel
def _multiply(
    table: Array, cuts: IndexArray, data: Array, weights: FloatArray, plain: bool, transposed: bool,
    widest: int, x: FloatArray, shares: FloatArray,
) -> None:  # fmt: skip
    for k in prange(len(shares)):
        own = table[cuts[k] : cuts[k + 1]]
        _multiply_share(own, data, weights, plain, transposed, widest, x, shares[k])


@subroutine
def _multiply_share(
    table: Array, data: Array, weights: FloatArray, plain: bool, transposed: bool, widest: int,
    x: FloatArray, y: FloatArray,
) -> None:  # fmt: skip
    """y = A x if `plain`, plus Aᵀ x if `transposed`. With both, a diagonal block counts once."""
    for i in range(0, y.size, LANES):
        store(y, i, spread(0, y))
    sums = np.zeros((widest, LANES), x.dtype)
    inner = np.zeros((widest + LANES, *x.shape[1:]), x.dtype)
    for b in range(len(table)):
        row = table[b, ROW]
        column = table[b, COLUMN]
        rank = table[b, RANK]
        width = table[b, COLUMNS] if rank < 0 else rank
        V = Slab(table[b, _START], table[b, COLUMNS], width, False)
        skipped = 0 if rank < 0 else _entries(V)
        U = Slab(V.start + skipped, table[b, ROWS], width, False)
        # A symmetric block is read twice. Meanwhile as many entries are fetched, at half the pace.
        pace = LANES // 2 if plain and transposed else LANES
        fetch = V.start + max(_entries(U) + skipped, _AHEAD)
        for side in range(0 if plain else 1, 2 if transposed else 1):
            if side and plain and row == column:
                break
            source, target = (row, column) if side else (column, row)
            first, second = (U, V) if side else (V, U)
            if rank >= 0 or side:
                result, start = (y, target) if rank < 0 else (inner, 0)
                add_transposed_product(
                    data, first, Stream(fetch, pace), x, source, result, start, sums
                )
                fetch += _entries(first) // LANES * pace
            _weigh(inner, weights[table[b, _WEIGHTS] :], rank, table[b, PAIRS])
            if rank >= 0 or not side:
                factors, start = (x, source) if rank < 0 else (inner, 0)
                add_product(data, second, Stream(fetch, pace), factors, start, y, target)
                fetch += _entries(second) // LANES * pace
            for i in range(0, rank * parts_of(x), LANES):
                store(inner, i, spread(0, x))


@helper
def _entries(slab: Slab) -> int:
    return (slab.rows + LANES - 1) // LANES * LANES * slab.columns


@helper
def _weigh(inner: FloatArray, weights: FloatArray, rank: int, pairs: int) -> None:
    parts = parts_of(inner)
    for k in range(0, 2 * pairs, 2):
        for j in range(parts * k, parts * (k + 1)):
            whole = inner.flat[j] + LOW * inner.flat[j + parts]
            inner.flat[j] = whole
            inner.flat[j + parts] = LOW * whole
    for k in range(rank):
        for j in range(parts * k, parts * (k + 1)):
            inner.flat[j] *= weights[k]
