"""Closed forms for the quadratic part of a density on a flat triangle.

That part is a sum of the three *bubbles* 2 λa λb. With s the vector from the foot of x in the
triangle's plane, a bubble is a quadratic in s, and the divergence theorem turns the integrals of
its terms into integrals along the edges: Graglia, IEEE Trans. Antennas Propag. 41 (1993) 1448,
taken one degree further.
"""

import math
from typing import NamedTuple

import numpy as np

from ..base.compilation import helper, subroutine
from ..base.types import Index
from ..base.vectors import Vector, cross, dot, minus, mix, norm, plus, times
from .panels import Face, edge_integrals

_ENDS = ((0, 1), (1, 2), (0, 2))  # the corners of each bubble, as in `topology.EDGES`


class _View(NamedTuple):
    """A triangle seen from one point. The vectors of three numbers have one for each edge."""

    height: float
    angle: float  # the solid angle
    distances: Vector  # from the foot
    logs: Vector  # ∫ dl / r
    rises: Vector  # ∫ l dl / r, with l along the edge
    radial: Vector  # ∫ r dl
    cubic: Vector  # ∫ l r dl
    zeroth: float  # ∫ dS / r
    first: Vector  # ∫ s dS / r
    volume: float  # ∫ r dS


@helper
def _view(f: Face, x: Vector, tiny: float) -> _View:
    w, angle, t, logs, radial, rises = edge_integrals(f, x, tiny)
    ra = norm(minus(f.a, x))
    rb = norm(minus(f.b, x))
    rc = norm(minus(f.c, x))
    cubic = (
        rises[0] * (rb * rb + rb * rc + rc * rc) / 3,
        rises[1] * (rc * rc + rc * ra + ra * ra) / 3,
        rises[2] * (ra * ra + ra * rb + rb * rb) / 3,
    )
    zeroth = dot(t, logs) - w * angle
    first = mix(radial, f.out[0], f.out[1], f.out[2])
    volume = (dot(t, radial) + w * w * zeroth) / 3
    return _View(w, angle, t, logs, rises, radial, cubic, zeroth, first, volume)


@helper
def _hat(f: Face, v: _View, corner: Index) -> tuple[float, Vector]:
    """The value at the foot and the gradient of one corner's hat."""
    steepness = f.lengths[corner] / f.size
    return steepness * v.distances[corner], times(-steepness, f.out[corner])


@helper
def _potential(f: Face, v: _View, bubble: Index) -> float:
    """∫ λa λb / r."""
    a, p = _hat(f, v, _ENDS[bubble][0])
    b, q = _hat(f, v, _ENDS[bubble][1])
    total = a * b * v.zeroth + a * dot(q, v.first) + b * dot(p, v.first) - dot(p, q) * v.volume
    for k in range(3):
        along = dot(p, cross(f.normal, f.out[k])) * v.cubic[k]
        total += dot(q, f.out[k]) * (dot(p, f.out[k]) * v.distances[k] * v.radial[k] + along)
    return total


@helper
def _hat_potential(f: Face, v: _View, corner: Index) -> float:
    """∫ λ / r."""
    value, gradient = _hat(f, v, corner)
    return value * v.zeroth + dot(gradient, v.first)


@subroutine
def hat_and_bubble_layers(f: Face, x: Vector, tiny: float) -> tuple[Vector, Vector]:
    """The single layer ∫ φ G of each linear hat, and of each bubble."""
    v = _view(f, x, tiny)
    a, b, c = np.int64(0), np.int64(1), np.int64(2)  # each literal would be compiled apart
    hats = _hat_potential(f, v, a), _hat_potential(f, v, b), _hat_potential(f, v, c)
    bubbles = _potential(f, v, a), _potential(f, v, b), _potential(f, v, c)
    return times(1 / (4 * math.pi), hats), times(1 / (2 * math.pi), bubbles)


@subroutine
def bubble_field(f: Face, x: Vector, amounts: Vector, tiny: float) -> tuple[float, Vector]:
    """The potential and the field of the density that has these `amounts` of the bubbles."""
    v = _view(f, x, tiny)
    w = v.height
    potential = 0.0
    field = (0.0, 0.0, 0.0)
    for bubble in range(3):
        a, p = _hat(f, v, _ENDS[bubble][0])
        b, q = _hat(f, v, _ENDS[bubble][1])
        # In the plane, H = ∮ σ G n dl - ∫ ∇σ G dS.
        own = times(-a * v.zeroth - dot(p, v.first), q)
        own = plus(own, -b * v.zeroth - dot(q, v.first), p)
        upward = a * b * v.angle + w * dot(p, q) * v.zeroth
        for k in range(3):
            t = v.distances[k]
            tangent = cross(f.normal, f.out[k])
            p_out = dot(p, f.out[k])
            q_out = dot(q, f.out[k])
            p_along = dot(p, tangent)
            q_along = dot(q, tangent)
            # Along the edge, the two hats are a_edge + l p_along and b_edge + l q_along.
            a_edge = a + t * p_out
            b_edge = b + t * q_out
            line = a_edge * b_edge * v.logs[k] + (a_edge * q_along + b_edge * p_along) * v.rises[k]
            line += p_along * q_along * (v.radial[k] - (t * t + w * w) * v.logs[k])
            own = plus(own, line, f.out[k])
            upward -= w * ((a_edge * q_out + b * p_out) * v.logs[k] + p_along * q_out * v.rises[k])
        scale = amounts[bubble] / (2 * math.pi)
        potential += scale * _potential(f, v, bubble)
        field = plus(field, scale, plus(own, upward, f.normal))
    return potential, field
