"""The field 1 mm above a cylinder magnet against its height, beside the closed form.

Run it twice: the second run takes its rows from the first.
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np

import femdemag as fd

RADIUS, GAP, POLARIZATION = 5.0, 1.0, 1.3  # mm, mm, T

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default=Path("out"), help="the folder for the table")
parser.add_argument("--coarse", action="store_true", help="two heights, on coarse meshes")
parser.add_argument("--scheduler", help="the address of a Dask cluster to run on")
args = parser.parse_args()
args.out.mkdir(parents=True, exist_ok=True)


def above_the_pole(solution):
    top = solution.magnet.points[:, 2].max()
    return {"Bz (T)": solution.flux_density_at([0, 0, top + GAP])[2]}


jobs = [
    fd.Job(
        partial(fd.shapes.cylinder, RADIUS, height, mesh_size=2 if args.coarse else 0.6, unit="mm"),
        M=[0, 0, POLARIZATION / fd.MU0],
        labels={"height (mm)": height},
        measure=above_the_pole,
    )
    for height in ((2, 8) if args.coarse else (1, 2, 4, 8, 16))
]
batch = fd.run_batch(jobs, args.out / "heights.csv", scheduler=args.scheduler)
if batch.failed:
    raise SystemExit(f"{batch.failed} job(s) failed; see {args.out / 'heights.csv'}.")

print("height (mm)  Bz (T)  closed form  energy (J)")
for row in batch.rows:
    far = GAP + row["height (mm)"]
    exact = POLARIZATION / 2 * (far / np.hypot(far, RADIUS) - GAP / np.hypot(GAP, RADIUS))
    print(
        f"{row['height (mm)']:11}  {row['Bz (T)']:6.4f}  {exact:11.4f}  {row['energy (J)']:10.4f}"
    )
print(f"Wrote {args.out / 'heights.csv'}, with {batch.reused} row(s) from an earlier run.")
