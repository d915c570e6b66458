"""The potential and the field of one charged face or cell, at points near it.

A cell whose charge ρ is linear reduces to its faces, by the divergence theorem:

    u = ∮ (y - x)·n G (ρ(x) + 2 ρ(y)) / 6 dS   and   H = ∮ ρ n G dS - ∇ρ ∮ (y - x)·n G / 2 dS.

In 2D the logarithm adds (y - x)·n (5 ρ(x) + 4 ρ(y)) / 72π to the first integrand, and 1 / 4π to the
G of the last. Results are added to the rows (u, Hx, Hy, Hz) of a table. A kernel that gets None for
its `rules` is compiled without the code for order 2.
"""

import math
from typing import NamedTuple

import numpy as np

from ..base.compilation import helper, subroutine
from ..base.lanes import LANES, spread, total
from ..base.types import FloatArray, Index, IndexArray, Mask
from ..base.vectors import Vector, cross, dot, minus, mix, norm, plus, row, times
from ..fem import bernstein
from ..fem.cell_integrals import hat_slopes
from ..fem.quadrature import Rule
from ..mesh.topology import FACES
from . import curved
from .bubbles import bubble_field
from .multipoles import BATCH, RESULTS
from .panels import Face, face, face_of, hat_layers, layer_field
from .patches import Patch, patch_of

_TETRAHEDRON = FACES[4]
_TRIANGLE = FACES[3]


class Elements(NamedTuple):
    """Faces and cells in one list; see `charges.Simplices`."""

    points: FloatArray
    dim: int
    dofs: IndexArray  # (e, b); the last is -1 for a face
    curved: Mask
    density: FloatArray  # (e, c, at least 4)
    face_rule: Rule
    cell_rule: Rule
    face_functions: IndexArray
    gauss_beyond: float  # radii from a tetrahedron's centre, beyond which its Gauss points do


@helper
def is_face(e: Elements, k: Index) -> bool:
    return e.dofs[k, -1] < 0


@helper
def corner(e: Elements, k: Index, j: int) -> Vector:
    return row(e.points, e.dofs[k, j])


@helper
def _measure(a: Vector, b: Vector, c: Vector, corners: int) -> float:
    """Of the simplex with the edges a, b and c, as far as it has them."""
    if corners == 2:
        return norm(a)
    return norm(cross(a, b)) / 2 if corners == 3 else dot(cross(a, b), c) / 6


@helper
def _linear_density(e: Elements, k: Index) -> Vector:
    """∇ρ in cell `k`."""
    slopes = hat_slopes(e.points, e.dofs, k, e.dim + 1)
    slope = (0.0, 0.0, 0.0)
    for j in range(1, e.dim + 1):
        slope = plus(slope, e.density[k, 0, j] - e.density[k, 0, 0], slopes[j])
    return slope


@subroutine
def gauss_charges(
    e: Elements, k: Index, channel: Index, rules: curved.Rules | None, out: FloatArray
) -> int:
    """Put the (x, y, z, charge) of the Gauss points of element `k` in `out`; return how many."""
    corners = e.dim if is_face(e, k) else e.dim + 1
    points, weights = e.face_rule if is_face(e, k) else e.cell_rule
    origin = corner(e, k, 0)
    a = minus(corner(e, k, 1), origin)
    b = minus(corner(e, k, min(2, corners - 1)), origin)
    c = minus(corner(e, k, corners - 1), origin)
    straight = _measure(a, b, c, corners)
    slope = _linear_density(e, k) if e.curved[k] and not is_face(e, k) else (0.0, 0.0, 0.0)
    for g in range(len(weights)):
        hats = bernstein.hats_of(points, g)
        y = plus(origin, 1.0, mix((hats[1], hats[2], hats[3]), a, b, c))
        density = 0.0
        for j in range(corners):
            density += hats[j] * e.density[k, channel, j]
        measure = straight
        if rules is not None:
            if is_face(e, k):
                density = 0.0
                for j in range(3 * e.dim - 3):
                    density += bernstein.value(hats, j, corners) * e.density[k, channel, j]
            if e.curved[k]:
                start = bernstein.de_casteljau(e.points, e.dofs, k, corners, hats, 0)
                one = minus(bernstein.de_casteljau(e.points, e.dofs, k, corners, hats, 1), start)
                two = bernstein.de_casteljau(
                    e.points, e.dofs, k, corners, hats, min(2, corners - 1)
                )
                two = minus(two, start)
                three = bernstein.de_casteljau(e.points, e.dofs, k, corners, hats, corners - 1)
                three = minus(three, start)
                y = plus(start, 1.0, mix((hats[1], hats[2], hats[3]), one, two, three))
                if not is_face(e, k):
                    measure = _measure(one, two, three, corners) * 2**e.dim
                    density = e.density[k, 0, 0] + dot(slope, minus(y, origin))
        out[g, 0], out[g, 1], out[g, 2] = y
        out[g, 3] = density * measure * weights[g]
    return len(weights)


