"""Structured meshes for tests, made without Gmsh."""

import numpy as np
import skfem

import femdemag as fd


def block(size=1.0, divisions=4, centre=0.0, dim=3):
    """Points and cells of a box; `size`, `divisions` and `centre` are numbers or one per axis."""
    sizes, counts, centres = (np.broadcast_to(x, dim) for x in (size, divisions, centre))
    axes = [
        np.linspace(c - s / 2, c + s / 2, n + 1)
        for s, n, c in zip(sizes, counts, centres, strict=True)
    ]
    mesh = (skfem.MeshTet if dim == 3 else skfem.MeshTri).init_tensor(*axes)
    return mesh.p.T.copy(), mesh.t.T.copy()


def assembly(*parts, unit="m"):
    """One magnet of several (points, cells), as regions 1, 2, ... that share no nodes."""
    offsets = np.cumsum([0] + [len(points) for points, _ in parts])
    cells = [cells + offset for (_, cells), offset in zip(parts, offsets, strict=False)]
    regions = np.repeat(np.arange(len(parts)) + 1, [len(c) for c in cells])
    return fd.Magnet(np.vstack([points for points, _ in parts]), np.vstack(cells), regions, unit)


def carved(keep, size=1.0, divisions=8, dim=3):
    """The cells of a block whose centres satisfy `keep`; what it returns is their region."""
    points, cells = block(size, divisions, dim=dim)
    regions = np.asarray(keep(points[cells].mean(axis=1)), int)
    used, cells = np.unique(cells[regions > 0], return_inverse=True)
    return fd.Magnet(points[used], cells.reshape(-1, dim + 1), regions[regions > 0])


def relative(value, reference):
    return np.linalg.norm(np.subtract(value, reference)) / np.linalg.norm(reference)
