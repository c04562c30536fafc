"""A later SSH as the state of a grid that is known only as its JSON."""

from functools import cache

import pytest

from pqflex import InputError
from pqflex.formats import state_from_cgmes
from pqflex.model import Grid
from tests.formats.cgmes.exports import (
    VERSIONS,
    add,
    as_bytes,
    by_id,
    change,
    files,
    frame,
    imported,
    node,
    our_flow,
    remove,
    their_flow,
    town,
    town_files,
    town_flow,
    zip_of,
)
from tests.formats.cgmes.test_mapping import NORTH_LIMIT, with_battery


def stored(texts, **options):
    return Grid.model_validate_json(imported(texts, **options).case.grid.model_dump_json(exclude_unset=True))


@cache
def known(version="3.0"):
    return stored(town_files(version))


def later(texts, *profiles, grid=None):
    return state_from_cgmes(as_bytes(texts, *profiles), grid or known())


def evening(net):
    net.update_loads(id=["mill", "homes"], p0=[2.0, 7.5], q0=[0.4, 2.0])
    net.update_loads(id="steel", connected=False)
    net.update_generators(id=["sun", "wind"], target_p=[0.0, 4.0])
    net.update_generators(id="sun", connected=False)
    net.update_generators(id="grid", target_v=111.0)
    net.update_generators(id="chp", target_p=4.5)
    net.update_ratio_tap_changers(id="T", tap=2)
    net.update_shunt_compensators(id="bank", section_count=3)
    net.update_switches(id="coupler", open=True)
    return net


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("profiles", ["SSH", "SSH SV", "TP SSH", "SSH TP SV", "EQ TP SSH SV"])
def test_a_later_ssh_has_their_flow(version, profiles):
    expected = their_flow(net := evening(town()))
    state = later(files(net, version), *profiles.split(), grid=known(version))
    assert our_flow(known(version), state) == pytest.approx(expected, abs=1e-6)
    assert state.in_service == {"sun": False, "coupler": False, "bank-3": True}


def test_a_tap_on_the_low_voltage_side_is_exact_at_a_later_step():
    first, net = town(tap_on_lv_side=True), evening(town(tap_on_lv_side=True))
    for each in first, net:
        each.update_ratio_tap_changers(id="T", regulating=False)
    grid, expected = stored(files(first)), their_flow(net)
    assert our_flow(grid, later(files(net), "SSH", grid=grid)) == pytest.approx(expected, abs=1e-3)


def test_what_was_open_at_the_import_can_close_and_the_reverse():
    first = evening(town())
    first.update_switches(id="coupler", open=False)
    first.update_lines(id="tie", connected2=False)
    open_flow, texts = their_flow(first), files(first)
    grid = stored(texts)
    assert our_flow(grid, later(town_files(), "SSH", grid=grid)) == pytest.approx(town_flow(), abs=1e-6)
    assert our_flow(known(), later(texts, "SSH")) == pytest.approx(open_flow, abs=1e-5)


def test_a_later_voltage_set_point_of_a_unit_is_solved_for():
    net = town()
    net.update_generators(id="chp", target_v=20.7, voltage_regulator_on=True)
    grid = stored(files(net))
    net.update_generators(id="chp", target_v=20.9)
    expected = their_flow(net)
    assert our_flow(grid, later(files(net), "SSH", grid=grid)) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("profiles", ["SSH", "SSH SV"])
def test_the_angle_of_a_second_pcc_follows(profiles):
    grid, net = stored(files(town(second_pcc=True)), pcc="grid"), evening(town(second_pcc=True))
    net.update_generators(id="grid2", target_p=-15.0)
    their_flow(net)
    angles = net.get_buses().v_angle
    (second,) = later(files(net), *profiles.split(), grid=grid).other_pcc_voltages
    assert second.va_deg == pytest.approx(angles["VH2_0"] - angles["VH1_0"], abs=1e-6)


def test_the_first_ssh_gives_the_state_of_the_import():
    texts = with_battery()
    case, _ = imported(texts)
    state = state_from_cgmes(zip_of(texts), case.grid)
    assert (state.time, state.loads, state.ders) == (case.state.time, case.state.loads, case.state.ders)
    change(texts, "SSH", "cells", "BatteryUnit.storedE", 3)
    assert by_id(later(texts, "SSH", grid=case.grid).ders)["store"].soc_percent == 75


def test_the_sv_has_the_voltage_and_the_step_where_the_regulator_rests():
    texts = town_files()
    change(texts, "SSH", "T_PT_RTC_1", "TapChanger.step", 0)
    change(texts, "SSH", "grid_RC", "RegulatingControl.targetValue", 110)
    solved, assumed = later(texts, "SSH", "SV"), later(texts, "SSH")
    assert (solved.pcc_vm_pu, solved.tap_ratios["T"]) == pytest.approx((1.03, 1.015))
    assert (assumed.pcc_vm_pu, assumed.tap_ratios["T"]) == pytest.approx((1.0, 0.925))
    texts["SV"] = texts["SV"].replace("2026-06-05T11:00", "2026-06-05T10:45")
    assert later(texts, "SSH", "SV") == assumed


def test_a_unit_above_its_rating_is_named(caplog):
    texts = town_files()
    change(texts, "SSH", "wind", "RotatingMachine.p", -7)
    assert by_id(later(texts, "SSH").ders)["wind"].p_mw == 7
    assert any("above the unit's rating" in note and note.endswith("wind") for note in caplog.messages)


