"""A k-d tree of clusters of points, split at the median (Bentley 1975)."""

from typing import NamedTuple

import numpy as np

from ..base.compilation import helper, kernel, subroutine
from ..base.lanes import LANES
from ..base.types import Array

MAX_DEPTH = 64


class Tree(NamedTuple):
    """Cluster c holds order[start[c]:stop[c]]. Its children, which come after it, are child[c]
    and child[c] + 1; a leaf has child 0. `low` and `high` bound its points."""

    order: Array
    start: Array
    stop: Array
    child: Array
    low: Array
    high: Array


@helper
def _partition(order: Array, keys: Array, first: int, last: int, middle: int) -> None:
    """Hoare's quickselect: no key of order[first:middle] exceeds one of order[middle:last + 1]."""
    while first < last:
        pivot = keys[order[middle]]
        i, j = first, last
        while i <= j:
            while keys[order[i]] < pivot:
                i += 1
            while keys[order[j]] > pivot:
                j -= 1
            if i <= j:
                order[i], order[j] = order[j], order[i]
                i, j = i + 1, j - 1
        if j < middle:
            first = i
        if middle < i:
            last = j


@kernel
def build_tree(points: Array, leaf: int) -> Tree:
    """Halve (n, 3) `points` across their longest side until at most `leaf` remain together."""
    room = 6 * len(points) // leaf + 2
    order = np.arange(len(points))
    start, stop, child = (
        np.zeros(room, np.int64),
        np.zeros(room, np.int64),
        np.zeros(room, np.int64),
    )
    low, high = np.empty((room, 3)), np.empty((room, 3))
    stop[0], count, c = len(points), 1, 0
    while c < count:
        longest = 0
        for axis in range(3):
            least, most = np.inf, -np.inf
            for k in range(start[c], stop[c]):
                least, most = min(least, points[order[k], axis]), max(most, points[order[k], axis])
            low[c, axis], high[c, axis] = least, most
            if most - least > high[c, longest] - low[c, longest]:
                longest = axis
        if stop[c] - start[c] > leaf:
            middle = (start[c] + stop[c]) // 2
            if leaf >= 4 * LANES:  # whole slices, which need no padding
                middle = (middle + LANES // 2) // LANES * LANES
            _partition(order, points[:, longest], start[c], stop[c] - 1, middle)
            child[c] = count
            start[count], stop[count] = start[c], middle
            start[count + 1], stop[count + 1] = middle, stop[c]
            count += 2
        c += 1
    return Tree(order, start[:count], stop[:count], child[:count], low[:count], high[:count])


@kernel
def cluster_maxima(tree: Tree, values: Array) -> Array:
    """The largest of the non-negative `values`, given in the points' own order, in each cluster."""
    maxima = np.zeros(len(tree.child))
    for c in range(len(maxima) - 1, -1, -1):
        if tree.child[c]:
            maxima[c] = max(maxima[tree.child[c]], maxima[tree.child[c] + 1])
        else:
            for k in range(tree.start[c], tree.stop[c]):
                maxima[c] = max(maxima[c], values[tree.order[k]])
    return maxima


@subroutine
def within_reach(
    tree: Tree, points: Array, reach: Array, cluster_reach: Array, x: Array, own: float,
    stack: Array, found: Array,
) -> int:  # fmt: skip
    """Put in `found` the points closer to `x` than their `reach` plus `own`; return how many."""
    stack[0], depth, count = 0, 1, 0
    while depth:
        depth -= 1
        c, squared = stack[depth], 0.0
        for axis in range(3):
            squared += max(tree.low[c, axis] - x[axis], x[axis] - tree.high[c, axis], 0.0) ** 2
        if squared > (own + cluster_reach[c]) ** 2:
            continue
        if tree.child[c]:
            stack[depth], stack[depth + 1] = tree.child[c] + 1, tree.child[c]
            depth += 2
            continue
        for k in range(tree.start[c], tree.stop[c]):
            j, squared = tree.order[k], 0.0
            for axis in range(3):
                squared += (points[j, axis] - x[axis]) ** 2
            found[count] = j
            count += squared <= (own + reach[j]) ** 2
    return count
