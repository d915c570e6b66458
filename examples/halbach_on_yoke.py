"""A row of five N42SH cubes in a Halbach pattern, with and without a steel yoke under it."""

import numpy as np
from _figures import parser, save
from matplotlib.figure import Figure

import femdemag as fd

EDGE = 10.0  # mm
DIRECTIONS = [(0, 0, -1), (1, 0, 0), (0, 0, 1), (-1, 0, 0), (0, 0, -1)]  # the strong side is up

options = parser(__doc__).parse_args()
cube = fd.shapes.box(EDGE, unit="mm")
parts = {f"cube {k}": cube.moved(((k - 2) * EDGE, 0, EDGE / 2)) for k in range(5)}
grades = {f"cube {k}": fd.material("N42SH", along) for k, along in enumerate(DIRECTIONS)}
parts["yoke"] = fd.shapes.box((5 * EDGE, EDGE, 3), unit="mm").moved((0, 0, -1.5))
assembly = fd.combine(parts, mesh_size=EDGE if options.coarse else None)
solver = fd.DemagSolver(assembly, order=2)

bare = solver.solve(grades)  # a part without a material is air
backed = solver.solve(grades | {"yoke": fd.material("TEAM 20")})
for name, point in backed.operating_points.items():
    print(f"{name}: H = {point.H / 1e3:7.1f} kA/m, B = {point.B:.3f} T")

x = np.linspace(-35, 35, 141)
figure = Figure(figsize=(7, 4), layout="constrained")
axes = figure.subplots()
for z, side, colour in ((EDGE + 2, "above", "C0"), (-5, "below", "C1")):
    line = np.column_stack([x, np.zeros_like(x), np.full_like(x, z)])
    for solution, label, style in ((backed, "with", "-"), (bare, "without", ":")):
        B = solution.flux_density_at(line)[:, 2]
        axes.plot(x, B, style, color=colour, label=f"2 mm {side}, {label} the yoke")
axes.set(xlabel="x (mm)", ylabel="Bz (T)")
axes.legend(fontsize="small")
save(figure, options.out / "halbach_on_yoke.png")
