"""A file's tap controls become regulators, whose positions have the flows that the file's tool finds."""

import json

import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl, ContinuousTapControl, DiscreteTapControl
from power_grid_model import PowerGridModel
from power_grid_model.utils import json_deserialize

from pqflex.formats import import_case
from tests.formats import test_power_grid_model as pgm
from tests.formats.flows import by_id, flow_of, noted
from tests.formats.nets import assert_same_flow, feeder, published
from tests.formats.test_pandapower_flows import set_cells, with_three_windings

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

STEPS = [1 + 0.015 * position for position in range(-9, 10)]


def regulators_of(case):
    return {unit.id: unit.regulator for unit in case.grid.transformers if unit.regulator}


def band_of(regulator):
    return regulator.bus, pytest.approx(regulator.vm_set_pu), pytest.approx(regulator.deadband_pu)


def flow_at(case, transformer_id, ratio):
    state = case.state.model_copy(update={"tap_ratios": {transformer_id: ratio}})
    return flow_of(case.model_copy(update={"state": state}))


def twins(closed=True, z_ohm=0.0):
    """A second transformer feeds a busbar of its own, which a coupler joins to the first."""
    net = feeder()
    busbar = pp.create_bus(net, 20)
    pp.create_transformer(net, 0, busbar, "25 MVA 110/20 kV")
    pp.create_switch(net, 1, busbar, "b", closed=closed, z_ohm=z_ohm)
    pp.create_load(net, busbar, 9, 3)
    return net


@pytest.mark.parametrize("saved", [False, True])
def test_a_discrete_controller_keeps_its_band_and_every_position(saved):
    net = feeder()
    DiscreteTapControl(net, 0, 1.01, 1.04)
    ConstControl(net, "load", "p_mw", 0)
    case, notes = assert_same_flow(net, pp.to_json(net).encode() if saved else None)
    regulator = regulators_of(case)["trafo-0"]
    assert band_of(regulator) == ("1", 1.025, 0.015)
    assert regulator.tap_ratios == pytest.approx(STEPS)
    assert noted(notes, "only by pqflex study", ": controller-1")


@pytest.mark.parametrize("saved", [False, True])
def test_one_controller_may_serve_several_transformers(saved):
    net = twins(closed=False)
    net.trafo.loc[1, "tap_step_percent"] = 2.0
    DiscreteTapControl.from_tap_step_percent(net, net.trafo.index.values, 1.02)
    regulators = regulators_of(import_case(pp.to_json(net).encode() if saved else net).case)
    assert list(map(band_of, regulators.values())) == [("1", 1.02, 0.0085), ("4", 1.02, 0.011)]


def test_a_controller_of_pandapower_2_is_read():
    net = feeder()
    attributes = {"tid": 0, "trafotable": "trafo", "side": "lv", "vm_lower_pu": 0.98, "vm_upper_pu": 1.02}
    saved = {"_class": "DiscreteTapControl", "_object": json.dumps(attributes)}
    net["controller"] = pd.DataFrame({"object": [saved], "in_service": True})
    assert band_of(regulators_of(import_case(net).case)["trafo-0"]) == ("1", 1.0, 0.02)


@pytest.mark.parametrize(
    ("control", "note"),
    [
        (lambda net: ContinuousTapControl(net, 0, 1.03), "whole steps"),
        (lambda net: DiscreteTapControl(net, 0, 1.028, 1.032), "widened"),
    ],
)
def test_a_band_that_is_missing_or_too_narrow_becomes_one_that_no_step_jumps_over(control, note):
    net = feeder()
    control(net)
    case, notes = import_case(net)
    regulator = regulators_of(case)["trafo-0"]
    assert regulator.vm_set_pu == pytest.approx(1.03)
    assert 1.03 * 0.015 / 0.865 / 2 < regulator.deadband_pu < 0.0105
    assert noted(notes, note)


def regulated(net, table, side):
    DiscreteTapControl(net, 0, 1.0, 1.03, side=side, element=table)
    return net, table


def two_windings(**cells):
    net = feeder()
    set_cells("trafo", **cells)(net)
    return regulated(net, "trafo", "lv")


