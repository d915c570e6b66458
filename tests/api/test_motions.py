"""Moved and rotated magnets."""

from math import cos, pi, radians, sin

import numpy as np
import pytest
from geometry_samples import block, close
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import femdemag as fd
from femdemag.api.magnet import exact_volume, mesh_of, remeshed
from femdemag.mesh import motion

VECTORS = st.tuples(*[st.floats(-10, 10)] * 3)
AXES = VECTORS.filter(lambda axis: np.linalg.norm(axis) > 1e-3)


def bar(dim=3):
    return fd.Magnet(*block((0, 0, 0)[:dim], (3, 2, 1)[:dim], 2), unit="mm")


@settings(max_examples=30, derandomize=True, deadline=None, database=None)
@given(AXES, st.floats(-720, 720), VECTORS, VECTORS)
def test_motions_agree_with_scipy_and_can_be_undone(axis, degrees, about, offset):
    magnet = bar()
    turn = Rotation.from_rotvec(degrees * np.array(axis) / np.linalg.norm(axis), degrees=True)
    there = magnet.rotated(axis, degrees, about).moved(offset)
    assert np.allclose(there.points, turn.apply(magnet.points - about) + about + offset, 0, 1e-12)
    assert close(there.volume, 6e-9)
    back = there.moved(-np.array(offset)).rotated(axis, -degrees, about)
    assert np.allclose(back.points, magnet.points, 0, 1e-12)
    found, angle = motion.Rotation(None, axis, degrees).motion(3).axis_and_angle()
    assert np.allclose(Rotation.from_rotvec(angle * found).as_matrix(), turn.as_matrix(), 0, 1e-14)


def test_quarter_turns_are_exact_and_the_original_stays():
    magnet = bar()
    x, y, z = magnet.points.T.copy()
    assert np.array_equal(magnet.rotated("z", 90).points, np.c_[-y, x, z])
    assert np.array_equal(magnet.rotated((-7, 0, 0), -450).points, np.c_[x, -z, y])
    magnet.moved((1, 1, 1)).region_names["new"] = 1
    assert np.array_equal(magnet.points, np.c_[x, y, z])
    assert magnet.region_names == {}


def test_vectors_turn_and_other_arrays_stay():
    magnet = bar(2)
    n = len(magnet.points)
    m = len(magnet.cells)
    magnet.point_data = {"M": np.tile([1, 0, 5], (n, 1)), "Hx": np.ones(n), "Hy": np.zeros(n)}
    scalars = np.tile([1.0, 2, 3], (m, 1))
    magnet.cell_data = {"M_corners": np.tile([1.0, 0], (m, 3)), "potential_edges": scalars}
    turned = magnet.rotated((0, 0, 1), 90, about=(1, 0)).moved((0, 1))
    assert np.array_equal(turned.points, magnet.points[:, ::-1] * (-1, 1) + (1, 0))
    assert (turned.point_data["M"] == (0, 1, 5)).all()
    assert (np.c_[turned.point_data["Hx"], turned.point_data["Hy"]] == (0, 1)).all()
    assert (turned.cell_data["M_corners"] == (0, 1) * 3).all()
    assert np.array_equal(turned.cell_data["potential_edges"], scalars)


def test_a_moved_arc_keeps_its_curves_and_its_geometry():
    arc = fd.shapes.arc(2, 3, 1, 100, mesh_size=0.7, unit="mm", center=(0, 0, 4))
    assert close(exact_volume(arc), 5 * pi * 100 / 360)
    corner = (2 * cos(radians(50)), -3 * sin(radians(50)), 3.5)
    assert np.allclose(arc.points.min(axis=0), corner)
    moved = arc.rotated("y", 90).moved((0, 7, 0))  # its axis is now along x, at y = 7
    finer = remeshed(moved, np.where(moved.points[:, 1] > 7, 0.25, 0.7))
    assert (finer.points[:, 1] > 7).mean() > 0.75
    for magnet in (moved, finer):
        edges, bulges = mesh_of(magnet).curves
        middles = magnet.points[edges].mean(axis=1) + bulges
        assert np.allclose(np.abs(np.hypot(middles[:, 1] - 7, middles[:, 2]) - 2.5), 0.5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bar().moved((1, 2)), "Give 3 coordinates"),
        (lambda: bar().moved((1e12, 0, 0)), "rounding"),
        (lambda: bar().rotated((0, 0, 0), 10), "no direction"),
        (lambda: bar().rotated("w", 10), "no direction"),
        (lambda: bar().rotated("z", np.nan), "finite"),
        (lambda: bar(2).moved((0, 0, 1)), "xy plane"),
        (lambda: bar(2).rotated("x", 180), "in its plane"),
        (lambda: fd.shapes.arc(1, 2, 1, 361), "full turn"),
    ],
)
def test_bad_motions_are_refused(call, message):
    with pytest.raises(fd.InputError, match=message):
        call()
