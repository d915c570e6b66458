"""Magnets that are combined from parts."""

import pickle
from math import pi

import numpy as np
import pytest
from geometry_samples import (
    OCC,
    block,
    cad_file,
    close,
    cube_surface,
    region_volumes,
    surface_area,
    together,
    write,
    write_stl,
)

import femdemag as fd
from femdemag.api.assembly import Move, Rotation, assembly_from_files
from femdemag.api.magnet import (
    exact_volume,
    geometry_of,
    magnet_for_order,
    mesh_of,
    remeshed,
    sources_of,
)
from femdemag.studies.batch.inputs import fingerprint

TWO_BOXES = (
    OCC
    + "Box(1) = {0, 0, 0, 1, 1, 1}; Box(2) = {0, 0, -1, 4, 4, 1};"
    + "Box(3) = {-9, -9, -9, 20, 20, 20};"
    + 'Physical Volume("magnet", 5) = {1}; Physical Volume("plate", 7) = {2};'
    + 'Physical Volume("air", 9) = {3};\n'
)


@pytest.fixture(scope="module")
def disk():
    """Standing on the plane z = 0."""
    return fd.shapes.cylinder(5, 5, unit="mm").moved((0, 0, 2.5))


@pytest.fixture(scope="module")
def plate():
    """Below the plane z = 0, and in another unit."""
    return fd.shapes.box((6, 6, 1.5), mesh_size=1, unit="cm", center=(0, 0, -0.75))


def cube(x=0.0, count=1, unit="mm"):
    return fd.Magnet(*block((x, 0, 0), (x + 1, 1, 1), count), unit=unit)


def pair(names, x=0.0):
    arrays = together(block((x, 0, 0), (x + 1, 1, 1)), block((x, 2, 0), (x + 1, 3, 1)))
    return fd.Magnet(*arrays, unit="mm", region_names=names)


def nodes_of(magnet, part):
    return np.unique(magnet.cells[mesh_of(magnet).cells_of(part)])


def box_of(magnet, part):
    points = magnet.points[nodes_of(magnet, part)]
    return np.array([points.min(axis=0), points.max(axis=0)])


def test_a_tilted_disk_on_a_plate_shares_its_face_and_can_be_refined(disk, plate):
    turn = ((1, 2, 3), 37.3)
    both = fd.combine({"magnet": disk.rotated(*turn), "plate": plate.rotated(*turn)})
    assert (both.unit, both.region_names, both.region_groups) == (
        "mm",
        {"magnet": 1, "plate": 2},
        {},
    )
    assert close(exact_volume(both), 125 * pi + 54_000)
    assert geometry_of(both).order == 2
    assert 1_500 < len(both.points) < 4_000
    upright = pickle.loads(pickle.dumps(both)).rotated(turn[0], -turn[1])
    coarse = remeshed(upright, np.where(upright.points[:, 2] > -1, 2.0, 10.0))
    for magnet in (upright, coarse):
        # The contact is no surface, so the disk adds only its side.
        assert close(surface_area(magnet) - 10_800, 50 * pi, 0.02)
        assert np.allclose(box_of(magnet, "plate"), [(-30, -30, -15), (30, 30, 0)])
        edges, bulges = mesh_of(magnet).curves
        middles = magnet.points[edges].mean(axis=1) + bulges
        assert np.allclose(np.hypot(*middles[:, :2].T), 5)


def test_the_grading_carries_across_a_gap(disk, plate):
    both = fd.combine({"magnet": disk.moved((0, 0, 0.1)), "plate": plate})
    assert both.bodies.max() == 2
    x, y, z = both.points[nodes_of(both, "plate")].T

    def nodes_near_circle(radius):
        return np.sum((np.abs(z) < 1e-9) & (np.abs(np.hypot(x, y) - radius) < 0.5))

    assert nodes_near_circle(5) > 60  # so they are less than a millimetre apart
    assert nodes_near_circle(18) < 15


@pytest.mark.parametrize("height", [-1, -10], ids=["partly", "wholly"])
def test_overlapping_geometries_are_named(disk, plate, height):
    with pytest.raises(fd.InputError, match=r"'magnet'.*'plate'.* overlap"):
        fd.combine({"magnet": disk.moved((0, 0, height)), "plate": plate})


def test_nested_parts_in_2d_keep_their_places_and_their_own_sizes():
    square = fd.shapes.rectangle(2, mesh_size=0.05, unit="um")
    dot = fd.shapes.disk(500, unit="nm").moved((0, 2000))
    inner = fd.combine({"square": square, "dot": dot}).rotated("z", 90)
    whole = fd.combine({"beside": square.moved((2, 0.5)), "inner": inner})
    assert whole.region_names == {"beside": 1, "inner/square": 2, "inner/dot": 3}
    assert close(exact_volume(whole), 8 + pi / 4)
    assert np.allclose(box_of(whole, "dot"), [(-2.5, -0.5), (-1.5, 0.5)], atol=0.01)
    assert whole.bodies.max() == 2
    cells = whole.cell_volumes[mesh_of(whole).cells_of("square")]
    assert 0.5 < np.median(cells) / (3**0.5 / 4 * 0.05e-6**2) < 1.1


