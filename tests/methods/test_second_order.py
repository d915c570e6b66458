"""Quadratic elements on curved faces, against closed forms, published values and magpylib."""

import copy
import pickle
from functools import cache

import magpylib
import numpy as np
import pytest
import pyvista as pv
import references as ref
from grids import ball, block, carved, cube, matrix_of, relative
from hypothesis import given, settings
from hypothesis import strategies as st
from known_cases import axial_factor, scripted

import femdemag as fd

BOTH = ["hybrid", "garcia-cervera-roma"]
# By default the hybrid method needs no box for a body without edges.
WITH_BOX = pytest.param(fd.Hybrid(R=1.3), id="box")
M_TILTED = np.array([3e5, 2e5, 9e5])


@pytest.mark.parametrize(
    ("size", "flower", "vortex"),
    [(0.1, 5e-5, 2e-4), (0.05, 2e-5, 2e-5)],
)
def test_the_flower_and_the_vortex(size, flower, vortex):
    solver = fd.DemagSolver(cube(size), order=2)
    errors = [
        solver.solve(M).energy / fd.MU0 / energy - 1
        for M, energy in ((ref.flower, ref.FLOWER_ENERGY), (ref.vortex, ref.VORTEX_ENERGY))
    ]
    print("flower and vortex:", errors)
    assert solver.info["parameters"]["air_nodes"] > 0
    assert abs(errors[0]) < flower
    assert abs(errors[1]) < vortex


@pytest.mark.parametrize("method", ["hybrid", WITH_BOX])
def test_the_ball_converges_at_the_orders_of_p2(method):
    sizes, errors = [0.2, 0.14, 0.1], []
    for size in sizes:
        magnet = ball(size)
        solution = fd.DemagSolver(magnet, method, order=2).solve(ref.dipolar)
        x, roots = magnet.points * (1 - 1e-12), np.sqrt(magnet.node_volumes)
        errors.append(
            [
                relative(roots * solution.potential, roots * ref.dipolar_potential(x)),
                relative(roots * solution.H.T, roots * ref.dipolar_field(x).T),
            ]
        )
    orders = np.polyfit(np.log(sizes), np.log(errors), 1)[0]
    print("u and H:", errors[-1], "orders:", orders)
    print("energy:", solution.energy / fd.MU0 / ref.DIPOLAR_ENERGY - 1)
    assert solution.energy / fd.MU0 == pytest.approx(ref.DIPOLAR_ENERGY, rel=1e-4)
    assert solution.volume == pytest.approx(4 * np.pi / 3, rel=5e-6)
    assert errors[-1][1] < 3e-3
    assert orders[0] >= 2.6
    assert orders[1] >= 1.8


def test_a_neel_wall_in_a_coarse_film():
    # Newell's finite differences, on two grids across the wall and extrapolated.
    def by_cuboids(count):
        centres = np.outer((np.arange(count) + 0.5) * 2 / count - 1, [1, 0, 0])
        return ref.voxel_energy(centres, (2 / count, 2, 0.04), ref.wall(centres))

    converged = (4 * by_cuboids(400) - by_cuboids(200)) / 3
    solution = fd.DemagSolver(fd.shapes.box((2, 2, 0.04), 0.16), order=2).solve(ref.wall)
    print("wall:", solution.energy / fd.MU0 / converged - 1)
    assert solution.energy / fd.MU0 == pytest.approx(converged, rel=5e-4)


def beside_an_arc(inner, outer, height, angle):
    """Points 0.3 mm from its faces and edges, and some farther away."""
    rng = np.random.default_rng(0)
    r, z = np.meshgrid(
        [max(inner - 0.3, 0.1), (inner + outer) / 2, outer + 0.3, 3 * outer],
        [0.1 * height, height / 2 + 0.3, 2 * height],
    )
    turn = np.radians(angle) * rng.uniform(0.1, 0.9, (4, *r.shape))
    x = np.stack([r * np.cos(turn), r * np.sin(turn), z + 0 * turn], axis=-1)
    return x.reshape(-1, 3)


@pytest.mark.parametrize(
    ("inner", "angle"),
    [(0, 360), pytest.param(3, 360, marks=pytest.mark.slow), (3, 70)],
    ids=["cylinder", "ring", "arc"],
)
def test_probes_beside_curved_faces_on_the_default_mesh(inner, angle):
    script = f"Cylinder(1) = {{0, 0, -2, 0, 0, 4, 5, {angle} * Pi / 180}};"
    if inner:
        script += f"Cylinder(2) = {{0, 0, -2, 0, 0, 4, {inner}}};"
        script += "BooleanDifference{Volume{1}; Delete;}{Volume{2}; Delete;}"
    solution = fd.DemagSolver(scripted(script, None, "mm"), order=2).solve(M_TILTED)
    exact = magpylib.magnet.CylinderSegment(
        dimension=(inner, 5, 4, 0, angle), magnetization=M_TILTED
    )
    x = beside_an_arc(inner, 5, 4, angle)
    errors = np.linalg.norm(solution.field_at(x) - exact.getH(x), axis=1)
    print("probes:", (errors / np.linalg.norm(exact.getH(x), axis=1)).max())
    assert (errors < 2e-5 * np.linalg.norm(exact.getH(x), axis=1)).all()

    turn = np.radians(np.linspace(11, 59, 9))
    for radius in (4.999, 5.001):  # a micrometre from the wall
        x = np.column_stack([radius * np.cos(turn), radius * np.sin(turn), np.linspace(-1, 1, 9)])
        assert relative(solution.field_at(x), exact.getH(x)) < 2e-4
        assert relative(solution.flux_density_at(x), exact.getB(x)) < 2e-4


