"""µMAG standard problem 4, field 1: a permalloy film reverses, by Landau-Lifshitz-Gilbert.

The film of 500 × 125 × 3 nm starts in its s-state, and µ0 H = (-24.6, 4.3, 0) mT is switched on.
"""

import time

import numpy as np
import skfem
from _figures import parser, save
from _micromagnetics import Model, unit
from matplotlib.figure import Figure
from scipy.integrate import RK23
from scipy.interpolate import CubicSpline
from threadpoolctl import threadpool_limits
from tqdm import tqdm

import femdemag as fd

SIZE = (500, 125, 3)  # nm
MS, A, ALPHA, GAMMA = 8e5, 1.3e-11, 0.02, 2.211e5  # A/m, J/m, 1, m/(A s)
APPLIED = np.array([-24.6e-3, 4.3e-3, 0]) / fd.MU0  # A/m
# The first zero of <mx> in the mean of the µMAG solutions, as tabulated by MagTense: ns, and <m>.
PUBLISHED_TIME, PUBLISHED_M = 0.1384, (0, 0.732, -0.132)


def film(mesh_size: float) -> fd.Magnet:
    """One layer of cells, as the film is thinner than the exchange length."""
    ticks = [np.linspace(0, edge, max(round(edge / mesh_size), 1) + 1) for edge in SIZE]
    return fd.Magnet.from_mesh(skfem.MeshTet.init_tensor(*ticks), unit="nm")


def reverse(model: Model, m: np.ndarray, end: float) -> tuple[np.ndarray, np.ndarray]:
    """The (k,) times in ns up to `end`, and the (k, 3) mean of m at each."""

    def rate(_: float, flat: np.ndarray) -> np.ndarray:
        m = unit(flat.reshape(-1, 3))
        precession = np.cross(m, MS * model.field(m) + APPLIED)
        return (
            -1e-9 * GAMMA / (1 + ALPHA**2) * (precession + ALPHA * np.cross(m, precession)).ravel()
        )

    # Exchange limits the step, not accuracy, so a low order is the cheapest.
    stepper = RK23(rate, 0, m.ravel(), end, rtol=1e-5, atol=1e-5)
    times, means = [0.0], [model.mean(m)]
    with tqdm(total=round(1e3 * end), desc="reversal", unit=" ps", disable=None) as progress:
        while stepper.status == "running":
            if failure := stepper.step():
                raise RuntimeError(failure)
            times.append(stepper.t)
            means.append(model.mean(unit(stepper.y.reshape(-1, 3))))
            progress.update(round(1e3 * stepper.t) - progress.n)
    return np.array(times), np.array(means)


def plot(times: np.ndarray, means: np.ndarray, magnet: fd.Magnet) -> Figure:
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    axes.axhline(0, color="gray", linewidth=0.5)
    axes.plot(times, means, label=["⟨mx⟩", "⟨my⟩", "⟨mz⟩"])
    axes.plot([PUBLISHED_TIME] * 3, PUBLISHED_M, "k*", markersize=10, label="published")
    axes.set(xlabel="time / ns", ylabel="mean of M / Ms", xlim=(0, times[-1]))
    axes.set_title(f"Standard problem 4, field 1, on {len(magnet.points):,} nodes")
    axes.legend()
    return figure


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--method", default="hybrid", help="of the demagnetizing field")
    arguments.add_argument("--mesh-size", type=float, default=3.125, help="in nm")
    arguments.add_argument("--end", type=float, default=0.4, help="in ns")
    options, started = arguments.parse_args(), time.perf_counter()

    magnet = film(25 if options.coarse else options.mesh_size)
    exchange_length = 1e9 * np.sqrt(2 * A / (fd.MU0 * MS**2))
    model = Model(fd.DemagSolver(magnet, options.method, warm_start=True), exchange_length)
    print(magnet)

    # A tilt towards +y sends both ends the same way, which makes the s-state.
    m = model.relax(unit(np.tile([1, 0.25, 0.1], (len(magnet.points), 1))), "s-state")
    print(f"s-state: <m> = {model.mean(m).round(4)}, {model.evaluations} evaluations", flush=True)
    times, means = reverse(model, m, 0.16 if options.coarse else options.end)

    zeros = CubicSpline(times, means[:, 0]).roots(extrapolate=False)
    if len(zeros):
        _, my, mz = CubicSpline(times, means)(zeros[0])
        print(f"<mx> first crosses zero at {zeros[0]:.4f} ns (published {PUBLISHED_TIME})")
        print(f"  <my> = {my:.3f} ({PUBLISHED_M[1]}), <mz> = {mz:.3f} ({PUBLISHED_M[2]})")
    else:
        print(f"<mx> does not cross zero within {times[-1]:g} ns.")
    print(f"{model.evaluations} field evaluations, {time.perf_counter() - started:.0f} s")
    save(plot(times, means, magnet), options.out / "standard_problem_4.png")
    table = np.column_stack([times, means])
    header = "t_ns,mx,my,mz"
    np.savetxt(
        options.out / "standard_problem_4.csv", table, "%.7g", ",", header=header, comments=""
    )


if __name__ == "__main__":
    # The integrator's products are small, and BLAS's idle threads would crowd out the solver's.
    with threadpool_limits(1, "blas"):
        main()