def test_names_of_parts_and_of_their_regions(tmp_path):
    left = pair({"north": 1, "core": 2})
    left.region_groups["all"] = (1, 2)
    inner = fd.combine({"left": left, "right": pair({"core": 1}, 2)})
    whole = fd.combine({"yoke": cube(-2), "inner": inner})
    expected = {
        "yoke": [1],
        "inner": [2, 3, 4, 5],
        "left": [2, 3],
        "all": [2, 3],
        "north": [2],
        "inner/left/north": [2],
        "right/core": [4],
        "right/2": [5],
    }
    for suffix in ("vtu", "msh"):
        whole.save(tmp_path / f"whole.{suffix}")
        mesh = mesh_of(fd.Magnet.from_file(tmp_path / f"whole.{suffix}"))
        assert {name: mesh.numbers_of(name) for name in expected} == expected
    with pytest.raises(fd.InputError, match="Unknown region 'core'"):
        mesh_of(whole).numbers_of("core")


def test_meshes_are_merged_only_where_they_match():
    merged = fd.combine({"a": cube(count=2), "b": cube(1, count=2)})
    assert (len(merged.points), merged.bodies.max(), geometry_of(merged)) == (45, 1, None)
    touching = fd.combine({"a": cube(count=2), "b": cube(1, count=3)})
    assert (len(touching.points), touching.bodies.max()) == (27 + 64, 2)
    points, cells = block((1, 0, 0), (2, 1, 1), 2)
    points[(points == (1, 0.5, 0)).all(axis=1), 1] = 0.4  # now only some faces match
    assert (
        fd.combine({"a": cube(count=2), "b": fd.Magnet(points, cells, unit="mm")}).bodies.max() == 2
    )


def test_arrays_of_a_part_are_zero_in_the_others():
    first = cube()
    first.point_data["M"] = np.tile([1.0, 0, 0], (8, 1))
    both = fd.combine({"a": first.rotated("z", 90), "b": cube(3, unit="cm")})
    assert both.point_data["M"].tolist() == [[0, 1, 0]] * 8 + [[0, 0, 0]] * 8
    assert np.allclose(box_of(both, "b"), [(30, 0, 0), (40, 10, 10)])


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ([cube()], "dict"),
        ({}, "dict"),
        ({1: cube()}, "cannot name"),
        ({"a/b": cube()}, "cannot name"),
        ({"2": cube(), "1": cube(2)}, "number of a region"),
        ({"a": "cube.step"}, "Expected a Magnet"),
        ({"a": cube(), "b": fd.Magnet(*block((0, 0), (1, 1)))}, "'b' is 2D"),
        ({"a": cube(), "b": cube()}, "'a'.*'b'.* overlap"),
        ({"a": cube(), "b": cube(0.5)}, "'a'.*'b'.* overlap"),
        ({"a": cube(), "b": cube(unit="um").moved((9, 9, 9))}, "'b'.*'a'.* overlap"),
    ],
)
def test_bad_parts_are_refused(parts, message):
    with pytest.raises(fd.InputError, match=message):
        fd.combine(parts)


def test_no_source_is_written_over_and_a_batch_sees_every_change(tmp_path):
    files = [tmp_path / "a.vtu", tmp_path / "b.vtu"]
    for file in files:
        cube().save(file)
    first, second = map(fd.Magnet.from_file, files)
    both = fd.combine({"a": first, "b": second.moved((2, 0, 0))}).moved((1, 0, 0))
    assert sources_of(both) == [file.resolve() for file in files]
    for file in files:
        with pytest.raises(fd.FileError):
            both.save(file)
    variants = [("b", 2), ("b", 2), ("b", 3), ("c", 2)]
    magnets = [fd.combine({"a": first, key: second.moved((x, 0, 0))}) for key, x in variants]
    keys = [fingerprint(magnet, {})[0] for magnet in magnets]
    assert [keys.index(key) for key in keys] == [0, 0, 2, 3]


def test_one_solid_of_a_file_is_placed_before_it_is_joined(tmp_path):
    placements = [Rotation("magnet", "z", 90, (1, 1, 0)), Move(5, (0, 1, 0)), Move("f", (0, 0, 1))]
    files = {"f": write(tmp_path / "f.geo", TWO_BOXES)}
    magnet = assembly_from_files(files, placements, unit="mm", mesh_size=1, exclude="air")
    assert (magnet.region_names, magnet.format) == ({"magnet": 5, "plate": 7}, "geo")
    assert np.allclose(box_of(magnet, "magnet"), [(1, 1, 1), (2, 2, 2)])
    assert close(surface_area(magnet), 48 + 4)


