"""Whenever a line arrives, time `field`, and `fields` per M: `serve_femdemag.py CASE`."""

import sys
import time

import common
import numpy as np

from femdemag import DemagSolver, Magnet

points, cells, M = common.load()
solver = DemagSolver(Magnet(points, cells))
solver.field(M)
turns = np.linalg.qr(np.random.default_rng(1).normal(size=(16, 3, 3)))[0]
many = np.einsum("ij,kjl->kil", M, turns, order="C")
for _ in sys.stdin:
    one = common.evaluation_seconds(solver.field, M, count=10)
    start = time.perf_counter()
    solver.fields(many)
    print(one, (time.perf_counter() - start) / len(many), flush=True)
