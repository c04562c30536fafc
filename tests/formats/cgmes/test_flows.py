"""An imported export has the flow that pypowsybl finds for it."""

import pypowsybl as powsybl
import pytest

from pqflex import InputError
from tests.formats.cgmes.exports import (
    VERSIONS,
    add,
    by_id,
    change,
    enum,
    files,
    frame,
    imported,
    node,
    noted,
    our_flow,
    plug,
    read_by_them,
    remove,
    their_flow,
    town,
    town_files,
    town_flow,
)

versions = pytest.mark.parametrize("version", VERSIONS)


def flow_of(texts, *profiles, **options):
    case, _ = imported(texts, *profiles, **options)
    return our_flow(case.grid, case.state)


def assert_agrees(net, version="3.0", within=1e-5):
    expected = their_flow(net)
    assert flow_of(files(net, version)) == pytest.approx(expected, abs=within)


def assert_both_read_the_same(texts, within=1e-5):
    assert flow_of(texts) == pytest.approx(their_flow(read_by_them(texts)), abs=within)


@pytest.mark.parametrize(
    ("version", "profiles"),
    [("2.4.15", "EQ TP SSH SV"), ("2.4.15", "SSH TP EQ"), ("3.0", "SV SSH TP EQ"), ("3.0", "EQ SSH")],
)
def test_a_town_has_their_flow(version, profiles):
    assert flow_of(town_files(version), *profiles.split()) == pytest.approx(town_flow(), abs=1e-6)


@versions
def test_a_tap_on_the_low_voltage_side(version):
    assert_agrees(town(tap_on_lv_side=True), version, within=1e-3)


@versions
@pytest.mark.parametrize(
    "ends", [{"connected1": False}, {"connected2": False}, {"connected1": False, "connected2": False}]
)
def test_an_open_line_keeps_its_charging_while_one_end_is_live(version, ends):
    net = town()
    net.update_lines(id="tie", **ends)
    assert_agrees(net, version)


def test_disconnected_loads_units_and_shunts_carry_nothing():
    net = town()
    net.update_loads(id="mill", connected=False)
    net.update_generators(id="sun", connected=False)
    net.update_shunt_compensators(id="bank", connected=False)
    net.update_switches(id="coupler", open=True)
    assert_agrees(net)


def test_equipment_that_is_not_in_service_carries_nothing():
    texts, net = town_files(), town()
    change(texts, "SSH", "mill", "Equipment.inService", "false")
    add(texts, "SSH", "Equipment", "tie", {"Equipment.inService": "false"})
    net.remove_elements(["mill", "tie"])
    assert flow_of(texts) == pytest.approx(their_flow(net), abs=1e-5)


@pytest.mark.parametrize("target_kv", [20.7, 22.0], ids=["within its curve", "beyond its curve"])
def test_a_unit_holds_its_voltage_as_far_as_its_curve_allows(target_kv):
    net = town()
    net.update_generators(id="chp", target_v=target_kv, voltage_regulator_on=True)
    assert_agrees(net)


def test_a_unit_holds_a_distant_voltage():
    net = town()
    net.update_generators(id="chp", target_v=20.6, voltage_regulator_on=True, regulated_element_id="homes")
    assert_agrees(net)


@versions
def test_three_windings_with_a_tap_on_the_second(version):
    net = town()
    net.create_voltage_levels(id="VT", substation_id="S2", topology_kind="BUS_BREAKER", nominal_v=10)
    net.create_buses(id="T1", voltage_level_id="VT")
    net.create_loads(id="pump", voltage_level_id="VT", bus_id="T1", p0=3, q0=1)
    legs = {}
    for n, (level, bus, kv, r, x) in enumerate(
        [("VH2", "H2", 110, 1, 30), ("VM", "M2", 20, 0.5, -1), ("VT", "T1", 10.5, 2, 20)], 1
    ):
        legs |= {f"voltage_level{n}_id": level, f"bus{n}_id": bus, f"rated_u{n}": kv, f"rated_s{n}": 30}
        legs |= {f"r{n}": r, f"x{n}": x, f"g{n}": 0, f"b{n}": 0}
    net.create_3_windings_transformers(id="T3", rated_u0=110, **legs)
    net.create_ratio_tap_changers(
        frame(["T3"], tap=0, low_tap=0, oltc=False, side="TWO"),
        frame(["T3"] * 3, b=0.0, g=0.0, r=0.0, x=0.0, rho=[0.98, 1.0, 1.02]),
    )
    assert_agrees(net, version, within=1e-3)


