"""Quadrature on a curved face, for a kernel that is singular at a point on it or near it.

Far from the point, fixed Gauss rules do. Near it, the face is cut into triangles with their apex at
the nearest point (Duffy, SIAM J. Numer. Anal. 19 (1982) 1260), and both polar coordinates are
stretched by sinh (Johnston and Elliott, Int. J. Numer. Meth. Eng. 62 (2005) 564). The work then
grows only with the logarithm of the nearness and of the face's slimness.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from ..base.compilation import helper, subroutine
from ..base.lanes import LANES, Lanes, load, log, spread, sqrt, store, total
from ..base.types import FloatArray
from ..base.vectors import Vector, dot, minus, mix, norm, plus, times
from ..fem.quadrature import simplex_rule
from .patches import Patch, about, area_element, nearest, step

_MOST_POINTS = 12  # of one Gauss rule along a line
_PANEL = 3.0  # the longest stretch of a sinh coordinate that one such rule covers
_SMOOTH_POINTS = 4  # along a ray on which the integrand is nearly a cubic
_ROWS = 60_000  # for a point 1e-12 from the edge of a face, at the highest accuracy
_S, _T, _WEIGHT = 0, _ROWS, 2 * _ROWS  # where a flat table has these numbers of its points
_SHARE = 3 * _ROWS  # and where it has the rule along a ray
_MOST_ALONG_RAY = 1000


class Rules(NamedTuple):
    """The rules for one accuracy; see `rules_for`."""

    far: FloatArray  # (3, q) s, t and the weights, which are padded to whole lanes with zeros
    near: FloatArray
    far_from: float  # radii of the face, from its centre
    near_from: float
    digits: float  # the natural logarithm of one over the error
    for_field: bool
    nodes: FloatArray  # row k has the Gauss rule of k points on [0, 1]
    weights: FloatArray


@cache
def rules_for(dim: int, field: bool) -> Rules:
    """Rules for the `field`, to about 1e-6, or else for kernels like the potential's."""
    nodes = np.full((_MOST_POINTS + 1, 2 * LANES), 0.5)
    weights = np.zeros_like(nodes)
    for count in range(1, _MOST_POINTS + 1):
        points, weights[count, :count] = simplex_rule(2, 2 * count - 1)
        nodes[count, :count] = points[:, 1]
    if field:
        far, near = _fixed_rule(dim, 9), _fixed_rule(dim, 14)
        return Rules(far, near, 3.0, 1.7, math.log(1e6), True, nodes, weights)
    far, near = _fixed_rule(dim, 6), _fixed_rule(dim, 10)
    return Rules(far, near, 2.0, 1.15, math.log(3e3), False, nodes, weights)


def _fixed_rule(dim: int, degree: int) -> FloatArray:
    hats, weights = simplex_rule(dim, degree)
    rule = np.stack([hats[:, 1], hats[:, -1] * (dim == 3), weights])
    rule = np.pad(rule, ((0, 0), (0, -len(weights) % LANES)), mode="edge")
    rule[2, len(weights) :] = 0
    return rule


class Cover(NamedTuple):
    """A rule of `size` points in a table. Their s and t count from those of the `apex`."""

    here: Patch  # the face, with its origin at the apex
    apex: tuple[float, float]
    offset: Vector  # x less the apex
    size: int


class Points(NamedTuple):
    """Eight points of a rule: their weights, x less their places, n dS and the basis there."""

    weight: Lanes
    arm: Vector
    element: Vector
    basis: tuple[Lanes, ...]


@subroutine
def new_table() -> FloatArray:
    """Room for the points of `fill_rule`, or for as many rows of four numbers."""
    return np.empty((_ROWS, 4))


@helper
def _panels(length: float, digits: float) -> tuple[int, int]:
    """How many panels cover a sinh coordinate of this `length`, and the points on each.

    The integrand's poles lie π/2 off the real axis, which gives Gauss's rate of convergence.
    """
    panels = int(length / _PANEL) + 1
    points = digits / (2 * math.asinh(math.pi * panels / max(length, 1e-3)))
    return panels, min(max(int(points) + 2, _SMOOTH_POINTS), _MOST_POINTS)


@helper
def _exp(x: Lanes) -> Lanes:
    """For x from 0 to `_PANEL`: the eighth power of a Taylor series."""
    y = x * 0.125
    series = 1 + y * (1 / 11)
    for k in range(10, 0, -1):
        series = 1 + y * (1 / k) * series
    for _ in range(3):
        series = series * series
    return series


@subroutine
def _radial_rule(stretch: float, dim: int, rules: Rules, table: FloatArray) -> int:
    """Put the shares of a ray and their weights at the end of `table`, and return their number.

    `stretch` is the distance over the length of the longest ray, or zero for no stretching.
    """
    length = math.asinh(1 / stretch) if stretch else 1.0
    panels, points = _panels(length, rules.digits) if stretch else (1, _SMOOTH_POINTS)
    if panels * points + 2 * LANES > _MOST_ALONG_RAY:
        raise ValueError("Too many quadrature points on a curved face.")
    width = length / panels
    for panel in range(panels):
        for g in range(0, points, LANES):
            share = width * load(rules.nodes, 2 * LANES * points + g, table)
            weight = width * load(rules.weights, 2 * LANES * points + g, table)
            if stretch:
                growth = _exp(share) * (math.exp(panel * width) if panel else 1.0)
                inverse = 1 / growth
                share = stretch / 2 * (growth - inverse)
                weight *= stretch / 2 * (growth + inverse)
            if dim == 3:
                weight *= 2 * share
            store(table, _SHARE + panel * points + g, share)
            store(table, _SHARE + _MOST_ALONG_RAY + panel * points + g, weight)
    return panels * points


