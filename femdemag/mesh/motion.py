"""Rigid motions, with a change of unit, and the moves and rotations that users ask for."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..base.errors import InputError
from ..base.types import FloatArray
from ..base.validation import real_array
from .selection import Choice


class Motion(NamedTuple):
    """The map x → scale · rotation x + offset, with a (3, 3) rotation and a (3,) offset.

    It also takes 2D points, if it keeps the plane z = 0. `scale` converts between units.
    """

    rotation: FloatArray = np.eye(3)
    offset: FloatArray = np.zeros(3)
    scale: float = 1.0

    def turned(self, vectors: FloatArray) -> FloatArray:
        """(..., d) directions after the motion."""
        dim = vectors.shape[-1]
        return vectors @ self.rotation[:dim, :dim].T

    def applied(self, points: FloatArray) -> FloatArray:
        """(..., d) points after the motion."""
        return self.scale * self.turned(points) + self.offset[: points.shape[-1]]

    def then(self, other: "Motion") -> "Motion":
        """This motion, followed by `other`."""
        rotation = other.rotation @ self.rotation
        return Motion(rotation, other.applied(self.offset), other.scale * self.scale)

    def inverse(self) -> "Motion":
        """The motion that undoes this one."""
        return Motion(self.rotation.T, -self.offset @ self.rotation / self.scale, 1 / self.scale)

    def axis_and_angle(self) -> tuple[FloatArray, float]:
        """The (3,) unit axis of the rotation, and its angle in radians."""
        axis = np.linalg.svd(self.rotation - np.eye(3))[2][-1]
        skew = (self.rotation - self.rotation.T)[[2, 0, 1], [1, 2, 0]]
        return axis, math.atan2(axis @ skew, np.trace(self.rotation) - 1)


class Move(NamedTuple):
    """Shift the regions `part` (None for all) by the (d,) `offset`."""

    part: Choice
    offset: ArrayLike

    def motion(self, dim: int) -> Motion:
        """The motion of a magnet with `dim` dimensions."""
        offset = _in_space(self.offset, dim, "The offset")
        if dim == 2 and offset[2]:
            raise InputError("A 2D magnet is endless along z. Give an offset in the xy plane.")
        return Motion(offset=offset)


class Rotation(NamedTuple):
    """Turn the regions `part` (None for all) by `degrees` about `axis` through the point `about`.

    The axis is a (3,) vector, or "x", "y" or "z". The turn follows the right-hand rule.
    """

    part: Choice
    axis: ArrayLike | str
    degrees: float
    about: ArrayLike = (0, 0, 0)

    def motion(self, dim: int) -> Motion:
        """The motion of a magnet with `dim` dimensions, by Rodrigues' formula."""
        axis = _unit_axis(self.axis)
        if dim == 2 and axis[:2].any():
            raise InputError("A 2D magnet can only turn in its plane. Give the axis (0, 0, 1).")
        cosine, sine = _cosine_and_sine(self.degrees)
        rotation = cosine * np.eye(3) + sine * np.cross(np.eye(3), axis)
        rotation += (1 - cosine) * np.outer(axis, axis)
        about = _in_space(self.about, dim, "The point to turn about")
        return Motion(rotation, about - rotation @ about)


def _in_space(given: ArrayLike, dim: int, what: str) -> FloatArray:
    vector = real_array(given, what)
    if vector.shape not in ((dim,), (3,)):
        raise InputError(f"{what} has shape {vector.shape}. Give {dim} coordinates.")
    return np.pad(vector, (0, 3 - len(vector)))


def _unit_axis(given: ArrayLike | str) -> FloatArray:
    if isinstance(given, str) and given in ("x", "y", "z"):
        return np.eye(3)["xyz".index(given)]
    axis = np.zeros(3) if isinstance(given, str) else real_array(given, "The axis")
    if axis.shape != (3,) or not axis.any():
        raise InputError(
            f'The axis {given!r:.60} is no direction. Give "x", "y" or "z", or three numbers that '
            "are not all zero, such as (0, 0, 1)."
        )
    return axis / math.hypot(*axis)


def _cosine_and_sine(degrees: float) -> tuple[float, float]:
    """Exact at quarter turns, so that faces which were parallel to the axes stay so."""
    angle = real_array(degrees, "The angle")
    if angle.ndim:
        raise InputError(f"The angle has shape {angle.shape}. Give one number, in degrees.")
    quarters = round(float(angle) / 90)
    rest = math.radians(float(angle) - 90 * quarters)
    turn = complex(math.cos(rest), math.sin(rest)) * (1, 1j, -1, -1j)[quarters % 4]
    return turn.real, turn.imag
