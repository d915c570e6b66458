"""The graded default mesh, for solves of order 2 with soft materials. Runs in the child process.

Their error sits at sharp edges, and where one part's edge comes near another's face. So each solid
has a bulk size of its own and a smaller one at its sharp edges, from which the size grows with
distance in all solids. In 2D, read corners for edges and curves for faces. Lengths are Gmsh's.
"""

import math
from typing import NamedTuple

import gmsh
import numpy as np

from ...base import memory
from ...base.children import allow_time
from ...base.types import FloatArray
from . import sizes
from .gaps import sizes_at_gaps
from .model import Model

_BULK_NODES = {2: 400, 3: 200}  # by dimension: of a compact solid, before its edges are refined
_SIZE_PER_THICKNESS = 2.5  # the widest cells of a sheet or a shell
_THIN_NODES = 4_000  # the most that its thinness may raise one solid's bulk to
_EDGE_SHARE = 0.35  # the size at a sharp edge, over the bulk size
_SLOPE = 0.5  # the growth of the size with distance
_PER_CIRCLE = 24  # edges per full turn of a curved face
_FINEST_SHARE = 1 / 16  # of the bulk size: small holes, fillets and short edges get no less
_GAP_SHARE = 1 / 5  # of the bulk size: a face gets no less for a narrow curved gap beside it
_CREASE = math.radians(10)  # faces that meet at a smaller angle count as one smooth face
_BUDGET = 12_000  # nodes, beyond those that given sizes ask for

# Over the budget, the sizes at edges grow by these factors in turn, and bulk sizes by their roots.
# At the last, the two are equal.
_RELAXATIONS = tuple(2 ** (k / 4) for k in range(17))
_CAREFUL_FINENESS = 0.5  # on all sizes after a failure, as where a thin wall's two sides cross
_NODES_PER_EDGE_NODE = 4.0  # what a node on a sharp edge adds around it, measured at this slope
_NODES_PER_FACE_NODE = 1.3  # of the whole mesh, measured on compact solids
_SIZE_STEP = 1.1  # sources within this factor share a field, as each field costs time
_MOST_SAMPLES = 4_000  # points on one curve that distances are measured to
_FACE_SAMPLES = 20  # the same, across a face

_LISTS = ("PointsList", "CurvesList", "SurfacesList", "VolumesList")  # of a field, by dimension

_Entity = tuple[int, int]


class _Solid(NamedTuple):
    """What decides the sizes in one solid."""

    volume: float
    area: float
    bulk: float
    largest: float  # the size that it was given, or infinity
    faces: list[_Entity]
    sharp: list[_Entity]
    at_gaps: dict[_Entity, float]  # the sizes that keep its hollow faces clear of other solids

    def sizes(self, relaxation: float) -> tuple[float, float]:
        """The size in the bulk, and that at the sharp edges."""
        bulk = min(self.bulk * math.sqrt(relaxation), self.largest)
        return bulk, min(self.bulk * _EDGE_SHARE * relaxation, bulk)


def mesh_faces_graded(model: Model, unit: str, careful: bool) -> float:
    """Mesh the faces of an OpenCASCADE model, and set the sizes inside; returns the typical one."""
    fineness = _CAREFUL_FINENESS if careful else 1.0
    solids = _solids(model, fineness)
    scale = model.scale
    dim = model.dim
    given = [solid for solid in solids.values() if solid.largest < math.inf]
    for solid in given:
        measures = (solid.volume * scale**dim, solid.area * scale ** (dim - 1))
        memory.require_room(*measures, solid.largest * scale, unit, dim)
    budget = _BUDGET / fineness**2 + sum(_nodes(solid, solid.largest, dim) for solid in given)
    allow_time(120 + 5e-3 * budget)
    excess = 1.0  # what a trial mesh had over the estimate, as from many small curved faces
    for relaxation in _RELAXATIONS:
        expected = _expected_nodes(list(solids.values()), relaxation, dim)
        if excess * expected > budget and relaxation != _RELAXATIONS[-1]:
            continue
        _set_sizes(model, solids, relaxation, fineness)
        nodes = sizes.mesh_faces(model, unit, spreads=False)
        nodes *= _NODES_PER_FACE_NODE if dim == 3 else 1
        if nodes <= budget:
            break
        excess = nodes / expected
    return sizes.face_size(model)


