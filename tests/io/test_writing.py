"""Written files open again, here and in VTK."""

import os

import numpy as np
import pytest
import pyvista
from file_samples import CELLS, POINTS, VALUES

from femdemag.base.errors import FileError
from femdemag.io import record
from femdemag.io.atomic import atomic_write, check_writable
from femdemag.io.objects import from_object, to_meshio
from femdemag.io.reading import read_mesh
from femdemag.io.writers.meshes import write_mesh
from femdemag.io.writers.vtk import write_grid, write_pvd, write_vtu
from femdemag.mesh.mesh import Mesh

NAMES = {'北極 <"é">\n$EndFemdemag': 0, "7": -3, "alias": -3}
SOLID = Mesh(POINTS / 3, CELLS, np.tile([0, -3, 5], 4), "nm", region_names=NAMES)
PLANE = Mesh(
    [[0, 0], [1, 0], [1, 0.1], [0, 1]], [[0, 1, 2], [0, 2, 3]], [0, -3], "in", region_names=NAMES
)


@pytest.mark.parametrize("mesh", [SOLID, PLANE], ids=["3d", "2d"])
@pytest.mark.parametrize("name", ["pièce 1.VTU", "a.msh"])
def test_mesh_round_trip(tmp_path, mesh, name):
    write_mesh(tmp_path / name, mesh)
    data = read_mesh(tmp_path / name)
    for attribute in ("points", "cells", "regions"):
        np.testing.assert_array_equal(getattr(data, attribute), getattr(mesh, attribute))
    assert (data.unit, data.region_names) == (mesh.unit, NAMES)


@pytest.mark.parametrize("mesh", [SOLID, PLANE], ids=["3d", "2d"])
def test_result_round_trip_and_vtk(tmp_path, mesh):
    path, metadata = tmp_path / "a.vtu", {"energy": 1e-19 / 3, "units": {"H": "A/m", "µ": [1]}}
    nodal = {"H": mesh.points * np.pi, "u": mesh.points[:, 0].astype(np.float32)}
    cellwise = {"M_corners": mesh.points[mesh.cells].reshape(len(mesh.cells), -1)}
    write_vtu(path, mesh, nodal, cellwise, metadata)
    data = read_mesh(path)
    np.testing.assert_equal((data.point_data, data.cell_data), (nodal, cellwise))
    assert data.metadata == metadata
    grid = pyvista.read(path)
    assert grid["H"].shape == (len(mesh.points), 3)
    np.testing.assert_array_equal(grid["H"][:, : mesh.dim], nodal["H"])
    np.testing.assert_array_equal(grid["region"], mesh.regions)
    assert {f"length_unit: {mesh.unit}", "units.H: A/m", "region: alias"} <= set(grid.field_data)
    assert any(name.startswith("region: 北極") for name in grid.field_data)
    assert grid.field_data["energy"][0] == metadata["energy"]
    grid.save(path)  # as after a pass through ParaView
    assert (read_mesh(path).unit, read_mesh(path).region_names) == (mesh.unit, NAMES)


@pytest.mark.parametrize("mesh", [SOLID, PLANE], ids=["3d", "2d"])
def test_round_trip_through_a_meshio_object(mesh):
    corners = mesh.points[mesh.cells].reshape(len(mesh.cells), -1)
    obj = to_meshio(mesh, {"x": mesh.points}, {"x_corners": corners})
    cells = obj.cells[0].data
    assert (np.linalg.det(obj.points[cells[:, 1:]] - obj.points[cells[:, :1]]) > 0).all()
    np.testing.assert_array_equal(obj.cell_data["x_corners"][0].ravel(), obj.points[cells].ravel())
    data = from_object(obj)
    np.testing.assert_equal((data.cells, data.cell_data), (mesh.cells, {"x_corners": corners}))
    assert (data.unit, data.region_names) == (mesh.unit, NAMES)


def test_meshio_opens_a_result(tmp_path):
    import meshio

    write_vtu(tmp_path / "a.vtu", SOLID, {"M": VALUES}, {}, {})
    np.testing.assert_array_equal(meshio.vtu.read(tmp_path / "a.vtu").point_data["M"], VALUES)


@pytest.mark.parametrize("name", ["a.vtu", "a.msh"])
def test_a_newer_version_is_refused(tmp_path, monkeypatch, name):
    with monkeypatch.context() as patch:
        describe = record.describe
        patch.setattr(record, "describe", lambda mesh, version=1: describe(mesh, 4))
        write_mesh(tmp_path / name, SOLID)
    with pytest.raises(FileError, match=r"version 4.*Upgrade"):
        read_mesh(tmp_path / name)


@pytest.mark.parametrize("extension", ["vti", "vtu", "vtk"])
@pytest.mark.parametrize("shape", [(4, 3, 2), (4, 1, 2), (4, 3)])
def test_grid_values_sit_on_their_points(tmp_path, extension, shape):
    d = len(shape)
    origin, spacing = np.array([1, -2, 3])[:d], np.array([0.5, 2, 4])[:d]
    points = origin + spacing * np.indices(shape).reshape(d, -1).T
    write_grid(tmp_path / f"a.{extension}", origin, spacing, shape, {"the B": points}, "mm")
    grid = pyvista.read(tmp_path / f"a.{extension}")
    np.testing.assert_array_equal(grid["the B"], grid.points)
    sizes = grid.compute_cell_sizes()
    lengths = (spacing * np.subtract(shape, 1))[np.array(shape) > 1]
    assert sizes["Volume"].sum() + sizes["Area"].sum() == pytest.approx(lengths.prod())


def test_series(tmp_path):
    (tmp_path / "a & b").mkdir()
    frames = [(1e-9 * k, tmp_path / "a & b" / f"{k}.vtu") for k in range(3)]
    for k, (_, file) in enumerate(frames):
        write_vtu(file, SOLID, {"M": k * VALUES}, {}, {})
    write_pvd(tmp_path / "a.pvd", frames)
    assert pyvista.get_reader(tmp_path / "a.pvd").time_values == [time for time, _ in frames]
    np.testing.assert_array_equal(read_mesh(tmp_path / "a.pvd", step=2).point_data["M"], 2 * VALUES)


def test_unwritable_outputs(tmp_path):
    (tmp_path / "in.vtu").write_text("input")
    (tmp_path / "link.vtu").symlink_to(tmp_path / "in.vtu")
    for name, message in (("", "folder"), ("no/a.vtu", "does not exist"), ("link.vtu", "input")):
        with pytest.raises(FileError, match=message):
            check_writable(tmp_path / name, [tmp_path / "in.vtu"])
    with pytest.raises(FileError, match="Cannot write"):
        check_writable(tmp_path / ("a" * 300))
    with pytest.raises(FileError, match=r"\.vtu or \.msh.*\.exo"):
        write_mesh(tmp_path / "a.xyz", SOLID)


def test_atomic_write(tmp_path):
    path = tmp_path / "a.txt"
    with atomic_write(path) as draft:
        draft.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_write(path) as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert (os.listdir(tmp_path), path.read_text()) == (["a.txt"], "old")
    (tmp_path / "plain").write_text("")
    assert path.stat().st_mode == (tmp_path / "plain").stat().st_mode
