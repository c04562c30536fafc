"""The default method publishes only what the grid can deliver. pandapower and IPOPT say what that is."""

import math

import numpy as np
import pytest

from pqflex import Case, Region, dispatch, fill_factor, region_error
from tests.grids import (
    ALL_CASES,
    PAPER_CASES,
    linear_region_of,
    one_line_case,
    random_case,
    region_of,
    shape_of,
    stored_case,
    true_region,
)
from tests.reference_flow import ReferenceGrid, assert_holds, some_dispatches, unit_excess

BATTERY = {"kind": "battery", "s_max_mva": 1.0}


def tight_case(seed):
    return random_case(seed, buses=5 + seed % 12, ders=2 + seed % 6, loops=seed % 3, voltage_band=0.015)


def assert_vertices_deliver(data, region, count):
    reference, ders = ReferenceGrid(data), {der["id"]: der for der in data["grid"]["ders"]}
    for _, vertex, setpoints in some_dispatches(region, count):
        flow = reference.run(setpoints)
        assert_holds(flow)
        assert flow.imports == pytest.approx(vertex, abs=1e-5)
        assert all(unit_excess(ders[u], region.detail.caps_mw[u], *s) < 1e-8 for u, s in setpoints.items())


@pytest.mark.parametrize("name", ALL_CASES)
def test_the_region_is_convex_and_fills_most_of_the_true_one(name):
    region, true = region_of(stored_case(name), uncertainty="none"), true_region(name)
    ours = shape_of(region)
    assert (region.method, region.certified, region.convex, ours.exterior.is_ccw) == ("fme", True, True, True)
    assert (ours & true).area / true.area >= (0.96 if name in PAPER_CASES else 0.95)
    assert 1 - (ours & true).area / ours.area <= 0.002


@pytest.mark.parametrize("name", ["ieee33", "ieee33-meshed", "ieee33-voltage-bound"])
@pytest.mark.parametrize("engine", ["tree", "lp"])
def test_the_vertices_dispatches_hold_in_pandapower(name, engine):
    data = stored_case(name)
    assert_vertices_deliver(data, region_of(data, detail=True, engine=engine, segments=12), 8)


@pytest.mark.parametrize("seed", range(6))
def test_they_hold_on_grids_with_tight_limits(seed):
    region = region_of(data := tight_case(seed), detail=True)
    assert region.status == region_of(data, method="opf", points=4).status
    if region.status == "ok":
        assert_vertices_deliver(data, region, 6)


def test_any_point_of_a_certified_region_is_deliverable():
    tried = 0
    for seed in range(60):
        data, rng = tight_case(seed), np.random.default_rng(seed)
        case, vertices = Case.model_validate(data), np.array(region_of(data).vertices)
        if not len(vertices):
            continue
        corners, shares = rng.integers(len(vertices), size=4), np.array([[0.0], [0.5], *rng.random((2, 1))])
        on_edges = vertices[corners] + shares * (vertices[corners - 1] - vertices[corners])
        for point in [*on_edges, *rng.dirichlet(np.full(len(vertices), 0.1), 2) @ vertices]:
            assert dispatch(case, *point).deliverable, (seed, point)
            tried += 1
    assert tried > 200


def test_the_linear_polygon_overloads_a_line_and_the_certified_one_does_not():
    data = one_line_case([BATTERY | {"s_max_mva": 9}], r_ohm=3, x_ohm=4, i_max_ka=0.1)
    reference = ReferenceGrid(data)
    linear, region = linear_region_of(data, detail=True), region_of(data, detail=True)
    worst = [max(reference.run(s).loading["ab"] for *_, s in some_dispatches(r, 8)) for r in (linear, region)]
    assert (linear.certified, region.certified) == (False, True)
    assert worst[0] > 1.03
    assert 0.98 < worst[1] <= 1.0001
    # At the PCC's 1 pu, the rating is a circle of √3 MVA.
    assert region.area_mw_mvar > 0.94 * 3 * math.pi


def test_without_losses_the_region_is_the_papers_polygon_less_a_few_corners():
    data = one_line_case([BATTERY, {"kind": "generator", "s_max_mva": 1, "q_max_mvar": 0.2}])
    ours, linear = region_of(data, segments=12), linear_region_of(data, segments=12)
    assert region_error(ours, linear) < 1e-9
    assert fill_factor(ours, linear) > 0.98


