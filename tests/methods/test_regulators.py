"""Regulated taps. pandapower runs each dispatch wherever the regulators could rest."""

import itertools

import numpy as np
import pytest

from pqflex import Case, InputError, dispatch, fill_factor, region_error
from pqflex.model import validate
from tests.grids import region_of, shape_of
from tests.operated import operated_case, regulator, transformer
from tests.reference_flow import ReferenceGrid, assert_holds, some_dispatches

METHODS = pytest.mark.parametrize("method", ["fme", "ac"])


def station(*transformers, mva=8.0, load=(2, 1), pcc_vm_pu=1.0):
    """A battery and a load on the 20 kV busbar, which must stay within 3 %."""
    buses = [{"id": "hv", "vn_kv": 110}, {"id": "mv", "vn_kv": 20, "vm_min_pu": 0.97, "vm_max_pu": 1.03}]
    ders = [{"id": "battery", "bus": "mv", "kind": "battery", "s_max_mva": mva}]
    loads = [{"bus": "mv", "p_mw": load[0], "q_mvar": load[1]}]
    return {
        "grid": {
            "pcc_bus": "hv",
            "buses": buses,
            "lines": [],
            "transformers": list(transformers),
            "ders": ders,
        },
        "state": {"pcc_vm_pu": pcc_vm_pu, "loads": loads, "ders": [{"id": "battery", "p_mw": 0}]},
    }


def regulated(name="t", **rule):
    return transformer(name, "hv", "mv", 16, regulator=regulator("mv", **rule))


def resting_flows(data, setpoints, expected, lost=()):
    """Every combination of positions, up to one step from the expected, at which no regulator would step."""
    reference, units = ReferenceGrid(data), [t for t in data["grid"]["transformers"] if "regulator" in t]
    rules = {
        unit["regulator"]["bus"]: (unit["regulator"], expected[unit["id"]])
        for unit in units
        if unit["id"] in expected
    }
    for steps in itertools.product((0, -1, 1), repeat=len(rules)):
        at = {bus: position + step for (bus, (_, position)), step in zip(rules.items(), steps, strict=True)}
        if not all(0 <= at[bus] < len(rule["tap_ratios"]) for bus, (rule, _) in rules.items()):
            continue
        ratios = {u["id"]: u["regulator"]["tap_ratios"][at[u["regulator"]["bus"]]] for u in units}
        flow = reference.run(setpoints, lost, ratios)
        if all(_rests(rule, at[bus], abs(flow.voltages[bus])) for bus, (rule, _) in rules.items()):
            yield not any(steps), flow


def _rests(rule, position, vm_pu):
    off = vm_pu - rule["vm_set_pu"]
    return abs(off) <= rule["deadband_pu"] or position == (len(rule["tap_ratios"]) - 1 if off > 0 else 0)


def assert_safe_wherever_they_rest(data, region, count, lost=()):
    for number, vertex, setpoints in some_dispatches(region, count):
        expected = {name: own[number] for name, own in region.detail.tap_positions.items()}
        flows = list(resting_flows(data, setpoints, expected, lost))
        assert flows[0][0]
        assert flows[0][1].imports == pytest.approx(vertex, abs=1e-5)
        for _, flow in flows:
            assert_holds(flow)


@METHODS
def test_a_regulator_frees_the_whole_battery(method):
    data = station(regulated())
    region, fixed = (
        region_of(data, method=method, taps=taps, detail=True) for taps in ("regulated", "fixed")
    )
    assert (region.taps, fixed.taps, region.certified, fixed.detail.tap_positions) == (
        "regulated",
        "fixed",
        True,
        {},
    )
    # The battery's circle has 201 MW·Mvar. At a fixed tap, 3 % over 0.0075 pu leave a band 8 Mvar high.
    assert region.area_mw_mvar == pytest.approx(64 * np.pi, rel=0.04)
    assert fixed.area_mw_mvar < 0.65 * region.area_mw_mvar
    assert_safe_wherever_they_rest(data, region, 6)


@METHODS
@pytest.mark.parametrize(
    ("seed", "more"), [(0, {}), (1, {"rings": 2, "pccs": 2})], ids=["parallel", "coupled"]
)
def test_feeders_hold_wherever_the_regulators_rest(method, seed, more):
    data = operated_case(seed, regulated=True, **more)
    assert_safe_wherever_they_rest(data, region_of(data, method=method, detail=True), 3)


def test_three_regulators_in_series_hold_in_every_combination():
    data = operated_case(2, regulated=True, series=True, feeders=1)
    region = region_of(data, detail=True)
    assert region.detail.tap_positions.keys() == {"t0a", "t0b", "booster", "station"}
    assert region.detail.tap_positions["t0a"] == region.detail.tap_positions["t0b"]
    assert_safe_wherever_they_rest(data, region, 3)


