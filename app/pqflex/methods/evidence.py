"""What stands behind a region's vertices: their dispatches, limits, taps and substations."""

from dataclasses import replace
from typing import Any

import numpy as np

from pqflex.compiled.jit import Complexes
from pqflex.ders.capability import Capabilities, least_room
from pqflex.methods.boundary import OWN_CAPABILITY, Boundary, worst_of
from pqflex.model import Options
from pqflex.model.notice import Notice
from pqflex.model.region import Detail, Limit
from pqflex.network import OperatingPoint
from pqflex.network.certificate import Certificate
from pqflex.network.powerflow import Excess

# How near a limit counts as binding. The vertices of fme keep farther away.
NEAR = {"ac": Excess(voltage_pu=2e-4, loading=2e-3), "fme": Excess(voltage_pu=2e-3, loading=2e-2)}


def with_evidence(
    boundary: Boundary, certificate: Certificate, units: Capabilities, options: Options
) -> Boundary:
    """For a certified boundary. Without `detail`, only what a TSO may see is worked out."""
    dispatches, buses = boundary.dispatches, certificate.point.network.pcc_buses
    if dispatches is None:
        return replace(
            boundary, pcc_imports=dict.fromkeys(buses, boundary.vertices) if len(buses) > 1 else None
        )
    if len(buses) == 1 and not options.detail:
        return boundary
    by_pcc, positions = certificate.land(dispatches)
    if len(buses) > 1:
        boundary = replace(boundary, pcc_imports=dict(zip(buses, by_pcc.T, strict=True)))
    if not options.detail:
        return boundary
    binding = binding_limits(certificate, dispatches, options)
    for limits, dispatch in zip(binding, dispatches, strict=True):
        if not len(dispatch) or least_room(units, dispatch) < NEAR[options.method].loading:
            limits.append(OWN_CAPABILITY)
    return replace(
        boundary,
        binding=binding,
        ac_excess=worst_of(
            certificate.check(dispatches)._replace(imports=by_pcc.sum(axis=1)), boundary.vertices
        ),
        tap_positions={
            name: positions[:, number].tolist() for name, number in certificate.regulator_of.items()
        },
    )


def binding_limits(certificate: Certificate, dispatches: Complexes, options: Options) -> list[list[Limit]]:
    return certificate.binding(dispatches, NEAR[options.method])


def detail_of(
    point: OperatingPoint, units: Capabilities, boundary: Boundary, notices: list[Notice]
) -> Detail:
    ids, caps = point.network.unit_ids, np.where(units.held, units.held_at.real, units.p_highest)
    return Detail.model_construct(
        der_ids=list(ids),
        caps_mw=dict(zip(ids, caps.tolist(), strict=True)),
        dispatches=[] if boundary.dispatches is None else pairs(boundary.dispatches),
        binding=boundary.binding or [[] for _ in boundary.vertices],
        ac_excess=boundary.ac_excess,
        warnings=[notice.in_full() for notice in notices],
        tap_positions=boundary.tap_positions,
    )


def pairs(points: Complexes) -> Any:
    return np.ascontiguousarray(points, complex).view(float).reshape(*points.shape, 2).tolist()
