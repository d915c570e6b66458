"""nmag: Fredkin-Koehler with a dense collocated double layer."""

import tempfile
import time

import common
import nmag
import nmesh
import numpy as np

MS = 1e6
points, cells, M = common.load()
with tempfile.TemporaryDirectory() as folder:
    start = time.perf_counter()
    nmesh.mesh_from_points_and_simplices(
        points=points.tolist(), simplices_indices=cells.tolist(), simplices_regions=[1] * len(cells)
    ).save(f"{folder}/mesh.nmesh.h5")
    material = nmag.MagMaterial(
        name="m", Ms=nmag.SI(MS, "A/m"), exchange_coupling=nmag.SI(1e-11, "J/m")
    )
    simulation = nmag.Simulation(name=f"{folder}/run")
    simulation.load_mesh(
        f"{folder}/mesh.nmesh.h5", [("magnet", material)], unit_length=nmag.SI(1e-9, "m")
    )
    number = {tuple(x): k for k, x in enumerate(np.asarray(simulation.mesh.points).tolist())}

    def field(m: np.ndarray) -> np.ndarray:
        rows = m.tolist()
        simulation.set_m(lambda x: rows[number[tuple(x)]])
        return np.asarray(simulation.get_subfield("H_demag")) / MS

    # nmag holds only unit vectors, so M is written as the mean of two fields of one length.
    lengths = np.linalg.norm(M, axis=1, keepdims=True)
    longest = lengths.max()
    aside = np.where(lengths > 0, np.cross(M, np.eye(3)[np.abs(M).argmin(axis=1)]), [1, 0, 0])
    aside *= np.sqrt(1 - (lengths / longest) ** 2) / np.linalg.norm(aside, axis=1, keepdims=True)
    H = field(M / longest + aside)
    setup = time.perf_counter() - start
    H = longest * (H + field(M / longest - aside)) / 2
    evaluation = common.evaluation_seconds(field, M / longest + aside)
common.report("nmag-python-3", setup, evaluation, H)
