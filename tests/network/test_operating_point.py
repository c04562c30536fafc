import cmath
import copy
import math

import pytest

from pqflex import Case, PowerFlowError
from pqflex.network import solve_operating_point
from tests.grids import ALL_CASES, one_line_case, random_case, region_of, shape_of, stored_case
from tests.reference_flow import ReferenceGrid


def solve(data):
    case = Case.model_validate(data)
    return solve_operating_point(case.grid, case.state)


def assert_agrees_with_pandapower(data):
    ours, theirs = solve(data), ReferenceGrid(data).run()
    assert ours.pcc_power == pytest.approx(theirs.imports, abs=1e-6)
    assert ours.voltages == pytest.approx(theirs.voltages, abs=1e-6)


def with_phasors(data, voltages, turn_deg=0.0):
    data = copy.deepcopy(data)
    data["state"]["voltages"] = [
        {"bus": bus, "vm_pu": abs(v), "va_deg": math.degrees(cmath.phase(v)) + turn_deg}
        for bus, v in voltages.items()
    ]
    return data


@pytest.mark.parametrize("name", ALL_CASES)
def test_power_flow_of_the_papers_grid_is_pandapowers(name):
    assert_agrees_with_pandapower(stored_case(name))


@pytest.mark.parametrize("seed", range(12))
def test_power_flow_with_taps_shifts_charging_switches_and_loops_is_pandapowers(seed):
    assert_agrees_with_pandapower(random_case(seed, buses=14, loops=seed % 4))


def test_the_state_moves_taps_and_switches():
    data = random_case(1, loops=1)
    data["state"] |= {"tap_ratios": {"t0": 1.03}, "in_service": {data["grid"]["lines"][-1]["id"]: False}}
    assert_agrees_with_pandapower(data)


def test_a_transformer_may_be_fed_from_its_low_voltage_side():
    data = random_case(2)
    data["grid"]["pcc_bus"] = "b3"
    data["state"]["loads"].append({"bus": "hv", "p_mw": 1.0, "q_mvar": 0.2})
    assert_agrees_with_pandapower(data)


def test_baran_and_wus_feeder_loses_202_68_kw():
    data = stored_case("ieee33")
    for der in data["state"]["ders"]:
        der["p_mw"] = 0
    assert solve(data).pcc_power.real - 3.715 == pytest.approx(0.20268, abs=1e-5)


def test_a_loop_of_closed_switches_shares_its_current():
    data = one_line_case([{"kind": "battery", "s_max_mva": 5}], load=(0, 0), i_max_ka=0.05)
    data["grid"]["buses"].append({"id": "c", "vn_kv": 10})
    data["grid"]["lines"] += [
        {"id": a + b, "from_bus": a, "to_bus": b, "r_ohm": 0, "x_ohm": 0} for a, b in ("ac", "cb")
    ]
    # The direct switch has half the contacts of the detour, so it takes two thirds.
    assert region_of(data, certify=False).bounds.p_max_mw == pytest.approx(
        1.5 * math.sqrt(3) * 10 * 0.05, rel=1e-5
    )


def test_a_load_that_the_grid_cannot_carry_says_that_the_power_flow_does_not_converge():
    with pytest.raises(PowerFlowError, match=r"does not converge.*100 MW"):
        solve(one_line_case([], r_ohm=1, x_ohm=1, load=(100, 0)))


def test_what_switching_cuts_off_drops_out_with_a_warning_that_names_it_only_in_detail():
    data = stored_case("ieee33")
    data["state"]["in_service"] = {"line-16": False}
    region = region_of(data, detail=True)
    (warning,) = [w for w in region.detail.warnings if "cuts" in w]
    assert 'der "pv-17"' in warning
    assert 'load at bus "18"' in warning
    assert "pv-17" not in region.detail.der_ids
    assert not any("17" in w or "18" in w for w in region.warnings)

    smaller = stored_case("ieee33")
    smaller["state"]["loads"] = [
        load for load in smaller["state"]["loads"] if load["bus"] not in ("17", "18")
    ]
    smaller["state"]["in_service"] = {"pv-17": False}
    assert shape_of(region).hausdorff_distance(shape_of(region_of(smaller))) < 1e-7


@pytest.mark.parametrize("turn_deg", [0, 40])
def test_phasors_that_agree_give_the_same_region_whatever_their_reference_angle(turn_deg):
    data = random_case(3)
    region = region_of(with_phasors(data, ReferenceGrid(data).run().voltages, turn_deg))
    assert not any("disagree" in w for w in region.warnings)
    assert shape_of(region).hausdorff_distance(shape_of(region_of(data))) < 1e-5


def test_phasors_may_leave_out_the_transformers_shift():
    data = random_case(3)
    voltages = ReferenceGrid(data).run().voltages
    unshifted = {
        bus: v * cmath.rect(1, 0 if bus == "hv" else math.radians(150)) for bus, v in voltages.items()
    }
    assert solve(with_phasors(data, unshifted)).voltages == pytest.approx(voltages, abs=1e-6)


@pytest.mark.parametrize(("certify", "within"), [(False, 2e-6), (True, 0.05)])
def test_phasors_that_disagree_are_used_and_warned_of(certify, within):
    data = one_line_case([{"kind": "battery", "s_max_mva": 3}], r_ohm=1, load=(0, 0))
    region = region_of(with_phasors(data, {"b": 1.08}), certify=certify)
    assert any("disagree" in w for w in region.warnings)
    # 0.02 pu is left to the limit, and the line is 0.01 pu: a current of 2 pu, at the PCC's 1 pu.
    assert -2.0 - 1e-4 <= region.bounds.p_min_mw <= -2.0 + within


def test_a_bus_without_a_phasor_follows_the_one_above_it():
    data = stored_case("ieee33")
    voltages = ReferenceGrid(data).run().voltages
    estimate = solve(with_phasors(data, {"17": voltages["17"] * 1.002})).voltages
    assert estimate["18"] == pytest.approx(voltages["18"] * 1.002, abs=1e-6)
    assert estimate["16"] == pytest.approx(voltages["16"], abs=1e-6)


def test_an_equal_grid_is_prepared_once_and_a_changed_one_anew():
    first, second = (Case.model_validate(stored_case("ieee33")) for _ in range(2))

    def network_of(grid, state):
        return solve_operating_point(grid, state).wiring

    assert network_of(first.grid, first.state) is network_of(second.grid, second.state)
    second.grid.lines[0] = second.grid.lines[0].model_copy(update={"r_ohm": 0.2})
    assert network_of(first.grid, first.state) is not network_of(second.grid, second.state)
