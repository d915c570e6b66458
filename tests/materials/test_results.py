"""What follows from materials and an applied field: forces, operating points and files."""

import pickle

import meshio
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import j1

import femdemag as fd

DIRECTED = fd.PermanentMagnet(1.3, (0, 0, 1), 1.05, 955e3)


@pytest.fixture(scope="module")
def ball():
    return fd.DemagSolver(fd.shapes.sphere(5, 1.5, "mm"), order=2)


@pytest.fixture(scope="module")
def pair():
    """A magnet on a steel block, at both orders."""
    parts = {
        "magnet": fd.shapes.box((4, 4, 4), 2, "mm", (1, 0, 2)),
        "steel": fd.shapes.box((8, 6, 1), 2, "mm", (0, 0, -0.5)),
    }
    magnet = fd.combine(parts, 2)
    return {order: fd.DemagSolver(magnet, order=order) for order in (1, 2)}


def gradient(x):
    """A field without curl or divergence, in A/m at points in mm."""
    return 1e4 * np.eye(3)[2] + 500 * x * [-1, -1, 2]


def image_force(gap, radius=5e-3, length=5e-3, J=1.3, susceptibility=1000):
    """The pull in N between a disc and a half-space."""

    def term(t):
        k = t / radius
        return j1(t) ** 2 * (1 - np.exp(-k * length)) ** 2 * np.exp(-2e-3 * k * gap) / t

    ends = np.arange(0, 2000, 10.0)
    tail = 0 if gap else 1 / (np.pi * 2000)
    integral = sum(quad(term, a, a + 10)[0] for a in ends) + tail
    return susceptibility / (susceptibility + 2) * np.pi * radius**2 * J**2 / fd.MU0 * integral


@pytest.mark.slow
@pytest.mark.parametrize("gap", [0, 0.1, 0.5, 2])
def test_a_disc_pulls_on_a_plate_as_on_its_image(gap):
    parts = {
        "disc": fd.shapes.cylinder(5, 5, 5, "mm").moved((0, 0, 2.5 + gap)),
        "plate": fd.shapes.box((100, 100, 30), 30, "mm", (0, 0, -15)),
    }
    solver = fd.DemagSolver(fd.combine(parts), order=2)
    solution = solver.solve({"disc": (0, 0, 1.3 / fd.MU0), "plate": fd.SoftMagnet(1001)})
    pull = image_force(gap)
    forces = solution.force("plate"), -solution.force("disc")
    bars = solution.force_error("plate"), solution.force_error("disc")
    for force, bar in zip(forces, bars, strict=True):
        error = np.linalg.norm(force - [0, 0, pull])
        print(f"gap {gap}: {100 * error / pull:.3f} %, error over estimate {error / bar:.2f}")
        assert error < min(0.01 * pull, 2 * bar)
        assert bar < 0.01 * pull
    assert np.linalg.norm(forces[0] - forces[1]) < sum(bars)


@pytest.mark.parametrize("gap", [0, 1e-5])
def test_the_halves_of_a_steel_rod_attract(tmp_path, gap):
    """In 2D the mean field on the cut is zero, and on the arc it is -M cos²θ / 2 along M.

    The arc carries M sin θ, so the pull is µ0 M² R / 3.
    """
    text = 'SetFactory("OpenCASCADE"); Disk(1)={0,0,0,1};'
    if gap:
        text += f"Rectangle(2)={{-2,{-gap / 2},0,4,{gap}}};"
        text += "BooleanDifference{Surface{1};Delete;}{Surface{2};Delete;}"
    else:
        text += "Point(8)={-1,0,0}; Point(9)={1,0,0}; Line(9)={8,9};"
        text += "BooleanFragments{Surface{1};Delete;}{Line{9};Delete;}"
    (tmp_path / "halves.geo").write_text(text)
    magnet = fd.Magnet.from_file(tmp_path / "halves.geo", 0.1, "m")
    upper = magnet.regions[magnet.points[magnet.cells].mean(axis=1)[:, 1].argmax()]
    solution = fd.DemagSolver(magnet, order=2).solve(fd.SoftMagnet(21), (0, 1))
    pull = fd.MU0 * (20 / 11) ** 2 / 3
    assert solution.force(upper) == pytest.approx([0, -pull], abs=1e-3 * pull)


def test_an_applied_field_adds_to_that_of_a_fixed_M(ball):
    M = np.array([3e5, 0, 4e5])
    plain = ball.solve(M)
    solution = ball.solve(M, applied=gradient)
    points = ball.magnet.points
    x = np.array([[1.0, 2, 3], [9, 0, 0]])
    assert np.allclose(solution.H - plain.H, gradient(points))
    assert np.allclose(solution.B - plain.B, fd.MU0 * gradient(points))
    assert np.allclose(solution.field_at(x) - plain.field_at(x), gradient(x))
    assert np.allclose(solution.mean_H - plain.mean_H, [0, 0, 1e4], atol=1)
    assert np.array_equal(ball.field(M, applied=gradient), solution.H)
    assert solution.energy == plain.energy
    moment = fd.MU0 * M * solution.volume
    assert np.allclose(solution.force(), moment * [-5e5, -5e5, 1e6], atol=2e-5)
    assert np.allclose(solution.torque(), np.cross(moment, [0, 0, 1e4]), atol=1e-7)


