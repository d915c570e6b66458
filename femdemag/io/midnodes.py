"""The curved edges of a file's cells of second or higher order.

Formats number the nodes on edges in many ways, and converters often keep the wrong one. All put
them right after the corners, though. So their order is found from where they lie, once for each
block, and cells that share an edge must then agree on its midpoint.
"""

from collections.abc import Iterator

import numpy as np

from ..base.types import FloatArray, IndexArray
from ..mesh import topology
from ..mesh.curves import Curves, curves_through
from .data import CORNERS
from .split import FACES

_SAMPLE = 500  # cells of a block that decide its order
_AGREEMENT = 1e-2  # of an edge's length: copies of one node differ by a file's rounding at most
_NEWTON_STEPS = 5  # enough for a plane face to give a diagonal that is straight within rounding
_DAMPING = 1e-12  # keeps a step finite on a collapsed face
_POLYGONS = {
    **FACES,
    "triangle": ([0, 1, 2],),
    "quad": ([0, 1, 2, 3],),
    "tetra": ([0, 1, 2], [0, 1, 3], [1, 2, 3], [0, 2, 3]),
}
_BODY_DIAGONALS = np.array([[0, 6], [1, 7], [2, 4], [3, 5]])
_SQUARE = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])  # the parameters of a face's corners

Edges = tuple[IndexArray, FloatArray]  # (k, 2) nodes and (k, d) bulges


class UnusableNodesError(Exception):
    """The further nodes of some cells do not tell the shape of their edges."""


def curves_of_blocks(blocks: list[tuple[str, IndexArray]], points: FloatArray) -> Curves | None:
    """The curves of cells of higher order, and of all diagonals along which they may be split.

    A negative node stands for a straight edge.
    """
    sides: list[Edges] = []
    faces: list[Edges] = []
    bodies: list[Edges] = []
    for kind, nodes in blocks:
        if nodes.max() >= len(points):
            raise UnusableNodesError("some of their nodes do not exist")
        pairs = _pairs(kind)
        columns = _edge_columns(nodes, points, pairs)
        for part in topology.chunks(len(nodes)):
            cells = nodes[part]
            bulges = _bulges(cells, points, pairs, columns)
            given = (cells[:, columns] >= 0).all(axis=2)
            sides.append((cells[:, pairs][given], bulges[given]))
            faces += _face_diagonals(kind, cells, points, bulges, columns.shape[1] == 1)
            if kind == "hexahedron":  # the centre of a serendipity cell
                centres = bulges.sum(axis=1).repeat(len(_BODY_DIAGONALS), axis=0) / 4
                bodies.append((cells[:, _BODY_DIAGONALS].reshape(-1, 2), centres))
    edges, bulges = map(np.concatenate, zip(*sides, *faces, *bodies, strict=True))
    lengths = np.linalg.norm(points[edges[:, 1]] - points[edges[:, 0]], axis=1)
    # In a collapsed cell a diagonal can be an edge too. The first entry counts.
    _, first, same = np.unique(topology.edge_keys(edges), return_index=True, return_inverse=True)
    own = np.flatnonzero(lengths[: sum(len(part[0]) for part in sides)] > 0)
    gaps = np.linalg.norm(bulges[own] - bulges[first[same[own]]], axis=1)
    near = np.linalg.norm(bulges[own], axis=1) < lengths[own]
    if not (near & (gaps < _AGREEMENT * lengths[own])).all():
        raise UnusableNodesError("their further nodes do not fit their edges")
    first = first[lengths[first] > 0]
    return curves_through(points, edges[first], points[edges[first]].mean(axis=1) + bulges[first])


def _pairs(kind: str) -> IndexArray:
    """(e, 2) the corners of each edge, the lower first."""
    rims = [np.column_stack([face, np.roll(face, -1)]) for face in _POLYGONS[kind]]
    return np.unique(np.sort(np.concatenate(rims), axis=1), axis=0)


def _matched(places: FloatArray, nodes: IndexArray, points: FloatArray) -> tuple[IndexArray, float]:
    """The column of (k, c) `nodes` for each of the (k, t, d) `places`, and their mean misfit.

    Least squares are blind to a shift that all nodes share, such as the bulge of a thin shell.
    """
    squares = ((places[:, :, None] - points[nodes][:, None]) ** 2).sum(axis=3)
    squares = np.where(nodes[:, None] < 0, 0, squares)
    if not np.isfinite(squares).all():
        raise UnusableNodesError("some of their nodes have no coordinates")
    largest = squares.max(axis=(1, 2), keepdims=True)
    costs = (squares / np.where(largest > 0, largest, 1)).mean(axis=0)
    from scipy.optimize import linear_sum_assignment

    rows, columns = linear_sum_assignment(costs)
    return columns, float(costs[rows, columns].mean())


