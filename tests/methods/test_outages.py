"""N-1 security. pandapower runs the vertices' dispatches outage by outage."""

import math

import pytest

from pqflex import Case, InputError, dispatch, fill_factor, region_error
from pqflex.model import validate
from tests.grids import one_line_case, random_case, region_of, shape_of
from tests.operated import operated_case
from tests.reference_flow import ReferenceGrid, assert_holds, some_dispatches

METHODS = pytest.mark.parametrize("method", ["fme", "ac"])
BATTERY = {"kind": "battery", "s_max_mva": 9.0}


def twin_lines(units=(BATTERY,), **line):
    """Two lines "ab" and "twin", each good for √3 MVA."""
    data = one_line_case(list(units), **{"r_ohm": 0.1, "x_ohm": 0.1, "i_max_ka": 0.1} | line)
    data["grid"]["lines"].append(data["grid"]["lines"][0] | {"id": "twin"})
    return data


def secure(data, **options):
    return region_of(data, security="n-1", detail=True, **options)


def causes(limits):
    return {(limit.id, limit.limit, limit.outage) for limit in limits if limit.id}


@METHODS
@pytest.mark.parametrize("percent", [100, 130])
def test_twin_lines_carry_only_what_one_may(method, percent):
    region = secure(twin_lines(), method=method, outage_loading_percent=percent)
    radius = math.sqrt(3) * percent / 100
    assert (region.security, region.certified) == ("n-1", True)
    assert 0.96 < region.area_mw_mvar / (math.pi * radius**2) < 1
    assert causes(region.detail.binding[0]) == {("ab", "i_max_ka", "twin"), ("twin", "i_max_ka", "ab")}


@METHODS
@pytest.mark.parametrize("pccs", [1, 2])
def test_the_vertices_hold_after_each_outage(method, pccs):
    data = operated_case(4, rings=1, pccs=pccs, length=3)
    region, reference = secure(data, method=method), ReferenceGrid(data)
    on_loops = [line["id"] for line in data["grid"]["lines"] if not line["to_bus"].startswith("f2")]
    assert region.area_mw_mvar < 0.9 * region_of(data, method=method).area_mw_mvar
    for _, vertex, setpoints in some_dispatches(region, 3):
        assert reference.run(setpoints).imports == pytest.approx(vertex, abs=1e-3)
        for lost in [*on_loops, "t0a"]:
            assert_holds(reference.run(setpoints, [lost]))


def test_where_voltages_bind_after_the_outage_the_region_is_about_that_of_the_grid_without_it():
    data = operated_case(0, length=12)
    data["grid"]["outages"] = [{"id": "twin", "elements": ["t0b"]}]
    region, reference = secure(data, method="ac"), ReferenceGrid(data)
    after = [reference.run(setpoints, ["t0b"]) for *_, setpoints in some_dispatches(region, 10)]
    for flow in after:
        assert_holds(flow)
    assert sum(flow.voltage_excess_pu > -3e-4 for flow in after) >= 4
    assert any(
        limit.outage == "twin" and limit.element == "bus" for own in region.detail.binding for limit in own
    )


def test_a_closed_switch_on_a_loop_is_an_outage_too():
    data = twin_lines()
    data["grid"]["lines"][1] |= {"r_ohm": 0, "x_ohm": 0, "i_max_ka": None}
    assert region_of(data).bounds.p_max_mw > 9
    assert secure(data).bounds.p_max_mw == pytest.approx(math.sqrt(3), rel=0.02)


@METHODS
def test_a_radial_grid_has_no_outages(method):
    data = random_case(3, plain=True)
    assert any("no outage to check" in warning for warning in secure(data, method=method).warnings)
    assert (
        shape_of(secure(data, method=method)).hausdorff_distance(shape_of(region_of(data, method=method)))
        < 1e-6
    )


def test_a_listed_outage_drops_what_it_cuts_off():
    # The generator at "c" relieves the line, until its spur is lost with it and the load there.
    data = one_line_case(
        [
            BATTERY,
            {
                "kind": "generator",
                "bus": "c",
                "s_max_mva": 5,
                "p_min_mw": 1,
                "p_max_mw": 1,
                "min_power_factor": 1,
            },
        ],
        i_max_ka=0.1,
        load=(0, 0),
    )
    data["grid"]["buses"].append({"id": "c", "vn_kv": 10})
    data["grid"]["lines"].append({"id": "spur", "from_bus": "b", "to_bus": "c", "r_ohm": 0, "x_ohm": 0})
    data["state"]["loads"].append({"bus": "c", "p_mw": 0.4})
    for elements, lost_mw in (["spur"], 0.6), (["unit-1"], 1.0):
        data["grid"]["outages"] = [{"id": "fault", "elements": elements}]
        bounds = secure(data, method="ac").bounds
        assert (bounds.p_min_mw, bounds.p_max_mw) == pytest.approx(
            (-math.sqrt(3), math.sqrt(3) - lost_mw), abs=0.01
        )


