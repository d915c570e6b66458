"""A graded, conforming mesh of the air between a magnet and the walls of a box."""

import itertools
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...base.compilation import thread_map
from ...base.errors import EmbeddingError, InputError, MeshingError, log
from ...base.types import Array
from ...bem.panels import winding_number
from ...fem.domain import Domain
from ...fem.space import padded
from ...mesh import topology
from ...mesh.ordering import morton_order
from ..process import StoppedError, run_job
from .shells import AirShells

_STEEPEST = 0.4  # the fastest growth of the edge length with distance that keeps cells well shaped
_LATTICE = 1e-4  # of the shortest edge: far above rounding, and far below the mesh's own error
_SLIM = 16  # the longest edge squared over the area; 2.3 for an equilateral triangle
_FEW = 0.01  # the share of slim triangles that HXT copes with


class AirMesh(NamedTuple):
    """`points` start with the magnet's nodes; `cells` are the air's; `wall` marks box nodes."""

    points: Array
    cells: Array
    wall: Array


class Skin(NamedTuple):
    """The magnet's surface as Gmsh gets it: `nodes` of the domain, their `points`, and `faces`."""

    nodes: Array
    points: Array
    faces: Array


class AirSizes:
    """The wanted edge length in the air: that of the nearest surface, growing with distance.

    The growth is in proportion to the mesh size over the size of the body, so that the air refines
    with the magnet and the error keeps its order.
    """

    def __init__(self, domain: Domain, skin: Skin, gap: float, rough: bool) -> None:
        dim, (nodes, points, faces) = domain.dim, skin
        areas = np.linalg.norm(topology.area_vectors(points, faces), axis=1)
        lengths = np.linalg.norm(points[faces] - points[np.roll(faces, 1, axis=1)], axis=2).mean(1)
        self._local = np.bincount(faces.ravel(), lengths.repeat(dim)) / np.bincount(faces.ravel())
        bodies = domain.bodies[nodes]
        owner = bodies[faces[:, 0]]
        self._mean = (np.bincount(owner, areas * lengths) / np.bincount(owner, areas))[bodies]
        volumes = np.bincount(domain.bodies, domain.weights)
        # Between the radii of the balls with its volume and with its volume per area.
        bulk = (volumes / (np.pi * (dim + 1) / 3)) ** (1 / dim)
        radii = steady(np.sqrt(bulk * dim * volumes / np.bincount(owner, areas)))[bodies]
        # Errors pile up across a wide gap, so there sizes must grow more slowly.
        growth = 1.2 if rough else 2.0 - 1.3 * np.minimum(gap / steady(bulk)[bodies], 1)
        self._slope = np.minimum(growth * self._mean / radii, _STEEPEST)
        from scipy.spatial import KDTree

        self._tree = KDTree(points)

    def at(self, x: Array) -> tuple[Array, Array, Array]:
        """At (k, d) points: the size, the distance, and the distance that doubles the size."""
        distance, node = self._tree.query(x, eps=0.02)
        near = self._local[node]
        # Away from a locally refined spot, sizes soon return to those of its body.
        start = np.maximum(near, np.minimum(self._mean[node], near + _STEEPEST * distance))
        return start + self._slope[node] * distance, distance, near / self._slope[node]


def steady(lengths: ArrayLike) -> Array:
    """`lengths` rounded to about 1 %, so that rounding errors in them do not reach Gmsh."""
    return np.exp(np.round(np.log(lengths), 2))


def embed(domain: Domain, points: Array, half_widths: Array, rough: bool) -> AirMesh:
    """Mesh the air around `domain`, placed at `points` in the box ±`half_widths`.

    `rough` air is coarser, for methods whose model error hides the mesh's. Raises EmbeddingError
    if this magnet can have no air, and another MeshingError if Gmsh runs out of time.
    """
    from scipy.spatial import KDTree

    if len(KDTree(points[domain.on_surface]).query_pairs(domain.resolution, output_type="ndarray")):
        raise EmbeddingError(
            "Bodies touch without sharing their nodes, which leaves no room for air between them. "
            "Join the nodes, or use the method 'garcia-cervera-roma'."
        )
    # The last bit of a coordinate can change all of Gmsh's mesh. With the air's copy of the
    # surface on a lattice, a magnet gets the same air in any unit, place and numbering.
    edges = np.linalg.norm(points[domain.surface] - points[np.roll(domain.surface, 1, 1)], axis=2)
    lattice = 2.0 ** np.round(np.log2(_LATTICE * edges.min()))
    attempts = [("HXT", lattice), ("Delaunay", lattice), ("Delaunay", 2.0**-52)]
    areas = np.linalg.norm(topology.area_vectors(points, domain.surface), axis=1)
    # HXT is three times as fast, but fails more often, and seldom converges on slim triangles.
    if domain.dim == 2 or np.mean(edges.max(axis=1) ** 2 > _SLIM * areas) > _FEW:
        del attempts[0]
    for algorithm, step in attempts:
        try:
            snapped, widths = (np.round(x / step) * step + 0.0 for x in (points, half_widths))
            return _attempt(domain, snapped, widths, rough, algorithm)
        except StoppedError as error:
            raise StoppedError(
                f"The air around the magnet was not meshed. {error} "
                "The method 'garcia-cervera-roma' needs no air."
            ) from None
        except (MeshingError, InputError) as error:
            log.debug("Air mesh with Gmsh's algorithm %s: %s", algorithm, error)
            reason = str(error)
    raise EmbeddingError(
        f"The air around the magnet could not be meshed. {reason} "
        "The method 'garcia-cervera-roma' needs no air."
    )


