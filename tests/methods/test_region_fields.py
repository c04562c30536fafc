"""`found_by`, `outside_because` and `start`. Expected values by hand or from pandapower."""

import pytest

from pqflex import Case, InputError, compute_region
from tests.grids import one_line_case, region_of, stored_case
from tests.reference_flow import ReferenceGrid, assert_holds, some_dispatches

BATTERY = {"kind": "battery", "s_max_mva": 1.0}


@pytest.mark.parametrize(
    ("options", "found_by"),
    [
        ({}, "linear_sweep"),
        ({"certify": False}, "linear_sweep"),
        ({"method": "ac"}, "ac_solver"),
        ({"method": "gsk"}, "gsk"),
    ],
)
def test_a_region_names_what_found_it(options, found_by):
    region = region_of(one_line_case([BATTERY]), **options)
    assert (region.found_by, region.reach is not None) == (found_by, region.certified)


def why_outside(data, **options):
    present = region_of(data, **options).operating_point
    assert present.inside == (not present.outside_because)
    return present.outside_because


def test_the_present_point_says_why_it_is_outside():
    assert why_outside(one_line_case([BATTERY], r_ohm=0.1)) == []
    # The load takes 0.065 kA.
    assert why_outside(one_line_case([BATTERY], r_ohm=0.1, i_max_ka=0.05)) == ["limits"]

    twin = one_line_case([BATTERY], r_ohm=0.1, i_max_ka=0.05)
    twin["grid"]["lines"].append(twin["grid"]["lines"][0] | {"id": "twin"})
    assert (why_outside(twin), why_outside(twin, security="n-1")) == ([], ["conditions"])

    sunny = one_line_case([{"kind": "pv", "s_max_mva": 1}], r_ohm=0.1)
    sunny["state"]["ders"][0] |= {"p_mw": 0.8, "p_available_mw": 0.8}
    forecast = {"id": sunny["grid"]["ders"][0]["id"], "normal": {"mean_mw": 0.8, "std_mw": 0.1}}
    assert why_outside(sunny | {"forecast": {"ders": [forecast]}}) == ["caps"]


@pytest.mark.parametrize("method", ["fme", "ac"])
@pytest.mark.parametrize("factor", [0.5, 1.02, 1.3])
def test_a_start_from_another_state_gives_a_safe_and_nearly_whole_region(method, factor):
    data = stored_case("ieee33-voltage-bound")
    start = region_of(data, method=method, detail=True)
    for load in data["state"]["loads"]:
        load["p_mw"] *= factor
    region, reference = region_of(data, method=method, detail=True, start=start), ReferenceGrid(data)
    assert region.area_mw_mvar >= 0.97 * region_of(data, method=method).area_mw_mvar
    for _, vertex, setpoints in some_dispatches(region, 6):
        assert_holds(flow := reference.run(setpoints))
        assert flow.imports == pytest.approx(vertex, abs=1e-5)


def test_a_start_from_another_grid_or_without_vertices_does_no_harm():
    data = stored_case("ieee33")
    other = region_of(one_line_case([BATTERY], r_ohm=1), detail=True)
    empty = region_of(one_line_case([], r_ohm=1, i_max_ka=0.01), detail=True)
    for start in other, empty:
        assert region_of(data, start=start).area_mw_mvar >= 0.97 * region_of(data).area_mw_mvar


def test_a_start_that_cannot_be_honoured_is_refused():
    case = Case.model_validate(one_line_case([BATTERY]))
    with pytest.raises(InputError, match="detail=True"):
        compute_region(case, start=compute_region(case))
    with pytest.raises(InputError, match="cannot honour start"):
        compute_region(case, start=compute_region(case, detail=True), method="gsk")
