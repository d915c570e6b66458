"""femdemag from shapes to the field beside steel: `steel_femdemag.py PROBLEM CELLS`.

CELLS is their number across 10 mm, or "default" for the default mesh.
"""

import sys
import time

import common
from steel import PROBLEMS, for_femdemag

import femdemag as fd


def errors(size: float | None) -> tuple[float, int]:
    magnet, materials, applied = for_femdemag(problem, size)
    solution = fd.DemagSolver(magnet, order=2).solve(materials, applied)
    B = solution.flux_density_at(problem.points) - problem.applied
    return problem.errors(B).max(), solution.info["unknowns"]


problem = PROBLEMS[sys.argv[1]]
errors(5.0)  # loads the kernels
start = time.perf_counter()
error, unknowns = errors(None if sys.argv[2] == "default" else 10 / float(sys.argv[2]))
common.report_answer("error", error, unknowns, time.perf_counter() - start)
