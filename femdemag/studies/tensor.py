"""The demagnetizing tensor of a shape, and the mutual tensors between its regions."""

import numpy as np
from numpy.typing import ArrayLike

from ..api.magnet import Magnet, mesh_of
from ..base.compilation import running, thread_count
from ..base.errors import InputError
from ..base.timing import announce
from ..base.types import Array
from ..base.validation import checked_order, real_array
from ..fem.domain import Domain
from ..mesh.selection import Choice
from ..post.tensor import galerkin_tensor, tensor


def demag_tensor(
    magnet: Magnet,
    region: Choice = None,
    source: Choice = None,
    *,
    order: int = 1,
    threads: int | None = None,
) -> Array:
    """(d, d) N such that a uniform M in `source` gives the mean field -N M in `region`.

    Both are regions, by name or number, or lists of them. `region` is by default the whole magnet
    and `source` the same as `region`; then N is symmetric with trace 1. Only the surface enters,
    so for a polyhedron the result is the same on any mesh, within 1e-5. With `order` 2 it is that
    of the curved surface, where the magnet knows it.

    >>> fd.demag_tensor(fd.shapes.box(1.0, mesh_size=0.5)).diagonal().round(4)
    array([0.3333, 0.3333, 0.3333])
    """
    mesh = mesh_of(magnet)
    target = mesh.cells_of(region)
    origin = target if source is None else mesh.cells_of(source)
    with running(thread_count(threads)), announce("Integrating over the surface"):
        domain = Domain(mesh, checked_order(order))
        N = None
        if np.array_equal(target, origin):
            N = galerkin_tensor(domain, target[domain.cell_order])
        if N is None:
            N = tensor(domain, target[domain.cell_order], origin[domain.cell_order])
    return (N + N.T) / 2


def principal_factors(N: ArrayLike) -> tuple[Array, Array]:
    """The (d,) factors of a tensor in rising order, and their axes as the rows of a (d, d) array.

    The first axis is the easy one.
    """
    matrix = real_array(N, "N")
    if matrix.shape not in ((2, 2), (3, 3)):
        raise InputError(f"N has shape {matrix.shape}. Give a (3, 3) or (2, 2) tensor.")
    factors, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    largest = vectors[np.abs(vectors).argmax(axis=0), np.arange(len(factors))]
    return factors, (vectors * np.sign(largest)).T
