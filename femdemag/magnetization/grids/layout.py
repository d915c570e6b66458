"""Where a grid's M jumps inside a mesh: at vacuum, and at the planes between layers."""

from dataclasses import replace

import numpy as np

from ...base.types import FloatArray, IndexArray, Mask
from ...mesh.mesh import Mesh
from ..forms import centroids
from .grid import Grid, along
from .overlap import coverage

# A finite-difference code leaves a cell empty if its centre is outside the shape. The shape may
# still cover half of such a cell, and a little more where it is concave or faceted.
_STAIRCASE = 0.7
_SURFACE_VACUUM = 0.01  # of the mesh's volume: less, and only at its surface, is a coarse facet
_JUMP = 0.1  # of the largest M: smaller steps between neighbours are interpolated
_LONE_JUMP = 0.3  # the same, where no third cell shows whether M varies smoothly
_UNEXPECTED = 0.75  # a step that differs this much from the next, as in turning 45° per cell
_LAYER_SHARE = 0.8  # of the neighbours across a plane must jump, for it to part two layers
_MAIN_PLANE = 0.25  # of the mesh's section: a plane with this much jump on it is worth following
_FEW_PLANES = 16  # so few that a mesh can follow them all, as around a rectangular hole


class Layout:
    """A grid as it lies in a mesh.

    The empty cells along a staircase edge are only partly inside a mesh of the true shape. They
    take their neighbours' M. Other empty cells in the mesh are vacuum.

    Attributes:
        grid: the given one, with the staircase filled. Cells that are still empty are vacuum.
        coverage: the share of each grid cell in the mesh, if the grid has vacuum or layers.
        planes: for each axis, the indices of the edges that part layers of different M.
    """

    def __init__(self, grid: Grid, mesh: Mesh) -> None:
        self.planes = [_layer_planes(grid, axis) for axis in range(mesh.dim)]
        self.grid = grid
        self.coverage: FloatArray | None = None
        if not grid.filled.all() or any(map(len, self.planes)):
            self.coverage = coverage(grid, mesh)
        if self.coverage is not None and not grid.filled.all():
            self.grid = _without_staircase(grid, self.coverage, mesh)

    def block(self, cells: IndexArray) -> tuple[IndexArray, IndexArray]:
        """(d, k) the first and last indices of the layers that hold the (d, k) grid `cells`."""
        first = np.empty_like(cells)
        last = np.empty_like(cells)
        for axis, planes in enumerate(self.planes):
            bounds = np.array([0, *planes, self.grid.shape[axis]])
            layer = np.searchsorted(planes, cells[axis], side="right")
            first[axis] = bounds[layer]
            last[axis] = bounds[layer + 1] - 1
        return first, last

    def values_at(self, points: FloatArray) -> FloatArray:
        """(k, 3) M at (k, d) points: smooth within each layer, and zero in vacuum."""
        cells = self.grid.cells_at(points)
        values = self.grid.interpolate(points, *self.block(cells))
        return values * self.grid.filled[tuple(cells)][:, None]

    def interfaces(self) -> list[tuple[int, float]]:
        """The axis and the coordinate of the planes that a mesh should follow, largest first."""
        if self.coverage is None:
            return []
        found = []
        for axis, edges in enumerate(self.grid.edges):
            below = along(axis, slice(-1))
            above = along(axis, slice(1, None))
            section = np.minimum(self.coverage[below], self.coverage[above])
            section = np.moveaxis(section, axis, 0)
            jumps = np.moveaxis(self.grid.filled[below] != self.grid.filled[above], axis, 0)
            jumps[self.planes[axis] - 1] = True
            for k in range(len(section)):
                if (area := section[k][jumps[k]].sum()) > 1e-3:
                    found.append((area / section[k].sum(), axis, float(edges[k + 1])))
        found.sort(key=lambda entry: -round(entry[0], 6))
        few = len(found) <= _FEW_PLANES
        return [(axis, at) for share, axis, at in found if few or share >= _MAIN_PLANE]


