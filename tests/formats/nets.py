"""pandapower nets, and the comparison with pandapower's own power flow."""

import copy
import functools

import pandapower as pp
import pandapower.networks as networks
import pytest
import simbench

from pqflex.formats import import_case
from tests.formats.flows import flow_of

PUBLISHED = {
    "simbench-mv": lambda: simbench.get_simbench_net("1-MV-rural--2-sw"),
    "simbench-lv": lambda: simbench.get_simbench_net("1-LV-rural1--2-sw"),
    "cigre-mv": lambda: networks.create_cigre_network_mv(with_der="all"),
    "cigre-lv": networks.create_cigre_network_lv,
    "kerber": networks.create_kerber_landnetz_kabel_1,
    "multivoltage": networks.example_multivoltage,
    "unbalanced": networks.ieee_european_lv_asymmetric,
}


@functools.cache
def _published(name):
    net = PUBLISHED[name]()
    net.pop("profiles", None)  # a year of time series, which is slow to copy and to save
    return net


def published(name):
    return copy.deepcopy(_published(name))


@functools.cache
def _feeder():
    net = pp.create_empty_network()
    pp.create_buses(net, 4, [110, 20, 20, 20])
    pp.create_ext_grid(net, 0, vm_pu=1.02)
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
    for start, end in (1, 2), (2, 3):
        pp.create_line(net, start, end, 4, "NA2XS2Y 1x185 RM/25 12/20 kV")
    pp.create_load(net, 3, 6, 2)
    return net


def feeder():
    """110 kV, a transformer, and two cables to a load at bus 3."""
    return copy.deepcopy(_feeder())


def assert_same_flow(net, source=None, pcc=None, within=1e-4):
    """The net is imported before pandapower solves it, so that its results cannot leak in."""
    case, notes = import_case(net if source is None else source, pcc=pcc)
    pp.runpp(net, numba=False)
    result = net.res_ext_grid[net.ext_grid.bus == int(case.grid.pcc_bus)].iloc[0]
    flow = flow_of(case)
    assert flow.pcc_power == pytest.approx(complex(result.p_mw, result.q_mvar), rel=within)
    shared = [bus for bus in net.res_bus.dropna().index if str(bus) in flow.voltages]
    assert [abs(flow.voltages[str(bus)]) for bus in shared] == pytest.approx(
        list(net.res_bus.vm_pu[shared]), abs=within
    )
    return case, notes
