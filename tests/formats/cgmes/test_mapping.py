"""Ids, limits, regulators, units and the choice of the PCC."""

import math

import pytest
import shapely

from pqflex import InputError, compute_region
from tests.formats.cgmes.exports import (
    TIME,
    VERSIONS,
    add,
    by_id,
    change,
    enum,
    files,
    imported,
    node,
    noted,
    plug,
    remove,
    town,
    town_files,
)

NORTH_LIMIT = "north_ACLS_T_2_DEFAULT_OLS_CurrentLimit_PATL_OLV"


def grid_of(texts, **options):
    return imported(texts, **options).case.grid


def add_limit(texts, terminal, kind, value, limit_kind):
    add(
        texts,
        "EQ",
        "OperationalLimitSet",
        f"set-{terminal}",
        {"OperationalLimitSet.Terminal": f"#_{terminal}"},
    )
    add(
        texts,
        "EQ",
        "OperationalLimitType",
        limit_kind,
        {"OperationalLimitType.kind": enum(f"LimitKind.{limit_kind}")},
    )
    links = {
        "OperationalLimit.OperationalLimitSet": f"#_set-{terminal}",
        "OperationalLimit.OperationalLimitType": f"#_{limit_kind}",
    }
    add(texts, "EQ", kind, f"{terminal}-{limit_kind}", links | {f"{kind}.normalValue": value})


@pytest.mark.parametrize("version", VERSIONS)
def test_limits_regulators_and_curves_are_those_that_were_written(version):
    case, notes = imported(town_files(version))
    lines, ders, (transformer,) = by_id(case.grid.lines), by_id(case.grid.ders), case.grid.transformers
    assert (lines["north"].i_max_ka, lines["south"].i_max_ka) == (0.28, None)
    assert transformer.max_loading_percent == pytest.approx(100 * math.sqrt(3) * 1.0 * 21 / 40)
    regulator = transformer.regulator
    assert (regulator.vm_set_pu, regulator.deadband_pu) == pytest.approx((20.4 / 20, 0.3 / 20))
    assert regulator.tap_ratios == pytest.approx([1 + 0.015 * step for step in range(-5, 6)])
    assert (regulator.bus, transformer.tap_ratio) == (transformer.lv_bus, pytest.approx(1.015))
    bus = by_id(case.grid.buses)[regulator.bus]
    assert (bus.vm_min_pu, bus.vm_max_pu) == pytest.approx((0.95, 1.08))
    assert {der.id: der.kind for der in ders.values()} == {"sun": "pv", "wind": "wind", "chp": "generator"}
    wind = ders["wind"]
    assert (wind.s_max_mva, wind.p_range_mw, wind.q_min_mvar, wind.q_max_mvar) == (6, (0, 5), -1, 1.5)
    assert set(ders["chp"].capability_curve) == {(0, -3), (3, -2.5), (5, -1), (5, 2), (3, 3.5), (0, 4)}
    assert case.state.time.isoformat() == TIME.replace("Z", "+00:00")
    assert noted(notes, "Regulators move", 'T ("Trafo Süd")')


def test_sun_and_wind_are_offered_at_their_output_and_not_their_nameplate():
    region = compute_region(imported(town_files()).case, taps="fixed")
    # Only the CHP plant can rise, from 3 to 5 MW. Losses are the rest.
    assert region.operating_point.p_mw - region.bounds.p_min_mw == pytest.approx(2, abs=0.2)


def test_the_order_of_the_objects_does_not_matter():
    texts = town_files()
    for profile, text in texts.items():
        head, _, body = text.removesuffix("\n").removesuffix("</rdf:RDF>").partition("</md:FullModel>")
        objects = ["<cim:" + rest for rest in body.split("\n    <cim:")[1:]]
        texts[profile] = f"{head}</md:FullModel>{''.join(objects[::-1])}</rdf:RDF>"
    assert imported(texts) == imported(town_files())


def test_a_control_that_is_off_leaves_the_tap_fixed():
    texts = town_files()
    change(texts, "SSH", "T_RTC_1_RC", "RegulatingControl.enabled", "false")
    case, notes = imported(texts)
    assert case.grid.transformers[0].regulator is None
    assert noted(notes, "without a regulator")


def test_a_regulator_on_the_low_voltage_side_has_the_inverse_ratios():
    regulator = by_id(grid_of(files(town(tap_on_lv_side=True))).transformers)["T"].regulator
    assert regulator.bus == node("M1")
    assert regulator.tap_ratios == pytest.approx([1 / (1 + 0.015 * step) for step in range(5, -6, -1)])