def fields_at_gaps(model: Model, largest: float) -> list[int]:
    """Gmsh's fields that keep a refined mesh, of sizes up to `largest`, clear of narrow gaps."""
    return _at_gaps(_solids(model, 1.0), largest)


def _at_gaps(solids: dict[int, _Solid], largest: float) -> list[int]:
    return [
        _field("Constant", VIn=size, **{_LISTS[dim]: [tag]})
        for solid in solids.values()
        for (dim, tag), size in solid.at_gaps.items()
        if size < largest
    ]


def _solids(model: Model, fineness: float) -> dict[int, _Solid]:
    faces = set(model.faces())
    sharp = {edge for edge in _boundary(sorted(faces)) if _is_sharp(edge, faces)}
    clearing = sizes_at_gaps(model)
    solids = {}
    for dim, tag in model.solids:
        own = _boundary([(dim, tag)])
        volume = model.volumes[tag]
        area = sum(abs(gmsh.model.occ.getMass(*face)) for face in own)
        compact = sizes.size_for_nodes(volume, area, dim, _BULK_NODES[dim])
        thin = _SIZE_PER_THICKNESS * 2 * volume / area
        bulk = max(min(compact, thin), sizes.size_for_nodes(volume, area, dim, _THIN_NODES))
        largest = model.largest.get(model.regions.of_solid[tag], math.inf)
        edges = [edge for edge in _boundary(own) if edge in sharp]
        gaps = {f: fineness * max(clearing[f], _GAP_SHARE * bulk) for f in own if f in clearing}
        solids[tag] = _Solid(volume, area, fineness * bulk, largest, own, edges, gaps)
    return solids


def _boundary(entities: list[_Entity]) -> list[_Entity]:
    found = gmsh.model.getBoundary(entities, combined=False, oriented=False)
    return sorted({(dim, abs(tag)) for dim, tag in found})


def _is_sharp(edge: _Entity, faces: set[_Entity]) -> bool:
    """Whether `edge` is a crease or the rim of a contact, and not a seam or a tangent join."""
    dim, tag = edge
    around = {int(face) for face in gmsh.model.getAdjacencies(dim, tag)[0]}
    around = {face for face in around if (dim + 1, face) in faces}
    if len(around) != 2:
        return len(around) > 2
    first, second = (_directions(edge, face) for face in around)
    return bool(np.abs((first * second).sum(axis=1)).min() < math.cos(_CREASE))


def _directions(edge: _Entity, face: int) -> FloatArray:
    """(k, 3) the unit normals of `face` along `edge`; in 2D, the unit tangent at the corner."""
    if edge[0] == 0:
        place = gmsh.model.getParametrization(1, face, gmsh.model.getValue(*edge, []))
        tangent = gmsh.model.getDerivative(1, face, place).reshape(1, 3)
        return tangent / (np.linalg.norm(tangent) or 1.0)
    low, high = gmsh.model.getParametrizationBounds(*edge)
    along = np.linspace(low[0], high[0], 7)[1:-1]
    places = gmsh.model.reparametrizeOnSurface(*edge, along, face)
    return gmsh.model.getNormal(face, places).reshape(-1, 3)


def _length(entity: _Entity) -> float:
    return abs(gmsh.model.occ.getMass(*entity)) if entity[0] == 1 else 0.0


def _nodes(solid: _Solid, size: float, dim: int) -> float:
    return memory.expected_nodes(solid.volume, solid.area, size, dim)[0]


def _expected_nodes(solids: list[_Solid], relaxation: float, dim: int) -> float:
    nodes = 0.0
    on_edges: dict[_Entity, float] = {}
    for solid in solids:
        bulk, fine = solid.sizes(relaxation)
        nodes += _nodes(solid, bulk, dim)
        on_edges |= dict.fromkeys(solid.sharp, 1 / fine - 1 / bulk)
    return nodes + _NODES_PER_EDGE_NODE * sum(_length(e) * more for e, more in on_edges.items())


