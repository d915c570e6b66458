"""The geometry of one curved face, which is a quadratic map of a triangle or a segment."""

from typing import NamedTuple

from ..base.compilation import helper, subroutine
from ..base.types import FloatArray, Index, IndexArray
from ..base.vectors import Vector, cross, dot, minus, norm, plus, row, times

_PROJECTION_STEPS = 20


class Patch(NamedTuple):
    """The face `origin` + s `u` + t `v` + s² `uu` + s t `uv` + t² `vv`; a segment has no t."""

    origin: Vector
    u: Vector
    v: Vector
    uu: Vector
    uv: Vector
    vv: Vector
    dim: int


@helper
def patch_of(controls: FloatArray, dofs: IndexArray, k: Index, dim: int) -> Patch:
    """Face `k` of order 2, whose control points are `controls[dofs[k]]`."""
    origin = row(controls, dofs[k, 0])
    b = minus(row(controls, dofs[k, 1]), origin)
    ab = minus(row(controls, dofs[k, dim]), origin)
    zero = (0.0, 0.0, 0.0)
    if dim == 2:
        return Patch(origin, times(2.0, ab), zero, plus(b, -2.0, ab), zero, zero, dim)
    c = minus(row(controls, dofs[k, 2]), origin)
    bc = minus(row(controls, dofs[k, 4]), origin)
    ac = minus(row(controls, dofs[k, 5]), origin)
    mixed = times(2.0, minus(minus(bc, ab), ac))
    return Patch(
        origin, times(2.0, ab), times(2.0, ac), plus(b, -2.0, ab), mixed, plus(c, -2.0, ac), dim
    )


@helper
def step(p: Patch, s: float, t: float) -> Vector:
    """From the origin to the point (s, t)."""
    along = plus(plus(p.u, s, p.uu), t, p.uv)
    return plus(times(s, along), t, plus(p.v, t, p.vv))


@helper
def about(p: Patch, s: float, t: float) -> Patch:
    """The same face, with its origin at (s, t)."""
    u = plus(plus(p.u, 2 * s, p.uu), t, p.uv)
    v = plus(plus(p.v, 2 * t, p.vv), s, p.uv)
    return Patch(plus(p.origin, 1.0, step(p, s, t)), u, v, p.uu, p.uv, p.vv, p.dim)


@helper
def area_element(p: Patch, s: float, t: float) -> Vector:
    """n dS at (s, t), for weights that add up to one."""
    here = about(p, s, t)
    if p.dim == 2:
        return here.u[1], -1 * here.u[0], 0 * s
    return times(0.5, cross(here.u, here.v))


@helper
def _onto_line(start: Vector, direction: Vector) -> tuple[float, float]:
    """The share of `direction`, from 0 to 1, nearest to the origin; its distance squared."""
    share = min(max(-dot(start, direction) / dot(direction, direction), 0.0), 1.0)
    rest = plus(start, share, direction)
    return share, dot(rest, rest)


@helper
def _onto_triangle(a: Vector, u: Vector, v: Vector) -> tuple[float, float]:
    """(s, t) of the point nearest the origin in the triangle a + s u + t v."""
    normal = cross(u, v)
    s = dot(cross(v, a), normal) / dot(normal, normal)
    t = dot(cross(a, u), normal) / dot(normal, normal)
    if s >= 0 and t >= 0 and s + t <= 1:
        return s, t
    s, first = _onto_line(a, u)
    t, second = _onto_line(a, v)
    share, third = _onto_line(plus(a, 1.0, u), minus(v, u))
    if third < min(first, second):
        return 1 - share, share
    return (s, 0.0) if first <= second else (0.0, t)


@subroutine
def nearest(p: Patch, x: Vector) -> tuple[float, float, float]:
    """(s, t) of the point of the face nearest to `x`, by Gauss-Newton steps, and its distance."""
    s = 1 / p.dim
    t = 1 / 3 if p.dim == 3 else 0.0
    here = about(p, s, t)
    for _ in range(_PROJECTION_STEPS):
        corner = plus(plus(minus(here.origin, x), -s, here.u), -t, here.v)
        if p.dim == 2:
            s = _onto_line(corner, here.u)[0]
        else:
            s, t = _onto_triangle(corner, here.u, here.v)
        before = here.origin
        here = about(p, s, t)
        if norm(minus(here.origin, before)) <= 1e-2 * norm(minus(here.origin, x)) + 1e-15:
            break
    return s, t, norm(minus(here.origin, x))
