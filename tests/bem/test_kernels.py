"""The closed forms for triangles and segments, against adaptive quadrature."""

import itertools
import math

import numpy as np
import pytest
from compiled import from_python
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad_vec
from scipy.spatial.transform import Rotation

from femdemag.bem import panels
from femdemag.fem.quadrature import graded_rule, simplex_rule

elements = from_python(panels)
TINY = 1e-14
DENSITY = np.array([0.7, -1.3, 0.4])


def floats(low, high):
    return st.floats(low, high, allow_subnormal=False)


def powers(low, high):
    return floats(low, high).map(lambda exponent: 10.0**exponent)


def face(corners):
    return elements.face(*(tuple(corners[k].tolist()) for k in (0, 1, -1)), len(corners))


def by_polar_quadrature(corners, x):
    """Potential and field (4, 3) of each hat of a triangle in z = 0, with x off that plane.

    The triangle is a signed sum of three with their apex under x. Rays from there are integrated
    by Gauss points in r = |height| sinh t, and the edges adaptively.
    """
    to_hats = np.linalg.inv(np.column_stack([corners[:, :2], np.ones(3)]))
    nodes, factors = np.polynomial.legendre.leggauss(120)
    total, height = np.zeros((4, 3)), abs(x[2])
    for a, b in itertools.pairwise([*corners[:, :2] - x[:2], corners[0, :2] - x[:2]]):

        def ray(s, a=a, b=b):
            end = a + s * (b - a)
            length = math.hypot(*end)
            top = math.asinh(length / height)
            t = (nodes + 1) / 2 * top
            share, distance = height * np.sinh(t) / length, height * np.cosh(t)
            hats = np.column_stack([x[:2] + np.outer(share, end), np.ones(len(t))]) @ to_hats
            arms = np.vstack([-np.outer(end, share), np.full(len(t), x[2])])
            kernels = np.vstack([1 / distance, arms / distance**3]) / (4 * math.pi)
            weights = factors * top / 2 * distance / length * share
            return (kernels * weights) @ hats * (a[0] * b[1] - a[1] * b[0])

        if abs(a[0] * b[1] - a[1] * b[0]) > 1e-30:
            foot = np.clip(-a @ (b - a) / ((b - a) @ (b - a)), 0, 1)
            total += quad_vec(ray, 0, 1, epsabs=1e-10, epsrel=1e-9, points=[foot], limit=300)[0]
    return total


@pytest.mark.parametrize("leg", [1.0, 0.37])
def test_the_papers_singular_triangle(leg):
    triangle = face(leg * np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0.0]]))
    product = (10**0.5 + 3) ** 2**0.5 * (5**0.5 + 2) ** 2 * (2**0.5 + 1) ** 2
    value = sum(elements.hat_layers(triangle, (leg / 3, leg / 3, 0.0), False, TINY))
    assert value == pytest.approx(leg / (12 * math.pi) * math.log(product), rel=1e-13)
    assert value == pytest.approx(leg * 0.1915612707, rel=1e-9)


@given(
    apex=floats(-0.5, 1.5),
    altitude=powers(-3, 0),
    hats=st.tuples(*[floats(-0.5, 1.5) | st.sampled_from([0.0, 1e-6, 1.0])] * 2),
    height=powers(-7, 0.5),
    side=st.sampled_from([-1, 1]),
    turn=st.tuples(*[floats(-2, 2)] * 3),
)
def test_triangle_against_quadrature(apex, altitude, hats, height, side, turn):
    corners = np.array([[0, 0, 0], [1, 0, 0], [apex, altitude, 0]])
    x = hats[0] * corners[1] + hats[1] * corners[2] + [0, 0, side * height]
    expected = by_polar_quadrature(corners, x)
    rotation = Rotation.from_rotvec(turn).as_matrix()
    triangle, point = face(corners @ rotation.T), tuple((rotation @ x).tolist())

    u, H = elements.layer_field(triangle, point, tuple(DENSITY.tolist()), TINY)
    single = elements.hat_layers(triangle, point, False, TINY)
    double = elements.hat_layers(triangle, point, True, TINY)
    assert single == pytest.approx(expected[0], abs=1e-7 * expected[0].max())
    assert u == pytest.approx(expected[0] @ DENSITY, abs=1e-7 * expected[0].max())
    scale = np.abs(expected[1:]).max()
    assert double == pytest.approx(expected[3], abs=1e-5 * scale)
    assert pytest.approx(expected[1:] @ DENSITY, abs=1e-5 * scale) == rotation.T @ H


@given(
    length=powers(-3, 1),
    along=floats(-3, 4) | st.sampled_from([0.0, 1.0]),
    height=powers(-7, 1),
    side=st.sampled_from([-1, 1]),
    angle=floats(-3, 3),
)
def test_segment_against_quadrature(length, along, height, side, angle):
    tangent = np.array([math.cos(angle), math.sin(angle), 0])
    normal = np.array([tangent[1], -tangent[0], 0])

    def integrand(t):  # s - along = height sinh t
        arm = length * height * (side * normal - math.sinh(t) * tangent)
        s = along + height * math.sinh(t)
        kernels = np.append(-math.log(arm @ arm) / 2, arm / (arm @ arm)) / (2 * math.pi)
        return np.outer(kernels, [1 - s, s]) * length * height * math.cosh(t)

    ends = math.asinh(-along / height), math.asinh((1 - along) / height)
    expected = quad_vec(integrand, *ends, epsabs=1e-12)[0]
    segment = face(np.array([0 * tangent, length * tangent]))
    x = tuple((length * (along * tangent + side * height * normal)).tolist())
    u, H = elements.layer_field(segment, x, (*DENSITY[:2].tolist(), 0.0), TINY)
    assert [u, *H] == pytest.approx(expected @ DENSITY[:2], abs=1e-8)
    assert elements.hat_layers(segment, x, False, TINY)[:2] == pytest.approx(expected[0], abs=1e-9)
    double = elements.hat_layers(segment, x, True, TINY)[:2]
    assert double == pytest.approx(normal @ expected[1:], abs=1e-8)


@pytest.mark.parametrize(
    ("rule", "degree"),
    [
        *[(simplex_rule(c, d), d) for c in (2, 3, 4) for d in (2, 3, 4, 5, 9)],
        (graded_rule(2, 5), 2),
        (graded_rule(3, 7), 2),
    ],
)
def test_rules_integrate_polynomials(rule, degree):
    points, weights = rule
    corners = points.shape[1]
    for exponents in itertools.product(range(degree + 1), repeat=corners):
        if sum(exponents) == degree:
            factorials = math.prod(map(math.factorial, (*exponents, corners - 1)))
            exact = factorials / math.factorial(degree + corners - 1)
            assert (points**exponents).prod(axis=1) @ weights == pytest.approx(exact, rel=1e-11)