@pytest.mark.parametrize("mu_r", [2, 1e5])
def test_a_steel_ball_in_a_gradient(ball, mu_r):
    """Each spherical harmonic of degree l is weakened by (2l + 1) / (l µ + l + 1)."""
    solution = ball.solve(fd.SoftMagnet(mu_r), gradient)
    x = np.array([1.0, -2, 2])
    uniform = np.array([0, 0, 1e4])
    H = 3 / (mu_r + 2) * uniform + 5 / (2 * mu_r + 3) * (gradient(x) - uniform)
    assert np.linalg.norm(solution.field_at(x) - H) < 2 * solution.field_error_at(x) < 0.05 * H[2]
    force = fd.MU0 * solution.volume * 3 * (mu_r - 1) / (mu_r + 2) * 1e4 * 1e6
    error = np.linalg.norm(solution.force() - [0, 0, force])
    assert error < 2 * solution.force_error() < 0.01 * force


def test_the_torque_on_a_steel_ellipse():
    solver = fd.DemagSolver(fd.shapes.ellipse((2, 1), 0.2), order=2)
    applied = np.array([600.0, 800])
    M = 99 * applied / (1 + 99 * np.array([1, 2]) / 3)
    torque = fd.MU0 * 2 * np.pi * (M[0] * applied[1] - M[1] * applied[0])
    assert solver.solve(fd.SoftMagnet(100), applied).torque()[2] == pytest.approx(torque, rel=1e-3)


def test_a_current_through_a_core_is_refused_but_one_beside_it_is_not():
    solver = fd.DemagSolver(fd.shapes.ring(1, 2, 1, 0.6))

    def wire(x0):
        return lambda x: np.cross([0, 0, 1], x - x0) / ((x - x0)[:, :2] ** 2).sum(1, keepdims=True)

    with pytest.raises(fd.InputError, match="currents are not modelled"):
        solver.solve(fd.SoftMagnet(100), wire(np.zeros(3)))
    assert solver.solve(fd.SoftMagnet(100), wire(np.array([4.0, 0, 0]))).mean_H[1] < 0


def test_a_function_that_changes_after_the_solve_is_noticed(ball):
    strength = [1.0]
    solution = ball.solve((0, 0, 1e5), applied=lambda x: strength[0] * gradient(x))
    strength[0] = 2.0
    with pytest.raises(fd.InputError, match="not the one"):
        solution.field_at([0, 0, 9])


def test_the_operating_point_of_a_ball(ball):
    point = ball.solve(DIRECTED).operating_point()
    H = -1.3 / fd.MU0 / 3.05
    assert pytest.approx((H, -2 * fd.MU0 * H), rel=1e-3) == (point.H, point.B)
    assert point.permeance_coefficient == pytest.approx(2, rel=1e-3)
    assert (point.demagnetized, point.saturated) == (0, None)
    assert ball.solve((0, 1e6, 0)).operating_point().permeance_coefficient == pytest.approx(2, 1e-3)


def test_the_share_beyond_HcJ(ball, tmp_path):
    """The gradient puts the cap below z = -2.5 mm beyond HcJ, which is 5/32 of the ball."""
    magnet = fd.PermanentMagnet(0.12, (0, 0, 2), 1, 0.12 / fd.MU0 / 3 - 1e4 + 2500)
    with pytest.warns(fd.FemdemagWarning, match=r"exceeds HcJ in 1[56] % of 1\b"):
        solution = ball.solve(magnet, gradient)
    assert solution.operating_points["1"].demagnetized == pytest.approx(5 / 32, abs=0.005)
    solution.save(tmp_path / "a.vtu")
    again = fd.load(tmp_path / "a.vtu").operating_point()
    assert again.demagnetized == pytest.approx(solution.operating_point().demagnetized)
    shares = meshio.read(tmp_path / "a.vtu").cell_data["demagnetized"][0]
    heights = ball.magnet.points[ball.magnet.cells][..., 2]
    assert shares[heights.max(axis=1) < -2.7] == pytest.approx(1)
    assert not shares[heights.min(axis=1) > -2.3].any()


def test_the_saturated_share_and_a_table_that_ends_early(ball):
    steel = fd.material("TEAM20")
    shares = [ball.solve(steel, (0, 0, H)).operating_point().saturated for H in (3e5, 7e5)]
    assert shares == pytest.approx([0, 1])
    with pytest.warns(fd.FemdemagWarning, match="beyond the end of the B-H table in 100 %"):
        ball.solve(fd.SoftMagnet(H=[100, 500], B=[0.5, 1.2]), (0, 0, 5e5))