def test_the_neutral_voltage_of_a_tap_changer_counts():
    texts = town_files()
    change(texts, "EQ", "T_PT_RTC_1", "RatioTapChanger.RatioTapChangerTable", None)
    change(texts, "EQ", "T_PT_RTC_1", "TapChanger.neutralU", 115.5)
    assert grid_of(texts).transformers[0].tap_ratio == pytest.approx(1.05 + 0.015)


def test_the_value_of_a_limit_in_the_ssh_replaces_its_normal_value():
    texts = town_files()
    add(texts, "SSH", "CurrentLimit", NORTH_LIMIT, {"CurrentLimit.value": 150})
    assert by_id(grid_of(texts).lines)["north"].i_max_ka == 0.15


def test_other_kinds_of_limits():
    texts = town_files()
    add_limit(texts, "south_ACLS_T_1", "ApparentPowerLimit", 10, "patl")
    add_limit(texts, "tie_ACLS_T_1", "CurrentLimit", 500, "tatl")
    add_limit(texts, "mill_EC_T_1", "VoltageLimit", 21, "highVoltage")
    change(texts, "EQ", "coupler", "Switch.ratedCurrent", 630)
    grid = grid_of(texts)
    limits = [by_id(grid.lines)[line].i_max_ka for line in ("south", "tie", "coupler")]
    assert limits == pytest.approx([10 / math.sqrt(3) / 20, 0.5, 0.63])
    bus = by_id(grid.buses)[node("M3")]
    assert (bus.vm_min_pu, bus.vm_max_pu) == pytest.approx((0.95, 1.05))


@pytest.mark.parametrize(("style", "least_share"), [("straightLineYValues", 0.8), ("constantYValue", 0.5)])
def test_a_dented_curve_gives_a_large_part_of_it(style, least_share):
    net = town()
    net.create_curve_reactive_limits(id=["chp"] * 3, p=[0, 3, 5], min_q=[-3, -1.6, -1], max_q=[4, 3.5, 2])
    texts = files(net)
    change(texts, "EQ", "chp_SM_RCC", "Curve.curveStyle", enum(f"CurveStyle.{style}"))
    case, notes = imported(texts)
    written = shapely.Polygon([(0, -3), (3, -1.6), (5, -1), (5, 2), (3, 3.5), (0, 4)])
    kept = shapely.Polygon(by_id(case.grid.ders)["chp"].capability_curve)
    assert written.buffer(1e-8).contains(kept)
    assert kept.area > least_share * written.area
    assert noted(notes, "not convex", "chp")


def with_battery():
    texts = town_files()
    ratings = {"ratedS": 2.5, "minQ": -1, "maxQ": 1.2, "PowerElectronicsUnit": "#_cells"}
    powers = {"PowerElectronicsConnection.p": 0.5, "PowerElectronicsConnection.q": -0.1}
    plug(
        texts,
        "PowerElectronicsConnection",
        "store",
        ["M3"],
        {f"PowerElectronicsConnection.{k}": v for k, v in ratings.items()},
        powers,
    )
    add(
        texts,
        "EQ",
        "BatteryUnit",
        "cells",
        {"PowerElectronicsUnit.minP": -2, "PowerElectronicsUnit.maxP": 1.8, "BatteryUnit.ratedE": 4},
    )
    add(texts, "SSH", "BatteryUnit", "cells", {"BatteryUnit.storedE": 1})
    return texts


def test_a_battery_has_its_limits_and_its_charge():
    case, _ = imported(with_battery())
    der, output = by_id(case.grid.ders)["store"], by_id(case.state.ders)["store"]
    assert (der.kind, der.s_max_mva, der.p_range_mw, der.q_max_mvar, der.energy_max_mwh) == (
        "battery",
        2.5,
        (-2, 1.8),
        1.2,
        4,
    )
    assert (output.p_mw, output.q_mvar, output.soc_percent) == (-0.5, 0.1, 25)


def test_the_machines_of_one_unit_share_its_limits():
    texts = town_files()
    plant = {"RotatingMachine.GeneratingUnit": "#_chp_TGU", "RotatingMachine.ratedS": 2}
    plug(
        texts, "SynchronousMachine", "twin", ["M2"], plant, {"RotatingMachine.p": -1, "RotatingMachine.q": 0}
    )
    ders = by_id(grid_of(texts).ders)
    assert (ders["chp"].p_max_mw, ders["twin"].p_max_mw) == (3.75, 1.25)


