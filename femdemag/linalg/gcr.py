"""The generalized conjugate residual method, for systems that are not symmetric.

See Eisenstat, Elman and Schultz, SIAM J. Numer. Anal. 20 (1983) 345. It minimises the residual as
GMRES does, but the preconditioner may change from step to step, and the residual is at hand.
"""

from collections.abc import Callable

import numpy as np

from ..base.types import FloatArray
from .sparse import inner

Map = Callable[[FloatArray], FloatArray]


def conjugate_residuals(
    operator: Map,
    precondition: Callable[[FloatArray, FloatArray], FloatArray],
    metric: Map,
    residual: FloatArray,
    excess: Callable[[FloatArray, FloatArray], float],
    limit: int,
) -> tuple[FloatArray, FloatArray, int]:
    """Solve `operator(x) = residual` in at most `limit` steps, for the least r·metric(r).

    `precondition` and `excess` take r and metric(r). The iteration ends once `excess` is at most 1.
    Returns x, what is left of the residual, and the number of steps.
    """
    x = np.zeros(len(residual))
    weighted = metric(residual)
    earlier: list[tuple[FloatArray, FloatArray, FloatArray]] = []
    while len(earlier) < limit and excess(residual, weighted) > 1:
        direction = precondition(residual, weighted)
        image = operator(direction)
        for old_direction, old_image, old_weighted in earlier:
            overlap = inner(old_weighted, image)
            image = image - overlap * old_image
            direction = direction - overlap * old_direction
        weighted_image = metric(image)
        length = np.sqrt(inner(image, weighted_image))
        if not length > 0:
            break
        earlier.append((direction / length, image / length, weighted_image / length))
        step = inner(weighted_image, residual) / length**2
        x += step * direction
        residual = residual - step * image
        weighted = weighted - step * weighted_image
    return x, residual, len(earlier)