def test_a_region_that_only_the_linear_model_has_is_empty_and_names_its_cause():
    # To lift the far end to 1.1 pu through 10 Ω takes 1.1 MW. The linear model makes do with 1.0.
    unit = {"kind": "generator", "s_max_mva": 1.05, "q_min_mvar": 0, "q_max_mvar": 0}
    data = one_line_case([unit], r_ohm=10, load=(0, 0), bus={"vm_min_pu": 1.1, "vm_max_pu": 1.2})
    region = region_of(data, detail=True)
    assert (linear_region_of(data).status, region.status) == ("ok", "empty")
    assert [(limit.id, limit.limit) for limit in region.detail.binding[0]] == [("b", "vm_min_pu")]


def test_a_region_that_the_linear_model_misses_is_found():
    # 1.1 MW lift the far end to just 1.1 pu, and the linear model says to 1.11.
    unit = {"kind": "generator", "s_max_mva": 2, "p_min_mw": 1.05, "q_min_mvar": 0, "q_max_mvar": 0}
    data = one_line_case([unit], r_ohm=10, load=(0, 0))
    assert linear_region_of(data).status == "empty"
    assert region_of(data).bounds.p_min_mw == pytest.approx(-1.0, abs=2e-3)


def test_a_curved_sliver_gives_a_short_piece_through_the_present_point_and_a_warning():
    data = one_line_case([BATTERY | {"s_max_mva": 2, "q_min_mvar": 0, "q_max_mvar": 0}], r_ohm=2, x_ohm=4)
    region, arc = region_of(data), shape_of(region_of(data, method="ac"))
    assert (region.convex, region.operating_point.inside) == (True, True)
    assert region.bounds.p_max_mw - region.bounds.p_min_mw > 0.2
    assert arc.buffer(4e-3).covers(shape_of(region))
    assert any("method ac finds the rest" in warning for warning in region.warnings)


@pytest.mark.parametrize("seed", range(12))
def test_a_grid_with_all_its_pv_at_the_cap_is_inside_its_region(seed):
    data = random_case(seed, buses=10, ders=5, loops=seed % 3, voltage_band=0.1) | {"forecast": None}
    for line in data["grid"]["lines"]:
        line.pop("i_max_ka", None)
    limits = {"kind": "pv", "s_max_mva": 1.0, "min_power_factor": (None, 0.9, 1.0)[seed // 4]}
    data["grid"]["ders"] = [{"id": der["id"], "bus": der["bus"]} | limits for der in data["grid"]["ders"]]
    data["state"]["ders"] = [{"id": f"d{i}", "p_mw": 0.7, "p_available_mw": 0.7} for i in range(5)]
    assert region_of(data).operating_point.inside


@pytest.mark.parametrize("name", ["ieee33", "ieee33-meshed", "ieee33-voltage-bound"])
def test_a_lower_risk_gives_a_smaller_region_up_to_its_coarseness(name):
    safe, bold = (region_of(stored_case(name), risk=risk) for risk in (0.01, 0.3))
    assert safe.area_mw_mvar < 0.97 * bold.area_mw_mvar
    assert region_error(safe, bold) < 0.005


@pytest.mark.parametrize(("method", "expected"), [("fme", False), ("ac", True), ("gsk", False)])
def test_a_region_saved_without_the_field_is_certified_only_if_it_is_ac(method, expected):
    saved = region_of(one_line_case([BATTERY]), method=method).model_dump(mode="json", exclude={"certified"})
    assert Region.model_validate(saved).certified is expected


@pytest.mark.parametrize("options", [{}, {"method": "ac"}, {"security": "n-1"}])
def test_a_grid_of_one_bus_offers_its_units_own_range(options):
    grid = {"pcc_bus": "a", "buses": [{"id": "a", "vn_kv": 20}], "ders": [BATTERY | {"id": "u", "bus": "a"}]}
    region = region_of({"grid": grid, "state": {"ders": [{"id": "u", "p_mw": 0}]}}, detail=True, **options)
    assert list(region.bounds.model_dump().values()) == pytest.approx([-1, 1, -1, 1], abs=1e-3)