@helper
def _add(result: FloatArray, p: Index, u: float, field: Vector) -> None:
    result[p, 0] += u
    for j in range(3):
        result[p, j + 1] += field[j]


@helper
def _add_channel(
    result: FloatArray, p: Index, channel: int, channels: int, u: float, H: Vector
) -> None:
    """With several channels, their potentials take the place of H."""
    if channels == 1:
        _add(result, p, u, H)
    else:
        result[p, channel + 1] += u


@subroutine
def add_face(
    e: Elements,
    k: Index,
    x: FloatArray,
    chosen: IndexArray,
    tiny: float,
    rules: curved.Rules | None,
    table: FloatArray,
    result: FloatArray,
) -> None:
    """Add face `k` at the `chosen` rows of `x`."""
    f = face_of(e.points, e.dofs, k, e.dim)
    density = e.density[k]
    channels = len(density)
    bubbles = (0.0, 0.0, 0.0)
    if rules is not None:
        if e.curved[k] or e.dim == 2:
            area = f.size / (e.dim - 1)
            _add_curved_face(e, k, area, x, chosen, tiny, rules, table, result)
            return
        bubbles = (
            density[0, 3] - (density[0, 0] + density[0, 1]) / 2,
            density[0, 4] - (density[0, 1] + density[0, 2]) / 2,
            density[0, 5] - (density[0, 0] + density[0, 2]) / 2,
        )
    for p in chosen:
        if channels > 1:  # these are normals, and so constant on a flat face
            layers = hat_layers(f, row(x, p), False, tiny)
            for channel in range(channels):
                result[p, channel + 1] += dot(layers, row(density, channel))
            continue
        u, field = layer_field(f, row(x, p), row(density, 0), tiny)
        _add(result, p, u, field)
        if rules is not None and dot(bubbles, bubbles) > 0:
            u, field = bubble_field(f, row(x, p), bubbles, tiny)
            _add(result, p, u, field)


@subroutine
def _add_curved_face(
    e: Elements,
    k: Index,
    area: float,
    x: FloatArray,
    chosen: IndexArray,
    tiny: float,
    rules: curved.Rules,
    table: FloatArray,
    result: FloatArray,
) -> None:
    patch = patch_of(e.points, e.dofs, k, e.dim)
    channels = e.density.shape[1]
    for p in chosen:
        cover = curved.fill_rule(patch, row(x, p), tiny, rules, table)
        for channel in range(channels):
            c = e.density[k, channel]
            rest = (c[3], c[4], c[5]) if e.dim == 3 else (0.0, 0.0, 0.0)
            u = spread(0, table)
            field = (0 * u, 0 * u, 0 * u)
            for n in range(0, cover.size, LANES):
                weight, arm, _, basis = curved.points_of(cover, table, n)
                density = dot(basis[:3], (c[0], c[1], c[2])) + dot(basis[3:], rest)
                charge = area * weight * density
                squared = dot(arm, arm) + tiny * tiny
                potential = charge * curved.green(squared, e.dim)
                u += potential
                strength = potential if e.dim == 3 else charge * (1 / (2 * math.pi))
                field = plus(field, strength / squared, arm)
            _add_channel(result, p, channel, channels, total(u), curved.totals(field))


@helper
def cell_face(points: FloatArray, cells: IndexArray, k: Index, side: int, dim: int) -> Face:
    """The flat outward face of the positive cell `k` that lies opposite its corner `side`."""
    a, b, c = _side_corners(side, dim)
    return face(row(points, cells[k, a]), row(points, cells[k, b]), row(points, cells[k, c]), dim)


@helper
def _side_corners(side: int, dim: int) -> tuple[int, int, int]:
    if dim == 3:
        return _TETRAHEDRON[side, 0], _TETRAHEDRON[side, 1], _TETRAHEDRON[side, 2]
    return _TRIANGLE[side, 0], _TRIANGLE[side, 1], _TRIANGLE[side, 1]


