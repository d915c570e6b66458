"""Model disc.step and plate.step (mm): python meshes/make_disc_and_plate.py"""

import re
from pathlib import Path

import gmsh

# They touch in the plane z = 0, so that moving the disc along z by a length opens that gap.
MODELS = {
    "disc": lambda occ: occ.addCylinder(0, 0, 0, 0, 0, 5, 5),
    "plate": lambda occ: occ.addBox(-20, -20, -6, 40, 40, 6),
}

if __name__ == "__main__":
    gmsh.initialize()
    for name, model in MODELS.items():
        target = Path(__file__).with_name(f"{name}.step")
        gmsh.clear()
        model(gmsh.model.occ)
        gmsh.model.occ.synchronize()
        gmsh.write(str(target))
        # Gmsh writes no names, so replace the one that OpenCASCADE makes up for the product.
        text = re.sub(r"'Open CASCADE STEP translator \S+ \d+'", repr(name), target.read_text())
        target.write_text(text)
    gmsh.finalize()
