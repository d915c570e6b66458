"""The equilibrium of materials, against closed forms and published fields."""

import logging

import numpy as np
import pytest
from curved import OCC, scripted
from hypothesis import given, settings
from hypothesis import strategies as st
from references import osborn
from steel import PROBLEMS, for_femdemag

import femdemag as fd
from femdemag.materials import equilibrium

CUBE_POLARIZABILITY = 3.644305  # Helsing and Perfekt, arXiv:1203.5997
# The saturating pin of magpylib-material-response's guide, whose field is good to about 1 %.
PIN = fd.SoftMagnet(
    H=[0, 50, 100, 200, 500, 1e3, 2e3, 5e3, 1e4, 1e5],
    B=[0, 0.061, 0.117, 0.217, 0.452, 0.705, 0.98, 1.282, 1.432, 1.706],
)


@pytest.fixture(scope="module")
def ball():
    return fd.DemagSolver(fd.shapes.sphere(5, 1.5, "mm"), order=2)


@pytest.fixture(scope="module")
def cube():
    return fd.DemagSolver(fd.shapes.box(10, 2.5, "mm"), order=2)


@pytest.fixture(scope="module")
def ellipse():
    return fd.DemagSolver(fd.shapes.ellipse((2, 1), 0.15, "mm"), order=2)


@pytest.fixture(scope="module")
def fine_ellipse():
    """For M at single nodes, in which the susceptibility multiplies the solver's residual."""
    return fd.DemagSolver(fd.shapes.ellipse((2, 1), 0.075, "mm"), order=2, solver_tolerance=1e-7)


def largest_error(H, expected):
    return np.linalg.norm(H - np.array(expected), axis=-1).max() / np.linalg.norm(expected)


def at_table_point(solver, material, k, factor, axis):
    """The solution in the field that puts an ellipsoid on point `k`, and the H of that point."""
    H = material.H[k] * np.eye(solver.magnet.dim)[axis]
    M = (material.B[k] / fd.MU0 - material.H[k]) * np.eye(solver.magnet.dim)[axis]
    return solver.solve(material, H + factor * M), H


@pytest.mark.parametrize("mu_r", [1.05, 3, 1e3, 1e6, 1e8])
def test_a_ball_of_any_permeability(ball, mu_r):
    applied = np.array([300.0, 0, 400])
    solution = ball.solve(fd.SoftMagnet(mu_r), applied)
    H = 3 * applied / (mu_r + 2)
    M = (mu_r - 1) * H
    for found in (solution.H, solution.H_cell, solution.mean_H, solution.field_at([1, 2, 3])):
        assert largest_error(found, H) < 2e-3
    assert largest_error(solution.M, M) < 2e-3
    assert largest_error(solution.flux_density_at([1, 2, 3]), fd.MU0 * mu_r * H) < 2e-3
    assert solution.energy == pytest.approx(fd.MU0 / 6 * M @ M * 500e-9 * np.pi / 3, rel=5e-4)
    dipole = (5 / 8) ** 3 * (3 * M[2] * np.eye(3)[2] - M) / 3
    assert largest_error(solution.field_at([0, 0, 8]) - applied, dipole) < 5e-4
    assert solution.potential_at([0, 0, 2]) == pytest.approx(2e-3 * M[2] / 3, rel=5e-4)


@pytest.mark.parametrize("mu_r", [1, 1.05, 4.5, 30])
def test_an_elliptic_magnet_recoils(fine_ellipse, mu_r):
    remanence = 1.2 / fd.MU0 * np.array([0.6, 0.8])
    factors = np.array([1, 2]) / 3
    M = remanence / (1 + factors * (mu_r - 1))
    solution = fine_ellipse.solve(fd.PermanentMagnet(1.2, (3, 4), mu_r))
    assert largest_error(solution.M, M) < 5e-4
    assert largest_error(solution.field_at([[0.3, 0.2], [1.9, 0]]), -factors * M) < 5e-4


