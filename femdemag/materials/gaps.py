"""Narrow gaps between steel faces, across which the field is that of a plate capacitor."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..base.types import FloatArray, IndexArray, Mask
from ..fem import bernstein
from ..fem.quadrature import simplex_rule
from .layers import Layers

_WIDEST = 1.0  # in sizes of a face: the mesh itself resolves a wider gap
_NARROWEST = 1e-4  # the same: parts that touch without sharing nodes are taken to be this far apart
_CANDIDATES = 12  # faces nearest to a point in the gap; the one across it is among them
_OPPOSITE = -0.7  # the largest cosine between the normals of two faces across a gap
_OVERHANG = 0.05  # of a face: so far beyond its edge a point still lies across from it


class Gaps(NamedTuple):
    """Pairs of points across a gap. Each gap is listed from both sides.

    Attributes:
        faces: (p, 2) the faces of the layers that they lie on.
        hats: (p, 2, d) their barycentric coordinates there.
        widths, areas: (p,) their distance, and the area that each pair stands for.
    """

    faces: IndexArray
    hats: FloatArray
    widths: FloatArray
    areas: FloatArray


def gaps_between(layers: Layers, steel: Mask) -> Gaps:
    """Those between the `layers` of the (m,) `steel` cells."""
    domain = layers.domain
    dim = domain.dim
    beyond = domain.twins[layers.numbers]
    covered = (beyond >= 0) & steel[beyond // (dim + 1)]
    free = np.flatnonzero(steel[layers.faces.inner_cells] & ~covered)
    if not len(free):
        return Gaps(np.empty((0, 2), int), np.empty((0, 2, dim)), np.empty(0), np.empty(0))
    controls = domain.space.controls[layers.faces.dofs[free]]
    normals = layers.faces.area_vectors[free] / layers.areas[free, None]
    sizes = layers.areas[free] ** (1 / (dim - 1))
    centres = controls[:, :dim].mean(axis=1)
    ranks = list(range(1, min(_CANDIDATES, len(free)) + 1))
    near = KDTree(centres).query(centres + _WIDEST / 2 * sizes[:, None] * normals, ranks)[1]
    facing = np.einsum("ki,kji->kj", normals, normals[near]) < _OPPOSITE
    own, rank = np.nonzero(facing)
    other = near[own, rank]

    points, weights = simplex_rule(dim, 2)
    x = bernstein.evaluated(controls[own], points)
    edges = controls[other, 1:dim] - controls[other, :1]
    along = (x - controls[other, :1]) @ np.linalg.pinv(edges)
    hats = np.concatenate([1 - along.sum(axis=2, keepdims=True), along], axis=2)
    widths = np.einsum("kqi,ki->kq", bernstein.evaluated(controls[other], hats) - x, normals[own])
    widths /= sizes[own, None]
    inside = hats.min(axis=2)
    pair, point = np.nonzero((inside > -_OVERHANG) & (widths > -_NARROWEST) & (widths < _WIDEST))
    best = np.argsort(-inside[pair, point], kind="stable")
    best = best[np.unique((own[pair] * len(points) + point)[best], return_index=True)[1]]
    pair = pair[best]
    point = point[best]
    return Gaps(
        free[np.column_stack([own[pair], other[pair]])],
        np.stack([points[point], hats[pair, point]], axis=1),
        np.maximum(widths[pair, point], _NARROWEST) * sizes[own[pair]],
        layers.areas[free[own[pair]]] * weights[point],
    )
