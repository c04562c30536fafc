"""The paper's linear polygon, before it is certified."""

import math

import numpy as np
import pytest
import shapely
from scipy.optimize import linprog

from pqflex import InputError
from tests.grids import (
    ALL_CASES,
    PAPER_CASES,
    linear_region_of,
    one_line_case,
    shape_of,
    stored_case,
    true_region,
    voltage_bound_case,
)
from tests.reference_flow import ReferenceGrid, unit_excess

BATTERY = {"kind": "battery", "s_max_mva": 1.0}
ENGINES = ["tree", "lp", "cdd"]


def names(limits):
    return {(limit.id, limit.limit) for limit in limits}


@pytest.mark.parametrize("name", ALL_CASES)
def test_the_region_is_near_the_true_one(name):
    ours, true = shape_of(linear_region_of(stored_case(name), uncertainty="none")), true_region(name)
    least_fill, most_error = (0.96, 0.02) if name in PAPER_CASES else (0.94, 0.07)
    assert (ours & true).area / true.area >= least_fill
    assert 1 - (ours & true).area / ours.area <= most_error


@pytest.mark.parametrize("engine", ENGINES)
def test_generation_lowers_the_import(engine):
    generator = {"kind": "generator", "s_max_mva": 1, "p_max_mw": 0.4, "q_min_mvar": -0.1, "q_max_mvar": 0.2}
    region = linear_region_of(one_line_case([generator]), engine=engine, segments=8)
    assert shape_of(region).hausdorff_distance(shapely.box(0.6, 0.3, 1.0, 0.6)) < 1e-8
    assert shape_of(region).exterior.is_ccw
    assert region.area_mw_mvar == pytest.approx(0.12)
    assert list(region.bounds.model_dump().values()) == pytest.approx([0.6, 1.0, 0.3, 0.6])
    now = region.operating_point
    assert (now.p_mw, now.q_mvar, now.inside) == pytest.approx((1.0, 0.5, True))


def test_a_rated_switch_limits_the_import_to_its_polygon():
    region = linear_region_of(one_line_case([BATTERY | {"s_max_mva": 9}], i_max_ka=0.1), detail=True)
    assert np.hypot(*np.transpose(region.vertices)) == pytest.approx([math.sqrt(3)] * 32)
    assert all(("ab", "i_max_ka") in names(limits) for limits in region.detail.binding)


def test_a_voltage_limit_cuts_the_region_along_the_lines_impedance():
    data = one_line_case([BATTERY | {"s_max_mva": 9}], r_ohm=3, x_ohm=4, load=(0, 0), bus={"vm_min_pu": 0.95})
    region = linear_region_of(data, detail=True)
    drop = np.array(region.vertices) @ [0.03, 0.04]
    assert (drop.min(), drop.max()) == pytest.approx((-0.1, 0.05))
    assert ("b", "vm_min_pu") in names(region.detail.binding[drop.argmax()])
    assert ("b", "vm_max_pu") in names(region.detail.binding[drop.argmin()])


def test_the_voltage_limits_of_the_pcc_are_no_constraint():
    data = one_line_case([BATTERY | {"bus": "a"}], bus={"vm_max_pu": 1.3})
    data["state"]["pcc_vm_pu"] = 1.2
    assert linear_region_of(data).area_mw_mvar == pytest.approx(16 * math.sin(math.pi / 16))


@pytest.mark.parametrize("buses", [600, 900], ids=["all limits", "screened limits"])
def test_a_large_grid_names_the_one_feeder_that_cannot_keep_its_voltage(buses):
    data = voltage_bound_case(buses, 400)
    for bus in data["grid"]["buses"]:
        bus |= {"vm_min_pu": 0.97, "vm_max_pu": 1.03}
    assert linear_region_of(data).status == "ok"
    # 2 MW through 12 Ω at 20 kV drop 6 %, and the battery there relieves a tenth of that.
    data["grid"]["buses"].append({"id": "far", "vn_kv": 20, "vm_min_pu": 0.97})
    data["grid"]["lines"].append({"id": "long", "from_bus": "b0", "to_bus": "far", "r_ohm": 12, "x_ohm": 0})
    data["grid"]["ders"].append({"id": "small", "bus": "far", "kind": "battery", "s_max_mva": 0.2})
    data["state"]["ders"].append({"id": "small", "p_mw": 0})
    data["state"]["loads"].append({"bus": "far", "p_mw": 2})
    region = linear_region_of(data, detail=True)
    assert (region.status, names(region.detail.binding[0])) == ("empty", {("far", "vm_min_pu")})