@subroutine
def add_cell(
    e: Elements,
    k: Index,
    x: FloatArray,
    chosen: IndexArray,
    tiny: float,
    rules: curved.Rules | None,
    table: FloatArray,
    work: FloatArray,
    slots: IndexArray,
    result: FloatArray,
) -> None:
    """Add cell `k` at the `chosen` rows of `x`. `work` and `slots` are those of the multipoles."""
    centre = (0.0, 0.0, 0.0)
    for j in range(e.dim + 1):
        centre = plus(centre, 1 / (e.dim + 1), corner(e, k, j))
    squared = 0.0
    for j in range(e.dim + 1):
        arm = minus(corner(e, k, j), centre)
        squared = max(squared, dot(arm, arm))
    distant = 0
    close = BATCH  # `slots` fills from both ends
    for p in chosen:
        r = minus(row(x, p), centre)
        if e.dim == 3 and dot(r, r) > e.gauss_beyond**2 * squared:
            work[distant], work[BATCH + distant], work[2 * BATCH + distant] = row(x, p)
            for j in range(4):
                work[RESULTS + j * BATCH + distant] = 0.0
            slots[distant] = p
            distant += 1
        else:
            close -= 1
            slots[close] = p
    count = gauss_charges(e, k, np.int64(0), rules, table) if distant else 0
    for g in range(count):
        y = row(table, g)
        charge = table[g, 3] / (4 * math.pi)
        for i in range(distant):
            r = work[i] - y[0], work[BATCH + i] - y[1], work[2 * BATCH + i] - y[2]
            inverse = 1 / norm(r)
            work[RESULTS + i] += charge * inverse
            work[RESULTS + BATCH + i] += charge * inverse**3 * r[0]
            work[RESULTS + 2 * BATCH + i] += charge * inverse**3 * r[1]
            work[RESULTS + 3 * BATCH + i] += charge * inverse**3 * r[2]
    collect(work, slots[:distant], result)
    if close < BATCH:
        _add_sides(e, k, x, slots[close:], tiny, rules, table, result)


@helper
def collect(work: FloatArray, chosen: IndexArray, result: FloatArray) -> None:
    """Add the results in `work` to the `chosen` rows."""
    for i in range(len(chosen)):
        for j in range(4):
            result[chosen[i], j] += work[RESULTS + j * BATCH + i]


@subroutine
def _add_sides(
    e: Elements,
    k: Index,
    x: FloatArray,
    chosen: IndexArray,
    tiny: float,
    rules: curved.Rules | None,
    table: FloatArray,
    result: FloatArray,
) -> None:
    """Cell `k` as an integral over its faces."""
    slope = _linear_density(e, k)
    rho = e.density[k, 0]
    origin = corner(e, k, 0)
    for side in range(e.dim + 1):
        if rules is not None and e.curved[k]:
            dofs = np.empty((1, e.face_functions.shape[1]), e.dofs.dtype)
            for j in range(dofs.shape[1]):
                dofs[0, j] = e.dofs[k, e.face_functions[side, j]]
            patch = patch_of(e.points, dofs, 0, e.dim)
            if norm(patch.uu) + norm(patch.uv) + norm(patch.vv) > tiny:
                for p in chosen:
                    here = rho[0] + dot(slope, minus(row(x, p), origin))
                    u, field = _curved_side(patch, row(x, p), here, slope, tiny, rules, table)
                    _add(result, p, u, field)
                continue
        f = cell_face(e.points, e.dofs, k, side, e.dim)
        a, b, c = _side_corners(side, e.dim)
        for p in chosen:
            point = row(x, p)
            here = rho[0] + dot(slope, minus(point, origin))
            layers = hat_layers(f, point, False, tiny)
            charged = dot(layers, (rho[a], rho[b], rho[c]))
            distance = dot(f.normal, minus(f.a, point))
            plain = distance * (layers[0] + layers[1] + layers[2])
            u = (here * plain + 2 * distance * charged) / 6
            if e.dim == 2:
                u += distance * f.size * _logarithm_term(here, (rho[a] + rho[b]) / 2)
                plain += distance * f.size / (4 * math.pi)
            _add(result, p, u, plus(times(charged, f.normal), -plain / 2, slope))


@helper
def _logarithm_term(here: float, there: float) -> float:
    return (5 * here + 4 * there) / (72 * math.pi)


@subroutine
def _curved_side(
    patch: Patch,
    x: Vector,
    here: float,
    slope: Vector,
    tiny: float,
    rules: curved.Rules,
    table: FloatArray,
) -> tuple[float, Vector]:
    """A curved face's share of u and H, for a charge that is `here` at `x`."""
    cover = curved.fill_rule(patch, x, tiny, rules, table)
    u = spread(0, table)
    plain = spread(0, table)
    field = (0 * u, 0 * u, 0 * u)
    for n in range(0, cover.size, LANES):
        weight, arm, element, _ = curved.points_of(cover, table, n)
        element = times(weight, element)
        green = curved.green(dot(arm, arm) + tiny * tiny, patch.dim)
        there = here - dot(slope, arm)
        cone = -1 * dot(arm, element)
        u += cone * green * (here + 2 * there) * (1 / 6)
        plain += cone * green
        field = plus(field, there * green, element)
        if patch.dim == 2:
            u += cone * _logarithm_term(here, there)
            plain += cone / (4 * math.pi)
    return total(u), plus(curved.totals(field), -total(plain) / 2, slope)