def _without_staircase(grid: Grid, covered: FloatArray, mesh: Mesh) -> Grid:
    """`grid` with M in the empty cells that the mesh's surface merely cuts through."""
    values = grid.values.copy()
    settled = grid.filled | (covered > _STAIRCASE)
    for _ in range(2):  # the second round reaches cells that touch the shape only at an edge
        _copy_from_inner_neighbours(values, settled, covered)
    grid = replace(grid, values=values)
    vacuum = ~grid.filled
    if not vacuum.any():
        return grid
    volumes = np.abs(mesh.signed_volumes)
    centres = grid.cells_at(centroids(mesh.points, mesh.cells))
    amount = max((covered * grid.volumes)[vacuum].sum(), volumes[vacuum[tuple(centres)]].sum())
    from scipy import ndimage

    near_surface = ndimage.maximum_filter(covered <= _STAIRCASE, size=3, mode="nearest")
    if amount > _SURFACE_VACUUM * volumes.sum() or (vacuum & ~near_surface).any():
        return grid
    nearest = ndimage.distance_transform_edt(vacuum, return_distances=False, return_indices=True)
    return replace(grid, values=values[tuple(nearest)])


def _copy_from_inner_neighbours(values: FloatArray, settled: Mask, covered: FloatArray) -> None:
    """Settle cells in place: each copies the settled neighbour that is most inside the mesh.

    So the rim of an empty layer stays empty, though filled cells lie above and below it.
    """
    from scipy import ndimage

    beside = ndimage.maximum_filter(covered > 0, size=3, mode="nearest")
    cells = np.array(np.nonzero(~settled & beside))
    source = cells.copy()
    best = covered[tuple(cells)] + 1e-3
    for axis, count in enumerate(settled.shape):
        for step in (-1, 1):
            other = cells.copy()
            other[axis] = np.clip(other[axis] + step, 0, count - 1)
            better = settled[tuple(other)] & (covered[tuple(other)] > best)
            best[better] = covered[tuple(other)][better]
            source[:, better] = other[:, better]
    values[tuple(cells)] = values[tuple(source)]
    settled[tuple(cells)] = settled[tuple(source)]


def _layer_planes(grid: Grid, axis: int) -> IndexArray:
    """The edges along `axis` across which M jumps nearly everywhere, and alike from cell to cell.

    A jump is a step that the steps before and after it do not lead one to expect.
    """
    if grid.nodes is not None or grid.shape[axis] < 2:
        return np.empty(0, int)
    values = np.moveaxis(grid.values, axis, 0)
    filled = np.moveaxis(grid.filled, axis, 0)
    largest = np.sqrt(_squares(values).max())
    pairs = filled[1:] & filled[:-1]
    steps = np.diff(values, axis=0) * pairs[..., None]
    sizes = np.sqrt(_squares(steps))
    counts = pairs.reshape(len(pairs), -1).sum(axis=1)
    large = (sizes > _JUMP * largest).reshape(len(pairs), -1).sum(axis=1)
    planes = []
    for k in np.flatnonzero((counts > 0) & (large >= _LAYER_SHARE * counts)).tolist():
        jumps = sizes[k] > _JUMP * largest
        alone = np.ones_like(jumps)
        for other in {max(k - 1, 0), min(k + 1, len(pairs) - 1)} - {k}:
            jumps &= _squares(steps[k] - steps[other]) > (_UNEXPECTED * sizes[k]) ** 2
            alone &= ~pairs[other]
        jumps &= ~alone | (sizes[k] > _LONE_JUMP * largest)
        if jumps.sum() >= _LAYER_SHARE * counts[k] and _is_coherent(steps[k], pairs[k]):
            planes.append(k + 1)
    return np.array(planes, int)


def _is_coherent(steps: FloatArray, pairs: Mask) -> bool:
    """Whether the `steps` across a plane resemble their neighbours in it, unlike noise."""
    change = 0.0
    size = 0.0
    for axis in range(pairs.ndim):
        below = along(axis, slice(-1))
        above = along(axis, slice(1, None))
        both = pairs[below] & pairs[above]
        change += _squares(np.diff(steps, axis=axis))[both].sum()
        size += (_squares(steps[below]) + _squares(steps[above]))[both].sum()
    return change <= 0.3 * size  # the ratio is 1 for noise


def _squares(vectors: FloatArray) -> FloatArray:
    return np.einsum("...i,...i->...", vectors, vectors)
