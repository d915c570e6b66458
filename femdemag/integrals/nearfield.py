"""The sparse correction that makes a boundary operator exact between nearby hat functions.

The inner integral is in closed form close to a face and by Gauss points beyond. The outer one
uses the same points for every source, so that its error is that of the smooth total potential and
not that of each singular term. This is why the correction is not made symmetric.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..checks import Array
from ..compiled import helper, kernel, thread_map
from ..topology import chunks
from ..vectors import dot, minus, row
from .elements import face_of, hat_layers
from .farfield import mean_green, moment_table, moments_of
from .quadrature import Rule, simplex_rule
from .surface import SurfaceSpace
from .tree import MAX_DEPTH, Tree, cluster_maxima, within_reach


class _Side(NamedTuple):
    hats: Array
    starts: Array
    support: Array
    centres: Array
    reach: Array
    masses: Array
    table: Array


class _Faces(NamedTuple):
    points: Array
    nodes: Array
    areas: Array
    normals: Array
    centres: Array
    exact_within: Array  # squared distance from the centre
    gauss: Array  # (k, inner points, 3)


def near_correction(
    rows: SurfaceSpace, columns: SurfaceSpace, double: bool, reach: float, tiny: float
) -> Any:
    """∫∫φi G φj minus its far-field form, for hats closer than `reach` times their radii's sum."""
    outer = simplex_rule(rows.dim, 4 if rows.dim == 3 else 7)
    inner = simplex_rule(rows.dim, 5 if rows.dim == 3 else 7)
    corners = rows.points[rows.faces]
    centres = corners.mean(axis=1)
    exact = min(1.35 * reach, 10.0) ** 2 * ((corners - centres[:, None]) ** 2).sum(2).max(axis=1)
    faces = _Faces(
        rows.points, rows.faces, rows.areas, rows.normals, centres, exact, inner[0] @ corners
    )
    own, other = (
        _Side(s.hats, *s.supports, s.centres, reach * s.radii, s.masses, moment_table(s, normals))
        for s, normals in ((rows, False), (columns, double))
    )
    cluster_reach = cluster_maxima(columns.tree, other.reach)

    def piece(part: slice) -> Any:
        starts, found = _pattern(own, part.start, part.stop, other, columns.tree, cluster_reach)
        values = _values(faces, own, part.start, other, starts, found, outer, inner, double, tiny)
        return sp.csr_matrix((values, found, starts), shape=(len(starts) - 1, columns.size))

    return sp.vstack(thread_map(piece, chunks(rows.size, 768)), format="csr")


@kernel
def _pattern(
    own: _Side, first: int, last: int, other: _Side, tree: Tree, cluster_reach: Array
) -> tuple[Array, Array]:
    starts = np.zeros(last - first + 1, np.int64)
    stack, found = np.empty(MAX_DEPTH, np.int64), np.empty(len(other.reach) + 1, np.int64)
    columns = np.empty(0, np.int32)
    for fill in range(2):
        for i in range(first, last):
            count = within_reach(
                tree, other.centres, other.reach, cluster_reach, own.centres[i], own.reach[i],
                stack, found,
            )  # fmt: skip
            starts[i - first + 1] = starts[i - first] + count
            for k in range(count * fill):
                columns[starts[i - first] + k] = found[k]
        if not fill:
            columns = np.empty(starts[-1], np.int32)
    return starts, columns