def test_the_tensor_sees_the_curved_surface():
    N = fd.demag_tensor(fd.shapes.cylinder(1, 1, 0.4), order=2)
    axial = axial_factor(1, 1)
    assert pytest.approx(np.diag([(1 - axial) / 2, (1 - axial) / 2, axial]), abs=1e-5) == N
    N = fd.demag_tensor(fd.shapes.ellipse((3, 1), 0.2), order=2)
    assert pytest.approx(np.diag([0.25, 0.75]), abs=2e-5) == N


@pytest.mark.parametrize("method", [*BOTH, WITH_BOX])
def test_a_disk_in_2d(method):
    def M(p):
        return p * p[:, :1]

    # u = x (3 r² / 8 - 1 / 4) inside, and x / (8 r²) outside.
    def inner_field(p):
        return -0.75 * M(p) - np.outer(3 * (p * p).sum(axis=1) / 8 - 0.25, [1, 0])

    magnet = fd.shapes.disk(1, 0.1)
    solution = fd.DemagSolver(magnet, method, order=2).solve(M)
    assert solution.energy / fd.MU0 == pytest.approx(np.pi / 16, rel=5e-5)
    assert relative(solution.H, inner_field(magnet.points)) < 2e-3
    x = np.array([[0.3, 0.2], [0.6, 0.7999]])
    assert solution.field_at(x) == pytest.approx(inner_field(x), abs=2e-4)
    assert solution.flux_density_at(x) / fd.MU0 == pytest.approx(inner_field(x) + M(x), abs=2e-4)
    assert solution.potential_at([2.0, 1.0]) == pytest.approx(0.05, rel=1e-5)


HOLLOW = "BooleanDifference(3) = {Volume{2}; Delete;}{Volume{1};};"  # 3 lies around 1


@pytest.mark.filterwarnings("ignore:.*very flat")
def test_a_thin_curved_coating():
    script = "Cylinder(1) = {0, 0, 0, 0, 0, 4, 5}; Cylinder(2) = {0, 0, -0.05, 0, 0, 4.1, 5.05};"
    solution = fd.DemagSolver(scripted(script + HOLLOW, 1.2, "mm"), order=2).solve({1: [0, 0, 1e6]})
    energy = fd.MU0 / 2 * 1e12 * 1e-9 * 100 * np.pi * axial_factor(5, 4)
    assert solution.energy == pytest.approx(energy, rel=1e-4)
    assert np.linalg.norm(solution.H, axis=1).max() < 1.1e6


@cache
def halves():
    """A curved magnet of two regions, with shuffled and inverted cells."""
    script = "Sphere(1) = {0, 0, 0, 5, 0, Pi / 2}; Sphere(2) = {0, 0, 0, 5, -Pi / 2, 0};"
    return fd.DemagSolver(scripted(script, 1.6, "nm"), order=2)


def smooth(p):
    return 8e5 * ref.waves(p / 8)


def test_each_side_of_an_interface():
    solver, M = halves(), {1: [0, 0, 8e5], 2: [0, 0, -8e5]}
    solution = solver.solve(M)
    x = solver.magnet.points
    inner = (np.abs(x[:, 2]) < 1e-9) & (np.linalg.norm(x, axis=1) < 3)
    for region, side in ((1, 1e-6), (2, -1e-6)):
        H = solution.H_in(region)
        assert relative(H[inner], solution.field_at(x[inner] + [0, 0, side])) < 0.01
        assert np.array_equal(solver.field(M, region=region), H)
    assert solution.energy == pytest.approx(
        solution.cell_volumes @ solution.energy_density, rel=1e-12, abs=0
    )
    assert np.array_equal(solver.field(M), solution.H)


@settings(max_examples=10)
@given(st.integers(0, 2**32 - 1))
def test_a_quadratic_M_is_held_exactly(seed):
    rng = np.random.default_rng(seed)
    a, b, c = rng.normal(size=3), rng.normal(size=(3, 3)), rng.normal(size=(3, 3, 3))

    def M(p):
        return 1e5 * (5 * a + p @ b + np.einsum("ijk,pj,pk->pi", c, p, p))

    points, cells = block(1, 3)
    magnet = fd.Magnet(
        points, rng.permuted(cells, axis=1), 1 + (points[cells, 0].mean(axis=1) > 0.17)
    )
    x = rng.uniform(-0.5, 0.5, (20, 3))
    for given_M in (M, {1: M, 2: M}):
        solution = fd.DemagSolver(magnet, BOTH[1], order=2)._solve(given_M, None)
        assert relative(solution.flux_density_at(x) / fd.MU0 - solution.field_at(x), M(x)) < 1e-10


