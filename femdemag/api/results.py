"""Open a saved solution again."""

import numpy as np

from ..base.compilation import thread_count
from ..base.errors import FileError, InputError
from ..base.types import FloatArray
from ..base.units import MU0, metres_per
from ..fem.cell_field import on_domain
from ..fem.derivatives import SkeletonTerms
from ..fem.domain import Domain
from ..fem.recovery import Recovery
from ..fem.space import padded
from ..io.reading import read_mesh
from ..io.source import PathLike, as_path
from ..magnetization.forms import Magnetization, magnetization
from ..materials.field import InducedField
from ..mesh import topology
from ..post.applied import Applied
from ..post.discrete import DiscreteField, Setting
from .edge_arrays import restore_edges, stored_curves
from .magnet import magnet_from_data, mesh_of
from .material_arrays import stored_applied, stored_induced, stored_slopes, unpacked
from .solution import Solution

_POINT_ARRAYS = {"potential", "H", "M"}
_CELL_ARRAYS = {"H_cell", "energy_density"}


def load(path: PathLike, *, applied: Applied | None = None) -> Solution:
    """The solution that `Solution.save` wrote to `path`, with its magnet, unit, regions and M.

    A file cannot hold a function. If the `applied` field was one, probes and forces need it again.
    """
    data = read_mesh(path)
    complete = data.point_data.keys() >= _POINT_ARRAYS and data.cell_data.keys() >= _CELL_ARRAYS
    if "solver" not in data.metadata or not complete:
        raise FileError(
            f"{path} is not a solution saved by femdemag. For its mesh, use Magnet.from_file."
        )
    magnet = magnet_from_data(data, None)
    mesh = mesh_of(magnet)
    magnet.source = as_path(path).resolve()
    if "M_corners" in data.cell_data:
        M = magnetization(data.cell_data["M_corners"].reshape(*magnet.cells.shape, -1), mesh)
    else:
        M = Magnetization(np.asarray(data.point_data["M"], float))
    order = data.metadata["solver"].get("order", 1)
    if order == 2:
        mesh.usable_curves = stored_curves(data.cell_data, mesh)
    domain = Domain(mesh, order)
    metres = domain.scale * metres_per(magnet.unit)
    u: FloatArray = data.point_data["potential"][domain.nodes] / metres
    discrete_M = on_domain(M, domain)
    lost = None
    if order == 2:
        u, lost = restore_edges(data.cell_data, domain, discrete_M, u, metres)
    H_corners = None
    if "H_corners" in data.cell_data:
        stored = data.cell_data["H_corners"].reshape(*magnet.cells.shape, -1)
        H_corners = topology.swap_corners(stored[domain.cell_order], domain.swapped)
    info = data.metadata["solver"]
    if applied is not None and "applied" not in info:
        raise InputError(f"{path} was solved without an applied field. Leave out applied.")
    archive = unpacked(*data.metadata["archive"]) if "archive" in data.metadata else {}
    setting = Setting(
        domain,
        None,
        Recovery(domain, np.ones(len(domain.points), bool)),
        thread_count(None),
        data.metadata.get("geometry_volume"),
        lost,
        stored_applied(archive, info["applied"], applied, domain) if "applied" in info else None,
    )
    field: DiscreteField
    if "equilibrium" in info:
        induced, corrections = stored_induced(archive, domain)
        field = InducedField(setting, discrete_M, u, SkeletonTerms.none(), induced)
        field.corrections = corrections
    else:
        field = DiscreteField(setting, discrete_M, u, SkeletonTerms.none())
    if "H_slopes" in archive:
        field.H_slopes = stored_slopes(archive, domain)
    field.restore(
        padded(data.cell_data["H_cell"])[domain.cell_order],
        data.cell_data["energy_density"][domain.cell_order] / MU0,
        H_corners,
        padded(np.array(data.metadata["mean_H"])) if "mean_H" in data.metadata else None,
    )
    return Solution(magnet, field, data.point_data["H"], info)
