"""Random grids with regulators, two PCCs, outages, errors and a forecast, judged by power-grid-model."""

from itertools import pairwise

import numpy as np
import pytest

from pqflex import Case, compute_region, dispatch, fill_factor, region_error
from tests.judge import Judge
from tests.operated import demanding_case

SECURE = {"security": "n-1", "uncertainty": "none"}
pytestmark = [pytest.mark.parametrize("seed", range(6)), pytest.mark.parametrize("method", ["fme", "ac"])]


def assert_safe_wherever_the_regulators_rest(data, judge):
    for lost in [(), *(outage["elements"] for outage in data["grid"]["outages"])]:
        voltage_pu, overload = judge.worst(lost)
        assert voltage_pu <= 1e-5
        assert overload <= 1e-4


@pytest.mark.parametrize("uncertainty", ["none", "quantile"])
def test_every_vertex_holds_after_each_outage_wherever_the_regulators_rest(seed, method, uncertainty):
    data = demanding_case(seed)
    options = {"method": method, "security": "n-1", "uncertainty": uncertainty, "risk": 0.2}
    detail = compute_region(Case.model_validate(data), detail=True, **options).detail
    assert len(detail.dispatches) > 4
    assert_safe_wherever_the_regulators_rest(data, Judge(data, detail.der_ids, detail.dispatches))


def test_points_on_the_edges_are_delivered(seed, method):
    data, rng = demanding_case(seed), np.random.default_rng(seed)
    case = Case.model_validate(data)
    vertices = np.array(compute_region(case, method=method, **SECURE).vertices) @ [1, 1j]
    size = np.hypot(np.ptp(vertices.real), np.ptp(vertices.imag))
    ends = np.linspace(0, len(vertices), 8, endpoint=False).astype(int)
    points = vertices[ends] + rng.random(8) * (vertices[ends - 1] - vertices[ends])
    answers = [dispatch(case, point.real, point.imag, **SECURE) for point in points.tolist()]
    assert all(answer.deliverable for answer in answers)
    setpoints = [[(der.p_mw, der.q_mvar) for der in answer.ders] for answer in answers]
    judge = Judge(data, [der.id for der in answers[0].ders], setpoints)
    assert_safe_wherever_the_regulators_rest(data, judge)
    regulated = {t["id"]: t["regulator"]["bus"] for t in data["grid"]["transformers"] if "regulator" in t}
    for number, answer in enumerate(answers):
        imports, _, _ = judge.run({bus: answer.tap_positions[name] for name, bus in regulated.items()})
        assert abs(imports[number] - points[number]) <= 1e-3 * size


def test_more_caution_never_gives_more(seed, method):
    """Up to the share by which each method may fall short of the true region."""
    case, shortfall = Case.model_validate(demanding_case(seed)), {"fme": 0.02, "ac": 0.005}[method]
    ever_more_cautious = [
        {"uncertainty": "none"},
        SECURE,
        {"security": "n-1", "risk": 0.2},
        {"security": "n-1", "risk": 0.01},
        {"security": "n-1", "risk": 0.01, "uncertainty": "joint"},
    ]
    regions = [compute_region(case, method=method, **options) for options in ever_more_cautious]
    for bold, careful in pairwise(regions):
        assert careful.area_mw_mvar <= (1 + shortfall) * bold.area_mw_mvar
    assert fill_factor(regions[-1], regions[0]) < 0.95
    assert region_error(regions[2], regions[0]) <= shortfall