def _set_sizes(model: Model, solids: dict[int, _Solid], relaxation: float, fineness: float) -> None:
    """Make the least of all sizes Gmsh's background field."""
    field = gmsh.model.mesh.field
    gmsh.model.mesh.clear()
    for tag in field.list():
        field.remove(tag)
    by_bulk: dict[float, list[int]] = {}
    for tag, solid in solids.items():
        by_bulk.setdefault(float(f"{solid.sizes(relaxation)[0]:.9g}"), []).append(tag)
    inside = _LISTS[model.dim]
    fields = [_field("Constant", VIn=size, **{inside: tags}) for size, tags in by_bulk.items()]
    largest = max(by_bulk)
    fields += _at_gaps(solids, largest)
    per_circle = max(_PER_CIRCLE / math.sqrt(relaxation), sizes.LEAST_PER_CIRCLE) / fineness
    sizes.set_limits(_FINEST_SHARE * min(by_bulk), largest, round(per_circle), spread=False)
    field.setAsBackgroundMesh(_field("Min", FieldsList=fields))
    # The mesh of the curves tells where curvature or a short edge asks for less than the bulk.
    gmsh.model.mesh.generate(1)
    by_size: dict[tuple[int, int], dict[int, float]] = {}
    for (dim, tag), size in _sources(list(solids.values()), relaxation, largest).items():
        by_size.setdefault((dim, round(math.log(size, _SIZE_STEP))), {})[tag] = size
    fields += [_growing(dim, own, largest) for (dim, _), own in by_size.items()]
    field.setAsBackgroundMesh(_field("Min", FieldsList=fields))


def _sources(solids: list[_Solid], relaxation: float, largest: float) -> dict[_Entity, float]:
    """The points, curves and faces from which the size grows, with the size on each."""
    points = sizes.coordinates()
    sources: dict[_Entity, float] = {}
    for solid in solids:
        bulk, fine = solid.sizes(relaxation)
        wanted = dict.fromkeys(solid.sharp, fine)
        wanted |= {face: size for face, size in solid.at_gaps.items() if size < bulk}
        for entity in solid.faces + _boundary(solid.faces):
            if entity[0] == 1 and _length(entity) > 1e-3 * fine:  # a pole is a curve too
                lengths = sizes.simplex_sizes(points[sizes.simplices(*entity)])
                size = max(lengths.mean(), _FINEST_SHARE * bulk) if len(lengths) else bulk
                if size < bulk / 2:
                    wanted[entity] = min(size, wanted.get(entity, size))
            # A ball has no edge that would tell a larger neighbour of it.
            if entity in solid.faces and bulk < largest / 2 and not _is_flat(entity):
                wanted.setdefault(entity, bulk)
        sources |= {key: min(size, sources.get(key, size)) for key, size in wanted.items()}
    return {entity: size for entity, size in sources.items() if size < largest}


def _is_flat(entity: _Entity) -> bool:
    return gmsh.model.getType(*entity) in ("Line", "Plane")


def _growing(dim: int, sources: dict[int, float], largest: float) -> int:
    """A field that grows with the distance from `sources`, which are sizes by tag."""
    size = min(sources.values())
    longest = max(_length((dim, tag)) for tag in sources)
    samples = _FACE_SAMPLES if dim == 2 else min(math.ceil(3 * longest / size) + 3, _MOST_SAMPLES)
    distance = _field("Distance", Sampling=samples, **{_LISTS[dim]: list(sources)})
    # Level between the samples. Else the size ripples along a curve, which is slow to integrate.
    near = longest / samples
    far = near + (largest - size) / _SLOPE
    return _field(
        "Threshold", InField=distance, SizeMin=size, SizeMax=largest, DistMin=near, DistMax=far
    )


def _field(kind: str, **options: float | list[int]) -> int:
    field = gmsh.model.mesh.field
    tag = field.add(kind)
    for name, value in options.items():
        (field.setNumbers if isinstance(value, list) else field.setNumber)(tag, name, value)
    return tag
