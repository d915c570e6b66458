"""Ready-made magnets: a box, a sphere, an ellipsoid, a cylinder, a ring, an arc, and 2D shapes.

Every length is in `unit`. `mesh_size` is the edge length of the cells; without one, a size is
chosen that resolves curved and thin parts. Shapes are centred at `center`, by default the origin.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from .api.magnet import Magnet, magnet_from_recipe
from .base.errors import InputError
from .base.units import canonical_unit
from .base.validation import positive, real_array
from .meshing.recipe import Recipe

__all__ = ["arc", "box", "cylinder", "disk", "ellipse", "ellipsoid", "rectangle", "ring", "sphere"]


def box(
    size: ArrayLike,
    mesh_size: float | None = None,
    unit: str = "m",
    center: ArrayLike = (0, 0, 0),
) -> Magnet:
    """A cuboid with edges `size` along x, y and z; one number gives a cube.

    >>> film = fd.shapes.box((100, 50, 5), mesh_size=5, unit="nm")
    """
    return _shape("box", _lengths(size, 3, "size"), mesh_size, unit, center)


def sphere(
    radius: float,
    mesh_size: float | None = None,
    unit: str = "m",
    center: ArrayLike = (0, 0, 0),
) -> Magnet:
    """A solid ball."""
    return _shape("ellipsoid", [positive(radius, "radius")] * 3, mesh_size, unit, center)


def ellipsoid(
    radii: ArrayLike,
    mesh_size: float | None = None,
    unit: str = "m",
    center: ArrayLike = (0, 0, 0),
) -> Magnet:
    """An ellipsoid with the (3,) semi-axes `radii` along x, y and z."""
    return _shape("ellipsoid", _lengths(radii, 3, "radii"), mesh_size, unit, center)


def cylinder(
    radius: float,
    height: float,
    mesh_size: float | None = None,
    unit: str = "m",
    center: ArrayLike = (0, 0, 0),
) -> Magnet:
    """A circular cylinder with its axis along z."""
    lengths = [positive(radius, "radius"), positive(height, "height")]
    return _shape("cylinder", lengths, mesh_size, unit, center)


def ring(
    inner_radius: float,
    outer_radius: float,
    height: float,
    mesh_size: float | None = None,
    unit: str = "m",
    center: ArrayLike = (0, 0, 0),
    segments: int = 1,
) -> Magnet:
    """A ring of rectangular section with its axis along z, cut into equal `segments`.

    The segments are regions 1, 2, ..., counterclockwise; region 1 is centred on the +x axis.
    """
    lengths = _ring_lengths(inner_radius, outer_radius, height)
    if isinstance(segments, bool) or not isinstance(segments, int | np.integer) or segments < 1:
        raise InputError(f"segments must be a whole number of at least 1, not {segments!r}.")
    return _shape("ring", lengths, mesh_size, unit, center, int(segments))


def arc(
    inner_radius: float,
    outer_radius: float,
    height: float,
    angle: float,
    mesh_size: float | None = None,
    unit: str = "m",
    center: ArrayLike = (0, 0, 0),
) -> Magnet:
    """A segment of a ring about z that spans `angle` degrees, centred on the +x axis.

    `center` is the point on the ring's axis at mid height.

    >>> pole = fd.shapes.arc(20, 24, 10, 60, mesh_size=3, unit="mm")
    """
    lengths = _ring_lengths(inner_radius, outer_radius, height)
    degrees = positive(angle, "angle")
    if degrees > 360:
        raise InputError(f"angle is {degrees:g} degrees, more than a full turn. Give at most 360.")
    return _shape("ring", lengths, mesh_size, unit, center, angle=math.radians(degrees))


def rectangle(
    size: ArrayLike, mesh_size: float | None = None, unit: str = "m", center: ArrayLike = (0, 0)
) -> Magnet:
    """A 2D rectangle with edges `size` along x and y; one number gives a square."""
    return _shape("rectangle", _lengths(size, 2, "size"), mesh_size, unit, center)


def disk(
    radius: float, mesh_size: float | None = None, unit: str = "m", center: ArrayLike = (0, 0)
) -> Magnet:
    """A 2D disk: the section of an endless cylinder. For a flat 3D disk, use `cylinder`."""
    return _shape("ellipse", [positive(radius, "radius")] * 2, mesh_size, unit, center)


def ellipse(
    radii: ArrayLike, mesh_size: float | None = None, unit: str = "m", center: ArrayLike = (0, 0)
) -> Magnet:
    """A 2D ellipse with the (2,) semi-axes `radii` along x and y."""
    return _shape("ellipse", _lengths(radii, 2, "radii"), mesh_size, unit, center)


def _ring_lengths(inner_radius: float, outer_radius: float, height: float) -> list[float]:
    inner = positive(inner_radius, "inner_radius")
    outer = positive(outer_radius, "outer_radius")
    if inner >= outer:
        raise InputError(f"inner_radius ({inner:g}) must be less than outer_radius ({outer:g}).")
    return [inner, outer, positive(height, "height")]


def _lengths(values: ArrayLike, count: int, what: str) -> list[float]:
    array = real_array(values, what)
    if array.shape not in ((), (count,)):
        raise InputError(f"{what} has shape {array.shape}. Give one number or {count}.")
    return [positive(value, what) for value in np.broadcast_to(array, count).tolist()]


def _shape(
    name: str,
    lengths: list[float],
    mesh_size: float | None,
    unit: str,
    center: ArrayLike,
    segments: int = 1,
    angle: float | None = None,
) -> Magnet:
    origin = real_array(center, "center")
    dim = 2 if name in ("rectangle", "ellipse") else 3
    if origin.shape != (dim,):
        raise InputError(f"center has shape {origin.shape}. Give {dim} coordinates.")
    # Modelled at size one, since OpenCASCADE's tolerance is fixed; rounded, so that the same
    # shape gets the same mesh in every unit.
    scale = max(lengths)
    ratios = [float(f"{length / scale:.14g}") for length in lengths]
    if min(ratios) < 1e-5:
        raise InputError(
            f"The shape's lengths differ by a factor of {1 / min(ratios):.3g}, and at most 1e5 "
            "can be meshed. Check that they are all in the same unit."
        )
    content = {"name": name, "lengths": ratios, "segments": segments, "angle": angle}
    recipe = Recipe("shape", content, canonical_unit(unit), scale, (*origin.tolist(), 0.0)[:3])
    magnet = magnet_from_recipe(recipe, mesh_size)
    magnet.format = "shape"
    return magnet
