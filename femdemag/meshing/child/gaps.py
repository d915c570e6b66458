"""Find the narrow curved gaps between solids, as around a rotor. Runs in the child process.

The flat facets of a hollow face stand off it by their sagitta, h²κ/8 for an edge h and a curvature
κ. Where that is more than the gap to another solid, the two meshes cross. Lengths are Gmsh's.
"""

import math
from contextlib import suppress

import gmsh
import numpy as np

from ...base.types import FloatArray
from .model import Model

_SAGITTA_PER_GAP = 0.5  # leaves room for edges that Gmsh makes 1.4 times as long as asked
_CONTACT = 1e-6  # of a face's width: faces nearer than this touch, and no mesh parts them

_Entity = tuple[int, int]


def sizes_at_gaps(model: Model) -> dict[_Entity, float]:
    """For each face (in 2D, curve) that bends around another solid, the size that clears it."""
    faces = model.faces()
    boxes = np.array([gmsh.model.getBoundingBox(*face) for face in faces])
    solids = [set(gmsh.model.getAdjacencies(*face)[0].tolist()) for face in faces]
    corners = [set(gmsh.model.getBoundary([face], False, False, True)) for face in faces]
    found: dict[_Entity, float] = {}
    for i, face in enumerate(faces):
        if len(solids[i]) > 1 or gmsh.model.getType(*face) in ("Line", "Plane"):
            continue
        # Facets stay in their face's box, so they can only meet what reaches into that.
        near = ((boxes[:, :3] <= boxes[i, 3:]) & (boxes[:, 3:] >= boxes[i, :3])).all(axis=1)
        width = float((boxes[i, 3:] - boxes[i, :3]).max())
        for j in np.flatnonzero(near):
            if not solids[i] & solids[j] and not corners[i] & corners[j]:
                with suppress(Exception):  # Gmsh reports every failure as a plain Exception
                    found[face] = min(_clearing(face, faces[j], width), found.get(face, math.inf))
    return found


def _clearing(face: _Entity, other: _Entity, width: float) -> float:
    """The size at which the facets of `face` stay clear of `other`, where the two are nearest."""
    gap, *ends = gmsh.model.occ.getDistance(*face, *other)
    if gap < _CONTACT * width:
        return math.inf
    here, there = np.reshape(ends, (2, 3))
    curvature = _curvature(face, here, (there - here) / gap)
    return math.sqrt(8 * _SAGITTA_PER_GAP * gap / curvature) if curvature > 0 else math.inf


def _curvature(face: _Entity, point: FloatArray, direction: FloatArray) -> float:
    """The most that a parameter line of `face` bends towards `direction` at `point`."""
    place = gmsh.model.getParametrization(*face, point)
    speeds = (gmsh.model.getDerivative(*face, place).reshape(-1, 3) ** 2).sum(axis=1)
    bends = gmsh.model.getSecondDerivative(*face, place).reshape(-1, 3)[: face[0]] @ direction
    regular = speeds > 1e-12 * speeds.max()  # at a pole, one derivative vanishes
    return float((bends[regular] / speeds[regular]).max())
