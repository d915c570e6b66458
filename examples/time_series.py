"""A vortex core circles in a permalloy disk: 20 frames with one set-up, for ParaView to play."""

import argparse
from pathlib import Path

import numpy as np

import femdemag as fd

MS, PERIOD, ORBIT = 8e5, 1e-9, 15.0  # A/m, s, nm

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default=Path("out"), help="the folder for the series")
parser.add_argument("--coarse", action="store_true", help="a coarse mesh")
args = parser.parse_args()
args.out.mkdir(parents=True, exist_ok=True)

disk = fd.shapes.cylinder(radius=50, height=10, mesh_size=7 if args.coarse else 3, unit="nm")
times = PERIOD * np.arange(20) / 20

# A generator, so that only one frame is in memory at a time.
frames = (
    fd.states.vortex(disk, MS, core=14, center=(ORBIT * np.cos(a), ORBIT * np.sin(a), 0))
    for a in 2 * np.pi * times / PERIOD
)
series = fd.solve_series(disk, frames, args.out / "vortex.pvd", times=times)

print("time (ns)  energy (aJ)  mean Hx, Hy (kA/m)")
for time, energy, H in zip(series.times, series.energy, series.mean_H, strict=True):
    print(f"{1e9 * time:9.2f}  {1e18 * energy:11.4f}  {H[0] / 1e3:8.2f} {H[1] / 1e3:8.2f}")
print("Open", args.out / "vortex.pvd", "in ParaView.")