def test_the_force_on_a_magnet_with_volume_charges():
    # Outside, M = z (x, y, z) in a ball is a dipole of the moment 4π/15.
    script = "Sphere(1) = {0, 0, 0, 1}; Sphere(2) = {0, 0, 2.5, 1};"
    M = {1: lambda p: 1e6 * ref.dipolar(p), 2: [0, 0, 1e6]}
    solution = fd.DemagSolver(scripted(script, 0.25), BOTH[1], order=2).solve(M)
    pull = 6 * fd.MU0 / (4 * np.pi * 2.5**4) * 1e12 * (4 * np.pi / 15) * (4 * np.pi / 3)
    assert relative(solution.force(1), [0, 0, pull]) < 5e-4
    assert relative(solution.force(2), [0, 0, -pull]) < 5e-4


def test_the_force_across_a_curved_contact():
    script = "Sphere(1) = {0, 0, 0.2, 0.6}; Sphere(2) = {0, 0, 0, 1};" + HOLLOW
    M = {1: [1e6, 0, 0], 3: [0, 0, 1e6]}
    solution = fd.DemagSolver(scripted(script, 0.3), order=2).solve(M)
    # The field in a spherical hole of a uniform ball is zero, wherever the hole lies.
    assert np.linalg.norm(solution.force(1)) < 1e-4 * fd.MU0 * 1e12 * np.pi * 0.6**2


@pytest.mark.parametrize("M", [smooth, {1: smooth, 2: [0, 0, 8e5]}, [0, 0, 8e5]])
def test_a_result_opens_whole(M, tmp_path):
    solution = halves().solve(M)
    solution.save(tmp_path / "out.vtu")
    again = fd.load(tmp_path / "out.vtu")
    assert (again.order, again.info) == (2, solution.info)
    names = ["energy", "energy_error", "volume", "H", "H_cell", "mean_H", "potential", "M"]
    for name in names:
        assert relative(getattr(again, name), getattr(solution, name)) < 1e-6, name
    x = [[1, 2, 3], [3, 3.999, 0.01], [6, 0, 1]]
    for name in ("field_at", "flux_density_at", "field_error_at"):
        assert relative(getattr(again, name)(x), getattr(solution, name)(x)) < 1e-6, name
    assert relative(again.H_in(1), solution.H_in(1)) < 1e-12

    grid = pv.read(tmp_path / "out.vtu")
    assert set(grid.celltypes) == {pv.CellType.TETRA}
    assert grid["energy_density"] @ grid[
        "curved_volume"
    ] * 1e-27 / solution.energy == pytest.approx(1)
    again.save(tmp_path / "again.vtu")
    assert fd.load(tmp_path / "again.vtu").energy / solution.energy == pytest.approx(1)


@pytest.mark.parametrize("method", BOTH)
def test_the_operator_has_its_transpose(method):
    magnet = halves().magnet
    operator = fd.DemagSolver(magnet, method, order=2, solver_tolerance=1e-9).as_linear_operator()
    x, y = np.random.default_rng(0).normal(size=(2, operator.shape[0]))
    image = operator @ x
    assert abs(y @ image - x @ (operator.T @ y)) < 1e-8 * np.linalg.norm(y) * np.linalg.norm(image)


def test_the_symmetric_field_is_symmetric_and_positive():
    magnet = carved(lambda c: 1 + (c[:, 0] > 0), 1, 2)
    N = matrix_of(fd.DemagSolver(magnet, order=2, solver_tolerance=1e-10).symmetric_field, magnet)
    assert np.abs(N - N.T).max() < 1e-9
    assert -1e-9 < np.linalg.eigvalsh(N)[0] < np.linalg.eigvalsh(N)[-1] < 1


def test_the_tolerance_is_met():
    fast, exact = (
        fd.DemagSolver(ball(0.28), order=2, solver_tolerance=tolerance).field(ref.waves)
        for tolerance in (1e-4, 1e-10)
    )
    assert relative(fast, exact) < 1e-4


def test_a_solver_can_be_pickled():
    expected = halves().field(smooth)
    for twin in (copy.deepcopy(halves()), pickle.loads(pickle.dumps(halves()))):
        assert np.array_equal(twin.field(smooth), expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": 3}, "1 or 2"),
        ({"order": True}, "1 or 2"),
        ({"order": 2, "method": "fredkin-koehler"}, "no order 2.*hybrid"),
        ({"order": 2, "method": fd.Truncated()}, "no order 2"),
    ],
)
def test_bad_orders(options, message):
    with pytest.raises(fd.InputError, match=message):
        fd.DemagSolver(fd.Magnet(*block()), **options)
