"""The operator stays physical on flat, slim and graded cells: its spectrum is that of 0 ≤ N ≤ 1."""

import logging
import warnings

import numpy as np
import pytest
import references as ref
from grids import grid, matrix_of, meshed_layers, stack
from hypothesis import given, settings
from hypothesis import strategies as st

import femdemag as fd
from femdemag.methods import stabilization


def film(layers, ratio):
    return grid(ratio * np.arange(5), ratio * np.arange(4), np.arange(layers + 1))


def wire(ratio, across=3):
    return grid(ratio * np.arange(5), np.arange(across + 1), np.arange(across + 1))


def graded(growth, cells=4):
    return grid(*[np.cumsum([0, *growth ** np.arange(cells)])] * 3)


def free_film(ratio):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*very flat")
        return meshed_layers((6, 5), [1 / ratio], 1.0)


def graded_freely(folder):
    path = folder / "corner.geo"
    path.write_text(
        'SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 1, 1, 1};\n'
        "MeshSize{:} = 1; MeshSize{1} = 0.005;\n"
    )
    return fd.Magnet.from_file(path, unit="m")


def spectrum(field, magnet):
    """The extremes of M·N·M / M·M, between which all eigenvalues lie."""
    N = matrix_of(field, magnet)
    return np.linalg.eigvalsh((N + N.T) / 2)[[0, -1]]


MESHES = {
    **{
        f"{layers} layers of {ratio}:1": lambda _, n=layers, r=ratio: film(n, r)
        for layers in (1, 2, 3)
        for ratio in (3, 5, 30)  # at 3:1 the standard form is at its limit
    },
    "10 layers of 30:1": lambda _: film(10, 30),
    "free tetrahedra of 30:1": lambda _: free_film(30),
    "free tetrahedra of 300:1": lambda _: free_film(300),
    "wire of 2:1": lambda _: wire(2),
    "wire of 30:1": lambda _: wire(30),
    "graded grid": lambda _: graded(4.0),
    "graded tetrahedra": graded_freely,
    "strip in 2D": lambda _: grid(30 * np.arange(9), np.arange(4)),
}


@pytest.mark.parametrize("name", MESHES)
def test_the_spectrum(name, tmp_path):
    magnet = MESHES[name](tmp_path)
    solver = fd.DemagSolver(magnet)
    for field in (solver.field, solver.symmetric_field):
        lowest, highest = spectrum(field, magnet)
        assert -0.005 < lowest < highest < 1.05


@pytest.mark.parametrize(
    ("weight", "zero", "build"),
    [
        ("_SLIM_WEIGHT", {1: 0.0}, lambda: film(2, 30)),
        ("_FLAT_WEIGHT", 0.0, lambda: free_film(300)),
    ],
)
def test_each_penalty_is_needed(weight, zero, build, monkeypatch):
    monkeypatch.setattr(stabilization, weight, zero)
    magnet = build()
    assert spectrum(fd.DemagSolver(magnet).field, magnet)[1] > 2


@pytest.mark.parametrize(
    "name",
    [
        *(f"{layers} layers of {ratio}:1" for layers, ratio in ((1, 3), (1, 30), (2, 5), (3, 30))),
        *("free tetrahedra of 30:1", "wire of 30:1", "graded grid", "strip in 2D"),
    ],
)
def test_the_eigenvalues_at_order_2(name, tmp_path):
    magnet = MESHES[name](tmp_path)
    solver = fd.DemagSolver(magnet, order=2)
    for field in (solver.field, solver.symmetric_field):
        values = np.linalg.eigvals(matrix_of(field, magnet)).real
        assert -0.005 < values.min() < values.max() < 1.05


def test_the_stabilized_form_is_symmetric_and_announced(caplog):
    magnet = film(3, 10)
    with caplog.at_level(logging.WARNING, "femdemag"):
        solver = fd.DemagSolver(magnet, solver_tolerance=1e-10)
    assert "stabilized form" in caplog.text
    assert (solver.method, solver.info["form"]) == ("hybrid", "stabilized")
    assert "stabilized" in solver.summary()
    N = matrix_of(solver.symmetric_field, magnet)
    assert np.abs(N - N.T).max() < 1e-9
    assert fd.DemagSolver(film(3, 2)).info["form"] == "standard"


def test_the_stabilized_form_keeps_its_accuracy_on_walls_of_slim_faces():
    ticks = np.linspace(-0.5, 0.5, 9)
    solution = fd.DemagSolver(grid(ticks, ticks, np.linspace(-0.5, 0.5, 49))).solve(ref.flower)
    assert solution.info["form"] == "stabilized"
    assert solution.energy / fd.MU0 == pytest.approx(ref.FLOWER_ENERGY, rel=2e-3)


@pytest.mark.parametrize("method", ["truncated", fd.Hybrid(tail=False)])
def test_the_methods_with_no_stable_form_warn(method):
    with pytest.warns(fd.FemdemagWarning, match="flat or slim cells"):
        fd.DemagSolver(film(2, 8), method).field(lambda p: p)


@settings(max_examples=25)
@given(
    st.lists(st.floats(0.2, 3), min_size=1, max_size=5),
    st.floats(1, 30),
    st.integers(1, 5),
    st.integers(0, 2**32 - 1),
)
def test_the_energy_of_a_random_stack_is_physical(thicknesses, cell_width, cells, seed):
    magnet = stack(cell_width * cells, cells, np.cumsum([0, *thicknesses]))
    solver, rng = fd.DemagSolver(magnet), np.random.default_rng(seed)
    layers = len(thicknesses)
    uniform = rng.normal(size=(layers, 1, 3)) + 0 * magnet.points
    rough = rng.normal(size=(layers, len(magnet.points), 3))
    for by_layer in (uniform, uniform * [0, 0, 1], rough, rough * [0, 0, 1]):
        M = by_layer[magnet.regions[:, None] - 1, magnet.cells]
        # ∫|M|² by the nodal rule, as for Ms² V. Interpolation shortens a rough M between the nodes.
        squares = magnet.cell_volumes @ (M**2).sum(axis=2).mean(axis=1)
        assert 0 <= solver._solve(M, None).energy <= 1.1 * fd.MU0 / 2 * squares
