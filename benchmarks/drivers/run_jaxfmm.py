"""jaxfmm: multipoles over the cells' charges, in float32. Its set-up includes compilation."""

import time

import common
import jax.numpy as jnp
import numpy as np
from jaxfmm.apps.mag import plan_strayfield

points, cells, M = common.load()
start = time.perf_counter()
plan = plan_strayfield(
    jnp.asarray(points), jnp.asarray(cells), jnp.ones(len(cells)), err_tol=None, verbose=False
)


def field(M: np.ndarray) -> np.ndarray:
    return np.asarray(plan(jnp.asarray(M)))


H = field(M)
setup = time.perf_counter() - start
common.report("jaxfmm", setup, common.evaluation_seconds(field, M), H.astype(float))
