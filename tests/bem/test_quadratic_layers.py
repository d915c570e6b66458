"""The integrals of order 2, against brute-force quadrature and Gauss's law."""

import math

import numpy as np
import pytest
from compiled import from_python
from hypothesis import given, settings
from hypothesis import strategies as st

from femdemag.bem import bubbles, panels
from femdemag.bem.charges import Simplices
from femdemag.bem.treecode import Sources
from femdemag.fem import bernstein
from femdemag.fem.quadrature import simplex_rule
from femdemag.fem.space import padded
from femdemag.mesh import topology

TINY = 1e-12
seeds = st.integers(0, 2**32 - 1)


def brute_force(charge, corners, x):
    """(4,) u and H of `charge(hats)` -> (places, charge per measure), halving the pieces near x."""
    hats, weights = simplex_rule(corners, 7)
    pieces, total = np.eye(corners)[None], np.zeros(4)
    while len(pieces):
        ends = charge(pieces.reshape(-1, corners))[0].reshape(len(pieces), corners, 3)
        a, b = np.triu_indices(corners, 1)
        lengths = np.linalg.norm(ends[:, a] - ends[:, b], axis=2)
        near = np.linalg.norm(ends.mean(axis=1) - x, axis=1) < 2 * lengths.max(axis=1)
        near &= lengths.max(axis=1) > 1e-7
        y, q = charge((hats @ pieces[~near]).reshape(-1, corners))
        q = q * np.outer(np.abs(np.linalg.det(pieces[~near])), weights).ravel()
        r = np.linalg.norm(x - y, axis=1)
        if np.ptp(ends[..., 2]) or x[2]:
            total += np.append(q @ (1 / r), (q / r**3) @ (x - y)) / (4 * math.pi)
        else:
            total += np.append(-q @ np.log(r), (q / r**2) @ (x - y)) / (2 * math.pi)
        longest, rows = lengths[near].argmax(axis=1), np.arange(near.sum())
        one, other = pieces[near], pieces[near]
        middle = (one[rows, a[longest]] + one[rows, b[longest]]) / 2
        one[rows, a[longest]] = other[rows, b[longest]] = middle
        pieces = np.vstack([one, other])
    return total


def simplex(rng, dim, corners, bend, width=1.0):
    """(b, 3) control points of a positive simplex with edges of about one."""
    nodes = np.eye(dim + 1, dim, -1)[:corners] + rng.uniform(-0.1, 0.1, (corners, dim))
    controls = bernstein.elevated(nodes[None])[0]
    controls[corners:] += bend * rng.uniform(-1, 1, controls[corners:].shape)
    controls[:, 1] *= width
    return padded(controls)


def as_simplices(controls, corners, density, are_cells=False):
    dofs = np.arange(len(controls))[None]
    edges = controls[1:corners] - controls[0]
    measure = np.sqrt(np.linalg.det(edges @ edges.T)) / math.factorial(corners - 1)
    curved = np.array([(bernstein.elevated(controls[None, :corners])[0] != controls).any()])
    density = density[None, :, None]
    return Simplices(controls, dofs, curved, corners, np.array([measure]), density, are_cells)


def charge_of(simplices):
    def charge(hats):
        x, density = simplices.at(hats)
        return x[0], density[0, :, 0] * simplices.measures[0]

    return charge


@given(seeds, st.sampled_from([2, 3]), st.sampled_from([0.0, 0.15]), st.floats(-5, 0.7))
def test_a_face_at_any_distance(seed, dim, bend, exponent):
    rng = np.random.default_rng(seed)
    controls = simplex(rng, dim, dim, bend, rng.choice([1.0, 0.03]))
    face = as_simplices(controls, dim, rng.normal(size=len(controls)))
    hats = rng.dirichlet(np.ones(dim)) * rng.permutation([1, 1, rng.choice([0, 1])])[:dim]
    hats = (hats / hats.sum())[None]
    normal = bernstein.area_elements(controls[None], hats)[0, 0]
    x = face.at(hats)[0][0, 0] + rng.choice([-1, 1]) * 10**exponent * normal / np.linalg.norm(
        normal
    )
    expected = brute_force(charge_of(face), dim, x)
    scale = np.abs(brute_force(charge_of(face._replace(density=1 + 0 * face.density)), dim, x))
    found = Sources(TINY, face).at(x[None])[0]
    assert abs(found[0] - expected[0]) < 1e-5 * max(scale[0], 0.1 * (dim == 2))
    assert found[1:] == pytest.approx(expected[1:], abs=4e-5 * scale[1:].max())


@settings(max_examples=12)
@given(seeds, st.sampled_from([2, 3]), st.sampled_from([0.0, 0.1]), st.sampled_from([0, 0.6, 3]))
def test_a_cell_with_a_linear_charge(seed, dim, bend, distance):
    rng = np.random.default_rng(seed)
    controls = simplex(rng, dim, dim + 1, bend)
    cell = as_simplices(controls, dim + 1, 1 + rng.normal(size=dim + 1), are_cells=True)
    none = as_simplices(simplex(rng, dim, dim, 0.0), dim, np.zeros(3 * dim - 3)).charged()
    x = padded(0.25 + distance * rng.normal(size=dim))
    expected = brute_force(charge_of(cell), dim + 1, x)
    found = Sources(TINY, none._replace(points=controls), cell).at(x[None])[0]
    assert found == pytest.approx(expected, abs=1e-4 * np.abs(expected).max())


@given(seeds, st.sampled_from([2, 3]))
def test_the_field_on_a_curved_face_is_the_mean_of_its_sides(seed, dim):
    rng = np.random.default_rng(seed)
    controls = simplex(rng, dim, dim, 0.15)
    face = as_simplices(controls, dim, rng.normal(size=len(controls)))
    hats = rng.dirichlet(np.full(dim, 3.0))[None]
    element = bernstein.area_elements(controls[None], hats)[0, 0]
    normal = element / np.linalg.norm(element)
    x, density = charge_of(face)(hats)
    below, on, above = Sources(TINY, face).at(x + np.outer([-1e-8, 0, 1e-8], normal))
    assert above[1:] - below[1:] == pytest.approx(
        density / np.linalg.norm(element) * normal, abs=2e-5
    )
    assert on == pytest.approx((above + below) / 2, abs=2e-5)


@given(seeds)
def test_the_layers_of_the_bubbles(seed):
    rng = np.random.default_rng(seed)
    corners = rng.normal(size=(3, 3))
    x = rng.dirichlet(np.ones(3)) @ corners + rng.choice([0, 0.1, 1]) * rng.normal(size=3)
    triangle = from_python(panels).face(*map(tuple, corners.tolist()), 3)
    found = from_python(bubbles).hat_and_bubble_layers(triangle, tuple(x.tolist()), TINY)[1]
    for layer, (a, b) in zip(found, topology.EDGES, strict=False):

        def charge(hats, a=a, b=b):
            return hats @ corners, hats[:, a] * hats[:, b] * triangle.size

        assert layer == pytest.approx(brute_force(charge, 3, x)[0], rel=1e-5)