def test_a_branch_just_within_its_rating_is_no_conflict():
    data = one_line_case(
        [BATTERY | {"bus": "a"}], load=(1, 0.1), i_max_ka=1.0001 * math.hypot(1, 0.1) / 10 / 3**0.5
    )
    assert linear_region_of(data).operating_point.inside


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("ders", "expected"),
    [
        ([], [[1, 0.5]]),
        ([BATTERY | {"controllable": False}], [[1, 0.5]]),
        ([{"kind": "pv", "s_max_mva": 0.3, "min_power_factor": 1}] * 2, [[0.4, 0.5], [1, 0.5]]),
    ],
)
def test_a_point_and_a_segment_are_answers(ders, expected, engine):
    region = linear_region_of(one_line_case(ders), engine=engine, detail=True)
    assert np.array(sorted(region.vertices)) == pytest.approx(np.array(expected))
    assert (region.status, region.area_mw_mvar, region.operating_point.inside) == ("ok", 0, True)
    assert len(region.detail.dispatches) == len(region.detail.binding) == len(expected)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("ders", [[], [BATTERY | {"s_max_mva": 0.1}]])
def test_an_overload_that_no_unit_can_mend_is_an_empty_region_with_its_cause(ders, engine):
    region = linear_region_of(one_line_case(ders, i_max_ka=0.01), engine=engine, segments=8, detail=True)
    assert (region.status, region.vertices, region.bounds) == ("empty", [], None)
    rows = np.array(region.halfplanes)
    assert "infeasible" in linprog([0, 0], rows[:, :2], rows[:, 2], bounds=(None, None)).message
    assert not region.operating_point.inside
    assert [names(limits) for limits in region.detail.binding] == [{("ab", "i_max_ka")}]


def test_two_limits_that_exclude_each_other_are_both_named():
    data = one_line_case(
        [BATTERY | {"s_max_mva": 9}], r_ohm=1, load=(0, 0), i_max_ka=0.05, bus={"vm_min_pu": 1.02}
    )
    assert names(linear_region_of(data, detail=True).detail.binding[0]) == {
        ("ab", "i_max_ka"),
        ("b", "vm_min_pu"),
    }


def test_a_start_beyond_a_limit_gives_a_region_that_leaves_it_out():
    region = linear_region_of(one_line_case([BATTERY], i_max_ka=0.03))
    assert (region.status, region.operating_point.inside) == ("ok", False)
    assert any("outside its limits" in warning for warning in region.warnings)


@pytest.mark.parametrize("name", ["ieee33", "ieee33-meshed", "ieee33-voltage-bound"])
def test_detail_tells_what_the_dispatches_do_in_ac(name):
    data = stored_case(name)
    region, reference = linear_region_of(data, detail=True, max_vertices=8), ReferenceGrid(data)
    detail, ders = region.detail, {der["id"]: der for der in data["grid"]["ders"]}
    for vertex, dispatch in zip(region.vertices, detail.dispatches, strict=True):
        setpoints = dict(zip(detail.der_ids, dispatch, strict=True))
        assert max(unit_excess(ders[unit], detail.caps_mw[unit], *s) for unit, s in setpoints.items()) < 1e-9
        flow = reference.run(setpoints)
        assert abs(flow.imports - complex(*vertex)) <= detail.ac_excess.miss_mva + 1e-7 < 0.2
        assert flow.voltage_excess_pu <= detail.ac_excess.voltage_pu + 1e-7
        assert 100 * (max(flow.loading.values()) - 1) <= detail.ac_excess.loading_percent + 1e-5


def test_the_ac_excess_is_the_worst_that_pandapower_finds():
    data = one_line_case([BATTERY | {"s_max_mva": 9}], r_ohm=3, x_ohm=4, i_max_ka=0.25, b_us=200)
    region, reference = linear_region_of(data, detail=True, segments=4), ReferenceGrid(data)
    flows = [reference.run({"unit-0": dispatch[0]}) for dispatch in region.detail.dispatches]
    excess = region.detail.ac_excess
    assert excess.voltage_pu == pytest.approx(max(flow.voltage_excess_pu for flow in flows), abs=1e-7)
    assert excess.loading_percent == pytest.approx(
        max(0, *(100 * flow.loading["ab"] - 100 for flow in flows)), abs=1e-5
    )


@pytest.mark.parametrize("most", [3, 8, 40])
def test_max_vertices_thins_only_inwards(most):
    data = stored_case("ieee33")
    thinned = linear_region_of(data, max_vertices=most)
    assert len(thinned.vertices) == len(thinned.halfplanes) == most
    assert shape_of(linear_region_of(data)).buffer(1e-9).covers(shape_of(thinned))


@pytest.mark.parametrize(("ders", "buses"), [(90, 60), (600, 500)])
def test_larger_systems_are_traced_just_inside_the_exact_polygon(ders, buses):
    data = voltage_bound_case(buses, ders)
    traced, exact = linear_region_of(data, detail=True), linear_region_of(data, max_vertices=100_000)
    assert len(traced.vertices) < len(exact.vertices)
    assert shape_of(exact).buffer(1e-6).covers(shape_of(traced))
    assert traced.area_mw_mvar > 0.995 * exact.area_mw_mvar
    assert any(limit.element == "bus" for limits in traced.detail.binding for limit in limits)


def test_the_textbook_engine_refuses_a_large_system_and_names_the_way_out():
    with pytest.raises(InputError, match=r'too large for engine "cdd": it has 19 units.*engine "tree"'):
        linear_region_of(stored_case("ieee33"), engine="cdd")
