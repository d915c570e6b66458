"""The paper's Theorem 1 in 3D: a wall at the distance R leaves an error of order 1/R.

The unit ball with M = (x, y, z) has the volume charge -4π and the potential (r² - 1)/2.
"""

import numpy as np
from _figures import parser, save
from _paper import logarithmic_R, plot_errors, potential_error, print_row
from matplotlib.figure import Figure

import femdemag as fd

# The images of a charge in a grounded cube form a rock-salt lattice of spacing 2R, so they shift
# u by Madelung's constant over 2R. The root mean square of u itself is √(2/35).
ERROR_TIMES_R = 1.747565 / 2 / np.sqrt(2 / 35)


def exact(x: np.ndarray) -> np.ndarray:
    return (np.sum(x**2, axis=1) - 1) / 2


def main() -> None:
    options = parser(__doc__).parse_args()
    radii, size = ([2, 4], 0.3) if options.coarse else ([1.5, 2, 3, 4, 6, 8, 12, 16], 0.08)
    ball = fd.shapes.sphere(1, mesh_size=size)
    errors: dict[str, list[float]] = {"truncated": []}
    for R in radii:
        solution = fd.DemagSolver(ball, fd.Truncated(R=R)).solve(ball.points)
        errors["truncated"].append(potential_error(solution, exact))
        print_row(R, errors)
    print(f"Fitted order: {np.polyfit(np.log(radii), np.log(errors['truncated']), 1)[0]:.2f}")

    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    plot_errors(axes, radii, errors)
    label = f"image charges: {ERROR_TIMES_R:.2f} / R"
    axes.plot(radii, ERROR_TIMES_R / np.array(radii), "k:", label=label)
    logarithmic_R(axes, radii)
    axes.set(ylabel="relative L² error of u", title="Unit ball, M = (x, y, z)")
    axes.legend()
    save(figure, options.out / "paper_truncation.png")


if __name__ == "__main__":
    main()
