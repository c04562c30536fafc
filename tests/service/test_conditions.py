"""Taps, several PCCs, outages and errors, through HTTP, the client and a series. Expected values by hand."""

import math

import pytest

from pqflex.client import Client, Settings
from tests.service.harness import DSO_TOKEN, TSO_TOKEN, battery_case, moment

LINE_MVA = math.sqrt(3) * 20 * 0.03
BATTERY = {"id": "secret-battery", "bus": "secret-end", "kind": "battery", "s_max_mva": 3}
IDLE = {"loads": [{"bus": "secret-end", "p_mw": 0.2}], "ders": [{"id": "secret-battery", "p_mw": 0}]}


@pytest.fixture
def dso(service):
    with Client(service.url, DSO_TOKEN, trust_env=False) as client:
        yield client


@pytest.fixture
def tso(service):
    def tells_no_secret(response):
        assert b"secret" not in response.read()

    hooks = {"response": [tells_no_secret]}
    with Client(service.url, TSO_TOKEN, trust_env=False, event_hooks=hooks) as client:
        yield client


def fed_from(*stations, **more):
    """A battery behind one short line from each station, which is rated at LINE_MVA."""
    line = {"to_bus": "secret-end", "r_ohm": 0.01, "x_ohm": 0.01, "i_max_ka": 0.03}
    return {
        "pcc_bus": stations[0],
        "buses": [{"id": bus, "vn_kv": 20} for bus in dict.fromkeys((*stations, "secret-end"))],
        "lines": [line | {"id": f"secret-line-{n}", "from_bus": bus} for n, bus in enumerate(stations)],
        "ders": [BATTERY],
        **more,
    }


def step_of(dso, tso, name, state, **forecast):
    dso.put_series(name, {"steps": [{"state": state | {"time": moment(900)}, **forecast}]})
    return tso.step(name, 0, wait=60)


def test_after_the_outage_of_one_of_two_lines_the_other_carries_all(dso, tso, name):
    dso.put_grid(name, fed_from("north", "north"))
    dso.put_state(name, IDLE)
    intact, secure = tso.region(name, wait=60), tso.region(name, wait=60, security="n-1")
    assert [(r.security, r.certified) for r in (intact, secure)] == [("n-0", True), ("n-1", True)]
    assert [r.bounds.p_max_mw / LINE_MVA for r in (intact, secure)] == pytest.approx([2, 1], rel=0.02)
    assert tso.dispatch(name, 1.5, 0).deliverable
    assert not tso.dispatch(name, 1.5, 0, security="n-1").deliverable

    dso.put_settings(name, Settings(security="n-1", outage_loading_percent=150, detail=True))
    for answer in tso.region(name, wait=60), step_of(dso, tso, name, IDLE):
        assert (answer.security, answer.bounds.p_max_mw) == ("n-1", pytest.approx(1.5 * LINE_MVA, rel=0.02))
    assert tso.dispatch(name, 1.5, 0).deliverable
    assert {limit.outage for limits in dso.region(name).detail.binding for limit in limits} - {None}


def test_two_like_substations_share_the_import_and_both_roles_see_it(dso, tso, name):
    dso.put_grid(name, fed_from("north", "south", other_pcc_buses=["south"]))
    dso.put_state(name, b"id,bus,p_mw,vm_pu,va_deg\nsecret-battery,,0,,\n,secret-end,0.2,,\n,south,,1,0\n")
    state = IDLE | {"other_pcc_voltages": [{"bus": "south", "vm_pu": 1, "va_deg": 0}]}
    for answer in tso.region(name, wait=60), step_of(dso, tso, name, state):
        assert [pcc.p_mw for pcc in answer.operating_point.pccs] == pytest.approx([0.1, 0.1], abs=1e-4)
        halves = [p_mw / 2 for p_mw, _ in answer.vertices]
        assert [p_mw for p_mw, _ in answer.pcc_imports["south"]] == pytest.approx(halves, abs=1e-3)
    for client in dso, tso:
        shares = {pcc.bus: pcc.p_mw for pcc in client.dispatch(name, 1, 0).pccs}
        assert shares == pytest.approx({"north": 0.5, "south": 0.5}, abs=1e-3)
    assert not any(isinstance(value, list | dict) for _, value in tso.headroom(name))


