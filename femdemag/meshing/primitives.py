"""The built-in shapes, modelled with pygmsh. Runs in the child process."""

import math
from typing import Any

import gmsh
import numpy as np
import pygmsh


def add_shape(name: str, lengths: list[float], segments: int) -> None:
    """Model a shape about the origin; `lengths` are its edges, or its radii and height."""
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
        _add_ring(geometry, lengths, segments)


def _add_ellipsoid(geometry: Any, radii: list[float]) -> None:
    if min(radii) == max(radii):
        geometry.add_ball([0, 0, 0], radii[0])
    else:
        geometry.add_ellipsoid([0, 0, 0], radii)


def _add_ring(geometry: Any, lengths: list[float], segments: int) -> None:
    inner, outer, height = lengths
    base, axis, angle = [0, 0, -height / 2], [0, 0, height], 2 * math.pi / segments
    for k in range(segments):
        (part,) = geometry.boolean_difference(
            geometry.add_cylinder(base, axis, outer, angle),
            geometry.add_cylinder(base, axis, inner),
        )
        geometry.rotate(part, (0, 0, 0), (k - 0.5) * angle, (0, 0, 1))


def mesh(name: str, lengths: list[float], segments: int, size: float) -> Any:
    add_shape(name, lengths, segments)
    gmsh.model.occ.removeAllDuplicates()
    gmsh.model.occ.synchronize()
    dim = gmsh.model.getDimension()
    gmsh.option.setNumber("Mesh.MeshSizeMin", size)
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    gmsh.option.setNumber("Mesh.Algorithm3D", 10)
    gmsh.model.mesh.generate(dim)
    tags, xyz, _ = gmsh.model.mesh.getNodes()
    points = np.zeros((tags.max() + 1, 3))
    points[tags] = xyz.reshape(-1, 3)
    parts = [gmsh.model.mesh.getElements(*e)[2][0] for e in gmsh.model.getEntities(dim)]
    used, cells = np.unique(np.concatenate(parts).astype(int), return_inverse=True)
    regions = np.repeat(np.arange(len(parts)) + 1, [len(p) // (dim + 1) for p in parts])
    return points[used, :dim], cells.reshape(-1, dim + 1), regions