def test_a_moved_region_of_a_mesh_file_keeps_the_order(tmp_path):
    whole = pair({"near": 1, "far": 2})
    shuffle = np.random.default_rng(0).permutation
    nodes = shuffle(16)
    order = shuffle(12)
    cells = np.argsort(nodes)[whole.cells[order]]
    fd.Magnet(whole.points[nodes], cells, whole.regions[order], "mm").save(tmp_path / "m.vtu")
    moved = assembly_from_files({"m": tmp_path / "m.vtu"}, [Move(2, (0, 5, 0))])
    assert np.array_equal(moved.cells, cells)
    assert np.array_equal(
        moved.points, (whole.points + np.repeat([0, 5], 8)[:, None] * [0, 1, 0])[nodes]
    )


def test_the_unit_of_a_tiny_file_does_not_reach_the_next(tmp_path):
    for name, edge in (("tiny", 0.05), ("large", 1.0)):
        with cad_file(tmp_path / f"{name}.step") as occ:
            occ.addBox(0, 0, 0, edge, edge, edge)
    files = {name: tmp_path / f"{name}.step" for name in ("tiny", "large")}
    both = assembly_from_files(files, [Move("tiny", (0, 0, 1000))], unit="um", mesh_size=500)
    assert np.allclose(list(region_volumes(both).values()), [50e-6**3, 1e-9], 1e-9, 0)
    assert both.bodies.max() == 1


@pytest.mark.slow
def test_a_faceted_part_keeps_its_mesh_until_it_is_refined(tmp_path, plate):
    stl = fd.Magnet.from_file(write_stl(tmp_path / "c.stl", cube_surface(10)), 5, "mm")
    stl = stl.moved((0, 0, 8))
    both = fd.combine({"cube": stl, "plate": plate})
    assert np.allclose(both.points[nodes_of(both, "cube")], stl.points)
    finer = remeshed(both, np.where(both.points[:, 2] > 1, 2.0, 20.0))
    assert len(nodes_of(finer, "cube")) > 3 * len(stl.points)
    assert np.allclose(box_of(finer, "cube"), [(-5, -5, 3), (5, 5, 13)])
    assert sources_of(finer) == [stl.source]


def test_one_file_is_graded_at_creases_but_not_at_seams(tmp_path):
    path = write(tmp_path / "rod.geo", OCC + "Cylinder(1) = {0, 0, 0, 0, 0, 6, 1};\n")
    rod = magnet_for_order(
        1, path, None, "mm", None, exclude=None, step=None, allow_shell=False, graded=True
    )
    assert geometry_of(rod).order == 2
    x, y, z = rod.points[np.isclose(np.hypot(*rod.points[:, :2].T), 1)].T
    on_rim = np.isclose(z, 0).sum() / (2 * pi)
    on_seam = (np.isclose(x, 1) & np.isclose(y, 0) & (np.abs(z - 3) < 2)).sum() / 4
    assert close(on_seam, 24 / (2 * pi), 0.1)  # the curvature's size
    assert on_rim > 1.5 * on_seam


@pytest.mark.slow
def test_two_balls_attract_as_dipoles_in_a_batch(tmp_path):
    ball = fd.shapes.sphere(1, unit="mm")
    both = fd.combine({"a": ball, "b": ball.rotated((1, 1, 0), 50).moved((0, 0, 3))})
    job = fd.Job(
        both,
        [0, 0, 1e6],
        order=2,
        energy_tolerance=1e-3,
        measure=lambda solution: {"force": solution.force("a")[2]},
    )
    (row,) = fd.run_batch([job], tmp_path / "table.csv", workers=1).rows
    moment = 1e6 * 4 / 3 * pi * 1e-9
    assert close(row["force"], 3 * fd.MU0 * moment**2 / (2 * pi * 3e-3**4), 2e-3)
    assert fd.run_batch([job], tmp_path / "table.csv", workers=1).reused == 1


@pytest.mark.slow
def test_facets_do_not_cross_a_narrow_gap_around_a_rotor():
    rotor = fd.shapes.cylinder(20, 30, unit="mm").rotated("z", 5)
    stator = fd.shapes.ring(20.05, 30, 30, unit="mm")
    lid = fd.shapes.cylinder(30, 5, unit="mm").moved((0, 0, 17.5))
    motor = fd.combine({"rotor": rotor, "stator": stator, "lid": lid})
    for magnet in (motor, remeshed(motor, np.full(len(motor.points), 6.0))):
        corners = magnet.points[magnet.cells[mesh_of(magnet).cells_of("stator")], :2]
        middles = (corners[:, :, None] + corners[:, None]) / 2
        assert np.linalg.norm(middles, axis=-1).min() > 20


@pytest.mark.slow
def test_many_arcs_on_a_yoke_conform_within_the_budget():
    arc = fd.shapes.arc(10, 12, 8, 30, unit="mm")
    arcs = {f"arc{k}": arc.rotated("z", 30 * k + 7) for k in range(12)}
    core = fd.shapes.cylinder(6, 8, unit="mm").rotated("z", 11)
    rotor = fd.combine({"core": core, "yoke": fd.shapes.ring(6, 10, 8, unit="mm"), **arcs})
    assert len(rotor.points) < 13_000
    assert close(exact_volume(rotor), pi * 144 * 8)
    assert close(surface_area(rotor), 2 * pi * 12 * (12 + 8), 0.01)
