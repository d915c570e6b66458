"""NGSolve: Fredkin-Koehler with a Galerkin double layer by multipoles, and sparse Cholesky."""

import os
import time

import common
import netgen.meshing
import ngsolve as ng
import numpy as np
from ngsolve.bem import LaplaceDL


def surface(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    cells = np.where(
        common.signed_volumes(points, cells)[:, None] < 0, cells[:, [1, 0, 2, 3]], cells
    )
    faces = cells[:, [[0, 2, 1], [0, 1, 3], [0, 3, 2], [1, 2, 3]]].reshape(-1, 3)
    _, first, counts = np.unique(np.sort(faces), axis=0, return_index=True, return_counts=True)
    return faces[first[counts == 1]]


def prepare(points: np.ndarray, cells: np.ndarray) -> common.Field:
    raw = netgen.meshing.Mesh(dim=3)
    raw.AddPoints(np.ascontiguousarray(points))
    for dim, name, nodes in ((3, "magnet", cells), (2, "surface", surface(points, cells))):
        raw.AddElements(
            dim=dim, index=raw.AddRegion(name, dim=dim), data=nodes.astype(np.int32), base=0
        )
    mesh = ng.Mesh(raw)
    scalars, vectors = ng.H1(mesh, order=1, dirichlet="surface"), ng.VectorH1(mesh, order=1)
    u, v = scalars.TnT()
    stiffness = ng.BilinearForm(ng.grad(u) * ng.grad(v) * ng.dx).Assemble().mat
    divergence = ng.BilinearForm(vectors.TrialFunction() * ng.grad(v) * ng.dx).Assemble().mat
    mass = ng.BilinearForm(u * v * ng.ds, check_unused=False).Assemble().mat
    unpinned = ng.BitArray(scalars.ndof)
    unpinned.Set()
    unpinned.Clear(0)
    neumann = stiffness.Inverse(unpinned, inverse="sparsecholesky")
    dirichlet = stiffness.Inverse(scalars.FreeDofs(), inverse="sparsecholesky")
    projection = mass.Inverse(~scalars.FreeDofs(), inverse="sparsecholesky")
    # Order 6 is as accurate on these cases as the default 20, and faster.
    double_layer = (LaplaceDL(u * ng.ds, fmm_minorder=6) * v * ng.ds).mat
    m = ng.GridFunction(vectors).vec
    h, (work, first, second) = m.CreateVector(), (stiffness.CreateColVector() for _ in range(3))
    weights = common.node_volumes(points, cells)[:, None]

    def field(M: np.ndarray) -> np.ndarray:
        m.FV().NumPy()[:] = M.T.ravel()
        work.data = divergence * m
        first.data = neumann * work
        work.data = double_layer * first - 0.5 * (mass * first)
        second.data = projection * work
        work.data = stiffness * second
        second.data -= dirichlet * work
        work.data = first + second
        h.data = divergence.T * work
        return -h.FV().NumPy().reshape(3, -1).T / weights

    return field


points, cells, M = common.load()
ng.ngsglobals.msg_level = 0
ng.SetNumThreads(int(os.environ["OMP_NUM_THREADS"]))
with ng.TaskManager():
    start = time.perf_counter()
    field = prepare(points, cells)
    H = field(M)
    setup = time.perf_counter() - start
    common.report("ngsolve", setup, common.evaluation_seconds(field, M), H)