def test_only_the_dso_learns_where_the_regulator_will_rest(dso, tso, name):
    """With 1.04 pu above it and little load, only the ratio 1.04 leaves the bus within 0.012 of 1 pu."""
    regulator = {
        "bus": "secret-end",
        "vm_set_pu": 1,
        "deadband_pu": 0.012,
        "tap_ratios": [1, 1.02, 1.04, 1.06],
    }
    transformer = {"id": "secret-transformer", "hv_bus": "north", "lv_bus": "secret-end", "sn_mva": 63}
    transformer |= {
        "vn_hv_kv": 110,
        "vn_lv_kv": 20,
        "vk_percent": 6,
        "vkr_percent": 0.3,
        "regulator": regulator,
    }
    buses = [{"id": "north", "vn_kv": 110}, {"id": "secret-end", "vn_kv": 20, "vm_max_pu": 1.02}]
    dso.put_grid(
        name,
        {"pcc_bus": "north", "buses": buses, "lines": [], "transformers": [transformer], "ders": [BATTERY]},
    )
    dso.put_state(name, state := IDLE | {"pcc_vm_pu": 1.04})
    for answer in tso.region(name, wait=60), step_of(dso, tso, name, state):
        assert (answer.taps, answer.bounds.p_max_mw) == ("regulated", pytest.approx(3.2, rel=0.02))
    assert dso.region(name, wait=60, taps="fixed").status == "empty"
    assert dso.dispatch(name, 1, 0).tap_positions == {"secret-transformer": 2}
    assert tso.dispatch(name, 1, 0).tap_positions is None


def test_errors_from_a_table_give_the_import_its_spread(dso, tso, name):
    data, errors = battery_case(load_mw=2), {"load_std_percent": 4, "common_load_std_percent": 3}
    dso.put_grid(name, data["grid"])
    dso.put_forecast(name, b"load_std_percent,common_load_std_percent\n4,3\n")
    dso.put_state(name, data["state"])
    for answer in (
        tso.region(name, wait=60),
        step_of(dso, tso, name, data["state"], forecast={"errors": errors}),
    ):
        assert answer.spread.p_mw == pytest.approx(2 * 0.05, rel=1e-3)
    assert dso.region(name, wait=60, uncertainty="none").spread is None


def test_errors_keep_a_margin_to_a_lines_rating(dso, tso, name):
    """The load of 0.2 MW is off by 0.1 MW, so the margin is z times that."""
    dso.put_grid(name, fed_from("north"))
    dso.put_forecast(name, {"errors": {"load_std_percent": 50}})
    dso.put_state(name, IDLE)
    for risk, z in (0.05, 1.645), (0.01, 2.326):
        p_max_mw = tso.region(name, wait=60, risk=risk).bounds.p_max_mw
        assert p_max_mw == pytest.approx(LINE_MVA - 0.1 * z, rel=0.02)
    assert not tso.dispatch(name, 0.95, 0).deliverable


def test_with_warm_start_each_region_follows_its_own_state(dso, tso, name):
    dso.put_grid(name, fed_from("north"))
    dso.put_settings(name, Settings(warm_start=True))
    for load_mw in (0.2, 0.21, 2.5):
        dso.put_state(name, IDLE | {"loads": [{"bus": "secret-end", "p_mw": load_mw}]})
        region = tso.region(name, wait=60)
        assert (region.found_by, region.certified, region.detail) == ("linear_sweep", True, None)
        assert 0.97 * LINE_MVA < region.reach.p_max_mw <= 1.0001 * LINE_MVA
        assert region.reach.p_min_mw == pytest.approx(max(load_mw - 3, -LINE_MVA), abs=0.03)
    assert region.operating_point.outside_because == ["limits"]


def test_warm_start_is_refused_for_a_method_that_certifies_nothing():
    with pytest.raises(ValueError, match="only a certified region"):
        Settings(warm_start=True, method="gsk")
