"""Open a saved solution again."""

import numpy as np

from .compiled import thread_count
from .errors import FileError
from .fem.derivatives import on_domain
from .fem.domain import Domain
from .io.meshes import read_mesh
from .io.source import PathLike, as_path
from .magnet import Magnet
from .magnetization import Magnetization, magnetization
from .solution import Solution
from .units import metres_per


def load(path: PathLike) -> Solution:
    """The solution that `Solution.save` wrote to `path`, with its magnet, unit, regions and M."""
    data = read_mesh(path)
    if "solver" not in data.metadata or not {"potential", "H", "M"} <= data.point_data.keys():
        raise FileError(
            f"{path} is not a solution saved by femdemag. For its mesh, use Magnet.from_file."
        )
    magnet = Magnet._from_data(data, None)
    magnet.source = as_path(path).resolve()
    if "M_corners" in data.cell_data:
        M = magnetization(data.cell_data["M_corners"].reshape(*magnet.cells.shape, -1), magnet)
    else:
        M = Magnetization(np.asarray(data.point_data["M"], float))
    domain = Domain(magnet)
    u = data.point_data["potential"][domain.nodes] / (domain.scale * metres_per(magnet.unit))
    H, info = data.point_data["H"], data.metadata["solver"]
    return Solution(magnet, domain, on_domain(M, domain), u, H, info, thread_count(None))
