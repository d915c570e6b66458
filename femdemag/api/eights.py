"""Gather many magnetizations in groups of eight, for which each operator is read only once."""

from collections.abc import Callable, Iterable, Iterator

from ..base.lanes import LANES
from ..base.types import FloatArray
from ..linalg.sparse import side_by_side
from ..magnetization.forms import Given

_FEWEST_TOGETHER = 4  # eight at once cost less than so many one by one


def in_eights(
    magnetizations: Iterable[Given],
    coefficients: Callable[[Given], FloatArray | None],
    solve: Callable[[FloatArray], FloatArray],
    solve_other: Callable[[Given], FloatArray],
) -> Iterator[FloatArray]:
    """The fields of the `magnetizations` in their order, in (k, n, d) parts.

    `solve` takes the `coefficients` of one, or those of eight along a last axis. A magnetization
    that has none goes to `solve_other`.
    """
    waiting: list[FloatArray] = []

    def solved() -> Iterator[FloatArray]:
        if len(waiting) >= _FEWEST_TOGETHER:
            yield solve(side_by_side(waiting))[: len(waiting)]
        else:
            yield from (solve(values)[None] for values in waiting)
        waiting.clear()

    for M in magnetizations:
        values = coefficients(M)
        if values is None:
            yield from solved()
            yield solve_other(M)[None]
            continue
        waiting.append(values)
        if len(waiting) == LANES:
            yield from solved()
    yield from solved()