def test_the_means_of_magnitudes_in_curved_cells(ball):
    point = ball.solve(fd.SoftMagnet(4), (0, 0, 2e3)).operating_point()
    assert np.allclose([point.H, point.B / fd.MU0], [1e3, 4e3], rtol=2e-4)


def test_a_direction_can_be_anything_that_M_can():
    ring = fd.shapes.ring(1, 2, 1, 0.7, segments=2)
    solver = fd.DemagSolver(ring)
    radial = ring.points * [1, 1, 0]
    M = radial / np.linalg.norm(radial, axis=1, keepdims=True) / fd.MU0
    for direction in (radial, lambda x: x * [5, 5, 0], {1: radial, 2: lambda x: x * [1, 1, 0]}):
        found = solver.solve(fd.PermanentMagnet(1.0, direction, mu_r=1))
        assert np.allclose(found.M, M)
    assert np.array_equal(solver.field({1: M, 2: None}), solver.field({1: M}))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: fd.SoftMagnet(H=[0, 10, 20], B=[0, 1, 0.9]), "not monotone"),
        (lambda: fd.SoftMagnet(H=[0, 20, 10], B=[0, 1, 1.1]), "not monotone"),
        (lambda: fd.SoftMagnet(H=[0, 10], B=[0.8, 1]), "hysteresis"),
        (lambda: fd.SoftMagnet(H=[0.5, 1.5], B=[100, 1000]), "its own place"),
        (lambda: fd.SoftMagnet(100, H=[1], B=[1]), "either mu_r"),
        (lambda: fd.SoftMagnet(0.5), "diamagnets"),
        (lambda: fd.PermanentMagnet(1.3e6, (0, 0, 1)), "Give it in T"),
        (lambda: fd.PermanentMagnet(1.3, (0, 0, 1), HcJ=955), "A/m"),
        (lambda: fd.PermanentMagnet(1.3, (0, 0, 0)), "direction is zero"),
        (lambda: {1: fd.SoftMagnet(5), "1": (0, 0, 1e5)}, "twice"),
    ],
)
def test_bad_materials_are_refused(ball, make, words):
    with pytest.raises(fd.InputError, match=words):
        ball.solve(make())


def test_a_table_of_the_polarization_draws_a_warning():
    with pytest.warns(fd.FemdemagWarning, match="polarization J"):
        fd.SoftMagnet(H=[100, 1e4, 1e5], B=[1.0, 1.9, 1.95])


def test_steel_that_nothing_magnetizes_draws_a_warning(ball):
    with pytest.warns(fd.FemdemagWarning, match="Nothing magnetizes"):
        assert not ball.solve(fd.material("TEAM13")).H.any()


def everything(solution):
    x = [[1, 0, 2], [0, 1, -0.5], [0, 0, -2], [5, 5, 5]]
    found = [solution.H, solution.H_cell, solution.H_in("steel"), solution.M, solution.B]
    found += [
        f(x) for f in (solution.flux_density_at, solution.field_error_at, solution.potential_at)
    ]
    found += [solution.force("magnet"), solution.force_error("magnet"), solution.torque("magnet")]
    points = [(point.H, point.B) for point in solution.operating_points.values()]
    return [*found, points, solution.energy, solution.energy_error, solution.mean_H]


@pytest.mark.parametrize(("order", "applied"), [(1, gradient), (2, (1e4, 0, 0))])
def test_a_result_is_saved_and_pickled_whole(pair, tmp_path, order, applied):
    solution = pair[order].solve({"magnet": DIRECTED, "steel": fd.material("TEAM20")}, applied)
    solution.save(tmp_path / "a.vtu")
    again = fd.load(tmp_path / "a.vtu", applied=applied if order == 1 else None)
    again.save(tmp_path / "b.vtu")
    twice = fd.load(tmp_path / "b.vtu", applied=applied)
    expected = everything(solution)
    for other in (twice, pickle.loads(pickle.dumps(solution))):
        for found, value in zip(everything(other), expected, strict=True):
            assert np.allclose(found, value, rtol=0, atol=1e-6 * np.abs(value).max())
    with pytest.raises(fd.InputError, match="not the one"):
        fd.load(tmp_path / "a.vtu", applied=(1, 2, 3))
    if order == 1:
        with pytest.raises(fd.InputError, match="give it again"):
            fd.load(tmp_path / "a.vtu").field_at([0, 0, 9])


def test_a_solver_with_materials_can_be_pickled(pair):
    M = {"magnet": DIRECTED, "steel": fd.SoftMagnet(100)}
    H = pair[1].field(M)
    assert np.array_equal(pickle.loads(pickle.dumps(pair[1])).field(M), H)
