"""A finite magnet: truncation, the method as published, and the method with its tail.

The unit ball with M = z·(x, y, z) has a potential in closed form.
"""

from collections import defaultdict

from _figures import parser, save
from _paper import (
    dipolar,
    dipolar_potential,
    logarithmic_R,
    plot_errors,
    potential_error,
    print_row,
)
from matplotlib.figure import Figure

import femdemag as fd


def main() -> None:
    options = parser(__doc__).parse_args()
    radii, size = ([2], 0.3) if options.coarse else ([1.2, 1.4, 2, 3, 4, 6, 8], 0.07)
    ball = fd.shapes.sphere(1, mesh_size=size)
    print(ball)

    def error(method: str | fd.Hybrid | fd.Truncated) -> float:
        return potential_error(fd.DemagSolver(ball, method).solve(dipolar), dipolar_potential)

    errors: dict[str, list[float]] = defaultdict(list)
    for R in radii:
        errors["truncated"].append(error(fd.Truncated(R=R)))
        errors["as published, T = 0.18 R"].append(error(fd.Hybrid(R=R, T=0.18 * R, tail=False)))
        errors["with tail"].append(error(fd.Hybrid(R=R)))
        print_row(R, errors)
    default = error("hybrid")
    print(f"default settings: {default:.2e}")

    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    plot_errors(axes, radii, errors)
    axes.axhline(default, color="k", linestyle=":", label="default settings")
    logarithmic_R(axes, radii)
    axes.set(ylabel="relative L² error of u", title="Unit ball, M = z·(x, y, z)")
    axes.legend(loc="lower left", bbox_to_anchor=(0, 0.1))
    save(figure, options.out / "paper_finite_magnet.png")


if __name__ == "__main__":
    main()
