"""Galerkin integrals of G, or of ∂G/∂n, between one face and many nearby ones.

The inner integral is in closed form or by a singular rule close to a face, and by Gauss points
beyond. The outer one uses the same points for every source, so that its error is that of the smooth
total potential and not that of each singular term.
"""

import math
from typing import NamedTuple

import numpy as np

from ..base.compilation import helper, subroutine
from ..base.lanes import LANES, Lanes, load, log, spread, sqrt, store
from ..base.types import FloatArray, IndexArray, Mask
from ..base.vectors import Vector, dot, minus, norm, plus, row
from ..fem import bernstein
from ..fem.quadrature import Rule, graded_rule, simplex_rule
from . import curved
from .bubbles import hat_and_bubble_layers
from .panels import face_of, hat_layers
from .patches import patch_of
from .surface import SurfaceSpace

# Degrees of the rules on triangles, by order. At a crease the potential goes like r ln r, which
# Dunavant's rules of degree 8 and 14 happen to integrate 30 and 1000 times better than the others.
_OUTER_DEGREE = {1: 4, 2: 6}
_CREASE_DEGREE = {1: 8, 2: 14}
_INNER_DEGREE = {1: 5, 2: 6}
_SEGMENT_DEGREE = {1: 7, 2: 11}
_CREASE_POINTS_ON_SEGMENT = {1: 8, 2: 16}
# The inner Gauss rule takes over at this many radii of the source, per unit of the near field's
# reach. It is then as exact as the far-field rule.
_GAUSS_PER_REACH = 1.35
_FARTHEST_CLOSED_FORM = 10.0  # radii; beyond them the closed forms lose more digits than Gauss
_MOST_FUNCTIONS = 6  # of a face; zeros stand for those that it lacks


class Points(NamedTuple):
    """A rule on some faces: (q, 6) `basis` times weights, (k, q, 3) `places`, and (k, q) dS."""

    basis: FloatArray
    places: FloatArray
    areas: FloatArray


class Panels(NamedTuple):
    """The faces of a `SurfaceSpace`, as the kernels take them."""

    controls: FloatArray
    dofs: IndexArray
    dim: int
    curved: Mask
    normals: FloatArray
    centres: FloatArray
    exact_within: FloatArray  # distance from the centre
    inner: Points
    outer: Points
    at_crease: Points
    crease_rows: IndexArray  # the row of a face in `at_crease`, or -1


def panels_of(space: SurfaceSpace, reach: float) -> Panels:
    """The faces of `space`, for a near field of this `reach`."""
    controls = space.points[space.dofs]
    order = space.order
    if space.dim == 3:
        degrees = _INNER_DEGREE[order], _OUTER_DEGREE[order], _CREASE_DEGREE[order]
        inner, outer, fine = (simplex_rule(3, degree) for degree in degrees)
    else:
        inner = outer = simplex_rule(2, _SEGMENT_DEGREE[order])
        fine = graded_rule(2, _CREASE_POINTS_ON_SEGMENT[order])

    def points(rule: Rule, chosen: Mask | slice, dtype: type = np.float64) -> Points:
        hats, weights = rule
        basis: FloatArray = np.zeros((len(hats), _MOST_FUNCTIONS), dtype)
        basis[:, : controls.shape[1]] = bernstein.values(hats, order) * weights[:, None]
        places = bernstein.evaluated(controls[chosen], hats)
        return Points(basis, places, space.area_weights(hats)[chosen])

    centres = controls.mean(axis=1)
    radii = np.linalg.norm(controls - centres[:, None], axis=2).max(axis=1)
    at_crease = np.asarray(space.on_crease[space.faces].any(axis=1))
    return Panels(
        space.points,
        space.dofs,
        space.dim,
        space.curved,
        space.normals,
        centres,
        min(_GAUSS_PER_REACH * reach, _FARTHEST_CLOSED_FORM) * radii,
        points(inner, slice(None), np.float32),
        points(outer, slice(None)),
        points(fine, at_crease),
        np.where(at_crease, np.cumsum(at_crease) - 1, -1),
    )


@subroutine
def _far_layers(
    f: Panels, places: FloatArray, origin: Vector, sources: IndexArray, double: bool
) -> FloatArray:
    """(q, 6, n) the layers of the sources' functions at the `places`, by Gauss points.

    n is rounded up to whole lanes. Measured from the `origin`, float32 is far more exact than the
    rule, and three times as fast.
    """
    n = (len(sources) + LANES - 1) // LANES * LANES
    count = len(f.inner.basis)
    layers = np.empty((len(places), _MOST_FUNCTIONS, n), np.float32)
    gauss = np.empty((count + 1, 4, LANES), np.float32)  # places and dS; last the normals
    for first in range(0, n, LANES):
        for s in range(LANES):
            source = sources[min(first + s, len(sources) - 1)]
            for axis in range(3):
                gauss[count, axis, s] = f.normals[source, axis]
                for g in range(count):
                    gauss[g, axis, s] = f.inner.places[source, g, axis] - origin[axis]
            for g in range(count):
                gauss[g, 3, s] = f.inner.areas[source, g] * (1 / (2 * math.pi * (f.dim - 1)))
        for q in range(len(places)):
            sums = _gauss_sums(minus(row(places, q), origin), gauss, f.inner.basis, f.dim, double)
            for b in range(_MOST_FUNCTIONS):
                store(layers, (_MOST_FUNCTIONS * q + b) * n + first, sums[b])
    return layers


