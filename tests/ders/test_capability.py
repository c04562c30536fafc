import math

import numpy as np
import pytest
import shapely

from pqflex.ders.capability import capabilities_now, polygons_of, ratings_of
from pqflex.model.grid import Der
from tests.reference_flow import unit_excess

KINDS = [
    {"kind": "pv"},
    {"kind": "pv", "min_power_factor": 0.9, "p_max_mw": 0.8},
    {"kind": "wind", "q_min_mvar": -0.2, "q_max_mvar": 0.3},
    {"kind": "battery"},
    {"kind": "battery", "p_min_mw": -0.3, "p_max_mw": 0.6},
    {"kind": "generator", "p_min_mw": 0.25},
    {"kind": "load", "min_power_factor": 0.8},
]


def corners(segments=32, cap=math.inf, present=0j, **fields):
    der = Der(id="u", bus="b", **{"s_max_mva": 1.0} | fields)
    lowest, highest = der.p_range_mw
    units = capabilities_now(
        ratings_of([der]), np.array([lowest]), np.array([min(highest, cap)]), np.array([present])
    )
    return polygons_of(units, segments).corners[:, 0]


def shape(points):
    return shapely.Polygon(np.column_stack([points.real, points.imag]))


@pytest.mark.parametrize("segments", [4, 5, 8, 32, 256])
@pytest.mark.parametrize("fields", KINDS)
def test_every_corner_keeps_the_circle_and_all_other_limits(fields, segments):
    der = {"s_max_mva": 1.0} | fields
    assert max(unit_excess(der, 0.7, s.real, s.imag) for s in corners(segments, cap=0.7, **fields)) < 1e-10


@pytest.mark.parametrize(
    ("fields", "area"),
    [
        ({"kind": "battery"}, math.pi),
        ({"kind": "pv"}, math.pi / 2),
        ({"kind": "load", "min_power_factor": 0.8}, math.acos(0.8)),
        ({"kind": "generator", "p_min_mw": 0.5}, math.pi / 3 - math.sqrt(3) / 4),
        ({"kind": "pv", "min_power_factor": 0.8, "p_max_mw": 0.4}, 0.4 * 0.3),
    ],
)
def test_many_segments_fill_the_true_set(fields, area):
    assert shape(corners(256, **fields)).area == pytest.approx(area, rel=3e-4)


@pytest.mark.parametrize("order", [1, -1])
def test_a_capability_curve_restricts_the_unit_in_either_orientation(order):
    curve = [(0.1, -0.2), (0.6, -0.1), (0.6, 0.3), (0.1, 0.4)]
    polygon = shape(corners(kind="generator", capability_curve=curve[::order], cap=0.5))
    expected = shapely.Polygon(curve) & shapely.box(-1, -1, 0.5, 1)
    assert polygon.symmetric_difference(expected).area < 1e-12


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"kind": "pv", "min_power_factor": 0.9, "cap": 0.0}, [0]),
        ({"kind": "pv", "min_power_factor": 1.0, "cap": 0.5}, [0, 0.5]),
        ({"kind": "pv", "cap": 0.0}, [-1j, 1j]),
        ({"kind": "battery", "s_max_mva": 0.0}, [0]),
        ({"kind": "generator", "p_min_mw": 1.0}, [1]),
        ({"kind": "battery", "controllable": False, "present": 0.2 - 0.1j}, [0.2 - 0.1j]),
        # Between the square and its circle:
        ({"kind": "generator", "p_min_mw": 0.6, "q_min_mvar": 0.6, "segments": 4}, [0.6 + 0.6j]),
    ],
)
def test_a_unit_may_be_left_a_point_or_a_segment(fields, expected):
    assert sorted(corners(**fields), key=lambda s: s.real + s.imag) == pytest.approx(expected, abs=1e-10)