@METHODS
def test_a_regulator_that_stays_at_its_end_is_a_fixed_tap_there(method):
    data = station(regulated(vm_set_pu=1.1, steps=1), mva=5)
    at_end = station(transformer("t", "hv", "mv", 16, tap_ratio=0.985), mva=5)
    region, expected = region_of(data, method=method, detail=True), region_of(at_end, method="opf", points=64)
    assert set(region.detail.tap_positions["t"]) == {0}
    assert fill_factor(region, expected) > (0.99 if method == "ac" else 0.95)
    assert region_error(region, expected) < 0.003


def test_past_the_end_of_its_range_the_voltage_limit_takes_over():
    data = station(regulated(steps=1))
    region = region_of(data, method="ac", detail=True)
    for ratio in (0.985, 1.015):
        fixed = region_of(station(transformer("t", "hv", "mv", 16, tap_ratio=ratio)), method="opf", points=64)
        assert fill_factor(region, fixed) > 0.99
    assert_safe_wherever_they_rest(data, region, 8)


def test_a_transformer_out_of_service_leaves_its_twin_to_regulate():
    data, alone = station(regulated("a"), regulated("b")), station(regulated("a"))
    data["state"]["in_service"] = {"b": False}
    region = region_of(data, detail=True)
    assert region.detail.tap_positions.keys() == {"a"}
    assert shape_of(region).hausdorff_distance(shape_of(region_of(alone))) < 1e-6


def test_a_transformer_behind_an_open_breaker_runs_to_its_end_and_harms_nothing():
    data = station(regulated("a"), transformer("b", "hv", "idle", 16, regulator=regulator("other")))
    data["grid"]["buses"] += [
        {"id": name, "vn_kv": 20, "vm_min_pu": 0.8, "vm_max_pu": 1.2} for name in ("idle", "other")
    ]
    data["grid"]["lines"] += [
        {"id": "breaker", "from_bus": "idle", "to_bus": "other", "r_ohm": 0, "x_ohm": 0, "in_service": False},
        {"id": "tie", "from_bus": "mv", "to_bus": "other", "r_ohm": 0.1, "x_ohm": 0.1},
    ]
    assert region_of(data, method="ac").area_mw_mvar == pytest.approx(
        region_of(station(regulated()), method="ac").area_mw_mvar, rel=0.01
    )


@pytest.mark.parametrize("point", [(2, 7), (-4, -3), (8, 1)])
def test_a_dispatch_lands_on_its_point_at_the_taps_that_it_names(point):
    data = station(regulated())
    answer = dispatch(Case.model_validate(data), *point)
    (is_expected, flow), *_ = resting_flows(
        data, {d.id: (d.p_mw, d.q_mvar) for d in answer.ders}, answer.tap_positions
    )
    assert (answer.deliverable, is_expected) == (True, True)
    assert flow.imports == pytest.approx(complex(*point), abs=0.01)


def test_the_operating_point_is_at_the_present_tap():
    data = station(regulated())
    data["state"]["tap_ratios"] = {"t": 1.06}
    now = region_of(data).operating_point
    assert complex(now.p_mw, now.q_mvar) == pytest.approx(ReferenceGrid(data).run().imports)


@pytest.mark.parametrize("options", [{"method": "gsk"}, {"method": "opf", "points": 4}, {"certify": False}])
def test_a_method_that_cannot_follow_regulators_says_so(options):
    region = region_of(station(regulated()), **options)
    assert (region.taps, region.certified) == ("fixed", False)
    assert any("cannot follow the regulators" in warning for warning in region.warnings)


@pytest.mark.parametrize(
    ("transformers", "message"),
    [
        ([regulated(deadband_pu=0.007)], r'transformer "t".*half a tap step of 0.015.*hunt.*at least 0.0075'),
        (
            [transformer("t", "hv", "mv", 16, regulator=regulator("hv"))],
            r'transformer "t".*"hv" is not fed through',
        ),
        (
            [transformer("t", "hv", "mv", 16, regulator=regulator("vm"))],
            r'transformer "t".*"vm" is not a bus',
        ),
        ([regulated(step=-0.015)], r'transformer "t".*every position, rising'),
        ([regulated("a"), regulated("b", vm_set_pu=1.02)], r'transformer "b".*step together.*vm_set_pu 1.02'),
        ([regulated("a"), regulated("b", steps=2)], r'transformer "b".*5 positions, not 13'),
    ],
)
def test_a_regulator_that_cannot_work_is_refused_by_name(transformers, message):
    with pytest.raises(InputError, match=message):
        validate(Case, station(*transformers))


def test_a_regulator_cannot_hold_a_bus_on_another_branch_of_the_tree():
    data = operated_case(0, series=True)
    data["grid"]["transformers"][-1]["regulator"]["bus"] = "f1.2"
    with pytest.raises(InputError, match=r'transformer "station".*"f1.2" is not fed through'):
        validate(Case, data)
