"""What order 2 sees of grids and states, and of a mesh that is cut along a grid."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from curved import OCC, as_mesh, curved_volumes
from file_samples import ovf
from grids import assembly, block

import femdemag as fd
from femdemag.api.magnet import magnet_for_order
from femdemag.cli.m_options import MagnetizationOptions
from femdemag.cli.magnetization import Magnetizer
from femdemag.cli.parser import build_parser
from femdemag.fem.cell_field import on_domain
from femdemag.fem.domain import Domain
from femdemag.magnetization.forms import magnetization
from femdemag.magnetization.grids.cutting import cut, pieces
from femdemag.mesh import topology

MS = 8e5


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def spiral(points):
    angle = points[..., 0] / 12
    return np.stack([np.cos(angle), np.sin(angle), 0 * angle], axis=-1)


def layered(points):
    """Two spirals in opposite directions, with vacuum between them."""
    return spiral(points) * np.select([points[..., 2:] < 8, points[..., 2:] > 16], [1, -1], 0)


def saved(function, low=0, layers=24):
    """The name of a grid of 24 × 24 × `layers` cells of 1 nm with these unit vectors."""
    centres = np.moveaxis(np.indices((24, 24, layers)), 0, -1) + 0.5 + low
    Path("m.ovf").write_bytes(ovf(function(centres), unit="1", low=low * 1e-9))
    return "m.ovf"


def cube(dim=3):
    return fd.Magnet(*block(24, 3, 12, dim), unit="nm")


def magnetizer(line):
    args = build_parser().parse_args(["solve", "file", *line.split()])
    return Magnetizer(MagnetizationOptions.from_arguments(args))


def on_edges(M, magnet):
    """(m, e, 3) the midpoints of each cell's edges, and M / MS there as order 2 has it."""
    mesh = as_mesh(magnet)
    domain = Domain(mesh, 2)
    field = on_domain(magnetization(M, mesh), domain)
    corners = mesh.dim + 1
    values = field.values[field.slots]
    linear = values[:, topology.EDGES[: values.shape[1] - corners]].mean(axis=2)
    places = domain.space.at_midpoints(domain.space.controls)[domain.space.dofs[:, corners:]]
    places[..., : mesh.dim] = domain.centre + domain.scale * places[..., : mesh.dim]
    return domain.by_cell(places), domain.by_cell(values[:, corners:] + linear) / 2 / MS


def error(M, magnet, function=spiral, cells=slice(None)):
    """The largest on the edges, away from the half cell in which a grid is constant."""
    places, values = (part[cells] for part in on_edges(M, magnet))
    return np.abs(values - function(places))[(places[..., 0] > 1) & (places[..., 0] < 23)].max()


@pytest.mark.parametrize("dim", [2, 3])
def test_a_grid_is_sampled_on_the_edges(dim):
    magnet = cube(dim)
    M = fd.read_magnetization(saved(spiral, layers=24 if dim == 3 else 1), magnet, ms=MS)
    assert M.shape == magnet.points.shape
    assert error(M, magnet) < 1e-12
    assert error({1: M}, magnet) < 1e-12
    assert error(magnetizer("-M m.ovf --ms 8e5")(magnet), magnet) < 1e-12
    assert error(np.array(M), magnet) > 0.04  # 1 - cos(1/3), in the larger component


def test_a_changed_array_has_only_its_values():
    magnet = cube()
    M = fd.read_magnetization(saved(spiral), magnet, ms=MS)
    for other in (-M, M[::-1], M.copy(), pickle.loads(pickle.dumps(M))):
        assert not magnetization(other, as_mesh(magnet)).functions
    assert type(2 * M) is np.ndarray
    assert isinstance(M.max(), float)
    moved = fd.Magnet(magnet.points + 1, magnet.cells, unit="nm")
    assert not magnetization(M, as_mesh(moved)).functions
    M *= -1
    assert not magnetization(M, as_mesh(magnet)).functions


