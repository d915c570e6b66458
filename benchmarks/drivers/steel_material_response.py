"""magpylib-material-response on the same: `steel_material_response.py PROBLEM CELLS RULE`.

CELLS is their number across the thinnest part, and RULE is "point" or "newell".
"""

import sys
import time

import common
import magpylib as magpy
import numpy as np
from magpylib_material_response.demag import apply_demag
from magpylib_material_response.meshing import mesh_uniform
from steel import PROBLEMS


def errors(cells: int) -> tuple[float, int]:
    model = magpy.Collection()
    for size, centre, susceptibility, Br in problem.parts.values():
        shape = magpy.magnet.Cuboid if len(size) == 3 else magpy.magnet.Cylinder
        part = shape(
            dimension=1e-3 * np.array(size),
            position=1e-3 * np.array(centre),
            polarization=(0, 0, Br),
        )
        part.susceptibility = susceptibility
        # In a linear material, a uniform applied field acts as this polarization does.
        part.polarization += susceptibility * np.array(problem.applied)
        model.add(part)
    solved = apply_demag(mesh_uniform(model, cells), interaction=sys.argv[3])
    B = solved.getB(1e-3 * problem.points)
    return problem.errors(B).max(), 3 * len(solved.sources_all)


problem = PROBLEMS[sys.argv[1]]
errors(1)  # loads what is imported late
start = time.perf_counter()
error, unknowns = errors(int(sys.argv[2]))
common.report_answer("error", error, unknowns, time.perf_counter() - start)