@pytest.mark.parametrize(
    ("kind", "attributes"),
    [
        ("Linear", {"PhaseTapChangerLinear.stepPhaseShiftIncrement": 0.8, "PhaseTapChangerLinear.xMax": 60}),
        (
            "Symmetrical",
            {"PhaseTapChangerNonLinear.voltageStepIncrement": 1.5, "PhaseTapChangerNonLinear.xMax": 60},
        ),
        (
            "Asymmetrical",
            {
                "PhaseTapChangerNonLinear.voltageStepIncrement": 1.5,
                "PhaseTapChangerNonLinear.xMax": 60,
                "PhaseTapChangerAsymmetrical.windingConnectionAngle": 60,
            },
        ),
        ("Tabular", {"PhaseTapChangerTabular.PhaseTapChangerTable": "#_table"}),
    ],
)
def test_a_phase_shifter_drives_its_loop_flow(kind, attributes):
    net = town()
    net.create_2_windings_transformers(
        id="P",
        voltage_level1_id="VH2",
        bus1_id="H2",
        voltage_level2_id="VM",
        bus2_id="M2",
        rated_u1=110,
        rated_u2=21,
        rated_s=40,
        r=0.05,
        x=1.6,
        g=0,
        b=0,
    )
    their_flow(net)
    texts = files(net)
    steps = {
        "TapChanger.lowStep": -4,
        "TapChanger.highStep": 4,
        "TapChanger.neutralStep": 0,
        "TapChanger.normalStep": 0,
        "TapChanger.neutralU": 110,
        "TapChanger.ltcFlag": "true",
    }
    add(
        texts,
        "EQ",
        f"PhaseTapChanger{kind}",
        "shifter",
        steps | attributes | {"PhaseTapChanger.TransformerEnd": "#_P_TW1", "IdentifiedObject.name": "x"},
    )
    add(
        texts,
        "SSH",
        f"PhaseTapChanger{kind}",
        "shifter",
        {"TapChanger.step": 3, "TapChanger.controlEnabled": "false"},
    )
    add(texts, "EQ", "PhaseTapChangerTable", "table", {})
    for step in range(-4, 5):
        point = {
            "TapChangerTablePoint.step": step,
            "TapChangerTablePoint.x": step**2,
            "TapChangerTablePoint.ratio": 1 + step / 200,
        }
        point |= {
            "PhaseTapChangerTablePoint.angle": step,
            "PhaseTapChangerTablePoint.PhaseTapChangerTable": "#_table",
        }
        add(texts, "EQ", "PhaseTapChangerTablePoint", f"point{step}", point)
    assert_both_read_the_same(texts)


def test_a_ratio_tap_changer_without_a_table():
    texts = town_files()
    change(texts, "EQ", "T_PT_RTC_1", "RatioTapChanger.RatioTapChangerTable", None)
    change(texts, "EQ", "T_PT_RTC_1", "RatioTapChanger.stepVoltageIncrement", -2)
    assert_both_read_the_same(texts)


def test_other_classes_of_injections_shunts_and_branches():
    texts = town_files()
    plug(
        texts,
        "AsynchronousMachine",
        "motor",
        ["M3"],
        ssh={"RotatingMachine.p": 0.7, "RotatingMachine.q": 0.4},
    )
    plug(texts, "ConformLoad", "shops", ["M4"], ssh={"EnergyConsumer.p": 0.3, "EnergyConsumer.q": 0.1})
    plug(
        texts,
        "EquivalentInjection",
        "village",
        ["M4"],
        ssh={"EquivalentInjection.p": -0.9, "EquivalentInjection.q": 0.2},
    )
    plug(
        texts,
        "EnergySource",
        "roofs",
        ["M3"],
        ssh={"EnergySource.activePower": -1.1, "EnergySource.reactivePower": 0.1},
    )
    plug(texts, "EquivalentShunt", "cables", ["M3"], {"EquivalentShunt.b": 0.001, "EquivalentShunt.g": 0})
    plug(texts, "EquivalentBranch", "rest", ["M1", "M4"], {"EquivalentBranch.r": 2, "EquivalentBranch.x": 3})
    plug(
        texts,
        "SeriesCompensator",
        "coil",
        ["M2", "M3"],
        {"SeriesCompensator.r": 0.1, "SeriesCompensator.x": 2},
    )
    plug(
        texts,
        "NonlinearShuntCompensator",
        "steps",
        ["M2"],
        {"ShuntCompensator.maximumSections": 3},
        {"ShuntCompensator.sections": 2},
    )
    for number, b in enumerate([0.001, 0.003, 0.007], start=1):
        point = {"b": b, "g": 0, "sectionNumber": number, "NonlinearShuntCompensator": "#_steps"}
        add(
            texts,
            "EQ",
            "NonlinearShuntCompensatorPoint",
            f"s{number}",
            {f"NonlinearShuntCompensatorPoint.{k}": v for k, v in point.items()},
        )
    net, level = town(), {"voltage_level_id": "VM"}
    net.create_loads(id="at-M3", **level, bus_id="M3", p0=0.7 - 1.1, q0=0.4 + 0.1)
    net.create_loads(id="at-M4", **level, bus_id="M4", p0=0.3 - 0.9, q0=0.1 + 0.2)
    for start, end, r, x in ("M1", "M4", 2, 3), ("M2", "M3", 0.1, 2):
        ends = {"voltage_level1_id": "VM", "bus1_id": start, "voltage_level2_id": "VM", "bus2_id": end}
        net.create_lines(id=start + end, **ends, r=r, x=x)
    net.create_shunt_compensators(
        frame(["a", "b"], **level, bus_id=["M3", "M2"], model_type="LINEAR", section_count=1),
        frame(["a", "b"], g_per_section=0.0, b_per_section=[0.001, 0.004], max_section_count=1),
    )
    assert flow_of(texts) == pytest.approx(their_flow(net), abs=1e-5)


