"""Demagnetizing tensors, forces and torques."""

import itertools
from pathlib import Path

import magpylib
import numpy as np
import pytest
import references as ref
from grids import assembly, block, carved, relative
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import femdemag as fd
from femdemag.api.magnet import mesh_of
from femdemag.fem.domain import Domain
from femdemag.post.tensor import galerkin_tensor

MESHES = Path(__file__).parents[2] / "meshes"
SUFFIXES = (".step", ".geo", ".msh", ".vtu", ".brep")


@pytest.mark.parametrize("divisions", [1, 5])
@pytest.mark.parametrize(
    "size", [(1, 1, 1), (10, 1, 3), (1000, 1000, 1), (1000, 1, 1), (1000, 30, 1)]
)
def test_cuboids_match_aharoni(size, divisions):
    N = fd.demag_tensor(fd.Magnet(*block(size, divisions)))
    print(np.abs(N - np.diag(ref.aharoni(size))).max())
    assert pytest.approx(np.diag(ref.aharoni(size)), abs=1e-5) == N


@settings(max_examples=10)
@given(st.tuples(*[st.floats(0, 2)] * 3), st.tuples(*[st.floats(-2, 2)] * 3))
def test_tensor_turns_with_the_magnet(exponents, turn):
    size, rotation = 10.0 ** np.array(exponents), Rotation.from_rotvec(turn).as_matrix()
    points, cells = block(size, 1)
    N = fd.demag_tensor(fd.Magnet(points @ rotation.T, cells))
    assert rotation.T @ N @ rotation == pytest.approx(np.diag(ref.aharoni(size)), abs=1e-5)
    factors, axes = fd.principal_factors(N)
    assert factors == pytest.approx(np.sort(ref.aharoni(size)), abs=1e-5)
    assert axes @ N == pytest.approx(factors[:, None] * axes, abs=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(p.name for p in MESHES.iterdir() if p.suffix in SUFFIXES))
def test_trace_is_one_for_the_sample_magnets(name):
    trace = np.trace(fd.demag_tensor(fd.Magnet.from_file(MESHES / name, unit="mm")))
    print(trace - 1)
    assert trace == pytest.approx(1, abs=1e-5)


def test_spheroid_converges_to_osborn():
    radii = (1, 1, 2)
    coarse, fine = (
        np.abs(fd.demag_tensor(fd.shapes.ellipsoid(radii, size)) - np.diag(ref.osborn(radii))).max()
        for size in (0.5, 0.2)
    )
    print(coarse, fine)
    assert fine < min(coarse / 3, 1e-3)


def test_ellipse_tensor():
    N = fd.demag_tensor(fd.shapes.ellipse((3, 1), 0.05))
    assert pytest.approx(np.diag([0.25, 0.75]), abs=1e-4) == N


def test_mutual_tensor_of_touching_halves():
    magnet = carved(lambda c: 1 + (c[:, 0] > 0), 1, 2)
    half = ref.aharoni((0.5, 1, 1))
    assert fd.demag_tensor(magnet, 1) == pytest.approx(np.diag(half), abs=1e-5)
    assert fd.demag_tensor(magnet, 1, 2) == pytest.approx(np.diag(1 / 3 - half), abs=1e-5)


M1, M2 = np.array([0, 2e5, 1e6]), np.array([3e5, 0, 9e5])


def two_cubes(offset, divisions=(2, 3)):
    return assembly(block(1, divisions[0]), block(1, divisions[1], offset))


def reference_wrench(offset, charge=lambda x, normal: M2 @ normal, rho=0.0):
    """On the cube at `offset`: magpylib's field of the other, summed over graded Gauss points."""
    source = magpylib.magnet.Cuboid(dimension=(1, 1, 1), magnetization=M1)
    nodes, factors = np.polynomial.legendre.leggauss(24)
    t = (nodes + 1) / 2
    rules = []
    for shift in offset:  # panels end above the other cube's edges
        cuts = np.unique(np.clip([-0.5, 0.5, -0.5 - shift, 0.5 - shift], -0.5, 0.5))
        x = cuts[:-1, None] + np.outer(np.diff(cuts), t * t * (3 - 2 * t))
        rules.append((x.ravel(), np.outer(np.diff(cuts), 3 * t * (1 - t) * factors).ravel()))

    def part(rules, density):
        x = np.stack(np.meshgrid(*(r[0] for r in rules), indexing="ij"), axis=-1).reshape(-1, 3)
        weights = np.einsum("i,j,k->ijk", *(r[1] for r in rules)).ravel()
        force = fd.MU0 * (weights * density(x))[:, None] * source.getH(x + offset)
        return np.array([force.sum(axis=0), np.cross(x, force).sum(axis=0)])

    total = part(rules, lambda x: rho) if rho else 0
    for axis, side in itertools.product(range(3), (-1, 1)):
        face = [*rules[:axis], ([side * (0.5 - 1e-9)], [1.0]), *rules[axis + 1 :]]
        normal = side * np.eye(3)[axis]
        total += part(face, lambda x, normal=normal: charge(x, normal))
    return total


