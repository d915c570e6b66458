"""How far a probe's field and a force are from those of the true magnet.

Both come from the charges of the discrete M, so they err only by the M that the mesh lacks: its
slivers, and what interpolation loses. The field of that M is computed. As it is only an estimate,
each sliver and each cell also counts as an independent random dipole, which covers the places where
the computed field happens to vanish.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..base.compilation import kernel, thread_map
from ..base.types import FloatArray, IndexArray, Mask
from ..base.vectors import dot, minus, plus, row, times
from ..bem.charges import Simplices
from ..bem.patches import nearest, patch_of
from ..bem.tree import MAX_DEPTH, Tree, build_tree
from ..bem.treecode import Sources, sources_of
from ..fem import bernstein
from ..fem.domain import Domain, weighted_counts
from ..fem.space import padded
from ..mesh import topology
from .lost import LostM
from .slivers import Slivers

_CAUTION = 1.6  # so much farther out, the tree code's own error is a hundred times smaller
_ROUNDING = 1e-10  # of the field: what the closed forms lose at the distances where they are used
_CAP_HEIGHT = 0.02  # of a face's size: flat enough for a dipole layer, and far above rounding
_SKIN = 2.5  # a sliver is at most this many times as thick as its mean
_NEAREST_FACES = 6  # by their centres; the nearest face is among them
_SOFTENING = 0.7  # of its size: how near a random dipole can seem to be
_INSET = 0.2  # a sliver's dipole lies this far from its face towards the centre of its cell
_STEP = 0.01  # of a cell's size, for the derivative of H
_RIPPLE_PEAK = 2.5  # the largest value of what a cell loses of M, over its root mean square


class _Dipoles(NamedTuple):
    """Per dipole: its cell, place and moment, the size of its random part, and its extent."""

    cells: IndexArray
    places: FloatArray
    moments: FloatArray
    doubts: FloatArray
    sizes: FloatArray


class ErrorBars:
    """The errors that follow from the `lost` part of M and from the `slivers`."""

    def __init__(self, domain: Domain, lost: LostM, slivers: Slivers) -> None:
        self._domain = domain
        self._lost = lost
        self._slivers = slivers
        self._faces = np.flatnonzero(slivers.doubtful_moments)

    def field_error(self, x: FloatArray, sources: Sources) -> FloatArray:
        """(k,) at points (k, 3), where `sources` give the field."""
        H = sources.at(x)[:, 1:]
        parts = [sources.at(x, _CAUTION)[:, 1:] - H, _ROUNDING * H]
        parts += [lacking.at(x)[:, 1:] for lacking in self._lacking_sources]
        return np.linalg.norm(parts, axis=2).sum(axis=0) + self._noise(x) + self.skin(x)

    def force_error(self, chosen: Mask, sources_on: Callable[[Mask], Sources]) -> FloatArray:
        """(m,) each cell's share of the error of the force over µ0 on the `chosen` cells.

        `sources_on` gives the sources of some cells.
        """
        dipoles = self._dipoles
        pulls = np.zeros((len(dipoles.cells), 3))
        # What a dipole outside the part does to it is the opposite of what the part does to that.
        for side, sign in ((chosen, 1.0), (~chosen, -1.0)):
            own = np.flatnonzero(side[dipoles.cells])
            if not len(own):
                continue
            others = sources_on(~side)
            directions = dipoles.moments[own] + 1e-300
            directions /= np.abs(directions).max(axis=1, keepdims=True)
            directions /= np.linalg.norm(directions, axis=1, keepdims=True)
            directions[:, self._domain.dim :] = 0
            steps = _STEP * dipoles.sizes[own, None]
            ahead = others.at(dipoles.places[own] + steps * directions)[:, 1:]
            behind = others.at(dipoles.places[own] - steps * directions)[:, 1:]
            pulls[own] = sign * (ahead - behind) / (2 * steps)
        strengths = np.linalg.norm(dipoles.moments, axis=1)
        sizes = np.linalg.norm(pulls, axis=1)
        total = np.linalg.norm(strengths @ pulls) + np.linalg.norm(dipoles.doubts * sizes)
        shares = weighted_counts(dipoles.cells, (strengths + dipoles.doubts) * sizes, len(chosen))
        return total * shares / (shares.sum() or 1.0)

    def blame(self, x: FloatArray) -> FloatArray:
        """(m,) how much each cell's dipoles can add to the field at the point `x` (3,)."""
        dipoles = self._dipoles
        squared = ((dipoles.places - x) ** 2).sum(axis=1) + (_SOFTENING * dipoles.sizes) ** 2
        strengths = np.linalg.norm(dipoles.moments, axis=1) + dipoles.doubts
        fields = strengths / squared ** (self._domain.dim / 2)
        return weighted_counts(dipoles.cells, fields, len(self._domain.cells))

    @cached_property
    def _lacking_sources(self) -> list[Sources]:
        domain = self._domain
        found = [Sources(domain.resolution, self._caps().charged())]
        if self._lost.linear.any():
            found.append(sources_of(domain, self._lost.field(domain)))
        return found

    def _caps(self) -> Simplices:
        """The faces of a flat pyramid on each face, with the moment of its sliver."""
        dim = self._domain.dim
        slivers = self._slivers
        faces = self._faces
        base = self._domain.points3[slivers.skeleton.faces[faces]]
        heights = _CAP_HEIGHT * slivers.areas[faces] ** (1 / (dim - 1))
        apex = base.mean(axis=1) + heights[:, None] * slivers.normals[faces]
        # In 2D the normal lies to the right of a segment, so the apex goes first.
        corners = np.hstack([base, apex[:, None]] if dim == 3 else [apex[:, None], base[:, ::-1]])
        points = corners.reshape(-1, 3)
        cells = np.arange(len(points)).reshape(-1, dim + 1)
        sides: IndexArray = cells[:, topology.FACES[dim + 1]].reshape(-1, dim)
        normals, areas = topology.normals_and_areas(points[:, :dim], sides)
        M = slivers.moments[faces] / (heights * slivers.areas[faces] / dim)[:, None]
        sigma = (M.repeat(dim + 1, axis=0) * padded(normals)).sum(axis=1)
        if self._domain.space.order == 2:  # so that no kernel of order 1 has to be compiled
            controls = bernstein.elevated(points[sides])
            points = controls.reshape(-1, 3)
            sides = np.arange(len(points)).reshape(controls.shape[:2])
        density = sigma[:, None, None].repeat(sides.shape[1], axis=1)
        return Simplices(points, sides, np.zeros(len(sides), bool), dim, areas, density, False)

    @cached_property
    def _dipoles(self) -> _Dipoles:
        domain = self._domain
        space = domain.space
        slivers = self._slivers
        faces = self._faces
        owners = slivers.skeleton.inner_cells[faces]
        middles = bernstein.evaluated(self._face_controls, np.full((1, domain.dim), 1 / domain.dim))
        places = (1 - _INSET) * middles[:, 0] + _INSET * space.centres(owners)
        moments = slivers.moments[faces]
        doubts = slivers.doubtful_moments[faces]
        sizes = slivers.areas[faces] ** (1 / (domain.dim - 1))
        on_faces = _Dipoles(owners, places, moments, doubts, sizes)

        cells = np.flatnonzero(self._lost.ripple)
        volumes = space.volumes[cells]
        moments = volumes[:, None] * self._lost.linear[cells].mean(axis=1)
        doubts = _RIPPLE_PEAK * volumes * self._lost.ripple[cells]
        in_cells = _Dipoles(
            cells, space.centres(cells), moments, doubts, volumes ** (1 / domain.dim)
        )
        parts: list[Any] = [np.concatenate(pair) for pair in zip(on_faces, in_cells, strict=True)]
        return _Dipoles(*parts)

    @cached_property
    def _face_controls(self) -> FloatArray:
        """(j, b, 3) the control points of order 2 of the faces that have a sliver."""
        controls = self._domain.space.controls[self._slivers.skeleton.dofs[self._faces]]
        return controls if self._domain.space.order == 2 else bernstein.elevated(controls)

    def _noise(self, x: FloatArray) -> FloatArray:
        """(k,) twice the root mean square field of the random dipoles."""
        dipoles = self._dipoles
        if not len(dipoles.cells):
            return np.zeros(len(x))
        dim = self._domain.dim
        tree = build_tree(dipoles.places, 16)
        table = np.column_stack(
            [dipoles.places, dipoles.doubts**2, (_SOFTENING * dipoles.sizes) ** 2]
        )
        table = table[tree.order]
        running = np.append(0.0, np.cumsum(table[:, 3]))
        totals = running[tree.stop] - running[tree.start]

        def squares(part: slice) -> FloatArray:
            return _square_sums(tree, table, totals, x[part], dim)

        sums = np.concatenate([[], *thread_map(squares, topology.chunks(len(x), 1024))])
        return 2 * np.sqrt(dim - 1) * np.sqrt(sums) / (2 * math.pi * (dim - 1))

    def skin(self, x: FloatArray) -> FloatArray:
        """(k,) the jump of M, at the points that may lie on the wrong side of a face."""
        controls = self._face_controls
        if not len(controls):
            return np.zeros(len(x))
        from scipy.spatial import KDTree

        ranks = list(range(1, min(_NEAREST_FACES, len(controls)) + 1))
        near = KDTree(controls.mean(axis=1)).query(np.clip(x, -4, 4), ranks)[1]
        dofs = np.arange(controls.size // 3, dtype=np.int32).reshape(controls.shape[:2])
        distances = _distances(controls.reshape(-1, 3), dofs, self._domain.dim, near, x)
        faces = self._faces[near]
        within = (
            distances
            < _SKIN * np.maximum(np.abs(self._slivers.thickness), self._slivers.doubt)[faces]
        )
        return (within * np.linalg.norm(self._slivers.jumps[faces], axis=2)).max(axis=1)


@kernel
def _distances(
    controls: FloatArray, dofs: IndexArray, dim: int, faces: IndexArray, x: FloatArray
) -> FloatArray:
    """From each of the points `x` to the faces in its row of `faces`."""
    distances = np.empty(faces.shape)
    for p in range(len(x)):
        for j in range(faces.shape[1]):
            patch = patch_of(controls, dofs, faces[p, j], dim)
            distances[p, j] = nearest(patch, row(x, p))[2]
    return distances


@kernel
def _square_sums(
    tree: Tree, table: FloatArray, totals: FloatArray, x: FloatArray, dim: int
) -> FloatArray:
    """Σ w / (r² + s²)^d over the rows (x, y, z, w, s²) of `table`, to about a third."""
    sums = np.zeros(len(x))
    stack = np.empty(MAX_DEPTH, np.int64)
    for p in range(len(x)):
        stack[0] = 0
        depth = 1
        while depth:
            depth -= 1
            c = stack[depth]
            half = times(0.5, minus(row(tree.high, c), row(tree.low, c)))
            r = minus(row(x, p), plus(row(tree.low, c), 1.0, half))
            if dot(r, r) > 25 * (dot(half, half) + table[tree.start[c], 4]):
                sums[p] += totals[c] / dot(r, r) ** dim
            elif tree.child[c]:
                stack[depth] = tree.child[c]
                stack[depth + 1] = tree.child[c] + 1
                depth += 2
            else:
                for k in range(tree.start[c], tree.stop[c]):
                    r = minus(row(x, p), row(table, k))
                    sums[p] += table[k, 3] / (dot(r, r) + table[k, 4]) ** dim
    return sums
