"""The order of the elements, where --order leaves it open."""

from argparse import Namespace
from collections.abc import Callable

from ..api.magnet import Magnet, geometry_of
from ..methods.registry import SECOND_ORDER
from .m_options import materials_of

# A script's own sizes, a faceted surface and an M from a file keep the mesh of order 1. Up to this
# many nodes, order 2 takes only a few seconds on it.
_SMALL_MESH = 6_000


def order_of(args: Namespace) -> int | Callable[[Magnet], int]:
    """The order that `args` ask for, or the function of the magnet that decides it."""
    if args.order is not None:
        return args.order
    if (getattr(args, "method", None) or "hybrid") not in SECOND_ORDER:
        return 1
    if getattr(args, "tolerance", None) is not None:
        return 2
    if args.mesh_size is not None:
        return 1
    if "material" in args and any(choice.is_permeable for _, choice in materials_of(args)):
        return _on_geometry
    return _by_mesh


def order_on(magnet: Magnet, args: Namespace) -> int:
    """The order that `args` give on `magnet`."""
    order = order_of(args)
    return order(magnet) if callable(order) else order


def _on_geometry(magnet: Magnet) -> int:
    return 1 if geometry_of(magnet) is None else 2


def _by_mesh(magnet: Magnet) -> int:
    geometry = geometry_of(magnet)
    if geometry is None:
        return 1
    return 2 if geometry.order == 2 or len(magnet.points) <= _SMALL_MESH else 1