def three_windings(side, **cells):
    return regulated(with_three_windings(i0_percent=0.1, **cells), "trafo3w", side)


PLACES = {
    "high side": lambda: two_windings(tap_pos=2),
    "low side": lambda: two_windings(tap_side="lv", tap_pos=-3),
    "falling steps": lambda: two_windings(tap_step_percent=-1.0, tap_neutral=2),
    "three windings": lambda: three_windings("lv"),
    "three windings, middle tap": lambda: three_windings("mv", tap_side="mv"),
    "three windings, at the star": lambda: three_windings("mv", tap_at_star_point=True),
    "three windings, third at the star": lambda: three_windings("lv", tap_side="lv", tap_at_star_point=True),
}


@pytest.mark.parametrize("place", PLACES)
def test_the_end_positions_have_pandapowers_flows(place):
    net, table = PLACES[place]()
    case, _ = assert_same_flow(net)
    ((transformer_id, regulator),) = regulators_of(case).items()
    assert regulator.bus == str(net[table].loc[0, f"{net.controller.object[0].side}_bus"])
    expected = []
    for end in "tap_min", "tap_max":
        net[table]["tap_pos"] = net[table][end]
        pp.runpp(net, numba=False)
        expected.append((net.res_bus.vm_pu[int(regulator.bus)], complex(*net.res_ext_grid.iloc[0])))
    expected.sort(reverse=True)  # a higher ratio lowers the voltage
    for ratio, (vm_pu, power) in zip(
        (regulator.tap_ratios[0], regulator.tap_ratios[-1]), expected, strict=True
    ):
        flow = flow_at(case, transformer_id, ratio)
        assert (abs(flow.voltages[regulator.bus]), flow.pcc_power) == pytest.approx((vm_pu, power), rel=2e-5)


def test_a_tap_table_gives_the_positions():
    net, _ = two_windings(tap_min=-1, tap_max=1, tap_dependency_table=True, id_characteristic_table=0)
    net["trafo_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 0, "step": [-1, 0, 1], "voltage_ratio": [0.98, 1, 1.01], "angle_deg": 0.0}
    )
    case, notes = import_case(net)
    assert regulators_of(case)["trafo-0"].tap_ratios == [0.98, 1, 1.01]
    assert noted(notes, "impedance and the phase shift of its present tap", "trafo-0")


@pytest.mark.parametrize(
    ("closed", "z_ohm", "buses"), [(True, 0, "11"), (True, 0.01, "11"), (False, 0, "14")]
)
def test_transformers_on_coupled_busbars_regulate_one_bus(closed, z_ohm, buses):
    net = twins(closed, z_ohm)
    DiscreteTapControl(net, 0, 1.0, 1.02)
    DiscreteTapControl(net, 1, 1.01, 1.04)
    case, notes = import_case(net)
    bands = [(1.02, 0.02)] * 2 if closed else [(1.01, 0.01), (1.025, 0.015)]
    assert list(map(band_of, regulators_of(case).values())) == [
        (bus, *band) for bus, band in zip(buses, bands, strict=True)
    ]
    assert noted(notes, "step together", "trafo-1") == noted(notes, "covers them all") == closed


def test_simbench_regulates_its_parallel_transformers_together():
    net = published("simbench-mv")
    regulators = regulators_of(import_case(net).case)
    assert [(r.bus, r.vm_set_pu) for r in regulators.values()] == [("2", 1.025)] * 2
    assert regulators["trafo-1"].tap_ratios == pytest.approx(STEPS)
    DiscreteTapControl(net, [0, 1], 0.98, 1.0)
    assert band_of(regulators_of(import_case(net).case)["trafo-0"]) == ("2", 0.99, 0.01)
    net.controller["in_service"] = False
    assert not regulators_of(import_case(net).case)


def test_a_missing_simbench_set_point_is_that_of_the_others_if_there_are_any():
    net = twins(closed=False)
    net.trafo = net.trafo.assign(autoTap=1, autoTapSide="LV", autoTapSetp=[1.03, None])
    case, notes = import_case(net)
    assert [regulator.vm_set_pu for regulator in regulators_of(case).values()] == [1.03, 1.03]
    assert noted(notes, "Without an autoTapSetp", ": trafo-1")
    net.trafo["autoTapSetp"] = None
    case, notes = import_case(net)
    assert not regulators_of(case)
    assert noted(notes, "fill in the set-point", "trafo-0")