def on_wall(points: Array, half_widths: Array) -> Array:
    """(k,) whether each of the (k, d) `points` lies on the wall of the box ±`half_widths`."""
    return (np.abs(points) / half_widths).max(axis=1) > 1 - 1e-10


def _skin(domain: Domain, points: Array) -> Skin:
    """The surface in an order that depends on its shape alone."""
    nodes = np.flatnonzero(domain.on_surface)
    nodes = nodes[morton_order(points[nodes])]
    number = np.zeros(len(points), np.int32)
    number[nodes] = np.arange(len(nodes))
    faces = number[domain.surface]
    if domain.dim == 3:
        faces = np.take_along_axis(faces, (faces.argmin(axis=1)[:, None] + np.arange(3)) % 3, 1)
    return Skin(nodes, points[nodes], faces[np.lexsort(faces.T[::-1])])


def _attempt(
    domain: Domain, points: Array, half_widths: Array, rough: bool, algorithm: str
) -> AirMesh:
    skin = _skin(domain, points)
    gap = float((half_widths - np.abs(skin.points).max(axis=0)).min())
    sizes, skin3 = AirSizes(domain, skin, gap, rough), padded(skin.points)
    shells = AirShells(skin3, skin.faces)
    seeds = _seeds(sizes, skin3, skin.faces, half_widths)
    arguments = {
        "points": skin3,
        "shells": shells.shells,
        "spaces": shells.spaces,
        "half_widths": half_widths,
        "wall_sizes": _wall_sizes(sizes, half_widths, gap),
        "seeds": np.column_stack([seeds, [shells.space_of(seed[:3]) for seed in seeds]]),
        "hxt": algorithm == "HXT",
    }
    timeout = 120 + 4e-3 * (len(points) + 5 * len(skin3))
    new, cells = run_job("air.mesh_air", arguments, timeout)
    numbers = np.append(skin.nodes, len(points) + np.arange(len(new))).astype(np.int32)
    return _checked(domain, np.vstack([points, new]), numbers[cells], half_widths)


def _wall_sizes(sizes: AirSizes, half_widths: Array, gap: float) -> Array:
    """A grid over the box whose outer layer holds the mesh sizes on the wall."""
    counts = np.clip(4 * half_widths / gap, 3, 128).astype(int)
    axes = [np.linspace(-w, w, n) for w, n in zip(half_widths, counts, strict=True)]
    outer = np.ones(counts, bool)
    outer[(slice(1, -1),) * len(axes)] = False
    places = np.column_stack([x[i] for x, i in zip(axes, np.nonzero(outer), strict=True)])
    grid = np.zeros(counts)
    grid[outer] = sizes.at(places)[0]
    grid[~outer] = grid.max()
    return grid


def _seeds(sizes: AirSizes, points: Array, faces: Array, half_widths: Array) -> Array:
    """(k, 4) points of the air with their sizes, as far apart as they are from the magnet.

    Without them, Gmsh would fill a bore or a cavity with cells as small as the magnet's.
    """
    dim = len(half_widths)
    children = np.array(list(itertools.product((-1, 1), repeat=dim)))
    centres, half = np.zeros((1, dim)), float(half_widths.max())
    found = []
    while len(centres):
        size, distance, doubling = sizes.at(centres)
        room = (half_widths - np.abs(centres)).min(axis=1)
        # Close to the magnet the sizes hardly differ from those of its surface.
        worthwhile = (half > 0.4 * doubling) & (half > size)
        split = (distance < 2.5 * half) & worthwhile & (room > -half)
        keep = ~split & (np.minimum(distance, room) > 1.2 * size) & (distance > 0.3 * doubling)
        found.append(np.column_stack([padded(centres[keep]), size[keep]]))
        half /= 2
        centres = (centres[split, None] + half * children).reshape(-1, dim)
    seeds = np.concatenate(found)
    inside = thread_map(lambda seed: winding_number(points, faces, seed), seeds)
    return seeds[np.abs(inside) < 0.5]


def _checked(domain: Domain, points: Array, cells: Array, half_widths: Array) -> AirMesh:
    """Gmsh can leave a hole or alter a face without a word, so trust nothing."""
    volumes = topology.signed_volumes(points, cells)
    box = float(np.prod(2 * half_widths))
    areas = topology.area_vectors(points, domain.surface)
    missing = (
        box - np.abs(volumes).sum() - (areas * points[domain.surface[:, 0]]).sum() / domain.dim
    )
    if abs(missing) > 1e-9 * box or not np.abs(volumes).all():
        raise MeshingError("The air and the magnet do not add up to the box.")
    cells = topology.oriented(cells, volumes)
    free = topology.face_nodes(cells, np.flatnonzero(topology.face_twins(cells) < 0))
    wall = on_wall(points, half_widths)
    inner = [np.sort(faces, axis=1) for faces in (free[~wall[free].all(axis=1)], domain.surface)]
    airs, magnets = (faces[np.lexsort(faces.T)] for faces in inner)
    if not np.array_equal(airs, magnets):
        raise MeshingError("The air does not match the faces of the magnet.")
    # A cell with four corners in one plane holds no air, and its stiffness would stall the solver.
    solid = np.abs(volumes) > 1e-9 * topology.longest_edges(points, cells) ** domain.dim
    return AirMesh(points, cells[solid], wall)
