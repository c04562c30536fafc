"""All external grids of a connected part become its PCCs."""

import json
import math

import numpy as np
import pandapower as pp
import pytest
import simbench
from power_grid_model import PowerGridModel
from power_grid_model.utils import json_deserialize

from pqflex import compute_region
from pqflex.formats import import_case
from pqflex.model import InputError
from tests.formats import test_power_grid_model as pgm
from tests.formats.flows import flow_of, noted
from tests.formats.nets import feeder
from tests.formats.test_matpower import SMALL

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


def imports_by_bus(case):
    point = compute_region(case, taps="fixed", certify=False).operating_point
    return {pcc.bus: complex(pcc.p_mw, pcc.q_mvar) for pcc in point.pccs}


def assert_same_flow_at_each_pcc(net, pcc=None, within_mva=1e-3):
    case, notes = import_case(net, pcc=pcc)
    pp.runpp(net, numba=False)
    expected = {str(bus): complex(*net.res_ext_grid.loc[index]) for index, bus in net.ext_grid.bus.items()}
    assert imports_by_bus(case) == pytest.approx(expected, abs=within_mva)
    return case, notes


def fed_twice():
    """The second external grid stands behind the transformer's 150°, at the end of the feeder."""
    net = feeder()
    net.ext_grid["va_degree"] = 10.0
    pp.create_ext_grid(net, 3, vm_pu=1.01, va_degree=-142, name="South")
    pp.create_sgen(net, 2, 1)
    return net


@pytest.mark.parametrize(("pcc", "buses", "va_deg"), [(None, "03", -152), ("South", "30", 152)])
def test_one_part_needs_no_choice_and_angles_count_from_its_first_pcc(pcc, buses, va_deg):
    case, notes = assert_same_flow_at_each_pcc(fed_twice(), pcc)
    assert [case.grid.pcc_bus, *case.grid.other_pcc_buses] == list(buses)
    assert case.state.other_pcc_voltages[0].va_deg == va_deg
    assert noted(notes, "total import", ", ".join(buses))
    assert import_case(case.model_dump(mode="json"), pcc=buses[1]).case == case


def test_a_voltage_is_held_between_two_pccs():
    net = fed_twice()
    pp.create_gen(net, 2, 1, vm_pu=1.02)
    assert_same_flow_at_each_pcc(net)


def test_without_angles_the_external_grids_have_none():
    net = fed_twice()
    pp.set_user_pf_options(net, calculate_voltage_angles=False)
    assert_same_flow_at_each_pcc(net)


def test_separate_parts_need_a_choice_which_takes_all_external_grids_of_one():
    net = fed_twice()
    pp.create_ext_grid(net, apart := pp.create_bus(net, 20), max_p_mw=5)
    with pytest.raises(InputError, match="3 external grids, which feed 2 separate parts"):
        import_case(net)
    case, notes = import_case(net, pcc="ext_grid-1")
    assert (case.grid.other_pcc_buses, len(case.grid.buses)) == (["0"], 4)
    assert not noted(notes, "ext_grid-2")
    assert import_case(net, pcc=apart).case.grid.other_pcc_buses == []


def test_external_grids_that_are_switched_together_are_one_pcc():
    net = feeder()
    pp.create_switch(net, 0, busbar := pp.create_bus(net, 110), "b")
    pp.create_ext_grid(net, busbar, vm_pu=1.02)
    case, notes = import_case(net)
    pp.runpp(net, numba=False)
    assert flow_of(case).pcc_power == pytest.approx(complex(*net.res_ext_grid.sum()), rel=1e-4)
    assert case.grid.other_pcc_buses == []
    assert noted(notes, "shares that one's PCC", "ext_grid-1")


def test_each_of_matpowers_reference_buses_keeps_its_angle():
    text = SMALL.replace("1 3 0   0   0 0   1 1 0", "1 3 0 0 0 0 1 1 5").replace(
        "3 1 0   0   0 0   1 1 0", "3 3 0 0 0 0 1 1 -3"
    )
    flow = flow_of(import_case(text.encode()).case)
    assert [flow.voltages[bus] for bus in "13"] == pytest.approx([1.02, np.exp(math.radians(-8) * 1j)])


def test_power_grid_models_sources_feed_through_their_impedances():
    source = {"status": 1, "u_ref": 1.02, "u_ref_angle": math.radians(-151), "sk": 1e8}
    text = pgm.data_set(source=[source | {"id": 20, "node": 3}, source | {"id": 21, "node": 3, "u_ref": 1.0}])
    result = PowerGridModel(json_deserialize(text)).calculate_power_flow()["source"]
    powers = (result["p"] + 1j * result["q"]) / 1e6
    case = import_case(json.loads(text)).case
    assert imports_by_bus(case) == pytest.approx({"1": powers[0], "3": powers[1:].sum()}, abs=1e-4)


def test_simbenchs_high_voltage_grid_has_pandapowers_flow_at_each_substation():
    case, _ = assert_same_flow_at_each_pcc(simbench.get_simbench_net("1-HV-mixed--0-sw"), within_mva=0.01)
    assert sum(unit.regulator is not None for unit in case.grid.transformers) == 6