@pytest.mark.parametrize("dim", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_order_1_converges_at_second_order(dim):
    errors = []
    for size in (0.3, 0.15):
        magnet = (fd.shapes.disk if dim == 2 else fd.shapes.sphere)(1, size)
        solution = fd.DemagSolver(magnet).solve(fd.SoftMagnet(100), np.eye(dim)[0])
        dipole = (dim - 1) * 99 / (99 + dim) / 3**dim
        error = abs(solution.field_at(3 * np.eye(dim)[0])[0] - 1 - dipole)
        assert error < 2 * solution.field_error_at(3 * np.eye(dim)[0]) < 8 * error
        errors.append(error / dipole)
    assert errors[1] < min(errors[0] / 3, 0.02)


@pytest.mark.parametrize(("name", "B"), [("TEAM13", 0.025), ("TEAM13", 1.8), ("TEAM20", 2.2)])
def test_a_ball_saturates(ball, name, B):
    steel = fd.material(name)
    solution, H = at_table_point(ball, steel, np.argmin(abs(steel.B - B)), 1 / 3, 2)
    assert largest_error(solution.mean_H, H) < 2e-3
    assert 0 < solution.info["equilibrium"]["newton_steps"] < 10


def test_beyond_the_table_the_slope_is_mu0(fine_ellipse):
    steel = fd.SoftMagnet(H=[100, 1e4, 1e5], B=[1.0, 1.8, 2.0])
    M = 2.0 / fd.MU0 - 1e5
    solution = fine_ellipse.solve(steel, (3e6, 0))
    assert largest_error(solution.M, [M, 0]) < 1e-4
    assert largest_error(solution.H, [3e6 - M / 3, 0]) < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("radii", [(5, 5, 5), (3, 3, 9)])
def test_ellipsoids_on_both_steels_from_the_toe_on(radii):
    solver = fd.DemagSolver(fd.shapes.ellipsoid(radii, unit="mm"), order=2)
    factor = osborn(radii)[2]
    errors = []
    for mu_r in (1.05, 1e3, 1e6):
        H = solver.solve(fd.SoftMagnet(mu_r), (0, 0, 1 + factor * (mu_r - 1))).H
        errors.append(largest_error(H, (0, 0, 1)))
    for steel in map(fd.material, ("TEAM13", "TEAM20")):
        for B in (0.01, 0.1, 1.0, 1.8, 2.2):
            solution, H = at_table_point(solver, steel, np.argmin(abs(steel.B - B)), factor, 2)
            errors.append(largest_error(solution.H, H))
    print(f"{radii}: H at the worst node {100 * max(errors):.3f} %")
    assert max(errors) < 2e-3


@st.composite
def curves(draw):
    """Tables whose steps span many decades, so that they have convex toes and sharp knees."""
    exponents = st.tuples(st.floats(-1, 5), st.floats(-3, 0))
    steps = 10 ** np.array(draw(st.lists(exponents, min_size=1, max_size=7)))
    H, J = np.cumsum(steps, axis=0).T
    return fd.SoftMagnet(H=H, B=J * draw(st.floats(0.3, 2.4)) / J[-1] + fd.MU0 * H)


@pytest.mark.filterwarnings("ignore:The field is beyond the end")
@settings(max_examples=10)
@given(curves(), st.data())
def test_any_monotone_curve_gives_its_own_points(ellipse, steel, data):
    k = data.draw(st.integers(1, len(steel.H) - 1))
    solution, H = at_table_point(ellipse, steel, k, 1 / 3, 0)
    B = fd.MU0 * (solution.mean_H + np.average(solution.M, 0, ellipse.magnet.node_volumes))
    assert largest_error(B, [steel.B[k], 0]) < 1e-3
    assert np.linalg.norm(solution.mean_H - H) < 1e-3 * steel.B[k] / fd.MU0


@pytest.mark.filterwarnings("ignore:The field is beyond the end")
@settings(max_examples=8)
@given(curves(), st.floats(0.05, 0.6))
def test_any_monotone_curve_converges_in_a_cube(cube, steel, strength):
    Ms = steel.B[-1] / fd.MU0 - steel.H[-1]
    solution = cube.solve(steel, strength * Ms * np.array([0, 0.6, 0.8]))
    assert solution.info["equilibrium"]["newton_steps"] < equilibrium.MAX_STEPS / 2
    # No material takes on more than its saturation, or than an infinite permeability would.
    M = np.linalg.norm(strength * Ms * np.array([0, 0.6, 0.8]) - solution.mean_H) * 3
    assert 0 < M < 1.05 * min(1, CUBE_POLARIZABILITY * strength) * Ms


def test_newton_shows_progress_and_raises_if_it_fails(cube, monkeypatch, caplog):
    monkeypatch.setattr(equilibrium, "MAX_STEPS", 2)
    with caplog.at_level(logging.INFO, "femdemag"), pytest.raises(fd.ConvergenceError, match="B-H"):
        cube.solve(fd.material("TEAM13"), (0, 0, 4e5))
    assert "Newton step 2" in caplog.text


@pytest.mark.parametrize("size", [0.1, pytest.param(None, marks=pytest.mark.slow)])
def test_the_cube_of_infinite_permeability(size):
    magnet = fd.shapes.box(1, size)
    solution = fd.DemagSolver(magnet, order=2).solve(fd.SoftMagnet(1e6), (0, 0, 1))
    found = np.average(solution.M[:, 2], weights=magnet.node_volumes)
    print(f"cube: {100 * (found / CUBE_POLARIZABILITY - 1):+.3f} %")
    assert found == pytest.approx(CUBE_POLARIZABILITY, rel=1e-3)
    error = abs(solution.energy - fd.MU0 / 2 * CUBE_POLARIZABILITY)
    assert error < 2 * solution.energy_error < 10 * error


@pytest.mark.parametrize("size", [2.5, pytest.param(None, marks=pytest.mark.slow)])
def test_a_spherical_shield(tmp_path, size):
    text = "Sphere(1)={0,0,0,10}; Sphere(2)={0,0,0,9.5};"
    text += "BooleanDifference{Volume{1};Delete;}{Volume{2};Delete;}"
    solver = fd.DemagSolver(scripted(tmp_path, OCC + text, size), order=2)
    x = [[0, 0, 0], [0, 3, 4], [5, 5, 1]]
    for mu in (1e3, 1e5):
        inner = 9 * mu / ((2 * mu + 1) * (mu + 2) - 2 * 0.95**3 * (mu - 1) ** 2)
        solution = solver.solve(fd.SoftMagnet(mu), (0, 0, 1))
        errors = np.linalg.norm(solution.field_at(x) - [0, 0, inner], axis=1)
        print(f"shield, mu_r {mu:g}: {100 * errors.max() / inner:.3f} %")
        assert (errors < 2 * solution.field_error_at(x)).all()
        assert mu > 1e3 or errors.max() < 0.01 * inner


def test_two_materials_in_contact_in_2d(tmp_path):
    """A core of radius 1 in a sleeve of radius 2, for which matching harmonics gives the field."""
    text = "Disk(1)={0,0,0,1}; Disk(2)={0,0,0,2}; BooleanFragments{Surface{:};Delete;}{}"
    magnet = scripted(tmp_path, OCC + text, 0.15)
    solver = fd.DemagSolver(magnet, order=2)
    for core, sleeve in [(1e5, 2.0), (1.0, 50.0), (300.0, 3000.0)]:
        inner = 4 * sleeve / ((1 + sleeve) * (sleeve + core) + (1 - sleeve) * (sleeve - core) / 4)
        solution = solver.solve({1: fd.SoftMagnet(core), 2: fd.SoftMagnet(sleeve)}, (1, 0))
        assert largest_error(solution.field_at([[0, 0], [0.5, 0.6]]), [inner, 0]) < 1e-3
        within = np.linalg.norm(magnet.points, axis=1) < 1 + 1e-9
        assert largest_error(solution.H_in(1)[within], [inner, 0]) < 2e-3


def test_a_foil_of_flat_cells():
    """Far from its edges, a foil across the field leaves B as it is."""
    magnet = fd.shapes.box((20, 20, 0.1), 2, "mm")
    solution = fd.DemagSolver(magnet, order=2).solve(fd.SoftMagnet(1000), (0, 0, 1e3))
    assert solution.info["form"] == "stabilized"
    assert largest_error(solution.flux_density_at([1, 2, 0]), [0, 0, fd.MU0 * 1e3]) < 0.01


def test_little_recoil_changes_a_thin_layer_little():
    magnet = fd.shapes.box((60, 60, 1), 6, "nm")
    solver = fd.DemagSolver(magnet, order=2)
    vortex = fd.states.vortex(magnet, 1 / fd.MU0, core=20)
    fixed = solver.solve(vortex)
    recoiling = solver.solve(fd.PermanentMagnet(1.0, vortex, 1.001))
    assert np.abs(recoiling.H - fixed.H).max() < 5e-3 / fd.MU0
    assert recoiling.energy == pytest.approx(fixed.energy, rel=5e-3)


def probe_errors(name, solution):
    problem = PROBLEMS[name]
    errors = problem.errors(solution.flux_density_at(problem.points) - problem.applied)
    bars = fd.MU0 * solution.field_error_at(problem.points) / np.linalg.norm(problem.B, axis=1)
    print(f"{name}: {100 * errors.max():.3f} %, error over estimate {(errors / bars).max():.2f}")
    assert (errors < 2 * bars + 1e-4).all()  # the reference's own error
    return errors


@pytest.mark.parametrize("name", PROBLEMS)
def test_published_fields_on_coarse_meshes(name):
    magnet, materials, applied = for_femdemag(PROBLEMS[name], 2.0)
    solution = fd.DemagSolver(magnet, order=2).solve(materials, applied)
    assert np.median(probe_errors(name, solution)) < 2e-3


@pytest.mark.slow
@pytest.mark.parametrize("name", PROBLEMS)
def test_published_fields_by_default_and_to_a_tolerance(name):
    magnet, materials, applied = for_femdemag(PROBLEMS[name])
    solution = fd.DemagSolver(magnet, order=2).solve(materials, applied)
    assert probe_errors(name, solution).max() < 5e-3
    points = PROBLEMS[name].points
    solution = fd.solve_to_tolerance(magnet, materials, 1e-3, probes=points, applied=applied)
    assert probe_errors(name, solution).max() < 1e-3


def test_a_tolerance_refines_the_edges_of_steel():
    magnet, materials, applied = for_femdemag(PROBLEMS["cylinder"], 4.0)
    points = PROBLEMS["cylinder"].points
    solution = fd.solve_to_tolerance(magnet, materials, 1e-3, probes=points, applied=applied)
    assert len(solution.info["refinement"]["steps"]) > 1
    assert probe_errors("cylinder", solution).max() < 1e-3


@pytest.mark.parametrize("size", [2.0, pytest.param(None, marks=pytest.mark.slow)])
def test_the_saturating_pin(size):
    parts = {
        "magnet": fd.shapes.box((20, 20, 10), 10, "mm", (0, 0, -5)),
        "pin": fd.shapes.box((4, 4, 8), 4, "mm", (0, 0, 4)),
    }
    solver = fd.DemagSolver(fd.combine(parts, size), order=2)
    solution = solver.solve({"magnet": (0, 0, 1.3 / fd.MU0), "pin": PIN})
    B = solution.flux_density_at([0, 0, 9])[2]
    print(f"pin: {1e3 * B:.1f} mT")
    assert pytest.approx(0.347, rel=0.015) == B


@pytest.mark.parametrize("gap", [0.01, 3])
def test_iterations_hardly_depend_on_permeability_or_gap(gap):
    block = fd.shapes.box(10, 3, "mm")
    pair = fd.combine({"one": block, "other": block.moved((1, 0, 10 + gap))}, 3)
    solver = fd.DemagSolver(pair, order=2)
    for mu_r in (1.05, 4.9, 5.1, 100, 1e6):
        found = solver.solve(fd.SoftMagnet(mu_r), (1, 0, 2)).info["equilibrium"]
        assert found["operator"] == "garcia-cervera-roma"
        assert found["newton_steps"] == 0
        assert 0 < found["iterations"] <= 30


@pytest.mark.parametrize("steel", [fd.SoftMagnet(500), PIN])
def test_another_applied_field_reuses_the_set_up(cube, steel):
    before = cube.solve(steel, (0, 0, 1e3)).info["setup_seconds"]
    assert cube.solve(steel, (2e3, 0, 0)).info["setup_seconds"] == before
    assert cube.solve(fd.SoftMagnet(7), (2e3, 0, 0)).info["setup_seconds"] != before


@pytest.mark.parametrize("method", ["fredkin-koehler", "direct", "truncated"])
def test_every_method_takes_materials(method):
    ring = fd.shapes.ring(1, 2, 1, 0.7, segments=2)
    M = {1: fd.SoftMagnet(50), 2: (0, 0, 1e5)}
    H = fd.DemagSolver(ring, method).field(M)
    assert np.abs(H - fd.DemagSolver(ring).solve(M).H).max() < 10
