"""Files that released versions wrote still open whole. tests/data/README.md lists them."""

import csv
import json
import shutil
from pathlib import Path

import magpylib
import numpy as np
import pytest
import pyvista as pv

import femdemag as fd
from femdemag.cli import main

DATA = Path(__file__).parents[1] / "data"
RELEASE = DATA / "a841fc3"
VALUES = json.loads((RELEASE / "values.json").read_text(encoding="utf-8"))
NAMES = {"left": 1, "côté droit": 2}


def assert_close(values, stored, tolerance=1e-12):
    """Equal to within `tolerance` of the largest stored value."""
    assert np.shape(values) == np.shape(stored)
    assert np.abs(np.subtract(values, stored)).max() <= tolerance * np.abs(stored).max()


def test_version_1_opens_whole():
    path = DATA / "result_version_1.vtu"
    solution, stored = fd.load(path), pv.read(path)
    magnet = solution.magnet
    assert (magnet.unit, magnet.region_names) == ("nm", NAMES)
    assert magnet.volume / 1e-24 == pytest.approx(1)
    assert solution.method == "hybrid"
    assert np.array_equal(solution.H, stored["H"])
    assert solution.energy_density == pytest.approx(stored["energy_density"])
    halves = magpylib.Collection(
        magpylib.magnet.Cuboid((-2.5, 0, 0), dimension=(5, 10, 10), magnetization=(0, 0, 8e5)),
        magpylib.magnet.Cuboid((2.5, 0, 0), dimension=(5, 10, 10), magnetization=(8e5, 0, 0)),
    )
    assert solution.field_at([1, 2, 3]) == pytest.approx(halves.getH([1, 2, 3]), rel=1e-5)


def assert_holds_the_file(solution, path):
    """The mesh and the arrays of `solution` are those that VTK reads from `path`."""
    stored = pv.read(path)
    magnet = solution.magnet
    dim = magnet.dim
    assert np.array_equal(magnet.points, stored.points[:, :dim])
    assert np.array_equal(magnet.cells.ravel(), stored.cell_connectivity)
    assert np.array_equal(magnet.regions, stored["region"])
    assert np.array_equal(solution.H, stored["H"][:, :dim])
    for name in ("H_cell", "M", "B"):
        assert_close(getattr(solution, name), stored[name][:, :dim])
    for name in ("potential", "energy_density"):
        assert_close(getattr(solution, name), stored[name])


def test_version_2_opens_whole():
    path = DATA / "result_version_2.vtu"
    solution = fd.load(path)
    assert (solution.order, solution.magnet.unit) == (2, "nm")
    assert_holds_the_file(solution, path)
    volume = 4 / 3 * np.pi * 125e-27  # the flat cells have 9 % less
    assert_close(solution.volume, volume, 2e-3)
    assert_close(solution.energy, fd.MU0 / 6 * 8e5**2 * volume, 2e-3)
    assert_close(solution.field_at([1, 2, 3]), [0, 0, -8e5 / 3], 2e-3)


def test_version_3_opens_whole():
    path = DATA / "result_version_3.vtu"
    solution = fd.load(path)
    assert_holds_the_file(solution, path)
    inner = 1e3 * 4 * 50 / (51 * 52 - 49 * 48 / 4)  # by matching harmonics
    error = np.linalg.norm(solution.field_at([0.2, 0.3]) - [inner, 0])
    assert error < solution.field_error_at([0.2, 0.3]) < 3e-3 * inner
    assert_close(solution.operating_point("core").B, 2 * fd.MU0 * inner, 2e-3)


@pytest.mark.parametrize("name", ["nodal.vtu", "jump.vtu", "flat.vtu"])
def test_a_result_opens_whole(name):
    solution = fd.load(RELEASE / name)
    values = VALUES[name]
    assert_holds_the_file(solution, RELEASE / name)
    assert solution.magnet.unit == values["unit"]
    assert solution.magnet.region_names == NAMES
    assert solution.method == values["method"]
    assert_close(solution.energy, values["energy"])
    assert_close(solution.mean_H, values["mean_H"])
    # These are computed anew from the stored M, by quadrature.
    for probe in ("potential_at", "field_at", "flux_density_at"):
        assert_close(getattr(solution, probe)(values["probes"]), values[probe], 1e-4)
    assert_close(solution.force("left"), values["force"], 1e-3)
    assert 0 < solution.energy_error < solution.energy


@pytest.mark.parametrize("name", ["nodal.vtu", "jump.vtu", "flat.vtu"])
def test_a_result_can_be_saved_again(name, tmp_path):
    old = fd.load(RELEASE / name)
    old.save(tmp_path / name)
    new = fd.load(tmp_path / name)
    for array in ("potential", "H", "H_cell", "M", "energy_density", "energy"):
        assert_close(getattr(new, array), getattr(old, array))
    values = VALUES[name]
    assert_close(new.flux_density_at(values["probes"]), values["flux_density_at"], 1e-4)


@pytest.mark.parametrize("name", ["mesh.vtu", "mesh.msh"])
def test_a_mesh_opens_whole(name):
    magnet = fd.Magnet.from_file(RELEASE / name)
    assert (magnet.unit, magnet.unit_assumed) == ("nm", False)
    assert magnet.region_names == NAMES
    assert (len(magnet.points), len(magnet.cells)) == (5 * 3 * 3, 6 * 4 * 2 * 2)
    assert_close(magnet.volume, 12 * 8 * 4 * 1e-27)
    centres = magnet.points[magnet.cells].mean(axis=1)
    assert np.array_equal(magnet.regions, np.where(centres[:, 0] < 0, 1, 2))


def test_a_series_opens_whole():
    path = RELEASE / "series.pvd"
    magnet = fd.Magnet.from_file(path, step=0)
    assert magnet.unit == "nm"
    frames = fd.read_frames(path, magnet)
    assert frames.times.tolist() == [0, 1e-9]
    assert_close(list(frames), np.repeat([[[8e5, 0, 0]], [[0, 0, 8e5]]], 8, axis=1))
    for k, energy in enumerate(VALUES["series.pvd"]["energy"]):
        file = RELEASE / "series_frames" / f"frame_{k:04}.vtu"
        solution = fd.load(file)
        assert_holds_the_file(solution, file)
        assert_close(solution.energy, energy)
        assert_close(solution.mean_H, VALUES["series.pvd"]["mean_H"][k])


def test_a_batch_goes_on_from_its_state(tmp_path, monkeypatch, capsys):
    """Another version solves the jobs again, and keeps the rows that are there."""
    monkeypatch.chdir(shutil.copytree(RELEASE, tmp_path / "release"))
    line = "batch mesh.vtu --sweep M 8e5,0,0 0,0,8e5 --no-estimate --workers 1 -o table.csv --json"
    for _ in range(2):
        assert main(line.split()) == 0
        report = json.loads(capsys.readouterr().out)
    assert (report["reused"], report["failed"]) == (2, 0)

    def entries(path):
        return [json.loads(text) for text in path.read_text(encoding="utf-8").splitlines()[1:]]

    old = entries(RELEASE / "table.csv.state")
    assert len(old) == 2
    assert [entry for entry in old if entry not in entries(Path("table.csv.state"))] == []
    with open(RELEASE / "table.csv", encoding="utf-8") as file:
        for before, now in zip(csv.DictReader(file), report["rows"], strict=True):
            assert now.keys() >= before.keys()
            assert (now["M"], now["status"]) == (before["M"], "ok")