def test_an_outage_of_several_elements_and_a_shunt_holds_in_pandapower():
    data = operated_case(5, rings=2, length=3)
    data["grid"]["shunts"] = [{"id": "bank", "bus": "f1.2", "q_mvar": -1.0}]
    lost = ["t0b", "mv0-f0.0", "mv0-f2.0", "f1.2-f2.2"]
    data["grid"]["outages"] = [{"id": "busbar", "elements": [*lost, "bank"]}]
    region, reference = (
        secure(data, method="ac"),
        ReferenceGrid(data | {"grid": data["grid"] | {"shunts": []}}),
    )
    flows = [reference.run(setpoints, lost) for *_, setpoints in some_dispatches(region, 8)]
    for flow in flows:
        assert_holds(flow)
    assert max(flow.voltage_excess_pu for flow in flows) > -3e-4


def test_a_dispatch_without_a_power_flow_after_an_outage_is_not_offered():
    # One line of 20 Ω can bring at most 1.25 MW to a load at 10 kV. No limit forbids trying.
    unit = BATTERY | {"s_max_mva": 2, "p_max_mw": 0, "q_min_mvar": 0, "q_max_mvar": 0}
    data = twin_lines([unit], r_ohm=20, x_ohm=0, i_max_ka=None, load=(0, 0), bus={"vm_min_pu": 0})
    drawn = [-own[0][0] for own in secure(data, method="ac").detail.dispatches]
    assert 0.7 < max(drawn) < 1.25
    assert max(-own[0][0] for own in region_of(data, method="ac", detail=True).detail.dispatches) > 1.9


@METHODS
def test_an_empty_region_names_the_outage_but_not_to_a_tso(method):
    region = secure(twin_lines([BATTERY | {"s_max_mva": 0.1}], load=(2.5, 0)), method=method)
    assert region.status == "empty"
    assert causes(region.detail.binding[0]) <= {("ab", "i_max_ka", "twin"), ("twin", "i_max_ka", "ab")}
    assert region.detail.binding[0]
    assert "twin" not in region.model_dump_json(exclude={"detail"})


def test_a_present_point_that_is_not_secure_gets_a_warning():
    region = secure(twin_lines(load=(2.5, 0)))
    assert (region.status, region.operating_point.inside) == ("ok", False)
    assert any("keeps its limits now, but may not" in warning for warning in region.warnings)


def test_a_dispatch_is_secure_when_asked_to_be():
    case = Case.model_validate(twin_lines())
    answer = dispatch(case, 2.5, 0, security="n-1")
    assert (dispatch(case, 2.5, 0).deliverable, answer.deliverable) == (True, False)
    assert math.hypot(answer.p_mw, answer.q_mvar) == pytest.approx(math.sqrt(3), abs=0.01)


def test_the_secure_region_lies_inside_the_intact_one_and_fme_inside_ac():
    data = operated_case(1, rings=3, regulated=True, series=True)
    fme, ac = (secure(data, method=method) for method in ("fme", "ac"))
    assert region_error(ac, region_of(data, method="ac")) < 2e-3
    assert region_error(fme, ac) < 2e-3
    assert fill_factor(fme, ac) > 0.9


@pytest.mark.parametrize("options", [{"method": "gsk"}, {"method": "opf"}, {"certify": False}])
def test_a_method_that_cannot_honour_it_refuses(options):
    with pytest.raises(InputError, match="cannot honour security n-1"):
        secure(twin_lines(), **options)


def test_too_many_outages_are_refused_with_the_way_out():
    data = twin_lines()
    data["grid"]["outages"] = [{"id": f"o{i}", "elements": ["ab"]} for i in range(2001)]
    with pytest.raises(InputError, match=r"2,001 outages.*may have 2,000.*list those that matter"):
        secure(data)


def test_an_outage_of_an_unknown_element_is_refused():
    data = twin_lines()
    data["grid"]["outages"] = [{"id": "storm", "elements": ["twins"]}]
    with pytest.raises(InputError, match=r'outage "storm".*"twins" is not a line.*did you mean "twin"'):
        validate(Case, data)
