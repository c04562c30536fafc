"""The firm region, against shapely's count of the steps that allow a move."""

import numpy as np
import pytest
import shapely

from pqflex.studies.firm import firm_region, steps_needed


def firm(rings, percent):
    rings = [np.array(ring, float).reshape(-1, 2) for ring in rings]
    bounds = [np.column_stack([r.min(0), r.max(0)]).ravel() if len(r) else [np.nan] * 4 for r in rings]
    return firm_region(rings, np.array(bounds), steps_needed(len(rings), percent))


def box(p_low, p_high, q_low, q_high):
    return [(p_low, q_low), (p_high, q_low), (p_high, q_high), (p_low, q_high)]


def dented(rng):
    angles = np.linspace(0, 2 * np.pi, 40, endpoint=False)
    radii = rng.uniform(0.8, 1.6) * (1 + 0.12 * np.cos(3 * angles + rng.uniform(0, 1)))
    return np.column_stack([3 * radii * np.cos(angles), radii * np.sin(angles)]) + rng.normal(0, 0.15, 2)


@pytest.mark.parametrize("percent", [50, 95, 100])
def test_it_holds_the_moves_that_the_share_of_steps_allow_and_no_others(percent):
    rng = np.random.default_rng(percent)
    rings = [dented(rng) for _ in range(200)]
    found = shapely.Polygon(firm(rings, percent))
    edge = shapely.get_coordinates(shapely.segmentize(found.exterior, 0.01))
    probes = np.vstack([rng.uniform((-5, -2), (5, 2), (5000, 2)), edge])
    allowed = sum(shapely.intersects_xy(shapely.Polygon(ring), *probes.T) for ring in rings) >= 2 * percent
    inside = shapely.intersects_xy(found, *probes[:5000].T)
    assert found.is_valid
    assert found.exterior.is_ccw
    assert allowed[5000:].all()
    assert allowed[:5000][inside].all()
    assert inside.sum() >= 0.98 * allowed[:5000].sum()


def test_one_step_in_twenty_may_fall_short_but_not_two():
    wide, narrow = box(0, 2, -1, 1), box(0, 1, -1, 1)
    assert shapely.Polygon(firm([wide] * 19 + [narrow], 95)).bounds == pytest.approx((0, -1, 2, 1), abs=1e-6)
    assert shapely.Polygon(firm([wide] * 18 + [narrow] * 2, 95)).area == pytest.approx(2)
    assert len(firm([wide] * 19 + [[]], 95)) == 4
    assert len(firm([wide] * 18 + [[]] * 2, 95)) == 0


def test_it_need_not_hold_the_planned_point():
    assert shapely.Polygon(firm([box(1, 3, 0, 1), box(2, 4, 0, 1)], 100)).bounds == pytest.approx(
        (2, 0, 3, 1), abs=1e-6
    )
    assert len(firm([box(1, 2, 0, 1), box(3, 4, 0, 1)], 100)) == 0


@pytest.mark.parametrize(
    ("rings", "expected"),
    [
        ([[(-1, 0), (2, 0)], [(-2, 0), (1, 0)]], [(-1, 0), (1, 0)]),
        ([[(0, -1), (0, 2)], box(-1, 1, -2, 1)], [(0, -1), (0, 1)]),
        ([[(0, 0)], box(-1, 1, -1, 1)], [(0, 0)]),
    ],
)
def test_segments_and_points_count(rings, expected):
    assert np.array(sorted(firm(rings, 100).tolist())) == pytest.approx(np.array(expected), abs=1e-6)
