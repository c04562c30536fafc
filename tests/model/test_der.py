import numpy as np
import pytest
from shapely import MultiPoint, Point, Polygon, box

from pqflex.model import InputError, validate
from pqflex.model.grid import Der
from tests.model.inputs import faults_of

UNIT = {"id": "unit", "bus": "1", "kind": "generator", "s_max_mva": 1}
SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1]]


def is_accepted(fields):
    try:
        validate(Der, UNIT | fields)
    except InputError:
        return False
    return True


@pytest.mark.parametrize(
    ("kind", "expected"),
    [("pv", (0, 1)), ("wind", (0, 1)), ("generator", (0, 1)), ("battery", (-1, 1)), ("load", (-1, 0))],
)
def test_the_kind_sets_the_default_range(kind, expected):
    assert validate(Der, UNIT | {"kind": kind}).p_range_mw == expected


@pytest.mark.parametrize(
    "curve",
    [SQUARE, SQUARE[::-1], [*SQUARE, SQUARE[0]], [[0, 0], [0.1, 0.3], [0.2, 0.6], [0.3, 0.9], [1, 0]]],
    ids=["counter-clockwise", "clockwise", "closed", "points along a side"],
)
def test_a_convex_curve_is_accepted_however_it_is_listed(curve):
    assert is_accepted({"capability_curve": curve})


@pytest.mark.parametrize(
    ("curve", "words"),
    [
        ([[0, 0], [1, 0], [1, 1], [0.5, 0.2], [0, 1]], "not convex at [0.5, 0.2]"),
        ([[0, 0], [1, 1], [1, 0], [0, 1]], "not convex"),
        ([[np.cos(a), np.sin(a)] for a in np.arange(5) * 0.8 * np.pi], "crosses itself"),
        ([[0, 0], [1, 1], [2, 2]], "no area"),
        ([[1, 1]] * 3, "no area"),
        ([[0, 0], [1, 1]], "at least 3"),
    ],
)
def test_a_curve_that_is_not_a_convex_polygon_is_refused(curve, words):
    (fault,) = faults_of(UNIT | {"capability_curve": curve}, Der)
    assert (fault.pointer, fault.element_id) == ("/capability_curve", "unit")
    assert words in fault.message


@pytest.mark.parametrize(
    "limits",
    [
        {"p_min_mw": 1.1, "p_max_mw": 2},
        {"q_min_mvar": 1.1},
        {"p_min_mw": 0.8, "q_min_mvar": 0.61},
        {"p_max_mw": 0.5, "q_max_mvar": -0.4, "min_power_factor": 0.8},
        {"kind": "load", "p_min_mw": -0.5, "q_min_mvar": 0.4, "min_power_factor": 0.8},
        {"capability_curve": [[-1, 0], [-0.1, 0], [-1, 1]]},
    ],
)
def test_limits_that_leave_no_point_are_refused(limits):
    (fault,) = faults_of(UNIT | limits, Der)
    assert 'DER "unit" has limits that no (p, q) meets' in fault.message


@pytest.mark.parametrize(
    "limits",
    [
        {"p_min_mw": 1},
        {"p_min_mw": 0.8, "q_min_mvar": 0.6},
        {"q_min_mvar": 0.6, "min_power_factor": 0.8},
        {"kind": "load", "q_max_mvar": -0.6, "min_power_factor": 0.8},
        {"s_max_mva": 0, "capability_curve": [[-1, -1], [1, -1], [0, 1]]},
    ],
)
def test_limits_that_leave_a_single_point_are_accepted(limits):
    assert is_accepted(limits)


def test_random_limits_are_accepted_exactly_when_shapely_finds_a_point():
    rng, outcomes = np.random.default_rng(0), []
    for _ in range(300):
        (p_min, p_max), (q_min, q_max) = np.sort(rng.uniform(0, 1.5, 2)), np.sort(rng.uniform(-1.2, 1.2, 2))
        curve, angle = MultiPoint(rng.uniform(-1.5, 1.5, (8, 2))).convex_hull, rng.uniform(0.1, 1.4)
        cone = Polygon([(0, 0), (2, -2 * np.tan(angle)), (2, 2 * np.tan(angle))])
        left = curve & cone & box(p_min, q_min, p_max, q_max)
        limits = {"p_min_mw": p_min, "p_max_mw": p_max, "q_min_mvar": q_min, "q_max_mvar": q_max}
        limits |= {"min_power_factor": np.cos(angle), "capability_curve": list(curve.exterior.coords)}
        outcomes.append(is_accepted(limits))
        assert outcomes[-1] == (not left.is_empty and left.distance(Point(0, 0)) <= 1)
    assert 50 < sum(outcomes) < 250