@helper
def _three_rows(array: FloatArray, first: int) -> Vector:
    at = LANES * first
    return (
        load(array, at, array),
        load(array, at + LANES, array),
        load(array, at + 2 * LANES, array),
    )


@helper
def _gauss_sums(
    x: Vector, gauss: FloatArray, basis: FloatArray, dim: int, double: bool
) -> tuple[Lanes, ...]:
    """The six layers at `x` of eight sources."""
    normal = _three_rows(gauss, 4 * len(basis))
    first = second = (spread(0, gauss), spread(0, gauss), spread(0, gauss))
    for g in range(len(basis)):
        r = minus(x, _three_rows(gauss, 4 * g))
        squared = dot(r, r)
        value = load(gauss, LANES * (4 * g + 3), gauss)
        if dim == 3:
            value = value / sqrt(squared)
        if double:
            value *= dot(r, normal) / squared
        elif dim == 2:
            value *= -0.5 * log(squared)
        first = plus(first, value, (basis[g, 0], basis[g, 1], basis[g, 2]))
        second = plus(second, value, (basis[g, 3], basis[g, 4], basis[g, 5]))
    return first + second


@subroutine
def _quadratic_layers(
    f: Panels, k: int, x: Vector, tiny: float, rules: curved.Rules, table: FloatArray
) -> tuple[float, ...]:
    """The single layers at `x` of the functions of order 2 on face `k`."""
    if f.dim == 3 and not f.curved[k]:
        flat = face_of(f.controls, f.dofs, k, 3)
        (a, b, c), (ab, bc, ac) = hat_and_bubble_layers(flat, x, tiny)
        return a - (ab + ac) / 2, b - (ab + bc) / 2, c - (bc + ac) / 2, ab, bc, ac
    patch = patch_of(f.controls, f.dofs, k, f.dim)
    cover = curved.fill_rule(patch, x, tiny, rules, table)
    at_corners = on_edges = (spread(0, table), spread(0, table), spread(0, table))
    for n in range(0, cover.size, LANES):
        weight, arm, element, basis = curved.points_of(cover, table, n)
        weight *= sqrt(dot(element, element)) * curved.green(dot(arm, arm), f.dim)
        at_corners = plus(at_corners, weight, (basis[0], basis[1], basis[2]))
        on_edges = plus(on_edges, weight, (basis[3], basis[4], basis[5]))
    return curved.totals(at_corners) + curved.totals(on_edges)


@subroutine
def face_pairs(
    f: Panels,
    target: int,
    sources: IndexArray,
    double: bool,
    tiny: float,
    rules: curved.Rules | None,
    table: FloatArray,
) -> FloatArray:
    """(b, b, n) integrals between the functions on `target` and those on each of n `sources`.

    The result is padded. Order 2 needs `rules` and a `table`, and has no double layer.
    """
    outer, k = f.outer, np.int64(target)
    if f.crease_rows[target] >= 0:
        outer, k = f.at_crease, f.crease_rows[target]
    places = outer.places[k]
    count = len(places)
    functions = f.dofs.shape[1]
    origin = row(f.centres, target)
    layers = _far_layers(f, places, origin, sources, double)
    radius = 0.0
    for q in range(count):
        radius = max(radius, norm(minus(row(places, q), origin)))
    blocks = np.zeros((max(functions, 3), functions, layers.shape[2]))
    for s, source in enumerate(sources):
        centre = row(f.centres, source)
        if norm(minus(centre, origin)) >= f.exact_within[source] + radius:
            continue
        flat = face_of(f.controls, f.dofs, source, f.dim)
        for q in range(count):
            x = row(places, q)
            if norm(minus(x, centre)) >= f.exact_within[source]:
                continue
            if rules is None:
                linear = hat_layers(flat, x, double, tiny)
                exact: tuple[float, ...] = (linear[0], linear[1], linear[2], 0.0, 0.0, 0.0)
            else:
                exact = _quadratic_layers(f, source, x, tiny, rules, table)
            for b in range(functions):
                layers[q, b, s] = 0
                for a in range(functions):
                    blocks[a, b, s] += outer.basis[q, a] * outer.areas[k, q] * exact[b]
    _add_outer_sums(outer.basis, outer.areas[k], layers, blocks)
    return blocks


@helper
def _add_outer_sums(
    basis: FloatArray, areas: FloatArray, layers: FloatArray, blocks: FloatArray
) -> None:
    """Test the `layers` with the target's functions, three at a time."""
    rows, functions, n = blocks.shape
    for a in range(0, rows, 3):
        for b in range(functions):
            for first in range(0, n, LANES):
                sums = (spread(0, blocks), spread(0, blocks), spread(0, blocks))
                for q in range(len(basis)):
                    values = areas[q] * load(layers, (_MOST_FUNCTIONS * q + b) * n + first, blocks)
                    sums = plus(sums, values, (basis[q, a], basis[q, a + 1], basis[q, a + 2]))
                for i in range(3):
                    at = ((a + i) * functions + b) * n + first
                    store(blocks, at, load(blocks, at, blocks) + sums[i])
