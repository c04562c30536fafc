"""What a net says about its own power flow is followed, or named in a note."""

import math

import pandapower as pp
import pandas as pd
import pytest
from pandapower.control.util.auxiliary import create_q_capability_characteristics_object

from pqflex.formats import import_case
from tests.formats.flows import by_id, flow_of, noted
from tests.formats.nets import assert_same_flow, feeder
from tests.formats.test_pandapower_flows import ring_with, set_cells, with_three_windings

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


def limited_gens(net):
    pp.create_gen(net, 3, 1, vm_pu=1.03, min_q_mvar=-0.3, max_q_mvar=0.3)
    pp.create_gen(net, 2, 1, vm_pu=1.0, min_q_mvar=-40, max_q_mvar=40)


def gen_on_a_curve(net):
    net["q_capability_curve_table"] = pd.DataFrame(
        {"id_q_capability_curve": 0, "p_mw": [0, 2.0], "q_min_mvar": -0.5, "q_max_mvar": [1, 0.4]}
    )
    curve = {"reactive_capability_curve": True, "id_q_capability_characteristic": 0}
    pp.create_gen(net, 3, 1, vm_pu=1.03, curve_style="straightLineYValues", **curve)
    create_q_capability_characteristics_object(net)


def beyond_their_limits(net):
    pp.create_sgen(net, 2, 3, 2, scaling=0.5, max_p_mw=2, min_q_mvar=-1, max_q_mvar=1)


def unlike_vector_groups(net):
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
    net.trafo["shift_degree"] = 150.0, 0.0


SAVED = {
    "gens at their Q limit": ({"enforce_q_lims": True}, limited_gens),
    "a gen at its capability curve": ({"enforce_q_lims": True}, gen_on_a_curve),
    "a DC line at its Q limit": (
        {"enforce_q_lims": True},
        lambda net: pp.create_dcline(net, 1, 3, 2, 3, 0.05, 1.0, 1.01, min_q_from_mvar=-30, max_q_to_mvar=1),
    ),
    "an sgen at its Q limit": ({"enforce_q_lims": True}, beyond_their_limits),
    "an sgen at its P limit": ({"enforce_p_lims": True}, beyond_their_limits),
    "no angles": ({"calculate_voltage_angles": False}, unlike_vector_groups),
    "warm lines": (
        {"consider_line_temperature": True},
        lambda net: net.line.insert(0, "temperature_degree_celsius", 80),
    ),
    "a warm line with its alpha": (
        {"consider_line_temperature": True},
        lambda net: net.update(line=net.line.assign(temperature_degree_celsius=70, alpha=[0.003, math.nan])),
    ),
    "constant loads": ({"voltage_depend_loads": False}, set_cells("load", const_z_p_percent=100.0)),
    "a reactive switch": ({"switch_rx_ratio": 0.1}, lambda net: pp.create_switch(net, 1, 3, "b", z_ohm=0.7)),
    "no charging behind open switches": ({"neglect_open_switch_branches": True}, ring_with(closed=False)),
}


@pytest.mark.parametrize("name", SAVED)
@pytest.mark.filterwarnings("ignore:'alpha' is assumed")
def test_a_saved_option_gives_the_flow_that_pandapower_finds_with_it(name):
    options, change = SAVED[name]
    net = feeder()
    change(net)
    without = import_case(net).case
    pp.set_user_pf_options(net, **options)
    case, notes = assert_same_flow(net, pp.to_json(net).encode())
    assert (case.grid, case.state.ders, case.state.loads) != (
        without.grid,
        without.state.ders,
        without.state.loads,
    )
    assert noted(notes, "options are followed", *options)


def test_an_option_that_is_not_followed_is_named_and_one_of_the_solver_is_not():
    net = feeder()
    pp.set_user_pf_options(net, distributed_slack=True, tdpf=False, max_iteration=30, trafo_loading="power")
    (note,) = [note for note in import_case(net).notes if "options" in note]
    assert note.endswith("may differ: distributed_slack=True, trafo_loading=power")


def test_a_gen_that_holds_its_voltage_beyond_its_limits_is_named():
    net = feeder()
    limited_gens(net)
    _, notes = assert_same_flow(net)
    (note,) = [note for note in notes if "more Q than" in note]
    assert note.endswith(": gen-0")


def test_gens_on_switched_buses_share_their_q_within_their_limits():
    net = feeder()
    pp.create_switch(net, 3, beside := pp.create_bus(net, 20), "b")
    pp.create_gen(net, 3, 1, vm_pu=1.0, min_q_mvar=-0.1, max_q_mvar=0.1)
    pp.create_gen(net, beside, 1, vm_pu=1.0, min_q_mvar=-9, max_q_mvar=9)
    case, _ = assert_same_flow(net)
    assert [der.q_mvar for der in case.state.ders] == pytest.approx(
        [0.1, net.res_gen.q_mvar.sum() - 0.1], abs=1e-3
    )


