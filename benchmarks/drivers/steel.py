"""Four problems with linear steel, and their fields. The tests use them too.

The fields are those of the validation of magpylib-material-response (BSD-3-Clause), which were
computed with NGSolve at orders 3 to 5 and are good to 1e-4. Lengths are in mm.
"""

from typing import NamedTuple

import numpy as np


class Part(NamedTuple):
    """A box with the edges `size`, or a cylinder along z of that diameter and length.

    `Br` is its remanence along z, in T.
    """

    size: tuple[float, ...]
    centre: tuple[float, float, float]
    susceptibility: float
    Br: float = 0.0


class Problem(NamedTuple):
    """Parts, an applied µ0 H in T, and rows of a point and the parts' own B there in mT."""

    parts: dict[str, Part]
    applied: tuple[float, float, float]
    rows: list[tuple[float, ...]]

    @property
    def points(self) -> np.ndarray:
        return np.array(self.rows)[:, :3]

    @property
    def B(self) -> np.ndarray:
        """(k, 3) in T."""
        return 1e-3 * np.array(self.rows)[:, 3:]

    def errors(self, B: np.ndarray) -> np.ndarray:
        """(k,) the relative errors of a `B` in T that leaves out the applied field."""
        return np.linalg.norm(B - self.B, axis=1) / np.linalg.norm(self.B, axis=1)


PROBLEMS = {
    "cube": Problem(
        {"steel": Part((10, 10, 10), (0, 0, 0), 1000)},
        (0, 0, 0.01),
        [
            (0, 0, 6, 0, 0, 6.319281),
            (2, 0, 6, 0.518216, 0, 6.700651),
            (4, 0, 6, 2.599063, 0, 8.149515),
            (0, 0, 30, 0, 0, 0.2057769),
        ],
    ),
    "cylinder": Problem(
        {"steel": Part((10, 10), (0, 0, 0), 1000)},
        (0.01, 0, 0),
        [
            (4, 0, 6, -3.849829, 0, 10.389512),
            (6, 0, 3, 9.875929, 0, 1.096239),
            (0, 0, 50, -0.0160446, 0, 0),
            (50, 0, 0, 0.0313471, 0, 0),
        ],
    ),
    "sheet": Problem(
        {
            "magnet": Part((6, 6, 6), (0, 0, 0), 0, 1.3),
            "steel": Part((24, 24, 1), (0, 0, 6.5), 1000),
        },
        (0, 0, 0),
        [
            (0, 0, 9, 0, 0, 5.528365),
            (6, 0, 9, 0.771062, 0, 5.794763),
            (12, 0, 9, 5.971757, 0, 6.456378),
        ],
    ),
    "plate": Problem(
        {
            "steel": Part((20, 20, 5), (0, 0, 0), 1000),
            "magnet": Part((6, 6, 4), (2, 1, 4.5), 0.05, 1.2),
        },
        (0, 0, 0),
        [
            (2.5, 1.5, 7, 39.55593, 39.81012, 449.8502),
            (2.5, 1.5, 7.5, 35.80383, 36.06575, 371.30861),
            (2.5, 1.5, 8.5, 25.19534, 25.46219, 245.726),
            (2.5, 1.5, 11.5, 6.25297, 6.48569, 77.26184),
            (7.5, 1, 3, 14.73394, -0.02633, -102.51913),
            (7.5, 1, 3.5, 29.93631, -0.05767, -100.18475),
            (7.5, 1, 4.5, 61.42949, -0.11372, -89.47899),
            (7.5, 1, 7.5, 99.50096, -0.20557, -0.39102),
            (0, 0, -3, 0.071598, 0.035663, 4.658007),
            (0, 0, -3.5, 0.052794, 0.026408, 4.60629),
            (0, 0, -4.5, 0.022893, 0.011635, 4.466567),
            (0, 0, -7.5, -0.029494, -0.014332, 3.809883),
            (10.5, 3, 0, -14.66377, -0.00815, -1.3332),
            (11, 3, 0, -13.75605, 0.00506, -2.45621),
            (12, 3, 0, -11.12522, 0.00581, -3.84548),
            (15, 3, 0, -4.88389, -0.08442, -3.82889),
        ],
    ),
}


def for_femdemag(problem: Problem, mesh_size: float | None = None) -> tuple:
    """The magnet, its materials and the applied field."""
    import femdemag as fd

    shapes = {}
    materials = {}
    for name, (size, centre, susceptibility, Br) in problem.parts.items():
        lengths = (size,) if len(size) == 3 else (size[0] / 2, size[1])
        shape = fd.shapes.box if len(size) == 3 else fd.shapes.cylinder
        shapes[name] = shape(*lengths, mesh_size, "mm", centre)
        mu_r = 1 + susceptibility
        materials[name] = fd.PermanentMagnet(Br, (0, 0, 1), mu_r) if Br else fd.SoftMagnet(mu_r)
    applied = np.divide(problem.applied, fd.MU0)
    if len(shapes) == 1:
        return shapes["steel"], materials["steel"], applied
    return fd.combine(shapes, mesh_size), materials, applied
