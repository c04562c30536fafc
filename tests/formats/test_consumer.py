"""A pandapower transmission model uses an exported curve, and the grid delivers the point it picks."""

import pandapower as pp
import pandapower.networks as networks
import pandas as pd
import pytest
from pandapower.control.util.auxiliary import create_q_capability_characteristics_object

import pqflex
from pqflex.formats import to_pandapower

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


def point_picked_by_transmission_model(rows, wanted_vm_pu):
    """The grid is a generator in the IEEE 14-bus system. It is asked for a voltage that it cannot reach."""
    net = networks.case14()
    net["q_capability_curve_table"] = pd.DataFrame(rows)
    p_mw = 0.7 * rows[0]["p_mw"] + 0.3 * rows[-1]["p_mw"]
    gen = pp.create_gen(
        net, 13, p_mw, wanted_vm_pu, id_q_capability_characteristic=0, curve_style="straightLineYValues"
    )
    create_q_capability_characteristics_object(net)
    pp.runpp(net, enforce_q_lims=True, numba=False)
    return -net.res_gen.p_mw[gen], -net.res_gen.q_mvar[gen]


@pytest.mark.parametrize(("wanted_vm_pu", "further_mvar"), [(1.2, -0.05), (0.9, 0.05)])
def test_the_distribution_grid_delivers_the_limit_that_pandapower_runs_into(wanted_vm_pu, further_mvar):
    net = networks.create_cigre_network_mv(with_der="pv_wind")
    net.load["scaling"] = 0.7
    case = pqflex.load_case(net)
    rows = to_pandapower(pqflex.compute_region(case, method="ac"))

    p_mw, q_mvar = point_picked_by_transmission_model(rows, wanted_vm_pu)
    answer = pqflex.dispatch(case, p_mw=p_mw, q_mvar=q_mvar)
    assert answer.deliverable
    assert not pqflex.dispatch(case, p_mw=p_mw, q_mvar=q_mvar + further_mvar).deliverable

    for unit in answer.ders:
        net.sgen.loc[int(unit.id.removeprefix("sgen-")), ["p_mw", "q_mvar"]] = unit.p_mw, unit.q_mvar
    pp.runpp(net, numba=False)
    assert list(net.res_ext_grid.iloc[0]) == pytest.approx([p_mw, q_mvar], abs=2e-3)
    assert net.res_bus.vm_pu.between(0.9 - 1e-4, 1.1 + 1e-4).all()
    assert max(net.res_line.loading_percent.max(), net.res_trafo.loading_percent.max()) < 100.1
