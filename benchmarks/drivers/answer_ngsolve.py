"""NGSolve from a shape to its energy: `answer_ngsolve.py PROBLEM ORDER SIZE`.

The method is Fredkin-Koehler, on a mesh that is curved to the order of the elements.
"""

import os
import sys
import time

import common
import ngsolve as ng
from netgen import occ
from ngsolve.bem import LaplaceDL


def energy(problem: str, order: int, size: float) -> tuple[float, int]:
    x, y, z = ng.x, ng.y, ng.z
    if problem == "ball":
        shape, M = occ.Sphere((0, 0, 0), 1), z * ng.CF((x, y, z))
    else:
        shape = occ.Box((-0.5, -0.5, -0.5), (0.5, 0.5, 0.5))
        M = ng.CF((x * z, y * z + (y * z) ** 3 / 8, 1))
        M = M / ng.Norm(M)
    shape.faces.name = "surface"
    mesh = ng.Mesh(occ.OCCGeometry(shape).GenerateMesh(maxh=size, curvaturesafety=0.5))
    if problem == "ball":
        mesh.Curve(order)
    space = ng.H1(mesh, order=order, dirichlet="surface")
    u, v = space.TnT()
    dx, ds = ng.dx(bonus_intorder=2), ng.ds(bonus_intorder=2)
    stiffness = ng.BilinearForm(ng.grad(u) * ng.grad(v) * dx).Assemble().mat
    mass = ng.BilinearForm(u * v * ds, check_unused=False).Assemble().mat
    load = ng.LinearForm(M * ng.grad(v) * dx).Assemble().vec
    unpinned = ng.BitArray(space.ndof)
    unpinned.Set()
    unpinned.Clear(0)
    first, second, work = (load.CreateVector() for _ in range(3))
    first.data = stiffness.Inverse(unpinned, inverse="sparsecholesky") * load
    double_layer = (LaplaceDL(u * ds, fmm_minorder=8) * v * ds).mat
    work.data = double_layer * first - 0.5 * (mass * first)
    second.data = mass.Inverse(~space.FreeDofs(), inverse="sparsecholesky") * work
    work.data = stiffness * second
    second.data -= stiffness.Inverse(space.FreeDofs(), inverse="sparsecholesky") * work
    return (ng.InnerProduct(load, first) + ng.InnerProduct(load, second)) / 2, space.ndof


problem, order, size = sys.argv[1], int(sys.argv[2]), float(sys.argv[3])
ng.ngsglobals.msg_level = 0
ng.SetNumThreads(int(os.environ["OMP_NUM_THREADS"]))
with ng.TaskManager():
    energy(problem, 1, 1.0)  # loads the libraries
    start = time.perf_counter()
    result = energy(problem, order, size)
    common.report_answer("energy", *result, time.perf_counter() - start)
