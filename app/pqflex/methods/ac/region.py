"""The region on the AC equations: every vertex has a dispatch that a power flow has certified."""

from dataclasses import replace

import numpy as np
import shapely

from pqflex.compiled.jit import Complexes
from pqflex.ders.capability import Capabilities
from pqflex.geometry.outline import area, nearest_edge
from pqflex.geometry.plane import diagonal
from pqflex.methods.ac.program import SEGMENTS
from pqflex.methods.ac.ring import trace_ring
from pqflex.methods.ac.search import Search
from pqflex.methods.boundary import Boundary
from pqflex.methods.fme.region import conflict
from pqflex.model import Options
from pqflex.model.notice import Notice
from pqflex.model.region import Limit
from pqflex.network.certificate import Certificate
from pqflex.network.linear import linearise

LANDING = 8e-4  # how near a dispatch must come to its point, as a share of the region's diagonal
HAIR = 1e-5
UNCHECKED = "Some edges of the region could not be checked between their certified ends"
ONE_POINT = "The boundary could not be traced, so only one certified point is given"


def ac_region(certificate: Certificate, units: Capabilities, options: Options) -> Boundary:
    search = Search(certificate, units)
    boundary = certified_boundary(search)
    if boundary.dispatches is None:
        return replace(boundary, binding=[conflict_of(search)]) if options.detail else boundary
    return as_landed(certificate, boundary)


def conflict_of(search: Search) -> list[Limit]:
    """The limits that leave no dispatch, for a search that found none."""
    certificate = search.certificate
    if search.guard:
        limits = certificate.name(search.guard.conflict)
    else:
        limits = conflict(linearise(search.point, search.units, SEGMENTS))
    return limits or certificate.binding(search.problem.centre[None, :])[0]


def as_landed(certificate: Certificate, boundary: Boundary) -> Boundary:
    """Move each vertex from where stepless taps would put it to where the real ones do."""
    if not certificate.regulator_of or boundary.dispatches is None:
        return boundary
    vertices = certificate.land(boundary.dispatches).by_pcc.sum(axis=1)
    kept = np.flatnonzero(np.isfinite(vertices))
    while not _is_simple(vertices[kept]):  # a step between close neighbours can twist the ring
        kept = np.delete(kept, np.abs(vertices[kept] - vertices[np.roll(kept, 1)]).argmin())
    return replace(boundary, vertices=vertices[kept], dispatches=boundary.dispatches[kept])


def certified_boundary(search: Search) -> Boundary:
    """The vertices and, unless there are none, their dispatches."""
    if search.problem.size:
        (_, vertices, _, dispatches, _), checked = trace_ring(search)
        if len(vertices):
            if not _is_simple(vertices) and search.refine():
                return certified_boundary(search)
            boundary = Boundary(vertices, dispatches, notices=[] if checked else [Notice(UNCHECKED)])
            return boundary if _is_simple(vertices) else _untangled(search, boundary)
    only = search.problem.centre[None, :]
    imports, sound = search.check(only)
    notices = [Notice(ONE_POINT)] if search.problem.size else []
    return Boundary(imports, only, notices=notices) if sound[0] else Boundary(imports[:0])


def _is_simple(vertices: Complexes) -> bool:
    return len(vertices) < 3 or (area(vertices) > 0 and bool(shapely.is_simple(_as_ring(vertices))))


def _as_ring(vertices: Complexes) -> shapely.LinearRing:
    return shapely.linearrings(vertices.view(float).reshape(-1, 2))


def _untangled(search: Search, tangled: Boundary) -> Boundary:
    """A simple polygon in the place of a ring that crosses itself, with a dispatch for each vertex."""
    assert tangled.dispatches is not None
    size, ring = diagonal(tangled.vertices), _as_ring(tangled.vertices)
    pieces = shapely.get_parts(shapely.Polygon(ring).buffer(0))
    body = max(pieces, key=lambda piece: piece.area, default=None)
    if body is None or diagonal(_vertices_of(body)) < 0.98 * size:
        # In a curved sliver, the chords of the two sides cross. Draw a line a hair's breadth round them.
        body = ring.buffer(HAIR * size, join_style="bevel").simplify(HAIR * size / 2)
    vertices = _vertices_of(body)
    nearest = np.abs(vertices[:, None] - tangled.vertices).argmin(axis=1)
    dispatches, certified = tangled.dispatches[nearest], np.ones(len(vertices), bool)
    for vertex in np.flatnonzero(np.abs(vertices - tangled.vertices[nearest]) > 3 * HAIR * size):
        found = _dispatch_for(search, vertices[vertex], tangled, LANDING * size)
        if found is None:
            certified[vertex] = False
        else:
            dispatches[vertex] = found
    kept = vertices[certified]
    if len(kept) > 2 and _is_simple(kept) and body.buffer(LANDING * size).covers(_as_ring(kept)):
        return Boundary(kept, dispatches[certified], notices=tangled.notices)
    return Boundary(tangled.vertices[:1], tangled.dispatches[:1], notices=[Notice(ONE_POINT)])


def _dispatch_for(search: Search, target: complex, ring: Boundary, within: float) -> Complexes | None:
    """A certified dispatch that lands near a point on one of the ring's edges."""
    assert ring.dispatches is not None
    mix = on_nearest_edge(target, ring.vertices, ring.dispatches)
    imports, sound = search.check(mix[None, :])
    if sound[0] and abs(imports[0] - target) <= within:
        return mix
    found = search.reach(target, mix)
    return found[1] if found and abs(found[0] - target) <= within else None


def on_nearest_edge(target: complex, vertices: Complexes, dispatches: Complexes) -> Complexes:
    """The mix of two neighbouring vertices' dispatches whose vertices mix nearest to the target."""
    edge, share = nearest_edge(vertices, target)
    mix: Complexes = (1 - share) * dispatches[edge] + share * dispatches[(edge + 1) % len(vertices)]
    return mix


def _vertices_of(polygon: shapely.Polygon) -> Complexes:
    vertices: Complexes = shapely.get_coordinates(shapely.orient_polygons(polygon).exterior)[:-1] @ [1, 1j]
    return vertices