def test_a_static_var_compensator_offers_reactive_power_only():
    texts = town_files()
    ratings = {"StaticVarCompensator.inductiveRating": -200, "StaticVarCompensator.capacitiveRating": 100}
    plug(texts, "StaticVarCompensator", "svc", ["M1"], ratings, {"StaticVarCompensator.q": 1})
    case, _ = imported(texts)
    der = by_id(case.grid.ders)["svc"]
    assert (der.p_range_mw, der.q_min_mvar, der.q_max_mvar) == ((0, 0), -2, 4)
    assert by_id(case.state.ders)["svc"].q_mvar == -1


@pytest.mark.parametrize("pcc", ["grid", "_grid", "Transmission", "H1", node("H1")])
def test_the_pcc_is_named_by_its_injection_or_its_node(pcc):
    assert grid_of(town_files(), pcc=pcc).pcc_bus == node("H1")


def test_a_bare_bus_is_the_pcc_of_a_model_without_injections():
    texts = town_files()
    for profile, mrid in ("EQ", "grid"), ("SSH", "grid"), ("EQ", "grid_SM_T_1"):
        remove(texts, profile, mrid)
    case, _ = imported(texts, pcc="H1")
    assert (case.grid.pcc_bus, case.state.pcc_vm_pu) == (node("H1"), pytest.approx(1.03))


@pytest.mark.parametrize(
    ("pcc", "problem"), [("M3", "is a bus inside the grid"), ("nowhere", "is no machine")]
)
def test_a_wrong_pcc_gets_the_candidates(pcc, problem):
    with pytest.raises(InputError, match=rf'{problem}.*ExternalNetworkInjection grid \("Transmission"\)'):
        imported(town_files(), pcc=pcc)


def test_a_small_plant_written_as_an_external_network_is_no_pcc():
    texts = town_files()
    plug(
        texts,
        "ExternalNetworkInjection",
        "farm",
        ["M4"],
        ssh={"ExternalNetworkInjection.p": -1, "ExternalNetworkInjection.q": 0},
    )
    case, notes = imported(texts)
    assert case.grid.other_pcc_buses == []
    assert noted(notes, "no PCC becomes a load", "Farm")


def test_earthing_is_left_out_with_a_note():
    texts = town_files()
    plug(texts, "PetersenCoil", "coil", ["M1"])
    assert noted(imported(texts).notes, "PetersenCoil is left out", 'coil ("Coil")')


def test_unknown_equipment_that_carries_power_is_refused():
    texts = town_files()
    plug(texts, "FrequencyConverter", "rail", ["M1", "M4"])
    with pytest.raises(InputError, match=r'FrequencyConverter rail \("Rail"\): pqflex has no model'):
        imported(texts)


@pytest.mark.parametrize(
    ("profile", "mrid", "attribute", "value", "message"),
    [
        (
            "EQ",
            "north",
            "ACLineSegment.r",
            "0,8",
            "ACLineSegment north: r must be a number with a decimal point",
        ),
        ("EQ", "north", "ACLineSegment.x", None, "ACLineSegment north: x is missing"),
        ("EQ", "T_TW2", "PowerTransformerEnd.ratedU", 0, "ratedU must be above 0"),
        ("EQ", "T_TW2", "PowerTransformerEnd.ratedU", 60, r'transformer "T" \("Trafo Süd"\): vn_lv_kv 60'),
        ("EQ", "mill_EC_T_1", "Terminal.ConductingEquipment", "#_other", "its equipment other is in no EQ"),
        ("SSH", "coupler", "Switch.open", "offen", "Breaker coupler: open must be true or false"),
        ("SSH", "bank", "ShuntCompensator.sections", 4, "sections is 4, but it has 3"),
        (
            "SSH",
            "T_PT_RTC_1",
            "TapChanger.step",
            11,
            r'\("Trafo Süd_RTC"\): step 11 is outside its steps, 0 to 10',
        ),
        ("SSH", "mill", "EnergyConsumer.p", None, r'mill \("Mill"\): the SSH gives no p'),
    ],
)
def test_a_fault_names_the_object(profile, mrid, attribute, value, message):
    texts = town_files()
    change(texts, profile, mrid, attribute, value)
    with pytest.raises(InputError, match=message):
        imported(texts, "EQ", "SSH")
