import sys

import numpy as np
import pytest
from shapely import Point, Polygon

from pqflex.methods import compute_region
from pqflex.methods.metrics import fill_factor, region_error
from pqflex.model import Case, InputError
from tests.methods.baseline_cases import box_unit, corners, feeder, rated, stored

BASELINES = ["gsk", "minkowski", "opf", "monte_carlo"]
WIDE, TALL = box_unit("wide", -3, 3, -1, 1), box_unit("tall", -1, 1, -2, 2)


def test_minkowski_adds_the_boxes_and_ignores_the_line():
    region = compute_region(feeder(WIDE, TALL, line=rated(2.5)), method="minkowski", detail=True)
    assert corners(region) == [(-2, -2), (-2, 4), (6, -2), (6, 4)]
    assert region.detail.ac_excess.loading_percent == pytest.approx(100 * (np.hypot(6, 4) / 2.5 - 1))
    assert "ignores the network" in region.warnings[0]


@pytest.mark.parametrize(
    ("keys", "p_shift", "q_shift"),
    [(None, 2, 2), ({"wide": 3, "tall": 1}, 4, 4 / 3), ({"tall": 0.2}, 1, 2)],
)
def test_gsk_stops_when_the_first_unit_reaches_its_limit(keys, p_shift, q_shift):
    bounds = compute_region(feeder(WIDE, TALL), method="gsk", shift_keys=keys).bounds
    expected = [2 - p_shift, 2 + p_shift, 1 - q_shift, 1 + q_shift]
    assert list(bounds.model_dump().values()) == pytest.approx(expected)


def test_gsk_shares_by_rating_by_default():
    case = feeder(box_unit("small", -1, 1, -1, 1, s_max_mva=5), box_unit("large", -9, 9, -9, 9, s_max_mva=15))
    assert corners(compute_region(case, method="gsk")) == [(-2, -3), (-2, 5), (6, -3), (6, 5)]


def test_a_unit_without_room_does_not_hold_the_others_back_under_gsk():
    case = feeder(WIDE, box_unit("dark", 0, 0, 0, 0), box_unit("no q", -3, 3, 0, 0))
    assert corners(compute_region(case, method="gsk")) == [(-4, 0), (-4, 2), (8, 0), (8, 2)]


def test_gsk_starts_a_unit_that_is_above_its_cap_at_the_cap():
    case = feeder(WIDE, TALL, present={"tall": {"p_mw": 1, "p_available_mw": 0.5}})
    region = compute_region(case, method="gsk", shift_keys={"wide": 1})
    assert (region.bounds.p_min_mw, region.bounds.p_max_mw) == pytest.approx((-1.5, 4.5))


def test_shift_keys_that_are_all_zero_are_refused():
    with pytest.raises(InputError, match="above zero"):
        compute_region(feeder(WIDE), method="gsk", shift_keys={"wide": 0})


def test_a_shift_key_of_a_unit_that_is_out_of_service_is_reported_to_the_dso_only():
    data = feeder(WIDE, TALL).model_dump()
    data["state"]["in_service"] = {"tall": False}
    region = compute_region(Case(**data), method="gsk", shift_keys={"wide": 1, "tall": 1}, detail=True)
    assert corners(region) == [(-1, 0), (-1, 2), (5, 0), (5, 2)]
    assert "tall" in region.detail.warnings[0]
    assert "tall" not in region.warnings[0]


@pytest.mark.parametrize("name", ["ieee33", "ieee33-meshed", "ieee33-voltage-bound"])
def test_gsk_lies_inside_fme(name):
    gsk, fme = (compute_region(stored(name)[0], method=method) for method in ("gsk", "fme"))
    assert gsk.area_mw_mvar > 0
    assert region_error(gsk, fme) < 1e-6


@pytest.mark.parametrize("limit", [{"i_max_ka": 0.2}, {}], ids=["rating", "voltage"])
def test_gsk_equals_fme_for_a_single_unit(limit):
    case = feeder(box_unit("big", -9, 9, -9, 9), line={"r_ohm": 2, "x_ohm": 1} | limit)
    gsk, fme = (compute_region(case, method=method, certify=False) for method in ("gsk", "fme"))
    assert (fill_factor(gsk, fme), region_error(gsk, fme)) == pytest.approx((1, 0), abs=1e-6)


@pytest.mark.parametrize("name", ["ieee33", "ieee33-meshed", "ieee33-voltage-bound"])
def test_opf_finds_the_true_region_and_its_dispatches_hold(name):
    case, truth = stored(name)
    region = compute_region(case, method="opf", uncertainty="none", points=40, detail=True)
    assert fill_factor(region, truth) > 0.99
    assert region_error(region, truth) < 1e-3
    assert max(region.detail.ac_excess.model_dump().values()) < 1e-4


def test_opf_traces_the_circle_of_a_rated_line():
    region = compute_region(
        feeder(box_unit("big", -9, 9, -9, 9), line=rated(3)), method="opf", points=20, detail=True
    )
    assert np.hypot(*np.transpose(region.vertices)) == pytest.approx(3, abs=1e-5)
    assert {limit.id for limits in region.detail.binding for limit in limits} == {"line"}


def test_opf_imports_what_a_resistive_line_carries_at_the_lowest_voltage():
    case = feeder(box_unit("big", -9, 9, 1, 1), line={"r_ohm": 2}, bus={"vm_min_pu": 0.9})
    region = compute_region(case, method="opf", points=8, detail=True)
    assert region.bounds.p_max_mw == pytest.approx(10 * (10 - 9) / 2, abs=1e-5)
    assert {limit.limit for limits in region.detail.binding for limit in limits} >= {"vm_min_pu", "vm_max_pu"}


