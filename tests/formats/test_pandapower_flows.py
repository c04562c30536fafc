"""An imported net has the power flow that pandapower finds."""

import pandapower as pp
import pandapower.networks as networks
import pandas as pd
import pytest

from pqflex.formats import import_case
from pqflex.model import InputError
from tests.formats.flows import by_id, flow_of, noted
from tests.formats.nets import PUBLISHED, assert_same_flow, feeder, published

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


@pytest.mark.parametrize("name", PUBLISHED)
def test_a_published_grid_has_pandapowers_flow_as_a_net_and_as_json(name):
    net = published(name)
    from_json, _ = import_case(pp.to_json(net).encode())
    # The star of its three-winding transformer has a negative resistance, which is taken as 0.
    case, _ = assert_same_flow(net, within=1e-3 if name == "multivoltage" else 1e-4)
    assert flow_of(from_json).pcc_power == pytest.approx(flow_of(case).pcc_power, rel=1e-9)


def test_several_external_grids_are_listed_and_each_can_be_chosen():
    net = networks.mv_oberrhein("generation")
    with pytest.raises(InputError, match=r'--pcc.*bus "58".*bus "318"'):
        import_case(net)
    first, notes = assert_same_flow(net, pcc=58)
    second, _ = assert_same_flow(net, pcc="External Grid 1")
    assert len(first.state.loads) + len(second.state.loads) == len(net.load)
    assert noted(notes, "left out", f"{len(second.state.loads)} loads")


@pytest.mark.parametrize("side", ["hv", "lv"])
@pytest.mark.parametrize(
    ("kind", "percent", "degree"),
    [("Ratio", 1.5, 0), ("Ratio", 1, 40), ("Ideal", 0, 1), ("Ideal", 1, 0), (None, 1.5, 0)],
)
def test_a_tap_drives_pandapowers_current_round_two_parallel_transformers(side, kind, percent, degree):
    net = feeder()
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV", tap_pos=-4)
    net.trafo.loc[1, ["tap_side", "tap_changer_type", "tap_step_percent", "tap_step_degree"]] = (
        side,
        kind,
        percent,
        degree,
    )
    assert_same_flow(net)


def test_a_tap_table_sets_ratio_and_impedance():
    net = feeder()
    net["trafo_characteristic_table"] = pd.DataFrame(
        {
            "id_characteristic": 0,
            "step": [0, 2],
            "voltage_ratio": [1, 1.07],
            "angle_deg": 0.0,
            "vk_percent": [12, 15.0],
            "vkr_percent": 0.5,
        }
    )
    net.trafo.loc[0, ["tap_pos", "tap_dependency_table", "id_characteristic_table"]] = 2, True, 0
    assert_same_flow(net)


def with_three_windings(**changes):
    net = feeder()
    mv, lv = pp.create_bus(net, 20), pp.create_bus(net, 10)
    pp.create_transformer3w(net, 0, mv, lv, "63/25/38 MVA 110/20/10 kV", tap_pos=3)
    pp.create_loads(net, [mv, lv], [12, 20], [4, 5])
    for column, value in ({"tap_step_degree": 0.0} | changes).items():
        net.trafo3w[column] = value
    return net


@pytest.mark.parametrize("at_star", [False, True])
@pytest.mark.parametrize("side", ["hv", "mv", "lv"])
def test_a_three_winding_transformer_has_pandapowers_flow_with_any_tap(side, at_star):
    assert_same_flow(with_three_windings(tap_side=side, tap_at_star_point=at_star))


def test_a_star_leg_with_negative_reactance_and_resistance_stays_within_a_thousandth():
    net = with_three_windings(vk_hv_percent=10.0, vk_mv_percent=6.0, vk_lv_percent=28.0, vkr_lv_percent=1.0)
    _, notes = assert_same_flow(net, within=1e-3)
    assert noted(notes, "negative reactance", "trafo3w-0-mv")
    assert noted(notes, "negative resistance", "trafo3w-0-mv")


def set_cells(table, **values):
    def change(net):
        for column, value in values.items():
            net[table].loc[0, column] = value

    return change


