"""femdemag from a shape to its energy: `answer_femdemag.py PROBLEM ORDER SIZE`."""

import sys
import time

import common
import states

import femdemag as fd


def energy(problem: str, order: int, size: float) -> tuple[float, int]:
    ball = problem == "ball"
    magnet = fd.shapes.sphere(1.0, size) if ball else fd.shapes.box(1.0, size)
    solver = fd.DemagSolver(magnet, **({"order": 2} if order == 2 else {}))
    solution = solver.solve(states.dipolar if ball else states.flower)
    return solution.energy / fd.MU0, solution.info.get("unknowns", len(magnet.points))


problem, order, size = sys.argv[1], int(sys.argv[2]), float(sys.argv[3])
energy(problem, order, 0.2)  # loads the kernels
start = time.perf_counter()
result = energy(problem, order, size)
common.report_answer("energy", *result, time.perf_counter() - start)
