"""A steel tube shields its bore from a field across it, until the wall saturates."""

import numpy as np
from _figures import parser, save
from matplotlib.figure import Figure

import femdemag as fd

INNER, OUTER, LENGTH = 9.0, 10.0, 60.0  # mm

options = parser(__doc__).parse_args()
tube = fd.shapes.ring(INNER, OUTER, LENGTH, mesh_size=6 if options.coarse else 2.5, unit="mm")
solver = fd.DemagSolver(tube, order=2)
steel = fd.material("TEAM 13")

fields = np.geomspace(1, 300, 2 if options.coarse else 12)  # µ0 H in mT
factors = []
for field in fields:
    solution = solver.solve(steel, applied=(1e-3 * field / fd.MU0, 0, 0))
    factors.append(field / (1e3 * solution.flux_density_at([0, 0, 0])[0]))
    saturated = solution.operating_point().saturated
    print(f"{field:6.1f} mT: {factors[-1]:6.1f} times weaker inside, {saturated:.0%} saturated")

figure = Figure(figsize=(6, 4), layout="constrained")
axes = figure.subplots()
axes.loglog(fields, factors, "o-")
axes.set(xlabel="applied field (mT)", ylabel="shielding factor at the centre")
save(figure, options.out / "shield.png")