def _sample(nodes: IndexArray) -> IndexArray:
    """Cells from all over a block, and some that have each of its nodes."""
    spread = np.linspace(0, len(nodes) - 1, min(len(nodes), _SAMPLE)).astype(int)
    return nodes[np.union1d(spread, (nodes >= 0).argmax(axis=0))]


def _edge_columns(nodes: IndexArray, points: FloatArray, pairs: IndexArray) -> IndexArray:
    """(e, order - 1) the columns of the nodes along each edge, for the order that fits best."""
    corners = int(pairs.max()) + 1
    cells = _sample(nodes)
    start = points[cells[:, pairs[:, :1]]]
    chords = points[cells[:, pairs[:, 1:]]] - start
    fits = []
    for inner in range(1, (nodes.shape[1] - corners) // len(pairs) + 1):
        places = start + chords * np.linspace(0, 1, inner + 2)[1:-1, None]
        places = places.reshape(len(cells), -1, points.shape[1])
        columns, misfit = _matched(places, cells[:, corners:][:, : places.shape[1]], points)
        fits.append((misfit, corners + columns.reshape(-1, inner)))
    if not fits:
        raise UnusableNodesError("they do not have a node on every edge")
    return min(fits, key=lambda fit: fit[0])[1]


def _bulges(
    cells: IndexArray, points: FloatArray, pairs: IndexArray, columns: IndexArray
) -> FloatArray:
    """(k, e, d) those of the polynomials through the equally spaced nodes of each edge."""
    along = cells[:, np.column_stack([pairs[:, 0], columns, pairs[:, 1]])]
    places = np.linspace(-1, 1, along.shape[2])
    weights = np.linalg.inv(np.vander(places))[-1]  # Lagrange's polynomials at 0
    offsets = points[along] - points[cells[:, pairs]].mean(axis=2, keepdims=True)
    return np.where((along < 0).any(axis=2, keepdims=True), 0, weights @ offsets)


def _face_diagonals(
    kind: str, cells: IndexArray, points: FloatArray, bulges: FloatArray, quadratic: bool
) -> Iterator[Edges]:
    """Both diagonals of each quadrilateral face, from the (k, e, d) `bulges` of the edges."""
    quads = [face for face in _POLYGONS[kind] if len(face) == 4]
    row_of = {frozenset(pair): row for row, pair in enumerate(_pairs(kind).tolist())}
    rims = [[row_of[frozenset((q[k], q[(k + 1) % 4]))] for k in range(4)] for q in quads]
    if not quads:
        return
    corners = points[cells[:, quads]]
    centres = corners.mean(axis=2) + bulges[:, rims].sum(axis=2) / 2
    lifts = np.zeros_like(centres)
    further = cells[:, CORNERS[kind] + len(row_of) :]
    if quadratic and further.shape[1] >= len(quads) and further.min() >= 0:
        columns = _matched(centres[:_SAMPLE], further[:_SAMPLE], points)[0]
        lifts = points[further[:, columns]] - centres
    for face, (quad, rim) in enumerate(zip(quads, rims, strict=True)):
        for ends in ([0, 2], [1, 3]):
            offsets = corners[:, face] - corners[:, face, ends].mean(axis=1, keepdims=True)
            yield cells[:, quad][:, ends], _above_origin(offsets, bulges[:, rim], lifts[:, face])


def _above_origin(corners: FloatArray, bulges: FloatArray, lifts: FloatArray) -> FloatArray:
    """(k, d) the points of biquadratic faces where the bilinear ones are nearest to the origin.

    They have (k, 4, d) `corners` and `bulges`, and centres (k, d) `lifts` off the serendipity one.
    """
    mean = corners.mean(axis=1)
    axes = _SQUARE.T @ corners / 4
    twist = _SQUARE.prod(axis=1) @ corners / 4
    at = np.zeros((len(corners), 2))

    def bilinear() -> FloatArray:
        return mean + np.einsum("ki,kid->kd", at, axes) + at.prod(axis=1)[:, None] * twist

    for _ in range(_NEWTON_STEPS):
        slopes = axes + at[:, ::-1, None] * twist[:, None]
        metric = slopes @ slopes.transpose(0, 2, 1)
        damping = _DAMPING * np.trace(metric, axis1=1, axis2=2) + np.finfo(float).tiny
        metric += damping[:, None, None] * np.eye(2)
        at = np.clip(at - np.linalg.solve(metric, slopes @ bilinear()[..., None])[..., 0], -1, 1)
    u, v = at.T
    across = np.array([1 - v, 1 + u, 1 + v, 1 - u]) / 2
    along = 1 - np.array([u, v, u, v]) ** 2
    bubble = along[0] * along[1]
    return bilinear() + np.einsum("ek,ked->kd", across * along, bulges) + bubble[:, None] * lifts