def unlike_twins():
    net = twins()
    net.trafo.loc[1, "tap_max"] = 5
    DiscreteTapControl(net, [0, 1], 1.0, 1.03)
    return net


def with_control(**attributes):
    net, _ = two_windings()
    vars(net.controller.object[0]).update(attributes)
    return net


FIXED = {
    "without a regulator": feeder,
    "different numbers of positions": unlike_twins,
    "cannot move the voltage": lambda: with_control(side="hv"),
    "cannot move the voltage that": lambda: three_windings("lv", tap_side="mv")[0],
    "do not step the voltage": lambda: two_windings(tap_changer_type="Ideal")[0],
    "do not step the voltage one way": lambda: two_windings(tap_max=1e9)[0],
    "out of range": lambda: with_control(vm_lower_pu=20.0, vm_upper_pu=21.0),
    "cannot be read": lambda: with_control(vm_lower_pu="low"),
    "are missing": lambda: with_control(element_index=7),
}


@pytest.mark.parametrize("reason", FIXED)
def test_a_tap_that_cannot_be_regulated_stays_with_a_note(reason):
    case, notes = import_case(FIXED[reason]())
    assert not regulators_of(case)
    assert noted(notes, reason)


def tap_regulator(regulated_object, side=1, **changes):
    regulator = {"id": 50, "regulated_object": regulated_object, "status": 1, "control_side": side}
    return {"transformer_tap_regulator": [regulator | {"u_set": 20400, "u_band": 600} | changes]}


def with_tap(text, component, **changes):
    document = json.loads(text)
    document["data"][component][0] |= changes
    return json.dumps(document)


PGM_PLACES = {
    "high side": ("transformer", {}, tap_regulator(11)),
    "low side, reversed": ("transformer", {"tap_side": 1, "tap_min": 9, "tap_max": -9}, tap_regulator(11)),
    "three windings": ("three_winding_transformer", {}, pgm.three_windings() | tap_regulator(40)),
    "second of three": (
        "three_winding_transformer",
        {"tap_side": 1},
        pgm.three_windings() | tap_regulator(40),
    ),
}


@pytest.mark.parametrize("place", PGM_PLACES)
def test_the_end_positions_have_power_grid_models_voltages(place):
    component, changes, more = PGM_PLACES[place]
    text = with_tap(with_tap(pgm.data_set(**more), component, **changes), "source", sk=1e20)
    pgm.assert_same_flow(text)
    case = import_case(text.encode()).case
    ((transformer_id, regulator),) = regulators_of(case).items()
    assert band_of(regulator) == ("2" if component == "transformer" else "4", 1.02, 0.015)
    expected = []
    for end in -9, 9:
        model = PowerGridModel(json_deserialize(with_tap(text, component, tap_pos=end)))
        expected.append(model.calculate_power_flow()["node"]["u_pu"][int(regulator.bus) - 1])
    flows = [flow_at(case, transformer_id, regulator.tap_ratios[end]) for end in (-1, 0)]
    assert [abs(flow.voltages[regulator.bus]) for flow in flows] == pytest.approx(sorted(expected), abs=1e-5)


def test_line_drop_compensation_widens_the_band_by_its_drop_at_rated_current():
    more = tap_regulator(11, line_drop_compensation_r=0.03, line_drop_compensation_x=0.04)
    case, notes = import_case(pgm.data_set(**more).encode())
    assert band_of(regulators_of(case)["transformer-11"]) == ("2", 1.02, (300 + 0.05 * 25e6 / 21e3) / 20e3)
    assert noted(notes, "Line drop compensation", "transformer_tap_regulator-50")


def test_a_regulator_that_is_switched_off_leaves_its_tap_fixed():
    case, notes = import_case(pgm.data_set(**tap_regulator(11, status=0)).encode())
    assert by_id(case.grid.transformers)["transformer-11"].regulator is None
    assert noted(notes, "without a regulator", "transformer-11")