def test_a_grid_that_its_user_has_edited_still_takes_an_ssh(caplog):
    plain = known().model_dump(exclude_unset=True)
    plain["ders"] = [der for der in plain["ders"] if der["id"] != "sun"]
    plain["ders"].append({"id": "new", "bus": node("M3"), "kind": "battery", "s_max_mva": 1})
    grid = Grid.model_validate(plain)
    assert our_flow(grid, later(town_files(), "SSH", grid=grid)) == pytest.approx(town_flow(), abs=1e-6)
    assert any(note.endswith("stand at 0: new") for note in caplog.messages)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda t: remove(t, "SSH", "mill"), r'mill \("Mill"\): the SSH gives no p'),
        (
            lambda t: add(t, "SSH", "EnergyConsumer", "new", {"EnergyConsumer.p": 1}),
            "grid lacks.*EnergyConsumer new",
        ),
        (lambda t: t.update(SSH=t["SSH"].replace('"#_', '"#_x')), "of another grid"),
        (
            lambda t: change(t, "SSH", "T_RTC_1_RC", "RegulatingControl.targetValue", 21),
            "from 20.4 to 21.*anew",
        ),
        (
            lambda t: change(t, "SSH", "T_PT_RTC_1", "TapChanger.controlEnabled", "false"),
            "controlEnabled is now false",
        ),
        (
            lambda t: add(t, "SSH", "CurrentLimit", NORTH_LIMIT, {"CurrentLimit.value": 200}),
            "from 280 to 200",
        ),
        (
            lambda t: change(t, "SSH", "grid_SM_T_1", "ACDCTerminal.connected", "false"),
            "PCC is now disconnected",
        ),
        (lambda t: change(t, "SSH", "T_PT_RTC_1", "TapChanger.step", -1), "outside its steps"),
        (lambda t: t.update(SSH=t["SV"]), "the SSH profile .* is missing"),
    ],
)
def test_an_ssh_that_does_not_fit_the_grid_is_refused(edit, message):
    edit(texts := town_files())
    with pytest.raises(InputError, match=message):
        later(texts, "SSH")


def test_a_higher_limit_is_only_noted(caplog):
    add(texts := town_files(), "SSH", "CurrentLimit", NORTH_LIMIT, {"CurrentLimit.value": 400})
    later(texts, "SSH")
    assert any("higher limits" in note for note in caplog.messages)


def test_a_later_tp_may_rename_the_buses_but_not_split_them():
    texts, grid = town_files("2.4.15"), known("2.4.15")
    renamed = {name: text.replace('_H1"', '_other"') for name, text in texts.items()}
    change(renamed, "SSH", "grid_RC", "RegulatingControl.targetValue", 110)
    assert later(renamed, "SSH", "TP", "SV", grid=grid).pcc_vm_pu == pytest.approx(1.03)
    change(texts, "TP", "mill_EC_T_1", "Terminal.TopologicalNode", "#_apart")
    with pytest.raises(InputError, match="M3: the TP splits this bus"):
        later(texts, "SSH", "TP", grid=grid)


def test_a_grid_from_another_format_says_what_it_lacks():
    with pytest.raises(InputError, match="import it from CGMES"):
        later(town_files(), "SSH", grid=known().model_copy(update={"cgmes": None}))


def test_a_part_that_was_left_out_may_not_be_switched_on():
    net = town(second_pcc=True)
    net.update_lines(id="feed", connected1=False)
    texts = files(net)
    with pytest.raises(InputError, match="2 separate parts"):
        imported(texts)
    grid = stored(texts, pcc="grid2")
    assert node("H1") not in by_id(grid.buses)
    assert len(later(texts, "SSH", grid=grid).loads) == 3
    with pytest.raises(InputError, match="feed: now joins a part that was left out"):
        later(files(town(second_pcc=True)), "SSH", grid=grid)


def test_a_phase_shifter_may_not_move():
    net = town()
    net.create_phase_tap_changers(
        frame(
            ["T"], tap=0, low_tap=0, regulating=False, regulation_mode="CURRENT_LIMITER", target_deadband=0
        ),
        frame(["T"] * 2, b=0.0, g=0.0, r=0.0, x=0.0, rho=1.0, alpha=[0.0, 2.0]),
    )
    grid = stored(files(net))
    assert later(files(net), "SSH", grid=grid).tap_ratios == pytest.approx({"T": 1.015})
    net.update_phase_tap_changers(id="T", tap=1)
    with pytest.raises(InputError, match="from step 0 to 1, and a state cannot change a phase shift"):
        later(files(net), "SSH", grid=grid)


def with_two_transformers(coupler_open=False, second_on=True):
    net = town()
    ends = {"voltage_level1_id": "VH2", "bus1_id": "H2", "voltage_level2_id": "VM", "bus2_id": "M2"}
    net.create_2_windings_transformers(
        id="U", **ends, rated_u1=110, rated_u2=21, rated_s=40, r=0.05, x=1.6, g=0, b=0
    )
    regulation = {"target_v": 20.4, "target_deadband": 0.6, "regulating": True, "regulated_side": "TWO"}
    net.create_ratio_tap_changers(
        frame(["U"], tap=6, low_tap=0, oltc=True, **regulation),
        frame(
            ["U"] * 11, b=0.0, g=0.0, r=0.0, x=0.0, rho=[1 / (1 + 0.015 * (step - 5)) for step in range(11)]
        ),
    )
    net.update_switches(id="coupler", open=coupler_open)
    net.update_2_windings_transformers(id="U", connected2=second_on)
    return files(net)


def test_switching_may_not_regroup_regulators():
    joined, parted = with_two_transformers(), with_two_transformers(coupler_open=True)
    for first, then, problem in (joined, parted, "parted it from"), (parted, joined, "joined its bus"):
        with pytest.raises(InputError, match=f"U: switching has {problem}"):
            later(then, "SSH", grid=stored(first))
    one_left = later(with_two_transformers(coupler_open=True, second_on=False), "SSH", grid=stored(joined))
    assert one_left.in_service == {"coupler": False, "U": False}