@helper
def _add_ray(way: Vector, count: int, table: FloatArray, n: int) -> int:
    """Add the `count` points of the radial rule after the first `n`, and return the new number.

    `way` is the change of s and t along the ray, and the ray's weight.
    """
    if n + count + LANES > _ROWS:
        raise ValueError("Too many quadrature points on a curved face.")
    for g in range(0, count, LANES):
        share = load(table, _SHARE + g, table)
        store(table, _S + n + g, share * way[0])
        store(table, _T + n + g, share * way[1])
        store(table, _WEIGHT + n + g, way[2] * load(table, _SHARE + _MOST_ALONG_RAY + g, table))
    return n + count


@helper
def fill_rule(p: Patch, x: Vector, tiny: float, rules: Rules, table: FloatArray) -> Cover:
    """Put a rule for the point `x` in `table`. Its weights add up to one.

    A point within `tiny` of the face counts as on it. Add `tiny`² to r² in a kernel of the field,
    which then gives the mean of the two sides.
    """
    corner = (0.0, 0.0, 0.0)
    second = step(p, 1.0, 0.0)
    third = step(p, 0.0, 1.0) if p.dim == 3 else times(0.5, second)
    centre = mix((1 / 3, 1 / 3, 1 / 3), corner, second, third)
    radius = max(norm(centre), norm(minus(second, centre)), norm(minus(third, centre)))
    offset = minus(x, p.origin)
    radii = norm(minus(offset, centre)) / radius
    if radii > rules.near_from:
        rule = rules.far if radii > rules.far_from else rules.near
        count = rule.shape[1]
        for k in range(3):
            for g in range(0, count, LANES):
                store(table, k * _ROWS + g, load(rule, k * count + g, table))
        return Cover(p, (0.0, 0.0), offset, count)
    return _singular_rule(p, x, tiny, rules, table)


@subroutine
def _singular_rule(p: Patch, x: Vector, tiny: float, rules: Rules, table: FloatArray) -> Cover:
    s, t, distance = nearest(p, x)
    here = about(p, s, t)
    offset = minus(x, here.origin)
    if distance <= tiny:
        offset = (0.0, 0.0, 0.0)
        distance = tiny if rules.for_field or p.dim == 2 else 0.0
    if p.dim == 3:
        n = _add_triangles(here, s, t, distance, rules, table)
    else:
        n = 0
        for end in (-s, 1 - s):
            if end:
                count = _radial_rule(distance / (abs(end) * norm(here.u)), p.dim, rules, table)
                n = _add_ray((end, 0.0, abs(end)), count, table, n)
    # Copies of the first point, without weight, fill the last lanes.
    store(table, _S + n, spread(table.flat[_S], table))
    store(table, _T + n, spread(table.flat[_T], table))
    store(table, _WEIGHT + n, spread(0, table))
    return Cover(here, (s, t), offset, n)


@helper
def _add_triangles(
    here: Patch, s: float, t: float, distance: float, rules: Rules, table: FloatArray
) -> int:
    """Fill `table` with the rays from the apex (s, t) to each side, and return the count."""
    n = 0
    corners = ((-s, -t), (1 - s, -t), (-s, 1 - t))
    for side in range(3):
        s0, t0 = corners[side]
        s1, t1 = corners[(side + 1) % 3]
        area = s0 * t1 - s1 * t0
        if area < 1e-15:
            continue
        start = plus(times(s0, here.u), t0, here.v)
        edge = plus(times(s1 - s0, here.u), t1 - t0, here.v)
        longest = max(norm(start), norm(plus(start, 1.0, edge)))
        count = _radial_rule(distance / longest, here.dim, rules, table)
        foot = -dot(start, edge) / dot(edge, edge)
        height = plus(start, foot, edge)
        stretch = math.sqrt((dot(height, height) + distance**2) / dot(edge, edge))
        first = math.asinh(-foot / stretch)
        length = math.asinh((1 - foot) / stretch) - first
        panels, points = _panels(length, rules.digits)
        for panel in range(panels):
            for g in range(points):
                growth = math.exp(first + (panel + rules.nodes[points, g]) * length / panels)
                share = foot + stretch * (growth - 1 / growth) / 2
                weight = stretch * (growth + 1 / growth) / 2 * rules.weights[points, g]
                way = (
                    s0 + share * (s1 - s0),
                    t0 + share * (t1 - t0),
                    area * weight * length / panels,
                )
                n = _add_ray(way, count, table, n)
    return n


@helper
def green(squared: Lanes, dim: int) -> Lanes:
    """G at the distances √`squared`."""
    if dim == 3:
        return 1 / (4 * math.pi) / sqrt(squared)
    return log(squared) * (-1 / (4 * math.pi))


@helper
def points_of(cover: Cover, table: FloatArray, n: int) -> Points:
    """Those from number `n` on. A segment's three Bernstein functions come first."""
    s = load(table, _S + n, table)
    t = load(table, _T + n, table)
    arm = minus(cover.offset, step(cover.here, s, t))
    element = area_element(cover.here, s, t)
    s += cover.apex[0]
    t += cover.apex[1]
    r = 1 - s - t
    third = t * t if cover.here.dim == 3 else 2 * r * s
    basis = r * r, s * s, third, 2 * r * s, 2 * s * t, 2 * r * t
    return Points(load(table, _WEIGHT + n, table), arm, element, basis)


@helper
def totals(sums: Vector) -> Vector:
    """The sums over the lanes of a vector."""
    return total(sums[0]), total(sums[1]), total(sums[2])
