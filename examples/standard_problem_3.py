"""µMAG standard problem 3: the edge length at which a cube's flower and vortex have equal energy.

The cube has Ku = 0.1 Km along z. One solver serves every edge length, since the demagnetizing
field does not depend on scale: the unit cube stays, and the exchange length changes.
"""

import time

import numpy as np
from _figures import parser, save
from _micromagnetics import Model
from matplotlib.figure import Figure

import femdemag as fd

LENGTHS = np.array([8.2, 8.35, 8.5])  # in exchange lengths
# From the µMAG solutions: the crossing of Rave et al., the energies (Km·V) of Martins et al.
PUBLISHED_LENGTH, PUBLISHED_TOTAL = 8.47, 0.3027
PUBLISHED = {
    "flower": {"demag": 0.2792, "exchange": 0.0177, "anisotropy": 0.0056},
    "vortex": {"demag": 0.0780, "exchange": 0.1724, "anisotropy": 0.0521},
}


def relaxed(model: Model, states: dict[str, np.ndarray], length: float) -> dict[str, dict]:
    """Relax the `states` in place at this edge length, and return their partial energies."""
    model.exchange_length = 1 / length
    for name, m in states.items():
        states[name] = model.relax(m, f"{name} at {length:.3f} lex")
    # Close to the crossing the flower can give way to a twisted one of lower energy.
    x, y, z = model.solver.magnet.points.T
    curl = x * states["flower"][:, 1] - y * states["flower"][:, 0]
    if np.hypot(model.mean(curl), model.mean(np.sign(z) * curl)) > 0.01:
        raise SystemExit(f"The flower twisted at {length:.3f} lex. Use a smaller --mesh-size.")
    return {name: model.energies(m) for name, m in states.items()}


def plot(totals: dict[str, list[float]], crossing: float, energies: dict[str, dict]) -> Figure:
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    for name, values in totals.items():
        left.plot(LENGTHS, values, "o-", label=name)
    left.axvline(crossing, color="gray", linestyle=":", label=f"crossing, {crossing:.3f}")
    left.plot(PUBLISHED_LENGTH, PUBLISHED_TOTAL, "k*", markersize=12, label="published crossing")
    left.set(xlabel="edge length / lex", ylabel="energy / (Km V)", title="Total energy")
    left.legend()
    for name, parts in energies.items():
        labels = [f"{name}\n{term}" for term in parts]
        right.bar(labels, list(parts.values()))
        marks = right.plot(labels, [PUBLISHED[name][term] for term in parts], "k*", markersize=12)
    right.set(ylabel="energy / (Km V)", title="Partial energies at the crossing")
    right.tick_params(axis="x", labelsize=8)
    right.legend(marks, ["published"])
    return figure


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--method", default="hybrid", help="of the demagnetizing field")
    arguments.add_argument("--mesh-size", type=float, default=0.035, help="in edge lengths")
    options, started = arguments.parse_args(), time.perf_counter()

    cube = fd.shapes.box(1, mesh_size=0.1 if options.coarse else options.mesh_size)
    model = Model(
        fd.DemagSolver(cube, options.method, tolerance=1e-5, warm_start=True), 1, quality=0.1
    )
    states = {
        "flower": fd.states.flower(cube, 1)(cube.points),
        "vortex": fd.states.vortex(cube, 1, axis="x", core=0.3)(cube.points),
    }
    print(cube)

    totals: dict[str, list[float]] = {name: [] for name in states}
    for length in LENGTHS:
        for name, parts in relaxed(model, states, length).items():
            totals[name].append(sum(parts.values()))
            print(f"L = {length:.2f} lex, {name}: {totals[name][-1]:.5f} Km V", flush=True)
    difference = np.subtract(totals["flower"], totals["vortex"])
    crossing = np.polynomial.Polynomial.fit(difference, LENGTHS, 2)(0)
    if not LENGTHS[0] <= crossing <= LENGTHS[-1]:
        print("The crossing is extrapolated from the lengths above.")
    energies = relaxed(model, states, crossing)

    print(f"Crossing at {crossing:.3f} lex (published {PUBLISHED_LENGTH})")
    for name, parts in energies.items():
        for term, value in parts.items():
            print(f"  {name} {term:<11}{value:.4f} (published {PUBLISHED[name][term]:.4f})")
        print(f"  {name} total      {sum(parts.values()):.4f} (published {PUBLISHED_TOTAL})")
    print(f"{model.evaluations} field evaluations, {time.perf_counter() - started:.0f} s")
    save(plot(totals, crossing, energies), options.out / "standard_problem_3.png")


if __name__ == "__main__":
    main()
