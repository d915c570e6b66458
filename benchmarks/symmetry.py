"""How far the discrete operator is from symmetric and positive, and what that does to minimisers.

The exact map N from M to -H is symmetric, with its spectrum in [0, 1]. Here the discrete one is
written out as a matrix, in the inner product that weights each node by its volume. Each minimiser
then relaxes a vortex twice: with N, and as a control with the symmetric part of N.
"""

import argparse
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from scipy.optimize import minimize
from scipy.sparse.linalg import svds

import femdemag as fd

sys.path.insert(0, str(Path(__file__).parents[1] / "examples"))
from _micromagnetics import Model, unit

METHODS = ("hybrid", "garcia-cervera-roma", "fredkin-koehler", "symmetric_field")
TORQUE = 1e-6  # what the minimisers are asked for, in Ms


def magnets(scale: float) -> dict[str, fd.Magnet]:
    """Lengths are in exchange lengths, and each magnet is large enough to hold a vortex."""
    return {
        "cube": fd.shapes.box(8.5, mesh_size=1.1 * scale),
        "ball": fd.shapes.sphere(5.5, mesh_size=1.1 * scale),
        "film": fd.shapes.box((20, 20, 1), mesh_size=1.3 * scale),
    }


def largest_torque(model: Model, m: np.ndarray) -> float:
    return np.linalg.norm(model.torque(m), axis=1).max()


def lbfgs(model: Model, m: np.ndarray) -> np.ndarray:
    """SciPy's L-BFGS on vectors of free length, until `TORQUE` or until its line search fails."""
    scale, largest = np.sqrt(model.weights / model.weights.mean()), np.inf

    def energy_and_gradient(x: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal largest
        vectors = x.reshape(-1, 3) / scale
        m = unit(vectors)
        h = model.field(m)
        along = np.sum(m * h, axis=1, keepdims=True)
        torque = h - along * m
        largest = np.linalg.norm(torque, axis=1).max()
        gradient = -2 * scale * torque / np.linalg.norm(vectors, axis=1, keepdims=True)
        return -np.sum(scale**2 * along), gradient.ravel()

    def stop_if_done(_: np.ndarray) -> None:
        if largest < TORQUE:
            raise StopIteration

    result = minimize(
        energy_and_gradient,
        (scale * m).ravel(),
        jac=True,
        method="L-BFGS-B",
        callback=stop_if_done,
        options={"ftol": 0, "gtol": 0},
    )
    return unit(result.x.reshape(-1, 3))


def barzilai_borwein(model: Model, m: np.ndarray) -> np.ndarray:
    return model.relax(m, "Barzilai-Borwein", TORQUE)


def with_matrix(magnet: fd.Magnet, N: np.ndarray) -> SimpleNamespace:
    """Stands in for a solver."""
    return SimpleNamespace(magnet=magnet, field=lambda m: -(N @ m.ravel()).reshape(m.shape))


def quadratic_fields(magnet: fd.Magnet) -> np.ndarray:
    """(3n, 27) polynomial M up to degree two, less z², which one layer of cells cannot hold."""
    x, y, z = magnet.points.T
    terms = [np.ones_like(x), x, y, z, x * x, y * y, x * y, x * z, y * z]
    return np.kron(np.column_stack(terms), np.eye(3))


def measure(magnet: fd.Magnet, method: str) -> list[str]:
    identity = np.eye(magnet.points.size)
    if method == "symmetric_field":
        solver = fd.DemagSolver(magnet, tolerance=1e-8)
        N = -np.column_stack([solver.symmetric_field(M.reshape(-1, 3)).ravel() for M in identity])
    else:
        solver = fd.DemagSolver(magnet, method, tolerance=1e-8)
        N = -(solver.as_linear_operator() @ identity)
    root = np.sqrt(np.repeat(Model(solver, 1).weights, 3))
    balanced = root[:, None] * N / root
    even, odd = (balanced + balanced.T) / 2, (balanced - balanced.T) / 2
    smooth = np.linalg.qr(root[:, None] * quadratic_fields(magnet))[0]
    spectrum = np.linalg.eigvalsh(even)
    row = [
        f"{svds(odd, 1, return_singular_vectors=False)[0]:.1e}",
        f"{np.linalg.norm(smooth.T @ odd @ smooth, 2):.1e}",
        f"{spectrum[0]:.1e}",
        f"{spectrum[-1]:.3f}",
    ]
    start = fd.states.vortex(magnet, 1, core=2.5)(magnet.points)
    for matrix in (N, even / root[:, None] * root):
        for minimiser in (lbfgs, barzilai_borwein):
            model = Model(with_matrix(magnet, matrix), exchange_length=1)
            m = minimiser(model, start)
            row.append(f"{largest_torque(model, m):.0e} ({model.evaluations - 1})")
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1, help="factor on the mesh sizes")
    parser.add_argument("--methods", nargs="+", default=METHODS, help="the methods to measure")
    options = parser.parse_args()
    print("Odd: the 2-norm of (N - Nᵀ)/2. Even: the eigenvalues of (N + Nᵀ)/2.")
    print("Minimisers: the final torque in Ms (field evaluations).")
    columns = ["Magnet (nodes)", "Method", "Odd", "Odd, smooth M", "Even, lowest"]
    columns += ["Even, highest", "L-BFGS", "BB", "L-BFGS, even", "BB, even"]
    print("|", " | ".join(columns), "|\n" + "|---" * len(columns) + "|")
    for name, magnet in magnets(options.scale).items():
        for method in options.methods:
            row = [f"{name} ({len(magnet.points)})", method, *measure(magnet, method)]
            print("|", " | ".join(row), "|", flush=True)


if __name__ == "__main__":
    main()
