"""Potential and field of charged faces and cells at any points.

This is the tree code of Barnes and Hut, Nature 324 (1986) 446, with multipoles of high order.
Elements near a point are integrated one by one (elements.py).
"""

import math
from typing import Any

import numpy as np

from ..base.compilation import kernel, thread_map
from ..base.types import ComplexArray, FloatArray, IndexArray, Mask
from ..base.vectors import dot, minus, plus, row, times
from ..fem import bernstein
from ..fem.cell_field import CellField
from ..fem.domain import Domain
from ..fem.quadrature import simplex_rule
from ..mesh.ordering import morton_order
from ..mesh.topology import chunks
from . import curved
from .charges import Simplices, cell_charges, face_charges
from .elements import Elements, add_cell, add_face, collect, corner, gauss_charges, is_face
from .multipoles import BATCH, TERMS, add_charge, add_shifted, evaluate_2d, evaluate_3d
from .tree import MAX_DEPTH, Tree, build_tree, cluster_maxima

# A cluster is far from this many radii on, where its field is right to about 1e-6. Cells carry
# less charge than faces, so they may be nearer.
_FAR_FROM_FACES = 2.5
_FAR_FROM_CELLS = 2.0
_GAUSS_BEYOND = 2.3  # the same for the Gauss points of one tetrahedron
_FACES_PER_LEAF = 6
_CELLS_PER_LEAF = 16
_CLUSTERS_PER_PIECE = 512


def sources_of(domain: Domain, M: CellField, chosen: Mask | None = None) -> "Sources":
    """What gives u and H of M on the `chosen` cells, or on all, at any point."""
    return Sources(
        domain.resolution, face_charges(domain, M, chosen), cell_charges(domain, M, chosen)
    )


class Sources:
    """Charges on `faces` and in `cells` over the same points. Distances below `tiny` are zero.

    Faces alone may carry three densities, called channels, that are constant where they are flat.
    """

    def __init__(self, tiny: float, faces: Simplices, cells: Simplices | None = None) -> None:
        self._tiny = tiny
        dim = faces.corners
        order = 1 if faces.dofs.shape[1] == dim else 2
        parts = [faces] if cells is None else [faces, cells]
        count = sum(len(part.dofs) for part in parts)
        self._empty = not count
        self._channels = channels = faces.density.shape[2]
        self._rules = curved.rules_for(dim, field=False) if order == 2 else None
        self._field_rules = curved.rules_for(dim, field=True) if order == 2 else None
        if self._empty:
            return
        dofs = np.full((count, bernstein.function_count(dim + 1, order)), -1, np.int32)
        density = np.zeros((count, channels, max(faces.dofs.shape[1], 4)))
        centres = np.empty((count, 3))
        for part, rows in zip(parts, np.split(np.arange(count), [len(faces.dofs)]), strict=False):
            dofs[rows, : part.dofs.shape[1]] = part.dofs
            density[rows, :, : part.density.shape[1]] = part.density.transpose(0, 2, 1)
            centres[rows] = sum(part.points[own] for own in part.dofs.T) / part.dofs.shape[1]
        leaf = _FACES_PER_LEAF if count == len(faces.dofs) else _CELLS_PER_LEAF
        self._tree = tree = build_tree(centres, leaf)
        self._elements = Elements(
            faces.points,
            dim,
            dofs[tree.order],
            np.concatenate([part.curved for part in parts])[tree.order],
            density[tree.order],
            simplex_rule(dim, 9 if dim == 3 else 21),
            simplex_rule(dim + 1, 5 if dim == 3 else 11),
            np.ascontiguousarray(bernstein.face_functions(dim + 1, order)),
            _GAUSS_BEYOND,
        )
        self._centres, radii = _spheres(self._elements, tree)
        factors = np.where(dofs[:, -1] < 0, _FAR_FROM_FACES, _FAR_FROM_CELLS)
        self._reach = radii * cluster_maxima(tree, factors)
        self._moments = np.zeros((len(tree.child), channels, TERMS), complex)
        # Clusters are numbered level by level, and each level needs only the one below.
        levels = [0, 1]
        while children := 2 * int(np.count_nonzero(tree.child[levels[-2] : levels[-1]])):
            levels.append(levels[-1] + children)
        for first, last in zip(levels[-2::-1], levels[:0:-1], strict=True):
            pieces = 1 + (last - first) // _CLUSTERS_PER_PIECE
            thread_map(self._expand, np.array_split(np.arange(first, last), pieces))

    def _expand(self, clusters: IndexArray) -> None:
        _expand(self._elements, self._tree, self._centres, self._rules, self._moments, clusters)

    def at(self, x: FloatArray, caution: float = 1.0) -> FloatArray:
        """(k, 4) u, Hx, Hy, Hz at points (k, 3).

        `caution` multiplies the distances from which approximations are used.
        """
        return self._at(x, caution, self._field_rules)

    def potentials_at(self, x: FloatArray) -> FloatArray:
        """(k, channels) u alone, which takes fewer points on a curved face."""
        result = self._at(x, 1.0, self._rules)
        return result[:, :1] if self._channels == 1 else result[:, 1:]

    def _at(self, x: FloatArray, caution: float, face_rules: curved.Rules | None) -> FloatArray:
        result = np.zeros((len(x), 4))
        if self._empty or not len(x):
            return result
        order = morton_order(x)
        elements = self._elements._replace(gauss_beyond=caution * _GAUSS_BEYOND)
        reach = caution * self._reach

        def fill(part: slice) -> None:
            result[order[part]] = _evaluate(
                elements, self._tree, self._centres, reach, self._moments, x[order[part]],
                self._tiny, face_rules, self._rules,
            )  # fmt: skip

        thread_map(fill, chunks(len(x), BATCH))
        return result