def test_layers_and_vacuum_stay_apart():
    magnet = cube()
    M = fd.read_magnetization(saved(layered), magnet, ms=MS)
    signs = np.array([1, 0, -1])[(magnet.points[magnet.cells, 2].mean(axis=1) // 8).astype(int)]
    assert error(M, magnet, lambda places: signs[:, None, None] * spiral(places)) < 1e-12


@pytest.mark.parametrize("function", [spiral, layered])
def test_a_grid_that_holds_one_region_only(function):
    magnet = assembly(block(24, 3, 12), block(24, 3, (50, 12, 12)), unit="nm")
    M = magnetizer(f"-M 1={saved(function)} --ms 8e5")(magnet)
    lowest = magnet.points[magnet.cells, 2].mean(axis=1) < 8
    assert error(M, magnet, cells=lowest & (magnet.regions == 1)) < 1e-12
    assert not on_edges(M, magnet)[1][magnet.regions == 2].any()


def test_curved_edges_beyond_the_staircase_keep_the_length_of_M():
    def ball(points):
        return spiral(points) * (np.linalg.norm(points, axis=-1, keepdims=True) < 12)

    magnet = fd.shapes.sphere(12, 4, "nm")
    M = fd.read_magnetization(saved(ball, -12), magnet, ms=MS)
    np.testing.assert_allclose(np.linalg.norm(on_edges(M, magnet)[1], axis=2), 1)


@pytest.mark.parametrize("line", ["-M radial --ms 8e5", "-M 1=radial --ms 8e5", None])
def test_states_are_sampled_on_the_edges(line):
    magnet = fd.shapes.ring(1, 2, 1, 0.5)
    M = magnetizer(line)(magnet) if line else fd.states.radial(magnet, MS)
    places, values = on_edges(M, magnet)
    outward = places * [1, 1, 0]
    outward /= np.linalg.norm(outward, axis=2, keepdims=True)
    np.testing.assert_allclose(values, outward, atol=1e-6)


# Gmsh's mesh differs between CPUs. On some, a cut leaves a sliver whose edges must straighten.
@pytest.mark.filterwarnings(r"ignore:\d of \d+ curved edges would turn")
@pytest.mark.parametrize("order", [1, 2])
def test_a_cut_ball_keeps_its_curved_faces(order):
    planes = [(2, 0.37), (2, -0.05), (0, 0.2)]
    mesh = cut(as_mesh(fd.shapes.sphere(1, 0.25)), planes, order)[0]
    mesh.pieces = pieces(mesh, planes)
    if order == 1:  # which has no use for mended cells
        mesh.usable_curves = mesh.curves
    volumes = curved_volumes(mesh)
    centres = mesh.points[mesh.cells].mean(axis=1)
    assert volumes.sum() == pytest.approx(4 / 3 * np.pi, rel=5e-4)
    for axis, at in planes:
        cap = np.pi * (1 - at) ** 2 * (2 + at) / 3
        assert volumes[centres[:, axis] > at].sum() == pytest.approx(cap, rel=5e-4)
        edges, bulges = mesh.usable_curves
        assert np.abs(bulges[(mesh.points[edges, axis] == at).all(axis=1), axis]).max() < 1e-12


def test_the_command_puts_the_nodes_of_its_cuts_on_the_curved_faces():
    Path("rod.geo").write_text(OCC + "Cylinder(1) = {12, 12, 0, 0, 0, 24, 10};\n")
    kind = magnetizer(f"-M {saved(layered)} --ms 8e5").magnet_class(True)
    options = {"exclude": None, "step": None, "allow_shell": False, "kind": kind}
    magnet = magnet_for_order(2, "rod.geo", 3.5, "nm", None, **options)
    assert magnet.planes_cut == 2
    lower = magnet.points[magnet.cells, 2].mean(axis=1) < 8
    assert curved_volumes(magnet)[lower].sum() == pytest.approx(800 * np.pi, rel=1e-4)
    radii = np.linalg.norm(magnet.points[magnet.points[:, 2] == 8, :2] - 12, axis=1)
    np.testing.assert_allclose(radii[radii > 9.7], 10, rtol=1e-4)
