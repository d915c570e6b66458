"""A graded, conforming mesh of the air between a magnet and the walls of a box."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from .. import topology
from ..checks import Array
from ..compiled import thread_map
from ..errors import EmbeddingError, InputError, MeshingError, log
from ..fem.domain import Domain, padded
from ..integrals.elements import winding_number
from .air_shells import AirShells
from .process import run_job

_HXT, _DELAUNAY = 10, 1
_STEEPEST = 0.4


class AirMesh(NamedTuple):
    """`points` start with those of the magnet; `cells` are the air's; `wall` marks box nodes."""

    points: Array
    cells: Array
    wall: Array


class AirSizes:
    """The wanted edge length in the air: that of the nearest surface, growing with distance.

    The growth is in proportion to the mesh size over the size of the body, so that the air refines
    with the magnet and the error keeps its order.
    """

    def __init__(
        self, domain: Domain, points: Array, faces: Array, gap: float, rough: bool
    ) -> None:
        dim = domain.dim
        areas = np.linalg.norm(topology.area_vectors(points, faces), axis=1)
        lengths = np.linalg.norm(points[faces] - points[np.roll(faces, 1, axis=1)], axis=2).mean(1)
        self.local = np.bincount(faces.ravel(), lengths.repeat(dim)) / np.bincount(faces.ravel())
        bodies = domain.bodies[domain.on_surface]
        owner = bodies[faces[:, 0]]
        self._mean = (np.bincount(owner, areas * lengths) / np.bincount(owner, areas))[bodies]
        volumes = np.bincount(domain.bodies, domain.weights)
        radii = (volumes / (np.pi * (dim + 1) / 3)) ** (1 / dim)
        # Errors pile up across a wide gap, so there sizes must grow more slowly.
        growth = 2.0 if rough else 1.1 - 0.5 * np.minimum(gap / radii[bodies], 1)
        self._slope = np.minimum(growth * self._mean / radii[bodies], _STEEPEST)
        self.tree = KDTree(points)

    def at(self, x: Array) -> tuple[Array, Array, Array]:
        """At (k, d) points: the size, the distance, and the distance that doubles the size."""
        distance, node = self.tree.query(x, eps=0.02)
        near = self.local[node]
        # Away from a locally refined spot, sizes soon return to those of its body.
        start = np.maximum(near, np.minimum(self._mean[node], near + _STEEPEST * distance))
        return start + self._slope[node] * distance, distance, near / self._slope[node]


def embed(domain: Domain, points: Array, half_widths: Array, rough: bool) -> AirMesh:
    """Mesh the air around `domain`, placed at `points` in the box ±`half_widths`.

    `rough` air is coarser, for methods whose model error hides the mesh's.
    """
    skin = points[domain.on_surface]
    faces = (np.cumsum(domain.on_surface, dtype=np.int32) - 1)[domain.surface]
    gap = float((half_widths - np.abs(skin).max(axis=0)).min())
    sizes = AirSizes(domain, skin, faces, gap, rough)
    if len(sizes.tree.query_pairs(1e-9 * sizes.local.min(), output_type="ndarray")):
        raise EmbeddingError(
            "Bodies touch without sharing their nodes, which leaves no room for air between them. "
            "Join the nodes, or use the method 'garcia-cervera-roma'."
        )
    shells = AirShells(padded(skin), faces)
    seeds = _seeds(sizes, padded(skin), faces, half_widths)
    arguments = {
        "points": padded(skin),
        "shells": shells.shells,
        "spaces": shells.spaces,
        "half_widths": half_widths,
        "wall_sizes": _wall_sizes(sizes, half_widths, gap),
        "seeds": np.column_stack([seeds, [shells.space_of(seed[:3]) for seed in seeds]]),
    }
    for algorithm in (_HXT, _DELAUNAY)[: domain.dim - 1]:  # HXT is faster, and fails more often
        try:
            timeout = 30 + 2e-3 * (len(points) + 5 * len(skin))
            new, cells = run_job("air_job.fill", {**arguments, "algorithm": algorithm}, timeout)
            numbers = np.append(
                np.flatnonzero(domain.on_surface), len(points) + np.arange(len(new))
            )
            return _checked(
                domain, np.vstack([points, new]), numbers.astype(np.int32)[cells], half_widths
            )
        except (MeshingError, InputError) as error:
            log.debug("Air mesh with Gmsh's algorithm %d: %s", algorithm, error)
            reason = str(error)
    raise EmbeddingError(
        f"The air around the magnet could not be meshed. {reason} "
        "The method 'garcia-cervera-roma' needs no air."
    )


def _wall_sizes(sizes: AirSizes, half_widths: Array, gap: float) -> Array:
    """A grid over the box whose outer layer holds the mesh sizes on the wall."""
    counts = np.clip(4 * half_widths / gap, 3, 128).astype(int)
    axes = [np.linspace(-w, w, n) for w, n in zip(half_widths, counts, strict=True)]
    on_wall = np.ones(counts, bool)
    on_wall[(slice(1, -1),) * len(axes)] = False
    places = np.column_stack([x[i] for x, i in zip(axes, np.nonzero(on_wall), strict=True)])
    grid = np.zeros(counts)
    grid[on_wall] = sizes.at(places)[0]
    grid[~on_wall] = grid.max()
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
    missing = box - np.abs(volumes).sum() - domain.volumes.sum()
    if abs(missing) > 1e-9 * box or not np.abs(volumes).all():
        raise MeshingError("The air and the magnet do not add up to the box.")
    cells = topology.oriented(cells, volumes)
    free = topology.face_nodes(cells, np.flatnonzero(topology.face_twins(cells) < 0))
    wall = (np.abs(points) / half_widths).max(axis=1) > 1 - 1e-10
    inner = [np.sort(faces, axis=1) for faces in (free[~wall[free].all(axis=1)], domain.surface)]
    airs, magnets = (faces[np.lexsort(faces.T)] for faces in inner)
    if not np.array_equal(airs, magnets):
        raise MeshingError("The air does not match the faces of the magnet.")
    return AirMesh(points, cells, wall)
