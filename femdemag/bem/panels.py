"""Closed forms for a flat triangle in 3D, or a segment in 2D, that carries a linear density.

The triangle's are those of Wilton et al., IEEE Trans. Antennas Propag. 32 (1984) 276, and its solid
angle is that of Van Oosterom and Strackee, IEEE Trans. Biomed. Eng. 30 (1983) 125.

G is 1/(4π r) in 3D and -ln(r)/(2π) in 2D. A segment uses the first two corners of a `Face`, in the
plane z = 0. Within `tiny` of a face's plane a point counts as on it, which gives the mean of the
two sides; the logarithm that diverges at an edge is cut off at that distance.
"""

import math
from typing import NamedTuple

from ..base.compilation import helper, kernel, subroutine
from ..base.types import FloatArray, Index, IndexArray
from ..base.vectors import Vector, cross, dot, minus, mix, norm, plus, row, times


class Face(NamedTuple):
    """Corners a, b, c; edge k lies opposite corner k, with in-plane outward normal `out[k]`."""

    a: Vector
    b: Vector
    c: Vector
    normal: Vector
    out: tuple[Vector, Vector, Vector]
    lengths: Vector
    size: float  # twice the area of a triangle; the length of a segment
    dim: int


@subroutine
def face(a: Vector, b: Vector, c: Vector, dim: int) -> Face:
    """What the integrals over one face need, whatever the point."""
    ab, bc, ca = minus(b, a), minus(c, b), minus(a, c)
    if dim == 2:
        size = norm(ab)
        along = times(1 / size, ab)
        normal = (along[1], -along[0], 0.0)
        return Face(a, b, c, normal, (along, along, along), (size, size, size), size, dim)
    normal = cross(ca, ab)
    size = norm(normal)
    normal = times(1 / size, normal)
    lengths = (norm(bc), norm(ca), norm(ab))
    out = (
        times(1 / lengths[0], cross(bc, normal)),
        times(1 / lengths[1], cross(ca, normal)),
        times(1 / lengths[2], cross(ab, normal)),
    )
    return Face(a, b, c, normal, out, lengths, size, dim)


@helper
def face_of(points: FloatArray, faces: IndexArray, k: Index, dim: int) -> Face:
    """The flat face through the first `dim` nodes of `faces[k]`, for (n, 3) `points`."""
    return face(
        row(points, faces[k, 0]), row(points, faces[k, 1]), row(points, faces[k, dim - 1]), dim
    )


@helper
def _edge(a: Vector, b: Vector, ra: float, rb: float, length: float, tiny: float) -> float:
    """∫ ds/r along the edge from a to b, seen from the origin, without cancellation."""
    product = dot(a, b)
    if product >= 0:
        gap = ra * rb + product
    else:
        area = cross(a, b)
        gap = max(dot(area, area), (tiny * length) ** 2) / (ra * rb - product)
    excess = length * (ra + rb + length) / gap
    return math.log(1 + excess) if excess > 0.05 else math.log1p(excess)  # log is much faster


@helper
def _angle(f: Face, a: Vector, b: Vector, c: Vector, r: Vector, w: float, tiny: float) -> float:
    """The signed angle that a face fills, seen from the origin at height w above it."""
    if abs(w) <= tiny:
        return 0.0
    if f.dim == 2:
        return math.atan2(f.size * w, dot(a, b))
    below = r[0] * r[1] * r[2] + r[0] * dot(b, c) + r[1] * dot(c, a) + r[2] * dot(a, b)
    return 2 * math.atan2(f.size * w, below)


@subroutine
def subtended(f: Face, x: Vector, tiny: float) -> float:
    """The share of all directions from x that meet the face; negative behind it."""
    a, b, c = minus(f.a, x), minus(f.b, x), minus(f.c, x)
    angle = _angle(f, a, b, c, (norm(a), norm(b), norm(c)), -dot(f.normal, a), tiny)
    return angle / (2 * math.pi * (f.dim - 1))


@helper
def edge_integrals(f: Face, x: Vector, tiny: float) -> tuple:
    """Height w, solid angle and, per edge, distance t, ∫ds/r, ∫r ds and the rise of r along it."""
    a, b, c = minus(f.a, x), minus(f.b, x), minus(f.c, x)
    ra, rb, rc = max(norm(a), tiny), max(norm(b), tiny), max(norm(c), tiny)
    w = -dot(f.normal, a)
    t = (dot(f.out[0], b), dot(f.out[1], c), dot(f.out[2], a))
    logs = (
        _edge(b, c, rb, rc, f.lengths[0], tiny),
        _edge(c, a, rc, ra, f.lengths[1], tiny),
        _edge(a, b, ra, rb, f.lengths[2], tiny),
    )
    rises = (_rise(b, c, rb + rc), _rise(c, a, rc + ra), _rise(a, b, ra + rb))
    radial = (
        _radial(rb + rc, rises[0], f.lengths[0], (t[0] ** 2 + w * w) * logs[0]),
        _radial(rc + ra, rises[1], f.lengths[1], (t[1] ** 2 + w * w) * logs[1]),
        _radial(ra + rb, rises[2], f.lengths[2], (t[2] ** 2 + w * w) * logs[2]),
    )
    return w, _angle(f, a, b, c, (ra, rb, rc), w, tiny), t, logs, radial, rises


