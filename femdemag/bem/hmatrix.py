"""A hierarchical matrix of the far-field Green function (Hackbusch 1999).

Blocks between clusters that are far apart have low rank. Most terms of such a block are small, so a
large matrix keeps them in 16 bits.
"""

import numpy as np
import scipy.sparse as sp

from ..base.compilation import helper, kernel, thread_map
from ..base.types import Array, FloatArray
from ..linalg.blocks import COLUMN, COLUMNS, LOW, PAIRS, RANK, ROW, ROWS, Blocks, even_cuts
from ..linalg.slabs import Slab, pack
from ..linalg.sparse import Rows, as_rows, chosen_entries
from .compression import cross_approximation, recompress
from .farfield import fill_row, moment_table
from .surface import SurfaceSpace
from .tree import Tree, cluster_maxima

_MAX_RANK = 160  # bounds the work space; a block that needs more is stored dense
# Two clusters are far apart if the smaller is at most this many times as wide as their gap. The
# larger it is, the fewer the blocks and the higher their ranks; the accuracy is the same.
_ADMISSIBLE = 4
_SINGLE_PRECISION = 5e-7  # the finest accuracy that sums in float32 keep
_ENTRIES_PER_TASK = 2e6  # of compression, for blocks of the typical rank
_TYPICAL_RANK = 16
_LARGE = 5_000  # hats; a smaller matrix stays in the cache, and is not worth shrinking
_SHORT_RANGE = 32767
_SHARE = 0.6  # of the accuracy, for each of truncation and rounding; the crosses err far less