@kernel
def _spheres(e: Elements, tree: Tree) -> tuple[FloatArray, FloatArray]:
    """The centre and the radius of each cluster. A simplex lies within its control points."""
    centres = np.empty((len(tree.child), 3))
    radii = np.zeros(len(tree.child))
    for c in range(len(radii)):
        centre = times(0.5, plus(row(tree.low, c), 1.0, row(tree.high, c)))
        centres[c, 0], centres[c, 1], centres[c, 2] = centre
        for k in range(tree.start[c], tree.stop[c]):
            for j in range(e.face_functions.shape[1] if is_face(e, k) else e.dofs.shape[1]):
                arm = minus(corner(e, k, j), centre)
                radii[c] = max(radii[c], dot(arm, arm))
        radii[c] = math.sqrt(radii[c])
    return centres, radii


@kernel
def _expand(
    e: Elements,
    tree: Tree,
    centres: FloatArray,
    rules: curved.Rules | None,
    moments: ComplexArray,
    clusters: IndexArray,
) -> None:
    charges = np.empty((len(e.face_rule[1]) + len(e.cell_rule[1]), 4))
    for c in clusters:
        centre = row(centres, c)
        for channel in range(moments.shape[1]):
            own = moments[c, channel]
            if tree.child[c]:
                for child in range(tree.child[c], tree.child[c] + 2):
                    offset = minus(row(centres, child), centre)
                    add_shifted(own, moments[child, channel], offset, e.dim)
                continue
            for k in range(tree.start[c], tree.stop[c]):
                for g in range(gauss_charges(e, k, channel, rules, charges)):
                    add_charge(own, minus(row(charges, g), centre), charges[g, 3], e.dim)


@kernel
def _evaluate(
    e: Elements,
    tree: Tree,
    centres: FloatArray,
    reach: FloatArray,
    moments: ComplexArray,
    x: FloatArray,
    tiny: float,
    face_rules: curved.Rules | None,
    cell_rules: curved.Rules | None,
) -> FloatArray:
    """Walk the tree once for all of `x`; each cluster passes its near points to its children."""
    result = np.zeros((len(x), 4))
    work = np.empty(12 * BATCH)
    table = curved.new_table()
    far = np.empty(BATCH, np.int64)
    near = np.empty((MAX_DEPTH, BATCH), np.int64)
    counts = np.empty(MAX_DEPTH, np.int64)
    for p in range(len(x)):
        near[0, p] = p
    counts[0] = len(x)
    stack = np.zeros((2 * MAX_DEPTH, 2), np.int64)
    depth = 1
    while depth:
        depth -= 1
        c = stack[depth, 0]
        level = stack[depth, 1]
        distant: Any = np.int64(0)  # for a literal, the callees would be compiled twice
        close = 0
        for i in range(counts[level]):
            p = near[level, i]
            r = minus(row(x, p), row(centres, c))
            if dot(r, r) > reach[c] ** 2:
                work[distant], work[BATCH + distant], work[2 * BATCH + distant] = r
                far[distant] = p
                distant += 1
            else:
                near[level + 1, close] = p
                close += 1
        counts[level + 1] = close
        if distant:
            if e.dim == 3:
                evaluate_3d(moments[c], distant, work)
            else:
                evaluate_2d(moments[c], distant, work)
            collect(work, far[:distant], result)
        if close and tree.child[c]:
            for child in range(tree.child[c], tree.child[c] + 2):
                stack[depth, 0] = child
                stack[depth, 1] = level + 1
                depth += 1
        elif close:
            chosen = near[level + 1, :close]
            for k in range(tree.start[c], tree.stop[c]):
                if is_face(e, k):
                    add_face(e, k, x, chosen, tiny, face_rules, table, result)
                else:
                    add_cell(e, k, x, chosen, tiny, cell_rules, table, work, far, result)
    return result
