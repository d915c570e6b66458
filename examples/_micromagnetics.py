"""A small micromagnetic model around femdemag, shared by the standard problems.

Fields are in units of Ms, and energies in Km·V, with Km = µ0·Ms²/2.
"""

import numpy as np
import skfem
from skfem.models import laplace, mass
from tqdm import tqdm

import femdemag as fd


class Model:
    """Exchange, uniaxial anisotropy along z and demagnetization, for (n, 3) unit vectors m.

    `exchange_length` is √(A/Km) in the magnet's unit, and `quality` is Ku/Km.
    """

    def __init__(self, solver: fd.DemagSolver, exchange_length: float, quality: float = 0) -> None:
        self.solver, self.exchange_length, self.quality = solver, exchange_length, quality
        mesh = skfem.MeshTet(solver.magnet.points.T.copy(), solver.magnet.cells.T.copy())
        basis = skfem.Basis(mesh, skfem.ElementTetP1())
        self.stiffness, self.mass = laplace.assemble(basis), mass.assemble(basis)
        self.weights = self.mass @ np.ones((basis.N, 1))  # the volume of each node
        self.evaluations = 0

    def fields(self, m: np.ndarray) -> dict[str, np.ndarray]:
        """The (n, 3) field of each term. All are linear in m."""
        self.evaluations += 1
        return {
            "demag": self.solver.field(m),
            "exchange": -(self.exchange_length**2) * (self.stiffness @ m) / self.weights,
            "anisotropy": -self.quality * (self.mass @ (m * [1, 1, 0])) / self.weights,
        }

    def field(self, m: np.ndarray) -> np.ndarray:
        return np.sum(list(self.fields(m).values()), axis=0)

    def torque(self, m: np.ndarray) -> np.ndarray:
        """The part of the field across m, which vanishes in equilibrium."""
        h = self.field(m)
        return h - m * np.sum(m * h, axis=1, keepdims=True)

    def energies(self, m: np.ndarray) -> dict[str, float]:
        return {name: -self.mean(m * h).sum() for name, h in self.fields(m).items()}

    def mean(self, values: np.ndarray) -> np.ndarray:
        return self.weights[:, 0] @ values / self.weights.sum()

    def relax(self, m: np.ndarray, label: str, tolerance: float = 1e-4) -> np.ndarray:
        """Descend from m until no torque exceeds `tolerance`, with Barzilai-Borwein steps.

        These need no line search. A minimiser that has one needs `solver.symmetric_field`, as
        `solver.field` is not exactly the gradient of its energy.
        """
        torque, step = self.torque(m), 1e-3
        with tqdm(desc=label, unit=" steps", leave=False, disable=None) as progress:
            for count in range(20_000):
                largest = np.linalg.norm(torque, axis=1).max()
                if largest < tolerance:
                    return m
                moved = unit(m + min(step, 0.2 / largest) * torque)  # turn by 0.2 rad at most
                new_torque = self.torque(moved)
                s, y = moved - m, torque - new_torque
                ss, sy, yy = (self.mean(product).sum() for product in (s * s, s * y, y * y))
                step = abs(ss / sy if count % 2 else sy / yy)
                m, torque = moved, new_torque
                progress.set_postfix_str(f"torque {largest:.1e}", refresh=False)
                progress.update()
        raise RuntimeError(f"{label}: the torque is still {largest:.1e} Ms. Refine the mesh.")


def unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