@pytest.mark.parametrize(
    ("response", "p_of", "q_of"),
    [
        (
            {"exponentModel": "true", "pVoltageExponent": 1, "qVoltageExponent": 2},
            lambda v: v,
            lambda v: v**2,
        ),
        (
            {"exponentModel": "true", "pVoltageExponent": 0.6, "qVoltageExponent": 1.8},
            lambda v: v**0.6,
            lambda v: v**1.8,
        ),
        (
            {
                "exponentModel": "false",
                "pConstantPower": 0.5,
                "pConstantImpedance": 0.5,
                "qConstantCurrent": 1,
            },
            lambda v: 0.5 + 0.5 * v**2,
            lambda v: v,
        ),
    ],
)
def test_a_load_follows_its_voltage(response, p_of, q_of):
    texts = town_files()
    plug(
        texts,
        "EnergyConsumer",
        "works",
        ["H1"],
        {"EnergyConsumer.LoadResponse": "#_response"},
        {"EnergyConsumer.p": 10, "EnergyConsumer.q": 4},
    )
    add(
        texts,
        "EQ",
        "LoadResponseCharacteristic",
        "response",
        {f"LoadResponseCharacteristic.{k}": v for k, v in response.items()},
    )
    assert flow_of(texts) - town_flow() == pytest.approx(complex(10 * p_of(1.03), 4 * q_of(1.03)), abs=1e-4)


def test_half_a_section_is_half_its_admittance():
    texts, net = town_files(), town()
    change(texts, "SSH", "bank", "ShuntCompensator.sections", 2.5)
    net.update_linear_shunt_compensator_sections(id="bank", b_per_section=0.0025)
    assert flow_of(texts) == pytest.approx(their_flow(net), abs=1e-5)


def test_a_magnetising_current_without_its_sign_is_inductive():
    texts = town_files()
    change(texts, "EQ", "T_TW1", "PowerTransformerEnd.b", 0.001 * 40 / 110**2)
    assert flow_of(texts) == pytest.approx(town_flow(), abs=1e-6)
    assert noted(imported(texts).notes, "positive b", "Trafo Süd")


def test_the_clock_number_is_the_lag_of_the_low_voltage_side():
    texts = town_files()
    change(texts, "EQ", "T_TW2", "PowerTransformerEnd.phaseAngleClock", 5)
    assert imported(texts).case.grid.transformers[0].shift_deg == 150


@versions
@pytest.mark.parametrize(
    ("make", "slack"),
    [("ieee57", "B1-G"), ("ieee14", "B1-G"), ("eurostag_tutorial_example1_with_tie_lines_and_areas", "GEN")],
)
def test_a_model_whose_slack_is_a_machine_needs_it_named(version, make, slack):
    texts = files(getattr(powsybl.network, f"create_{make}")(), version)
    assert flow_of(texts, pcc=slack) == pytest.approx(their_flow(read_by_them(texts), slack), abs=1e-3)


def test_without_an_external_grid_the_error_lists_the_machines():
    with pytest.raises(InputError, match=r"name the machine or the bus.*SynchronousMachine B1-G"):
        imported(files(powsybl.network.create_ieee9()))


