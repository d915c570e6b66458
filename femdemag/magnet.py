"""The magnet: a validated mesh, and the ways to get one."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from .checks import Array
from .mesh import Mesh


class Magnet(Mesh):
    """A magnet's mesh."""

    def __init__(
        self,
        points: ArrayLike,
        cells: ArrayLike,
        regions: ArrayLike | None = None,
        unit: str = "m",
        *,
        region_names: Mapping[Any, Any] | None = None,
    ) -> None:
        super().__init__(points, cells, regions, unit, region_names=region_names)
        self.point_data: dict[str, Array] = {}
        self.cell_data: dict[str, Array] = {}
        self.source: Path | None = None
        self.format = "arrays"
        self.unit_assumed = False
