"""The two kinds of material, which stand wherever a magnetization does."""

from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..base.errors import FileError, InputError
from ..base.validation import positive
from ..io.bh_tables import read_bh_table
from ..io.source import PathLike, as_path
from .curve import Curve

_LARGEST_REMANENCE = 5.0  # T; the best magnets have 1.5
_LEAST_COERCIVITY = 5e3  # A/m; Alnico has 40,000, so less was given in kA/m or kOe
_LARGEST_PERMEABILITY = 1e8  # beyond it, rounding shows in the field inside the material


@dataclass(frozen=True, eq=False)
class PermanentMagnet:
    """A magnet on its recoil line: B = Br + µ0 µr H, with Br along `direction`.

    The knee of the curve is not modelled. With `HcJ`, a solve warns if the magnet passes it.

    Args:
        Br: the remanence in T.
        direction: anything that M can be, such as a vector or a function of points. Only its
            direction counts.
        mu_r: the recoil permeability, the same along and across `direction`. The default is that
            of sintered NdFeB, SmCo and ferrite; 1 gives a fixed M.
        HcJ: the intrinsic coercivity in A/m, if known.
        name: what reports call the material.

    >>> magnet = fd.PermanentMagnet(Br=1.3, direction=(0, 0, 1), mu_r=1.05, HcJ=955e3)
    """

    Br: float
    direction: Any
    mu_r: float = 1.05
    HcJ: float | None = None
    _: KW_ONLY
    name: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "Br", positive(self.Br, "Br"))
        object.__setattr__(self, "mu_r", _checked_permeability(self.mu_r))
        if self.Br > _LARGEST_REMANENCE:
            raise InputError(f"Br is {self.Br:g} T, which no magnet reaches. Give it in T.")
        if self.direction is None:
            raise InputError("A permanent magnet needs a direction. Give one, such as (0, 0, 1).")
        if self.HcJ is not None:
            object.__setattr__(self, "HcJ", positive(self.HcJ, "HcJ"))
            if self.HcJ < _LEAST_COERCIVITY:
                raise InputError(
                    f"HcJ is {self.HcJ:g} A/m, too little for a permanent magnet. Give it in A/m: "
                    "1 kA/m is 1e3 A/m, and 1 kOe is 79,577 A/m."
                )


@dataclass(frozen=True, eq=False, repr=False)
class SoftMagnet:
    """An isotropic material without hysteresis: a constant `mu_r`, or a table of `H` and `B`.

    Args:
        mu_r: the relative permeability, from 1 on. Such a material never saturates.
        H: (k,) in A/m, rising. The origin is added if it is missing.
        B: (k,) in T, rising. The table is interpolated monotonically, and beyond its end the
            slope is µ0.
        name: what reports call the material.

    Attributes:
        source: the file that `from_csv` read, or None.

    >>> linear = fd.SoftMagnet(mu_r=1000)
    >>> steel = fd.SoftMagnet(H=[0, 200, 1e3, 1e4, 1e5], B=[0, 0.5, 1.3, 1.8, 2.2])
    """

    mu_r: float | None = None
    _: KW_ONLY
    H: ArrayLike | None = None
    B: ArrayLike | None = None
    name: str | None = None
    source: Path | None = field(default=None, init=False)
    _curve: Curve | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        if self.mu_r is not None and self.H is None and self.B is None:
            object.__setattr__(self, "mu_r", _checked_permeability(self.mu_r))
        elif self.mu_r is None and self.H is not None and self.B is not None:
            curve = Curve(self.H, self.B)
            for name, value in (("_curve", curve), ("H", curve.H), ("B", curve.B)):
                object.__setattr__(self, name, value)
        else:
            raise InputError("Give a SoftMagnet either mu_r, or both H and B.")

    @classmethod
    def from_csv(cls, path: PathLike) -> Self:
        """Read a B-H table as vendors publish it. The material takes the file's name.

        The header names the columns in either order: H in A/m, kA/m, A/cm, Oe or kOe, and B or
        the polarization J in T, mT, G or kG. Without units, A/m and T are taken with a warning
        if the values allow no other reading, and otherwise the file is refused.

        >>> with open("steel.csv", "w") as file:
        ...     print("B (kG),H (Oe)", "10,2", "15,20", "18,150", sep="\\n", file=file)
        >>> fd.SoftMagnet.from_csv("steel.csv")
        SoftMagnet(4 points up to 1.8 T, name='steel.csv')
        """
        H, B = read_bh_table(path)
        try:
            material = cls(H=H, B=B, name=as_path(path).name)
        except InputError as error:
            raise FileError(f"{path}: {error}") from None
        object.__setattr__(material, "source", as_path(path).resolve())
        return material

    def __repr__(self) -> str:
        name = f", name={self.name!r}" if self.name else ""
        if self._curve is None:
            return f"SoftMagnet(mu_r={self.mu_r:g}{name})"
        return f"SoftMagnet({np.size(self._curve.H)} points up to {self._curve.B[-1]:g} T{name})"


Material = PermanentMagnet | SoftMagnet


def curve_of(material: Material) -> Curve | None:
    """The B-H curve of a `material`, or None if it is linear."""
    return material._curve if isinstance(material, SoftMagnet) else None


def _checked_permeability(value: object) -> float:
    mu_r = positive(value, "mu_r")
    if not 1 <= mu_r <= _LARGEST_PERMEABILITY:
        raise InputError(
            f"mu_r is {mu_r:g}. Give the relative permeability, from 1 to "
            f"{_LARGEST_PERMEABILITY:g}: diamagnets are not modelled."
        )
    return mu_r