@pytest.mark.parametrize("gap", [0, 0.01, 0.1, 1, 10])
def test_two_cubes(gap):
    offset = np.array([0.3, 0.2, 1 + gap])
    solution = fd.DemagSolver(two_cubes(offset)).solve({1: M1, 2: M2})
    force, torque = reference_wrench(offset)
    print(relative(solution.force(2), force), relative(solution.torque(2), torque))
    assert relative(solution.force(2), force) < 1e-4
    assert relative(solution.torque(2), torque) < 1e-3
    assert relative(solution.force(body=1), -solution.force(body=2)) < 2e-4
    assert relative(solution.torque(1, about=offset), -solution.torque(2)) < 2e-3


def test_force_on_a_non_uniform_magnet():
    offset = np.array([0.3, 0.2, 1.05])
    slope = 1e6 * np.array([[0.5, 0.2, 0], [0, -0.1, 0.3], [0.4, 0, 0.8]])
    M = {1: M1, 2: lambda p: M2 + (p - offset) @ slope.T}
    solution = fd.DemagSolver(two_cubes(offset), "direct").solve(M)
    force, torque = reference_wrench(offset, lambda x, n: (M2 + x @ slope.T) @ n, -np.trace(slope))
    assert relative(solution.force(2), force) < 0.005
    assert relative(solution.torque(2), torque) < 0.005


def test_force_is_minus_the_energys_gradient():
    offset, step = np.array([0.3, 0.2, 1.3]), 0.01

    def solve(place):
        return fd.DemagSolver(two_cubes(place, (10, 10))).solve({1: M1, 2: M2})

    slopes = [solve(offset + e).energy - solve(offset - e).energy for e in step * np.eye(3)]
    print(relative(solve(offset).force(2), np.divide(slopes, -2 * step)))
    assert relative(solve(offset).force(2), np.divide(slopes, -2 * step)) < 1e-3


def test_joined_regions_in_millimetres():
    stack = carved(lambda c: 1 + (c[:, 2] > 0), (10, 10, 20), 4)
    magnet = fd.Magnet(stack.points, stack.cells, stack.regions, "mm", region_names={"top": 2})
    solution = fd.DemagSolver(magnet, "direct").solve({1: M1, "top": M2})
    force, torque = reference_wrench(np.array([0, 0, 1.0]))
    assert relative(solution.force("top"), force * 0.01**2) < 0.005
    assert relative(solution.torque("top"), torque * 0.01**3) < 0.005


def test_two_disks_are_line_dipoles():
    disk = fd.shapes.disk(1, 0.05)
    magnet = assembly((disk.points, disk.cells), (disk.points + np.array([3, 0]), disk.cells))
    solution = fd.DemagSolver(magnet).solve({1: [1, 0], 2: [0.6, 0.8]})
    assert solution.force(2) / fd.MU0 == pytest.approx(
        np.pi / 27 * np.array([-0.6, 0.8]), rel=0.005
    )
    assert solution.torque(2) / fd.MU0 == pytest.approx([0, 0, -0.8 * np.pi / 18], rel=0.005)


def test_parts_must_be_named_rightly():
    magnet = two_cubes([0, 0, 2])
    solution = fd.DemagSolver(fd.Magnet(magnet.points, magnet.cells)).solve(M1)
    for arguments in ({}, {"region": 1, "body": 1}, {"body": 3}, {"region": "rotor"}):
        with pytest.raises(fd.FemdemagError):
            solution.force(**arguments)
    with pytest.warns(fd.FemdemagWarning, match="whole magnet"):
        assert not solution.force(1).any()


@pytest.mark.parametrize(
    ("size", "mesh_size", "quick"), [((1, 1.2, 0.9), 0.1, True), ((10, 5, 0.05), 0.4, False)]
)
def test_the_quick_tensor_is_used_only_where_it_is_exact(size, mesh_size, quick):
    magnet = fd.shapes.box(size, mesh_size)
    domain = Domain(mesh_of(magnet))
    assert (galerkin_tensor(domain, np.ones(len(domain.cells), bool)) is not None) == quick
    assert fd.demag_tensor(magnet) == pytest.approx(np.diag(ref.aharoni(size)), abs=5e-6)