@versions
def test_a_node_breaker_model_keeps_its_switches(version):
    net = powsybl.network.create_four_substations_node_breaker_network()
    net.update_generators(id=["GH2", "GH3"], voltage_regulator_on=[False, False])
    net.update_vsc_converter_stations(id="VSC1", voltage_regulator_on=False, target_q=50)
    expected = their_flow(net, "GH1")
    case, _ = imported(files(net, version), "EQ", "SSH", pcc="GH1")
    assert our_flow(case.grid, case.state) == pytest.approx(expected, abs=0.05)
    assert by_id(case.grid.lines)["S1VL1_LD1_BREAKER"].x_ohm == 0
    (regulated,) = {unit.regulator.bus for unit in case.grid.transformers if unit.regulator}
    lines = by_id(case.grid.lines)
    # It is the busbar, on which the disconnectors of the other bays end too.
    assert regulated in (
        lines["S1VL1_BBS_LD1_DISCONNECTOR"].from_bus,
        lines["S1VL1_BBS_LD1_DISCONNECTOR"].to_bus,
    )


@versions
@pytest.mark.parametrize("profiles", ["EQ TP SSH SV", "EQ TP SSH"])
def test_two_external_grids_are_two_pccs_at_their_voltages(version, profiles):
    net = town(second_pcc=True)
    expected, buses = their_flow(net, others=["grid2"]), net.get_buses()
    case, _ = imported(files(net, version), *profiles.split(), pcc="grid")
    (second,) = case.state.other_pcc_voltages
    assert second.vm_pu == pytest.approx(112.4 / 110)
    assert second.va_deg == pytest.approx(buses.v_angle["VH2_0"] - buses.v_angle["VH1_0"], abs=1e-6)
    assert our_flow(case.grid, case.state) == pytest.approx(expected, abs=1e-4)


def behind_a_boundary(with_boundary_set):
    """The town, with H1 as a boundary node and an EquivalentInjection on it."""
    texts = town_files()
    for profile, mrid in ("EQ", "grid"), ("SSH", "grid"), ("EQ", "grid_SM_T_1"), ("EQ", node("H1")):
        remove(texts, profile, mrid)
    plug(
        texts,
        "EquivalentInjection",
        "tso",
        ["H1"],
        ssh={"EquivalentInjection.p": -23, "EquivalentInjection.q": -4},
    )
    if with_boundary_set:
        texts["EQ_BD"] = texts["TP"].partition("</md:FullModel>")[0].replace("Topology", "EquipmentBoundary")
        texts["EQ_BD"] += "</md:FullModel></rdf:RDF>"
        add(
            texts,
            "EQ_BD",
            "ConnectivityNode",
            node("H1"),
            {"ConnectivityNode.ConnectivityNodeContainer": "#_far"},
        )
        add(texts, "EQ_BD", "BaseVoltage", "110_BV", {"BaseVoltage.nominalVoltage": 110})
    remove(texts, "EQ", "110_BV")
    return texts


@pytest.mark.parametrize("with_boundary_set", [True, False])
def test_an_injection_on_the_boundary_is_the_pcc(with_boundary_set):
    case, notes = imported(behind_a_boundary(with_boundary_set))
    assert case.grid.pcc_bus == node("H1")
    assert our_flow(case.grid, case.state) == pytest.approx(town_flow(), abs=1e-6)
    assert noted(notes, "Without a BaseVoltage") is not with_boundary_set


def test_a_boundary_without_an_sv_is_said_to_be_at_one_per_unit():
    case, notes = imported(behind_a_boundary(True), "EQ", "EQ_BD", "SSH")
    assert case.state.pcc_vm_pu == 1
    assert noted(notes, "taken as 1 pu", "Tso")


def test_a_line_between_two_nominal_voltages_changes_no_voltage():
    texts = town_files()
    add(texts, "EQ", "BaseVoltage", "115_BV", {"BaseVoltage.nominalVoltage": 115})
    change(texts, "EQ", "VH1", "VoltageLevel.BaseVoltage", "#_115_BV")
    assert flow_of(texts) == pytest.approx(town_flow(), abs=1e-6)


def test_a_reactive_power_control_holds_no_voltage():
    net = town()
    net.update_generators(id="chp", target_v=20.7, voltage_regulator_on=True)
    texts = files(net)
    change(texts, "EQ", "chp_RC", "RegulatingControl.mode", enum("RegulatingControlModeKind.reactivePower"))
    assert flow_of(texts) == pytest.approx(town_flow(), abs=1e-6)