@helper
def _rise(a: Vector, b: Vector, total: float) -> float:
    return dot(minus(b, a), plus(a, 1.0, b)) / total


@helper
def _radial(total: float, rise: float, length: float, log_term: float) -> float:
    return total * (length + rise * rise / length) / 4 + log_term / 2


@helper
def _segment(f: Face, x: Vector, tiny: float) -> tuple:
    """Height w, angle, the start s along the segment, ln(rb/ra), ∫-ln r and ∫-s ln r."""
    a, b = minus(f.a, x), minus(f.b, x)
    w, start = -dot(f.normal, a), dot(f.out[0], a)
    ra2, rb2 = max(dot(a, a), tiny * tiny), max(dot(b, b), tiny * tiny)
    growth = f.size * (2 * start + f.size)  # rb² - ra²
    ratio = (math.log1p(growth / ra2) if abs(growth) < ra2 / 2 else math.log(rb2 / ra2)) / 2
    angle = _angle(f, a, b, b, (0.0, 0.0, 0.0), w, tiny)
    log_b = math.log(rb2) / 2
    constant = f.size * (1 - log_b) - start * ratio - w * angle
    linear = growth * (0.5 - log_b) / 2 - ra2 * ratio / 2
    return w, angle, start, ratio, constant, linear


@subroutine
def hat_layers(f: Face, x: Vector, double: bool, tiny: float) -> Vector:
    """The single layer ∫φ G, or the double layer ∫φ ∂G/∂n, of each corner's hat function φ."""
    if f.dim == 2:
        w, angle, start, ratio, whole, linear = _segment(f, x, tiny)
        if double:
            whole, linear = angle, w * ratio
        second = (linear - start * whole) / f.size
        return times(1 / (2 * math.pi), (whole - second, second, 0.0))
    w, angle, t, logs, radial, _ = edge_integrals(f, x, tiny)
    if double:
        whole, edges = angle, times(-w, logs)
    else:
        whole, edges = dot(t, logs) - w * angle, radial
    moment = mix(edges, f.out[0], f.out[1], f.out[2])
    return times(
        1 / (4 * math.pi * f.size),
        (
            f.lengths[0] * (t[0] * whole - dot(f.out[0], moment)),
            f.lengths[1] * (t[1] * whole - dot(f.out[1], moment)),
            f.lengths[2] * (t[2] * whole - dot(f.out[2], moment)),
        ),
    )


@subroutine
def layer_field(f: Face, x: Vector, density: Vector, tiny: float) -> tuple[float, Vector]:
    """The potential ∫σ G and its field, for σ with the values `density` at the corners."""
    if f.dim == 2:
        w, angle, start, ratio, constant, linear = _segment(f, x, tiny)
        slope = (density[1] - density[0]) / f.size
        here = density[0] - slope * start
        field = times(-here * ratio - slope * (f.size - w * angle), f.out[0])
        field = plus(field, here * angle + slope * w * ratio, f.normal)
        return (here * constant + slope * linear) / (2 * math.pi), times(1 / (2 * math.pi), field)
    w, angle, t, logs, radial, rises = edge_integrals(f, x, tiny)
    # Differences, so that a constant density has a gradient of exactly zero.
    second = (density[1] - density[0]) * f.lengths[1] / f.size
    third = (density[2] - density[0]) * f.lengths[2] / f.size
    here = density[0] + second * t[1] + third * t[2]
    gradient = plus(times(-second, f.out[1]), -third, f.out[2])
    turned = cross(gradient, f.normal)
    constant = dot(t, logs) - w * angle
    potential = here * constant
    field = plus(times(here * angle, f.normal), -constant, gradient)
    for k in range(3):
        across, along = dot(gradient, f.out[k]), dot(turned, f.out[k])
        potential += across * radial[k]
        field = plus(field, (here + t[k] * across) * logs[k] + along * rises[k], f.out[k])
        field = plus(field, -w * across * logs[k], f.normal)
    return potential / (4 * math.pi), times(1 / (4 * math.pi), field)


@kernel
def winding_number(points: FloatArray, faces: IndexArray, x: FloatArray) -> float:
    """1 if the closed, outward `faces` enclose the point `x` (3,), else 0."""
    total = 0.0
    for k in range(len(faces)):
        total -= subtended(face_of(points, faces, k, faces.shape[1]), (x[0], x[1], x[2]), 0.0)
    return total