def test_opf_says_which_extra_it_needs(monkeypatch):
    monkeypatch.setitem(sys.modules, "casadi", None)
    with pytest.raises(InputError, match='"opf" extra'):
        compute_region(feeder(WIDE), method="opf")


def test_monte_carlo_fills_much_of_the_true_region_from_inside():
    case, truth = stored("ieee33")
    few, many = (
        compute_region(case, method="monte_carlo", uncertainty="none", points=n) for n in (100, 5000)
    )
    assert fill_factor(few, truth) < fill_factor(many, truth)
    assert fill_factor(many, truth) > 0.8
    assert region_error(many, truth) < 1e-3


def test_monte_carlo_depends_on_the_seed_and_not_on_the_order_of_units():
    def region(*ders, seed):
        return corners(
            compute_region(feeder(*ders, line=rated(3)), method="monte_carlo", points=300, seed=seed)
        )

    assert region(WIDE, TALL, seed=1) == region(TALL, WIDE, seed=1) != region(WIDE, TALL, seed=2)


@pytest.mark.parametrize("method", BASELINES)
def test_each_vertex_comes_with_a_dispatch_that_reaches_it_within_the_limits(method):
    pv = {"id": "pv", "bus": "pcc", "kind": "pv", "s_max_mva": 2, "min_power_factor": 0.8}
    curve = [[-1, 0], [0, -1], [1, 0], [0, 1]]
    diamond = {"id": "diamond", "bus": "far", "kind": "battery", "s_max_mva": 1, "capability_curve": curve}
    fixed = box_unit("fixed", -1, 1, -1, 1, controllable=False)
    present = {"pv": {"p_mw": 1, "p_available_mw": 1.9}, "fixed": {"p_mw": 0.5}}
    region = compute_region(
        feeder(pv, diamond, fixed, present=present), method=method, points=24, detail=True
    )
    solar, store, held = (np.array(region.detail.dispatches) @ [1, 1j]).T
    assert Polygon(region.vertices).is_valid
    assert Polygon(region.vertices).exterior.is_ccw
    assert Polygon(region.vertices).contains(Point(0.5, 1))
    assert np.array(region.vertices) @ [1, 1j] == pytest.approx(2 + 1j - solar - store - held, abs=1e-6)
    assert (solar.real <= 1.9 + 1e-6).all()
    assert (abs(solar) <= np.minimum(2, solar.real / 0.8) + 1e-6).all()
    assert (abs(store.real) + abs(store.imag) <= 1 + 1e-6).all()
    assert held == pytest.approx(0.5)


@pytest.mark.parametrize("method", BASELINES)
@pytest.mark.parametrize(
    ("ders", "expected"),
    [
        ([], [(2, 1)]),
        ([box_unit("fixed", -1, 1, -1, 1, controllable=False)], [(2, 1)]),
        ([box_unit("p only", -1, 1, 0, 0)], [(1, 1), (3, 1)]),
        ([box_unit("q only", 0, 0, -1, 1)], [(2, 0), (2, 2)]),
        ([box_unit("unity", 0, 1, -1, 1, min_power_factor=1)], [(1, 1), (2, 1)]),
    ],
)
def test_points_and_segments_are_answers(method, ders, expected, capfd):
    region = compute_region(feeder(*ders), method=method, detail=True, points=12 if method == "opf" else None)
    assert np.array(corners(region)) == pytest.approx(np.array(expected), abs=1e-3)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("method", BASELINES)
def test_a_grid_of_one_bus_gives_the_units_own_box(method):
    unit, present = WIDE | {"bus": "pcc"}, {"ders": [{"id": "wide", "p_mw": 0}]}
    case = Case(grid={"pcc_bus": "pcc", "buses": [{"id": "pcc", "vn_kv": 10}], "ders": [unit]}, state=present)
    region = compute_region(case, method=method, points=12 if method == "opf" else None)
    assert region.area_mw_mvar == pytest.approx(12, rel=2e-3)


@pytest.mark.parametrize("method", ["gsk", "opf", "monte_carlo"])
@pytest.mark.parametrize("ders", [[], [box_unit("small", -0.1, 0.1, -0.1, 0.1)]])
def test_an_overload_that_no_dispatch_mends_gives_an_empty_region(method, ders):
    region = compute_region(feeder(*ders, line=rated(1)), method=method, detail=True)
    assert (region.status, region.vertices) == ("empty", [])
    assert method == "monte_carlo" or region.detail.binding[0][0].id == "line"


@pytest.mark.parametrize("method", ["gsk", "opf", "monte_carlo"])
@pytest.mark.parametrize(
    ("r_ohm", "limit_mva"), [(1, 4), (0, 3)], ids=["line and switch", "ring of switches"]
)
def test_a_detour_beside_a_switch_carries_its_share_and_no_more(method, r_ohm, limit_mva):
    """A detour with resistance carries nothing. One of two switches carries a third, up to its 1 MVA."""
    data = feeder(box_unit("big", -9, 9, -9, 9), line=rated(4)).model_dump()
    detour = {"r_ohm": r_ohm, "x_ohm": 0} | rated(1)
    data["grid"]["buses"].append({"id": "mid", "vn_kv": 10})
    data["grid"]["lines"] += [
        {"id": "out", "from_bus": "pcc", "to_bus": "mid"} | detour,
        {"id": "back", "from_bus": "mid", "to_bus": "far"} | detour,
        {"id": "idle", "from_bus": "pcc", "to_bus": "far", "r_ohm": 1, "x_ohm": 0} | rated(1),
    ]
    region = compute_region(Case(**data), method=method, points=12 if method == "opf" else None)
    assert 0.98 * limit_mva < np.hypot(*np.transpose(region.vertices)).max() < 1.0001 * limit_mva