class HMatrix:
    """`mean_green` between all hats of `rows` and `columns`, each block to a relative `accuracy`.

    Of the single layer on one space, which is symmetric, only the upper half is stored. The dense
    blocks take in what falls within them of the sparse `near`, where it costs nothing.

    Attributes:
        dtype: that of the arithmetic.
        lacking: what this matrix lacks of `near`.
    """

    def __init__(
        self, rows: SurfaceSpace, columns: SurfaceSpace, double: bool, accuracy: float,
        near: sp.csr_matrix,
    ) -> None:  # fmt: skip
        symmetric = rows is columns and not double
        self.dtype = np.float32 if accuracy > _SINGLE_PRECISION else np.float64
        shortened = rows.size >= _LARGE and self.dtype == np.float32
        own = moment_table(rows, False)
        other = moment_table(columns, double)
        truncation = _SHARE * accuracy if rows.size >= _LARGE else None
        uses = np.zeros(near.nnz, np.int8)

        def compress(blocks: Array) -> list[tuple[Array, Array, FloatArray]]:
            entries = _compress(blocks, own, other, rows.dim, double, accuracy, truncation)
            m, n, ranks = blocks[:, [ROWS, COLUMNS, RANK]].T
            sizes = np.where(ranks < 0, m * n, ranks * (m + n))
            starts = np.cumsum(sizes) - sizes
            _take_in(blocks, starts, entries, as_rows(near), symmetric, uses)
            plain = (ranks < 0) if shortened else (ranks != 0)
            weights = np.ones(np.maximum(ranks[plain], 0).sum())
            terms = [_packed(blocks[plain], starts[plain], entries, weights, self.dtype)]
            if shortened:
                low = np.flatnonzero(ranks > 0)
                low = low[np.argsort(sizes[low], kind="stable")]  # each fetches the next meanwhile
                terms.append(_shortened(blocks[low], starts[low], entries, accuracy))
            return terms

        blocks = _blocks(rows, columns, symmetric)
        work = _TYPICAL_RANK * (blocks[:, ROWS] + blocks[:, COLUMNS])
        tasks = int(work.sum() // _ENTRIES_PER_TASK) + 2
        pieces = thread_map(compress, np.split(blocks, even_cuts(work, tasks)[1:-1]))
        self._terms = [
            Blocks([piece.pop() for piece in pieces], near.shape, symmetric)
            for _ in range(1 + shortened)
        ]
        self.nbytes = sum(term.nbytes for term in self._terms)
        self.lacking = chosen_entries(near, uses == 0)
        if symmetric:
            self.lacking -= chosen_entries(near, uses == 2).T

    def product(self, x: Array, transposed: bool = False) -> Array:
        """The product with `x`, which is (n,) or (n, 8), of `dtype` and of order one."""
        result = self._terms[0].product(x, transposed)
        for term in self._terms[1:]:
            result += term.product(x, transposed)
        return result


def _blocks(rows: SurfaceSpace, columns: SurfaceSpace, symmetric: bool) -> Array:
    """Split pairs of clusters until they are far apart (rank 0, to be found) or leaves."""
    one, two = rows.tree, columns.tree
    radii = cluster_maxima(one, rows.radii), cluster_maxima(two, columns.radii)
    widths = [np.linalg.norm(tree.high - tree.low, axis=1) for tree in (one, two)]
    a, b = np.zeros(1, int), np.zeros(1, int)
    found = []
    while len(a):
        gaps = np.maximum(np.maximum(one.low[a] - two.high[b], two.low[b] - one.high[a]), 0)
        gap = np.linalg.norm(gaps, axis=1)
        smaller = np.minimum(widths[0][a], widths[1][b])
        far = (gap > radii[0][a] + radii[1][b]) & (_ADMISSIBLE * gap > smaller)
        final = far | ((one.child[a] == 0) & (two.child[b] == 0))
        ranges = [
            one.start[a],
            one.stop[a] - one.start[a],
            two.start[b],
            two.stop[b] - two.start[b],
        ]
        found.append(np.column_stack([*ranges, far - 1, 0 * a])[final])
        a, b = _descend(one, a[~final], b[~final])
        b, a = _descend(two, b, a)
        if symmetric:
            keep = one.start[a] <= two.start[b]
            a, b = a[keep], b[keep]
    blocks = np.concatenate(found).astype(np.int64)
    return blocks[np.lexsort((blocks[:, COLUMN], blocks[:, ROW]))]


def _descend(tree: Tree, clusters: Array, partners: Array) -> tuple[Array, Array]:
    child = tree.child[clusters]
    split = child > 0
    return (
        np.concatenate([np.where(split, child, clusters), child[split] + 1]),
        np.concatenate([partners, partners[split]]),
    )


@kernel
def _compress(
    blocks: Array, own: Array, other: Array, dim: int, double: bool, accuracy: float,
    truncation: float | None,
) -> FloatArray:  # fmt: skip
    """The rows, or the crosses as v and then u, of all `blocks`. Their ranks are filled in.

    The crosses are recompressed to the accuracy `truncation`, if there is one.
    """
    data = np.empty(1 << 16)
    end = 0
    for block in blocks:
        m = block[ROWS]
        n = block[COLUMNS]
        room = min(m * n // (m + n), _MAX_RANK) if block[RANK] == 0 else 0
        u = np.empty((room + 1, m))
        v = np.empty((room + 1, n))
        if block[RANK] == 0:
            block[RANK] = cross_approximation(
                own, block[ROW], other, block[COLUMN], dim, double, accuracy, u, v
            )
            if truncation is not None and block[RANK] > 0:
                block[RANK] = recompress(u, v, block[RANK], truncation)
        needed = end + (m * n if block[RANK] < 0 else block[RANK] * (m + n))
        if needed > len(data):
            old = data
            data = np.empty(2 * needed)
            _store(data, 0, old[:end])
        if block[RANK] < 0:
            for i in range(m):
                fill_row(own, block[ROW] + i, other, block[COLUMN], dim, double, v[0])
                end = _store(data, end, v[0])
        for k in range(block[RANK]):
            end = _store(data, _store(data, end, v[k]), u[k])
    return data


@helper
def _store(data: Array, start: int, values: Array) -> int:
    for k in range(len(values)):
        data[np.uint64(start + k)] = values[k]
    return start + len(values)


@kernel
def _take_in(
    blocks: Array, starts: Array, entries: FloatArray, near: Rows, symmetric: bool, uses: Array
) -> None:
    """Add `near` to the dense `blocks`, and note how often a product `uses` each such entry.

    A `symmetric` matrix takes only the upper triangle, and mirrors it.
    """
    for b in range(len(blocks)):
        row = blocks[b, ROW]
        column = blocks[b, COLUMN]
        width = blocks[b, COLUMNS]
        on_diagonal = symmetric and row == column
        for i in range(blocks[b, ROWS] if blocks[b, RANK] < 0 else 0):
            for k in range(near.starts[row + i], near.starts[row + i + 1]):
                j = near.columns[k] - column
                if (i if on_diagonal else 0) <= j < width:
                    entries[starts[b] + i * width + j] += near.values[k]
                    uses[k] = 2 if symmetric and row + i != column + j else 1
                    if on_diagonal and i != j:
                        entries[starts[b] + j * width + i] += near.values[k]


def _packed(
    blocks: Array, starts: Array, entries: FloatArray, weights: FloatArray, dtype: type
) -> tuple[Array, Array, FloatArray]:
    """A piece for `Blocks`."""
    data = np.empty(Blocks.sizes(blocks).sum(), dtype)
    _pack(blocks, starts, entries, data)
    return blocks, data, weights


def _shortened(
    blocks: Array, starts: Array, entries: FloatArray, accuracy: float
) -> tuple[Array, Array, FloatArray]:
    """The same in 16 bits, for blocks of low rank."""
    room = 2 * blocks[:, RANK] * (blocks[:, ROWS] + blocks[:, COLUMNS])
    counts = np.empty(room.sum())
    weights = np.empty(2 * blocks[:, RANK].sum())
    _round(blocks, starts, entries, _SHARE * accuracy, counts, weights)
    sizes = blocks[:, RANK] * (blocks[:, ROWS] + blocks[:, COLUMNS])
    weights = weights[: blocks[:, RANK].sum()]
    return _packed(blocks, np.cumsum(sizes) - sizes, counts, weights, np.int16)


@kernel
def _round(
    blocks: Array, starts: Array, entries: FloatArray, accuracy: float, counts: FloatArray,
    weights: FloatArray,
) -> None:  # fmt: skip
    """Write the `entries` as `counts` of 16 bits, and in pairs where the `accuracy` needs more."""
    end = 0
    term = 0
    for b in range(len(blocks)):
        m = blocks[b, ROWS]
        n = blocks[b, COLUMNS]
        rank = blocks[b, RANK]
        own = entries[starts[b] :]
        pairs = _pairs_needed(own, m, n, rank, accuracy)
        for k in range(rank):
            weight = 1.0
            for first, length in ((0, n), (n, m)):
                vector = own[k * (m + n) + first : k * (m + n) + first + length]
                step = _sizes(vector)[1]
                weight *= step
                for j in range(length):
                    exact = vector[j] / step
                    counts[end + first + j] = np.rint(exact)
                    if k < pairs:
                        counts[end + m + n + first + j] = np.rint((exact - np.rint(exact)) / LOW)
            for _ in range(2 if k < pairs else 1):
                weights[term] = weight
                term += 1
                end += m + n
        blocks[b, RANK] += pairs
        blocks[b, PAIRS] = pairs


@helper
def _pairs_needed(entries: FloatArray, m: int, n: int, rank: int, accuracy: float) -> int:
    """Rounding errs by a step over √12. The last terms may use up the accuracy with that."""
    allowed = accuracy**2 * _sizes(entries[:n])[0] * _sizes(entries[n : n + m])[0]
    for k in range(rank - 1, -1, -1):
        v_square, v_step = _sizes(entries[k * (m + n) : k * (m + n) + n])
        u_square, u_step = _sizes(entries[k * (m + n) + n : (k + 1) * (m + n)])
        allowed -= (u_square * n * v_step**2 + v_square * m * u_step**2) / 12
        if allowed < 0:
            return k + 1
    return 0


@helper
def _sizes(vector: FloatArray) -> tuple[float, float]:
    """Its square, and the step in which 16 bits reach its largest entry."""
    square = 0.0
    largest = 1e-150
    for j in range(len(vector)):
        square += vector[j] ** 2
        largest = max(largest, abs(vector[j]))
    return square, largest / _SHORT_RANGE


@kernel
def _pack(table: Array, starts: Array, crosses: FloatArray, data: Array) -> None:
    end = 0
    for b in range(len(table)):
        m = table[b, ROWS]
        n = table[b, COLUMNS]
        rank = table[b, RANK]
        if rank < 0:
            end = pack(data, Slab(end, m, n, False), crosses[starts[b] :], (n, 1))
        else:
            end = pack(data, Slab(end, n, rank, False), crosses[starts[b] :], (1, m + n))
            end = pack(data, Slab(end, m, rank, False), crosses[starts[b] + n :], (1, m + n))