def ring_with(**switch):
    def change(net):
        pp.create_switch(net, 3, pp.create_line(net, 1, 3, 9, "NA2XS2Y 1x185 RM/25 12/20 kV"), "l", **switch)

    return change


def line_to_dead_bus(net):
    dead = pp.create_bus(net, 20, in_service=False)
    pp.create_line(net, 3, dead, 9, "NA2XS2Y 1x185 RM/25 12/20 kV")
    pp.create_load(net, dead, 1)
    pp.create_sgen(net, dead, 3)


def impedance_across_levels(net):
    pp.create_impedance(
        net, 3, pp.create_bus(net, 10), 0.01, 0.05, 10, bf_pu=0.01, bt_pu=0.02, gf_pu=0.001, gt_pu=0
    )
    pp.create_load(net, 4, 2, 1)


CHANGES = {
    "open line switch": ring_with(closed=False),
    "closed line switch": ring_with(closed=True),
    "open bus switch": lambda net: pp.create_switch(net, 1, 3, "b", closed=False),
    "closed bus switch": lambda net: pp.create_switch(net, 2, 3, "b"),
    "switch with impedance": lambda net: pp.create_switch(net, 1, 3, "b", z_ohm=0.7),
    "open transformer switch": lambda net: pp.create_switch(
        net, 1, pp.create_transformer(net, 0, 1, "63 MVA 110/20 kV"), "t", closed=False
    ),
    "bus out of service": line_to_dead_bus,
    "parallel lines": set_cells("line", parallel=3),
    "line conductance": set_cells("line", g_us_per_km=20.0),
    "parallel transformers": set_cells("trafo", parallel=2),
    "scaled load": set_cells("load", scaling=0.4),
    "voltage-dependent load": set_cells(
        "load", const_z_p_percent=60.0, const_i_p_percent=30.0, const_i_q_percent=100.0
    ),
    "60 Hz": lambda net: net.update(f_hz=60),
    "scaled sgen": lambda net: pp.create_sgen(net, 2, 3, 1, scaling=0.5),
    "charging storage": lambda net: pp.create_storage(net, 2, 2, 4, q_mvar=0.5, scaling=0.8),
    "gen holding a voltage": lambda net: pp.create_gen(net, 3, 2, vm_pu=1.01),
    "stepped shunt": lambda net: pp.create_shunt(net, 2, -1, 0.01, vn_kv=21, step=2, max_step=3),
    "ward": lambda net: pp.create_ward(net, 2, 1, 0.5, 0.3, -0.8),
    "extended ward": lambda net: pp.create_xward(net, 2, 1, 0.5, 0.3, -0.8, 1, 9, 1.03),
    "motor": lambda net: pp.create_motor(net, 2, 1, 0.8, efficiency_percent=90, loading_percent=70),
    "asymmetric sgen": lambda net: pp.create_asymmetric_sgen(net, 2, 1, 0.2, 0.1, q_b_mvar=0.3),
    "dc line": lambda net: pp.create_dcline(net, 1, 3, 2, 3, 0.05, 1.0, 0.99),
    "impedance": impedance_across_levels,
}


@pytest.mark.parametrize("change", CHANGES)
def test_each_kind_of_element_has_pandapowers_flow(change):
    net = feeder()
    CHANGES[change](net)
    assert_same_flow(net)


def test_an_open_switch_cuts_off_one_of_three_windings():
    net = with_three_windings()
    pp.create_switch(net, 5, 0, "t3", closed=False)
    assert_same_flow(net)


def test_a_state_can_close_an_imported_switch():
    net = feeder()
    ring_with(closed=False)(net)
    case, _ = import_case(net)
    assert not by_id(case.grid.lines)["switch-0"].in_service
    closed = case.model_copy(
        update={"state": case.state.model_copy(update={"in_service": {"switch-0": True}})}
    )
    net.switch["closed"] = True
    pp.runpp(net, numba=False)
    assert flow_of(closed).pcc_power.real == pytest.approx(net.res_ext_grid.p_mw[0], rel=1e-5)
