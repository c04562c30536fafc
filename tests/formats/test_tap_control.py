"""The tap positions that pqflex expects are those at which the tools' own tap control comes to rest."""

import json

import pandapower as pp
import pytest
from pandapower.control import DiscreteTapControl, run_control
from power_grid_model import PowerGridModel, TapChangingStrategy
from power_grid_model.utils import json_deserialize

from pqflex import compute_region, dispatch
from pqflex.formats import import_case
from tests.formats import test_power_grid_model as pgm
from tests.formats.nets import feeder
from tests.formats.test_imported_regulators import regulators_of, tap_regulator, twins, with_tap
from tests.formats.test_pandapower_flows import with_three_windings

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


def low_side_tap():
    net = feeder()
    net.trafo["tap_side"] = "lv"
    return net


def in_series():
    net = feeder()
    pp.create_transformer_from_parameters(
        net,
        3,
        behind := pp.create_bus(net, 20),
        10,
        20,
        20,
        0.3,
        2,
        0,
        0,
        tap_side="hv",
        tap_neutral=0,
        tap_min=-8,
        tap_max=8,
        tap_pos=0,
        tap_step_percent=1.25,
        tap_changer_type="Ratio",
    )
    pp.create_load(net, behind, 2, 0.5)
    return net


def stepping_up():
    """Fed from the low side, so that a higher ratio raises the regulated voltage."""
    net = feeder()
    net.ext_grid["bus"] = 1
    pp.create_load(net, 0, 8, 4)
    return net


NETS = {  # with the table and the side of their controllers, and the bus of their unit
    "one transformer": (feeder, "trafo", "lv", 2),
    "low-side tap": (low_side_tap, "trafo", "lv", 2),
    "coupled busbars": (twins, "trafo", "lv", 2),
    "separate busbars": (lambda: twins(closed=False), "trafo", "lv", 2),
    "in series": (in_series, "trafo", "lv", 2),
    "stepping up": (stepping_up, "trafo", "hv", 0),
    "three windings": (lambda: with_three_windings(i0_percent=0.1), "trafo3w", "mv", 4),
}


def controlled(name):
    build, table, side, bus = NETS[name]
    net = build()
    limits = {"min_p_mw": 0, "max_p_mw": 6, "min_q_mvar": -8, "max_q_mvar": 8}
    pp.create_sgen(net, bus, 2, sn_mva=9, **limits)
    for index in net[table].index:
        DiscreteTapControl(net, index, 1.01, 1.03, side=side, element=table)
    return net, table


def pandapowers_rest(net, table, start, p_mw, q_mvar):
    """The place of each tap among its rising ratios, and the import."""
    net[table]["tap_pos"] = start
    net.sgen[["p_mw", "q_mvar"]] = p_mw, q_mvar
    run_control(net, numba=False)
    assert net.res_bus.vm_pu.between(0.9, 1.1).all()
    taps = net[table]
    places = (taps.tap_pos - taps.tap_min).where(taps.tap_side == "hv", taps.tap_max - taps.tap_pos)
    return places.tolist(), complex(*net.res_ext_grid.iloc[0])


@pytest.mark.parametrize("name", NETS)
def test_a_dispatch_rests_where_run_control_does(name):
    net, table = controlled(name)
    case, start = import_case(net).case, net[table].tap_pos.copy()
    seen = set()
    for p_mw, q_mvar in (0, -99), (0, 99):
        answer = dispatch(case, p_mw=p_mw, q_mvar=q_mvar)
        places, power = pandapowers_rest(net, table, start, answer.ders[0].p_mw, answer.ders[0].q_mvar)
        assert [answer.tap_positions[unit] for unit in regulators_of(case)] == places
        assert complex(answer.p_mw, answer.q_mvar) == pytest.approx(power, abs=5e-3)
        seen.add(tuple(places))
    assert len(seen) == 2


@pytest.mark.parametrize("method", ["fme", "ac"])
def test_each_vertex_rests_where_run_control_does(method):
    net, table = controlled("coupled busbars")
    case, start = import_case(net).case, net[table].tap_pos.copy()
    detail = compute_region(case, method=method, detail=True, max_vertices=5).detail
    expected = [pandapowers_rest(net, table, start, *units[0])[0] for units in detail.dispatches]
    assert [list(places) for places in zip(*detail.tap_positions.values(), strict=True)] == expected


@pytest.mark.parametrize("tap_side", [0, 1])
def test_a_dispatch_rests_where_power_grid_models_tap_control_does(tap_side):
    text = with_tap(pgm.data_set(**tap_regulator(11, u_band=400)), "source", sk=1e20)
    text = with_tap(text, "transformer", tap_side=tap_side, tap_size=300 if tap_side else 1650, tap_pos=0)
    document = json.loads(with_tap(text, "sym_gen", p_specified=2e6, q_specified=-7e6))
    case = import_case(document).case
    for q_mvar in -99, 99:
        answer = dispatch(case, p_mw=4, q_mvar=q_mvar)
        unit = answer.ders[0]
        text = with_tap(text, "sym_gen", p_specified=unit.p_mw * 1e6, q_specified=unit.q_mvar * 1e6)
        model = PowerGridModel(json_deserialize(text))
        result = model.calculate_power_flow(tap_changing_strategy=TapChangingStrategy.any_valid_tap)
        position = result["transformer_tap_regulator"]["tap_pos"][0]
        assert answer.tap_positions == {"transformer-11": 9 - position if tap_side else 9 + position}
