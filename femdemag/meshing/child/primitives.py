"""The built-in shapes, modelled with pygmsh. Runs in the child process."""

import math
from typing import Any

import pygmsh


def add_shape(name: str, lengths: list[float], segments: int, angle: float | None = None) -> None:
    """Model a shape about the origin; `lengths` are its edges, or its radii and height.

    A ring has `segments` of `angle` radians each, which by default close it.
    """
    geometry = pygmsh.occ.Geometry()
    if name == "box":
        geometry.add_box([-edge / 2 for edge in lengths], lengths)
    elif name == "rectangle":
        geometry.add_rectangle([-lengths[0] / 2, -lengths[1] / 2, 0], *lengths)
    elif name == "ellipsoid":
        _add_ellipsoid(geometry, lengths)
    elif name == "ellipse":
        # OpenCASCADE wants the major axis along x.
        disk = geometry.add_disk([0, 0, 0], max(lengths), min(lengths))
        if lengths[1] > lengths[0]:
            geometry.rotate(disk, (0, 0, 0), math.pi / 2, (0, 0, 1))
    elif name == "cylinder":
        radius, height = lengths
        geometry.add_cylinder([0, 0, -height / 2], [0, 0, height], radius)
    else:
        _add_ring(geometry, lengths, segments, angle or 2 * math.pi / segments)


def _add_ellipsoid(geometry: Any, radii: list[float]) -> None:
    if min(radii) == max(radii):
        geometry.add_ball([0, 0, 0], radii[0])
        return
    # Cut into octants: as one face, a flat ellipsoid takes Gmsh minutes and has no exact volume.
    occ, ball = geometry.env, geometry.add_ball([0, 0, 0], 1)
    axes = ((1, 0, 0), (0, 1, 0), (0, 0, 1))
    occ.fragment([ball.dim_tag], [(1, occ.addCircle(0, 0, 0, 1, zAxis=axis)) for axis in axes])
    occ.dilate(occ.getEntities(3), 0, 0, 0, *radii)


def _add_ring(geometry: Any, lengths: list[float], segments: int, angle: float) -> None:
    inner, outer, height = lengths
    base = [0, 0, -height / 2]
    axis = [0, 0, height]
    for k in range(segments):
        (part,) = geometry.boolean_difference(
            geometry.add_cylinder(base, axis, outer, angle),
            geometry.add_cylinder(base, axis, inner),
        )
        geometry.rotate(part, (0, 0, 0), (k - 0.5) * angle, (0, 0, 1))