@kernel
def _values(
    faces: _Faces, own: _Side, first: int, other: _Side, starts: Array, columns: Array,
    outer: Rule, inner: Rule, double: bool, tiny: float,
) -> Array:  # fmt: skip
    """The entries of the rows from `first` on, gathered face by face."""
    count, dim = faces.nodes.shape
    last = first + len(starts) - 1
    values = np.zeros(len(columns))
    done, listed = np.zeros(count, np.bool_), np.full(count, -1, np.int32)
    sources = np.empty(count, np.int64)
    sums = np.zeros((len(other.reach), dim))
    for i in range(first, last):
        one = moments_of(own.table, i)
        for k in range(starts[i - first], starts[i - first + 1]):
            far = mean_green(one, other.table, columns[k], dim, double)
            values[k] -= far * own.masses[i] * other.masses[columns[k]]
        for target in own.support[own.starts[i] : own.starts[i + 1]]:
            if done[target]:
                continue
            done[target], n = True, 0
            for hat in own.hats[target]:
                if first <= hat < last:
                    for k in range(starts[hat - first], starts[hat - first + 1]):
                        j = columns[k]
                        for a in range(dim):
                            sums[j, a] = 0.0
                        for s in range(other.starts[j], other.starts[j + 1]):
                            if listed[other.support[s]] != target:
                                listed[other.support[s]], sources[n] = target, other.support[s]
                                n += 1
            blocks = _face_pairs(faces, target, sources[:n], outer, inner, double, tiny)
            for s in range(n):
                for b in range(dim):
                    for a in range(dim):
                        sums[other.hats[sources[s], b], a] += blocks[a, b, s]
            for a in range(dim):
                hat = own.hats[target, a]
                if first <= hat < last:
                    for k in range(starts[hat - first], starts[hat - first + 1]):
                        values[k] += sums[columns[k], a]
    return values


@helper
def _green(x: float, y: float, z: float, height: float, dim: int, double: bool) -> float:
    squared = x * x + y * y + z * z
    if dim == 2:
        return (height / squared if double else -math.log(squared) / 2) / (2 * math.pi)
    return (height / squared if double else 1.0) / (4 * math.pi * math.sqrt(squared))


@kernel
def _face_pairs(
    faces: _Faces, target: int, sources: Array, outer: Rule, inner: Rule, double: bool, tiny: float
) -> Array:
    """(d, d, sources) integrals between the corners' hats on `target` and on each source."""
    dim, n, gauss_count = faces.nodes.shape[1], len(sources), len(inner[1])
    gauss = np.empty((gauss_count, 3, n))
    for s in range(n):
        for g in range(gauss_count):
            for axis in range(3):
                gauss[g, axis, s] = faces.gauss[sources[s], g, axis]
    blocks, layers = np.zeros((dim, dim, n)), np.empty((3, n))
    point = np.empty((1, 3))
    for q in range(len(outer[1])):
        for axis in range(3):
            point[0, axis] = 0.0
            for a in range(dim):
                point[0, axis] += outer[0][q, a] * faces.points[faces.nodes[target, a], axis]
        x = row(point, 0)
        for b in range(3):
            for s in range(n):
                layers[b, s] = 0.0
        for g in range(gauss_count):
            w0, w1 = inner[1][g] * inner[0][g, 0], inner[1][g] * inner[0][g, 1]
            w2 = inner[1][g] - w0 - w1
            if dim == 3 and not double:  # with constants, the loop that matters vectorises
                for s in range(n):
                    r = x[0] - gauss[g, 0, s], x[1] - gauss[g, 1, s], x[2] - gauss[g, 2, s]
                    value = _green(r[0], r[1], r[2], 0.0, 3, False)
                    layers[0, s] += w0 * value
                    layers[1, s] += w1 * value
                    layers[2, s] += w2 * value
                continue
            for s in range(n):
                r = x[0] - gauss[g, 0, s], x[1] - gauss[g, 1, s], x[2] - gauss[g, 2, s]
                value = _green(
                    r[0], r[1], r[2], dot(r, row(faces.normals, sources[s])), dim, double
                )
                layers[0, s] += w0 * value
                layers[1, s] += w1 * value
                layers[2, s] += w2 * value
        for s in range(n):
            source = sources[s]
            r = minus(x, row(faces.centres, source))
            if dot(r, r) < faces.exact_within[source]:
                exact = hat_layers(face_of(faces.points, faces.nodes, source), x, double, tiny)
                layers[0, s], layers[1, s], layers[2, s] = exact
            else:
                for b in range(3):
                    layers[b, s] *= faces.areas[source]
        for a in range(dim):
            weight = outer[1][q] * outer[0][q, a] * faces.areas[target]
            for b in range(dim):
                for s in range(n):
                    blocks[a, b, s] += weight * layers[b, s]
    return blocks
