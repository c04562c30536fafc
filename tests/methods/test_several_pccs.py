"""A grid that several substations feed, against pandapower."""

import pytest

from pqflex import Case, InputError, dispatch, fill_factor, region_error
from pqflex.model import validate
from tests.grids import one_line_case, region_of
from tests.operated import operated_case
from tests.reference_flow import ReferenceGrid, assert_holds, some_dispatches


def flows(pccs):
    return [complex(pcc.p_mw, pcc.q_mvar) for pcc in pccs]


def two_ends(vm_pu=1.0, va_deg=0.0, **line):
    data = one_line_case([{"kind": "battery", "s_max_mva": 1}], **line)
    data["grid"]["other_pcc_buses"] = ["b"]
    data["state"]["other_pcc_voltages"] = [{"bus": "b", "vm_pu": vm_pu, "va_deg": va_deg}]
    return data


@pytest.mark.parametrize(("method", "rings"), [("fme", 3), ("ac", 3), ("fme", 0)], ids=["fme", "ac", "apart"])
def test_each_pccs_import_is_pandapowers(method, rings):
    data = operated_case(2, pccs=3, rings=rings)
    region, reference = region_of(data, method=method, detail=True), ReferenceGrid(data)
    assert (
        [pcc.bus for pcc in region.operating_point.pccs] == list(region.pcc_imports) == ["hv0", "hv1", "hv2"]
    )
    assert flows(region.operating_point.pccs) == pytest.approx(reference.run().by_pcc, abs=1e-6)
    for number, vertex, setpoints in some_dispatches(region, 4):
        flow = reference.run(setpoints)
        assert_holds(flow)
        assert flow.imports == pytest.approx(vertex, abs=1e-5)
        assert [complex(*own[number]) for own in region.pcc_imports.values()] == pytest.approx(
            flow.by_pcc, abs=1e-5
        )


def test_the_region_is_ipopts():
    data = operated_case(0, pccs=2, rings=2)
    ours, theirs = region_of(data, method="ac"), region_of(data, method="opf")
    assert (fill_factor(ours, theirs), region_error(ours, theirs)) == pytest.approx((1, 0), abs=0.005)


def test_a_dispatch_gives_each_pccs_share():
    data = operated_case(2, pccs=2, rings=2)
    answer = dispatch(Case.model_validate(data), 2.0, 1.0)
    flow = ReferenceGrid(data).run({der.id: (der.p_mw, der.q_mvar) for der in answer.ders})
    assert flows(answer.pccs) == pytest.approx(flow.by_pcc, abs=1e-5)
    assert flow.imports == pytest.approx(2 + 1j, abs=0.01)


def test_the_imports_follow_a_thinned_polygon():
    region = region_of(operated_case(2, pccs=2, rings=2), max_vertices=5)
    totals = [[a[0] + b[0], a[1] + b[1]] for a, b in zip(*region.pcc_imports.values(), strict=True)]
    assert totals == [pytest.approx(vertex, abs=1e-6) for vertex in region.vertices]


def test_an_angle_drives_a_transit_that_can_overload_a_line():
    # 1° across 1 Ω at 10 kV drives 1.745 MW, and the line is good for 1.732.
    assert region_of(two_ends(va_deg=-0.99, x_ohm=1, i_max_ka=0.1)).operating_point.pccs[
        0
    ].p_mw == pytest.approx(1.7278, abs=1e-4)
    assert region_of(two_ends(va_deg=-1, x_ohm=1, i_max_ka=0.1)).status == "empty"


def test_the_voltage_limits_of_another_pcc_are_no_constraint():
    assert region_of(two_ends(vm_pu=1.15, x_ohm=10)).status == "ok"


def test_a_closed_switch_may_join_two_pccs_only_at_one_voltage():
    assert region_of(two_ends()).operating_point.p_mw == pytest.approx(1.0)
    with pytest.raises(InputError, match="closed switches join two PCCs whose voltages differ"):
        region_of(two_ends(vm_pu=1.01))


def test_one_pcc_adds_no_fields():
    region = region_of(one_line_case([]))
    assert (region.pcc_imports, region.operating_point.pccs) == (None, None)


@pytest.mark.parametrize(
    ("buses", "given", "message"),
    [
        (["b"], [], 'lacks the PCC at bus "b"'),
        ([], ["b"], '"b" is not among the grid\'s other_pcc_buses'),
        (["a"], [], '"a" is a PCC already'),
        (["c"], ["c"], '"c" is not a bus'),
    ],
)
def test_pccs_and_their_voltages_must_match(buses, given, message):
    data = two_ends()
    data["grid"]["other_pcc_buses"] = buses
    data["state"]["other_pcc_voltages"] = [{"bus": bus, "vm_pu": 1, "va_deg": 0} for bus in given]
    with pytest.raises(InputError, match=message):
        validate(Case, data)
