"""How the solver's tolerance is shared out among the steps of a method.

The tolerance bounds the change in H that iterations and compression cause together. It does not
cover the errors that are fixed parts of the discretisation: the far-field rule's and the wall's.
"""

from typing import NamedTuple

import numpy as np

from ..bem.surface import SurfaceSpace
from ..fem.domain import Domain

# An evaluation has two volume solves, and their errors in the energy norm are those of H.
_VOLUME_SHARE = 0.5
# Fredkin and Koehler's two parts, and the terms of the Lanczos series, largely cancel.
_CANCELLING_SHARE = 0.1
# With materials the residual counts many times: behind steel, and within it near saturation. Its
# solves are dear, so small cells tighten it only down to the second share.
_RESIDUAL_SHARES = 0.1, 0.02
# Solvers measure errors over the volume, where small cells hardly count. Cells under a third of
# the mean size tighten the tolerance, by a power fitted to a small body beside a large one.
_FINE_CELL = 3.0
_GRADING_POWER = 1.25
_TIGHTEST_FOR_GRADING = 1e-9
# Errors in boundary values are rough, so the gradient divides them by about a cell's width.
_WIDTH_PER_RADIUS = {1: 1.5, 2: 0.5}
_WIDEST_CELL = 0.1
# The two sides of a body thinner than a fifth of its width nearly cancel.
_THIN_BODY = 5.0
# Hats closer than this many times the sum of their radii are integrated. The far-field rule's error
# falls like the fifth power of this, and is then about 3e-5 of H. Flat cells need more, up to a
# factor at which the near field still fits in memory.
_REACH = {1: 2.3, 2: 1.5}
_REACH_POWER = 0.2
_LARGEST_REACH_FACTOR = 2.5
_SINGLE_PRECISION = 1e-6  # a few times the rounding of a sum in float32


class Tolerances(NamedTuple):
    """Relative tolerances of the steps, and the reach of the near field."""

    volume_solve: float
    cancelling_solve: float
    residual: float
    projection: float
    compression: float
    reach: float

    @property
    def dtype(self) -> type:
        """What holds a potential well enough. Its rounding is rough, as a projection's error is."""
        return (
            np.float32 if min(self.projection, self.compression) > _SINGLE_PRECISION else np.float64
        )


def relative_thickness(domain: Domain, space: SurfaceSpace) -> float:
    """Twice the volume over the area of `space`, over the width of a square of that area."""
    area = float(space.areas.sum())
    return 2 * float(domain.volumes.sum()) / area / area ** (1 / (domain.dim - 1))


def shared_out(tolerance: float, domain: Domain, space: SurfaceSpace) -> Tolerances:
    """The tolerances that keep the change in H below `tolerance`, with hats in `space`."""
    sizes = domain.weights ** (1 / domain.dim)
    grading = min(1.0, _FINE_CELL * sizes.min() / np.average(sizes, weights=domain.weights))
    graded = tolerance * float(grading) ** _GRADING_POWER
    residual = max(_RESIDUAL_SHARES[0] * graded, _RESIDUAL_SHARES[1] * tolerance)
    tolerance = max(graded, min(tolerance, _TIGHTEST_FOR_GRADING))

    cell_width = min(_WIDTH_PER_RADIUS[space.order] * float(np.median(space.radii)), _WIDEST_CELL)
    thickness = 2 * float(domain.volumes.sum() / space.areas.sum())
    thinness = _THIN_BODY * relative_thickness(domain, space)
    flatness = np.average(space.radii, weights=space.masses) / (2 * thickness)
    return Tolerances(
        volume_solve=_VOLUME_SHARE * tolerance,
        cancelling_solve=_CANCELLING_SHARE * tolerance,
        residual=residual,
        projection=max(tolerance * cell_width, 1e-15),  # the limits are those of float64
        compression=max(tolerance * min(cell_width, thinness), 1e-13),
        reach=_REACH[space.order]
        * float(np.clip(flatness**_REACH_POWER, 1, _LARGEST_REACH_FACTOR)),
    )