def test_more_than_sixty_held_voltages_are_solved():
    net = feeder()
    buses = pp.create_buses(net, 70, 20)
    pp.create_lines(net, [1] * 70, buses, 9, "48-AL1/8-ST1A 20.0")
    pp.create_gens(net, buses, 0.1, vm_pu=1.01)
    assert_same_flow(net)


def test_a_flexible_load_follows_the_voltage_and_so_do_its_open_limits():
    net = feeder()
    pp.create_load(net, 2, 3, 1, const_z_p_percent=100, const_i_q_percent=100, controllable=True, min_p_mw=1)
    case, _ = assert_same_flow(net)
    der, (p_mw, q_mvar) = case.grid.ders[0], net.res_load.loc[1]
    assert (*der.p_range_mw, der.q_min_mvar, der.q_max_mvar) == pytest.approx(
        (-p_mw, -1, -q_mvar, -q_mvar), rel=1e-5
    )


def test_each_load_of_a_bus_follows_the_voltage_by_its_own_shares():
    net = feeder()
    pp.create_load(net, 3, 1, const_z_p_percent=100)
    case, notes = import_case(net)
    vm_pu = abs(flow_of(case).voltages["3"])
    assert [load.p_mw for load in case.state.loads] == pytest.approx([6, vm_pu**2])
    assert noted(notes, "pandapower applies their mean", ": 3")


@pytest.mark.parametrize(
    ("gen", "expected"),
    [
        ((0.97, 1.02), (0.97, 1.02)),
        ((0.0, 1.02), (0.95, 1.02)),
        ((0.8, 2.0), (0.95, 1.05)),
        ((1.07, 1.09), (0.95, 1.05)),
    ],
)
def test_a_gens_voltage_limits_narrow_those_of_its_bus(gen, expected):
    net = feeder()
    net.bus[["min_vm_pu", "max_vm_pu"]] = 0.95, 1.05
    pp.create_gen(net, 3, 1, min_vm_pu=gen[0], max_vm_pu=gen[1])
    pp.create_gen(net, 3, 1, min_vm_pu=0.999, max_vm_pu=1.001, in_service=False)
    bus = by_id(import_case(net).case.grid.buses)["3"]
    assert (bus.vm_min_pu, bus.vm_max_pu) == expected


def test_the_power_limits_of_an_external_grid_are_named():
    net = feeder()
    assert not noted(import_case(net).notes, "limits of the external grid")
    net.ext_grid["min_p_mw"] = 0.0
    assert noted(import_case(net).notes, "limits of the external grid", "ext_grid-0")


def test_a_star_point_tap_without_an_angle_is_applied_with_a_note():
    net = with_three_windings(tap_at_star_point=True, tap_step_degree=math.nan)
    _, notes = assert_same_flow(with_three_windings(tap_at_star_point=True), source=net)
    assert noted(notes, "pandapower ignores it", "trafo3w-0")


@pytest.mark.parametrize(
    ("column", "saved"), [("star", None), ("star", "star"), (None, "star"), (None, "lv"), ("mv", "lv")]
)
def test_three_windings_have_their_no_load_power_where_pandapower_has_it(column, saved):
    net = with_three_windings(**{"loss_side": column} if column else {})
    if saved:
        pp.set_user_pf_options(net, trafo3w_losses=saved)
    _, notes = assert_same_flow(net)
    assert noted(notes, "has no no-load power") == (saved is None)


@pytest.mark.parametrize("tap_side", ["hv", "lv"])
@pytest.mark.parametrize("model", ["t", "pi"])
def test_an_unevenly_split_leakage_has_pandapowers_flow(tap_side, model):
    net = feeder()
    split = {"leakage_resistance_ratio_hv": 0.2, "leakage_reactance_ratio_hv": 0.95}
    set_cells("trafo", i0_percent=6.0, pfe_kw=300.0, tap_side=tap_side, tap_pos=3, **split)(net)
    pp.set_user_pf_options(net, trafo_model=model)
    assert_same_flow(net, within=1e-7)


def test_branches_from_a_bus_to_itself_have_pandapowers_flow():
    net = feeder()
    pp.create_line(net, 2, 2, 9, "NA2XS2Y 1x185 RM/25 12/20 kV")
    pp.create_transformer_from_parameters(net, 3, 3, 2, 20, 19, 1, 6, 2, 0.2)
    pp.create_switch(net, 3, 3, "b")
    _, notes = assert_same_flow(net)
    assert noted(notes, "to itself", "line-2")
