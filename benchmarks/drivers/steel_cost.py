"""A linear solve of a magnet on a plate, in evaluations of `field`: `steel_cost.py UNKNOWNS`."""

import json
import sys
import time

import common
import numpy as np
from steel import PROBLEMS, for_femdemag

import femdemag as fd


def cost(mesh_size: float) -> dict[str, float]:
    magnet, materials, _ = for_femdemag(PROBLEMS["plate"], mesh_size)
    solver = fd.DemagSolver(magnet, order=2)
    M = 1e6 * np.sin(magnet.points / 3)
    solver.field(M)
    field = common.evaluation_seconds(solver.field, M, 9)
    result = {}
    for name, applied in (("first solve", None), ("next solve", (1e4, 0, 0))):
        start = time.perf_counter()
        info = solver.solve(materials, applied).info
        result[name] = (time.perf_counter() - start) / field
    iterations = info["equilibrium"]["iterations"]
    return {"unknowns": info["unknowns"], "field (s)": field, "iterations": iterations, **result}


cost(1.0)  # loads the kernels, those of multigrid too
print(json.dumps(cost(23 / float(sys.argv[1]) ** (1 / 3)) | {"peak_mb": common.peak_mb()}))
