"""Model horseshoe.step (mm): python meshes/make_horseshoe.py"""

import math
import re
from pathlib import Path

import gmsh

INNER, OUTER, LEG, THICKNESS = 10.0, 20.0, 30.0, 10.0
NAMES = ("north", "south", "yoke")
TARGET = Path(__file__).with_name("horseshoe.step")


def model() -> None:
    """Two legs along y, on a half ring below y = 0, in the order of NAMES."""
    occ, bottom = gmsh.model.occ, -THICKNESS / 2
    occ.addBox(INNER, 0, bottom, OUTER - INNER, LEG, THICKNESS)
    occ.addBox(-OUTER, 0, bottom, OUTER - INNER, LEG, THICKNESS)
    disk = occ.addCylinder(0, 0, bottom, 0, 0, THICKNESS, OUTER, angle=math.pi)
    bore = occ.addCylinder(0, 0, bottom, 0, 0, THICKNESS, INNER, angle=math.pi)
    yoke, _ = occ.cut([(3, disk)], [(3, bore)])
    occ.rotate(yoke, 0, 0, 0, 0, 0, 1, math.pi)
    occ.synchronize()


def named(text: str) -> str:
    """Gmsh writes no names, so replace those that OpenCASCADE makes up for the products."""
    return re.sub(
        r"'Open CASCADE STEP translator \S+ \d+(?:\.(\d+))?'",
        lambda match: repr(NAMES[int(match[1]) - 1] if match[1] else "horseshoe"),
        text,
    )


if __name__ == "__main__":
    gmsh.initialize()
    model()
    gmsh.write(str(TARGET))
    gmsh.finalize()
    TARGET.write_text(named(TARGET.read_text()))
