"""Render a magnet and its field lines with VTK.

That happens in a child process, because VTK aborts where it finds no OpenGL.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..base import children
from ..base.errors import FemdemagError
from ..base.types import FloatArray, IndexArray

Image = NDArray[np.uint8]  # (rows, columns, 3)
_RENDER_SECONDS = 300


class Scene(NamedTuple):
    """The surface of a magnet of size 1 around the origin, and its field lines."""

    points: FloatArray  # (n, 3)
    triangles: IndexArray  # (k, 3)
    colours: Image  # (k, 3) of the triangles
    lines: list[FloatArray]  # each (steps, 3)
    axis: int  # the camera looks roughly along it


def renderer() -> children.Child:
    """A process for `rendered`, which loads VTK meanwhile."""
    return children.Child(preload=f"{__package__}.scene", OPENBLAS_NUM_THREADS="1")


def rendered(child: children.Child, scene: Scene) -> Image:
    """An image of `scene`, made by a `renderer`."""
    try:
        image = child.call(_render, *scene, seconds=_RENDER_SECONDS)
    except children.CrashError as error:
        cause = f"exit status {error.status}"
    except children.OutOfTimeError as error:
        cause = f"no result in {error}"
    else:
        if np.ptp(image):
            return image.view(np.uint8)  # Matplotlib 3.9 does not know an unpickled dtype
        cause = "a blank image"  # what some versions of VTK give without OpenGL
    raise FemdemagError(
        f"VTK cannot render off screen here ({cause}). It needs OpenGL: on Debian or Ubuntu, "
        "`sudo apt-get install libegl1 libegl-mesa0 libgl1-mesa-dri`. "
        "Or save a .vtu file and open it in ParaView."
    )


def _render(*scene: Any) -> Image:
    from .scene import render

    return render(*scene)
