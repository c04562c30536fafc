"""The certified `fme` region: a convex polygon of which every vertex has passed an AC power flow.

The linear polygon's dispatches are run in AC, and pulled in where they fail. Where that shows the linear
model to be far off, or where it does not know the conditions, a few points are found on the AC equations
instead. Either ring has its edges checked and its dents cut away.
"""

from dataclasses import replace

import numpy as np

from pqflex.compiled.jit import Complexes
from pqflex.ders.capability import Capabilities, allows
from pqflex.geometry.hull import NO_ANCHOR, convex_part, hull_corners
from pqflex.geometry.outline import area, distances_from
from pqflex.geometry.plane import diagonal
from pqflex.methods.boundary import Boundary
from pqflex.methods.fme.fan import Fan, aim_at, with_dents, with_shallow_dents
from pqflex.methods.fme.pulling import pull_in
from pqflex.methods.fme.region import projected
from pqflex.model import Options
from pqflex.model.notice import Notice
from pqflex.network.certificate import Certificate
from pqflex.network.linear import LinearModel, linearise, loss_share

MOST_VERTICES = 48
MANY_UNITS = 100  # from here on, each further point takes noticeable time
TRACED = 3e-3  # how much of the diagonal the linear programs may leave out
# The linear polygon is tried while the losses that it ignores stay below this share of the units' range,
SMALL_LOSSES = 0.05
TRUSTED = 0.975  # and kept if this share of its area is left once it has been pulled in,
MISS = 0.04  # with its vertices this share of its diagonal from their places, on average
MISS_IF_UNSAFE = 0.015  # the same where the present point is outside: the limits then shape all of it
THIN = 0.04  # area over diagonal squared
DENT = 2e-4  # of the diagonal: how far the true boundary may lie inside an edge
NEARLY_CONVEX, MOSTLY_CONVEX = 0.92, 0.8
# Headroom is counted from the present point, so a part that holds it is worth more than a larger one.
PRESENT_FAVOUR, PRESENT_FAVOUR_IF_CURVED = 1.04, 10.0
CURVED = "The region is so curved that a convex polygon holds only a part of it: method ac finds the rest"
NOTHING_HOLDS = "The linear model offers a region, but no dispatch was found that holds on the AC equations"


def certified_region(certificate: Certificate, units: Capabilities, options: Options) -> Boundary:
    return certified_fan(certificate, units, options)[1]


def certified_fan(
    certificate: Certificate, units: Capabilities, options: Options
) -> tuple[Fan | None, Boundary]:
    """The ring that the region was cut from, unless it is empty, and the region."""
    point, anchor, notices = certificate.point, NO_ANCHOR, []
    if allows(units, point.dispatch) and (verdict := certificate.check(point.dispatch[None, :])).safe()[0]:
        anchor = complex(verdict.imports[0])
    model, fan = linearise(point, units, options.segments) if certificate.plain else None, None
    if model and (options.engine != "tree" or loss_share(model.system) < SMALL_LOSSES):
        fan = _linear_ring(certificate, model, options, anchor)
    if fan is None:
        from pqflex.methods.ac.region import certified_boundary, conflict_of
        from pqflex.methods.ac.search import COARSE, COARSER, Search

        search = Search(certificate, units, COARSE if len(units.held) < MANY_UNITS else COARSER)
        ring = certified_boundary(search)
        if ring.dispatches is None:
            offered = model and len(projected(model.system, "tree", 1.0, 3, with_choices=False).vertices)
            binding = [conflict_of(search)] if options.detail else None
            return None, replace(ring, binding=binding, notices=[Notice(NOTHING_HOLDS)] if offered else [])
        inner, size, notices = ring.dispatches.mean(axis=0), diagonal(ring.vertices), ring.notices
        fan = Fan(
            ring.vertices, ring.dispatches, complex(certificate.check(inner[None, :]).imports[0]), inner
        )
        fan = with_shallow_dents(certificate, fan, DENT * size, search.fineness.dent * size)
    boundary = _convex(certificate, fan, anchor)
    return fan, replace(
        boundary, notices=notices + [Notice(CURVED)] * _lost_much(boundary.vertices, fan.imports)
    )


def _linear_ring(
    certificate: Certificate, model: LinearModel, options: Options, anchor: complex
) -> Fan | None:
    """Where the linear polygon's dispatches land, if that shows the linear model to be near enough."""
    projection = projected(model.system, options.engine, TRACED, MOST_VERTICES, with_choices=True)
    if not len(projection.vertices):
        return None
    dispatches, vertices = model.dispatches(projection.choices), model.imports(projection.vertices)
    inner, count = dispatches.mean(axis=0), len(vertices)
    imports, dispatches = pull_in(certificate, np.vstack([dispatches, inner]), inner)
    if np.isnan(inner_import := complex(imports[-1])) or not _lands_near(
        imports[:-1], vertices, MISS_IF_UNSAFE if np.isnan(anchor) else MISS
    ):
        return None
    if not np.isnan(anchor):
        imports[-1], dispatches[-1], count = anchor, certificate.point.dispatch, count + 1
    corners = hull_corners(imports[:count])
    return with_dents(
        certificate,
        Fan(imports[corners], dispatches[corners], inner_import, inner),
        DENT * diagonal(vertices),
    )


def _lands_near(landed: Complexes, linear: Complexes, miss_share: float) -> bool:
    """A thin region bends with the least of losses, so there the linear model must be all but exact."""
    size, miss = diagonal(linear), np.abs(landed - linear).sum() / len(linear)
    allowed = DENT if area(linear) < THIN * size**2 else miss_share
    return bool(miss <= allowed * size + 1e-9 and area(landed) >= TRUSTED * area(linear) - 1e-12)


def _convex(certificate: Certificate, fan: Fan, anchor: complex) -> Boundary:
    """Cut the dents away, and find dispatches for the corners that this makes."""
    depth = DENT * diagonal(fan.imports)
    corners = convex_part(fan.imports, anchor, PRESENT_FAVOUR, depth / 2)
    if not area(corners) > NEARLY_CONVEX * area(fan.imports) > depth * diagonal(fan.imports):
        corners = convex_part(fan.imports, anchor, PRESENT_FAVOUR_IF_CURVED, depth / 2)
    imports, dispatches = aim_at(certificate, fan, corners, depth)
    if not np.isnan(anchor):
        imports, dispatches = np.append(imports, anchor), np.vstack([dispatches, certificate.point.dispatch])
    within = (
        distances_from(corners, imports) <= 2 * depth + 1e-9 if len(corners) else np.zeros(len(imports), bool)
    )
    imports, dispatches = (
        (imports[within], dispatches[within]) if within.any() else (fan.imports[:1], fan.dispatches[:1])
    )
    if certificate.regulator_of:  # from stepless taps to real ones
        imports = certificate.land(dispatches).by_pcc.sum(axis=1)
        imports, dispatches = imports[np.isfinite(imports)], dispatches[np.isfinite(imports)]
    kept = hull_corners(imports)
    return Boundary(imports[kept], dispatches[kept])


def _lost_much(part: Complexes, ring: Complexes) -> bool:
    size = diagonal(ring)
    shorter = diagonal(part) < MOSTLY_CONVEX * size - 1e-9
    return bool(shorter or area(part) < MOSTLY_CONVEX * area(ring) - DENT * size**2 - 1e-18)
