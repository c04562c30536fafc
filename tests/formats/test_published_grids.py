"""SimBench, CIGRE and Kerber grids, written as MATPOWER and as power-grid-model files."""

import json

import numpy as np
import pandapower as pp
import pytest
from pandapower.converter.matpower import to_mpc

from pqflex.formats import import_case
from tests.formats import test_power_grid_model as pgm
from tests.formats.flows import flow_of
from tests.formats.nets import published

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

NAMES = ["simbench-mv", "cigre-mv", "kerber"]


@pytest.mark.parametrize("name", NAMES)
def test_a_matpower_export_has_the_flow_of_the_net_that_it_came_from(name):
    net = published(name)
    net.trafo[["pfe_kw", "i0_percent"]] = 0.0  # a MATPOWER branch has no iron losses
    pp.runpp(net, numba=False)
    expected = complex(*net.res_ext_grid.iloc[0])
    mpc = to_mpc(net, init="flat")["mpc"]
    statements = [f"mpc.baseMVA = {mpc['baseMVA']};"]
    for table in "bus", "gen", "branch":
        rows = (" ".join(map(repr, row)) for row in np.real(mpc[table]).tolist())
        statements.append(f"mpc.{table} = [{';'.join(rows)}];")
    assert flow_of(import_case("\n".join(statements).encode()).case).pcc_power == pytest.approx(
        expected, rel=1e-4
    )


def as_power_grid_model(net):
    """Each table's ids start at another multiple of 10,000."""
    opened = net.switch[~net.switch.closed]

    def ends(kind, index, first, second):
        cut = set(opened.bus[(opened.et == kind) & (opened.element == index)])
        return {
            "from_node": first,
            "to_node": second,
            "from_status": int(first not in cut),
            "to_status": int(second not in cut),
        }

    def powers(table, first_id):
        return [
            pgm.power(first_id + e.Index, e.bus, e.p_mw * 1e6, e.q_mvar * 1e6) for e in table.itertuples()
        ]

    data = {
        "node": [{"id": bus.Index, "u_rated": bus.vn_kv * 1e3} for bus in net.bus.itertuples()],
        "source": [{"id": 10_000, "node": int(net.ext_grid.bus.iloc[0]), "status": 1, "u_ref": 1.02}],
        "line": [
            {"id": 20_000 + e.Index, **ends("l", e.Index, e.from_bus, e.to_bus), "tan1": 0}
            | {"r1": e.r_ohm_per_km * e.length_km, "x1": e.x_ohm_per_km * e.length_km}
            | {"c1": e.c_nf_per_km * e.length_km * 1e-9}
            for e in net.line.itertuples()
        ],
        "transformer": [
            pgm.TRANSFORMER
            | {"id": 30_000 + e.Index, **ends("t", e.Index, e.hv_bus, e.lv_bus), "tap_size": e.vn_hv_kv * 5}
            | {"u1": e.vn_hv_kv * 1e3, "u2": e.vn_lv_kv * 1e3, "sn": e.sn_mva * 1e6, "uk": e.vk_percent / 100}
            | {"pk": e.vkr_percent * e.sn_mva * 1e4, "i0": e.i0_percent / 100, "p0": e.pfe_kw * 1e3}
            for e in net.trafo.itertuples()
        ],
        "link": [
            {"id": 40_000 + e.Index, "from_node": e.bus, "to_node": e.element, **pgm.ON}
            for e in net.switch.query("et == 'b' and closed").itertuples()
        ],
        "sym_load": powers(net.load, 50_000),
        "sym_gen": powers(net.sgen, 60_000),
    }
    return json.dumps({"version": "1.0", "type": "input", "is_batch": False, "attributes": {}, "data": data})


@pytest.mark.parametrize("name", NAMES)
def test_a_power_grid_model_export_has_that_tools_flow(name):
    pgm.assert_same_flow(as_power_grid_model(published(name)))
