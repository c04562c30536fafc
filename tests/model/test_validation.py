import json
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from pqflex.model import Case, Forecast, Grid, InputError, Options, State, validate
from tests.model.inputs import DROP, SMALL, changed, faults_of

CASE_FILES = sorted(
    p for p in (Path(__file__).parents[1] / "cases").glob("*.json") if "reference" not in p.name
)

# pointer, bad value, the element named, words of the message
ONE_MISTAKE = [
    ("/grid/pcc_bus", "HV", None, 'did you mean "hv"'),
    ("/grid/buses", "none", None, "must be a list"),
    ("/grid/buses/1/vn_kv", math.nan, "17", "finite number, not NaN"),
    ("/grid/buses/1/vn_kv", 0, "17", "must be positive"),
    ("/grid/buses/1/vn_kv", 20000, "17", "at most 2000"),
    ("/grid/buses/1/vm_min_pu", 1.2, "17", "above vm_max_pu 1.1"),
    ("/grid/lines/0/r_ohm", -1, "L17", "at least 0, not -1"),
    ("/grid/lines/0/r_ohm", True, "L17", "must be a number, not true"),
    ("/grid/lines/0/r_ohm", None, "L17", "must be a number, not null"),
    ("/grid/lines/0/r_ohm", DROP, "L17", "is missing"),
    ("/grid/lines/0/x_ohm", 1e300, "L17", "at most"),
    ("/grid/lines/0/b_us", -math.inf, "L17", "-infinity"),
    ("/grid/lines/0/i_max_ka", -0.2, "L17", "must be positive, not -0.2"),
    ("/grid/lines/0/i_max_ka", 1e-300, "L17", "at least 1e-09"),
    ("/grid/lines/0/imax_ka", 0.2, "L17", 'did you mean "i_max_ka"'),
    ("/grid/lines/0/colour", "red", "L17", "known: id, from_bus"),
    ("/grid/lines/0/to_bus", "17", "L17", "also its from_bus"),
    ("/grid/lines/0/to_bus", 18.0, "L17", "a string or an integer"),
    ("/grid/lines/0/id", True, None, "lines[0].id must be a string or an integer, not true"),
    ("/grid/lines/0/id", "", None, "1 to 256 characters"),
    ("/grid/lines/0", 5, None, "lines[0] must be an object"),
    ("/grid/lines/0/in_service", "perhaps", "L17", "true or false"),
    ("/grid/transformers/0/vkr_percent", 13, "T", "exceeds vk_percent 12"),
    ("/grid/transformers/0/vk_percent", 0, "T", "must not be zero"),
    ("/grid/transformers/0/sn_mva", -25, "T", "must be positive"),
    ("/grid/transformers/0/lv_bus", "hv", "T", "also its hv_bus"),
    ("/grid/transformers/0/vn_lv_kv", 0.4, "T", 'does not fit bus "17" at 20 kV'),
    ("/grid/shunts/0/bus", "nowhere", "C", "not a bus"),
    ("/grid/ders/0/bus", "nowhere", "roof", "not a bus"),
    ("/grid/ders/0/kind", "PV", "roof", 'did you mean "pv"'),
    ("/grid/ders/1/kind", "batery", "store", 'did you mean "battery"'),
    ("/grid/ders/0/s_max_mva", -1, "roof", "at least 0"),
    ("/grid/ders/0/p_min_mw", 2, "roof", "above the default p_max_mw"),
    ("/grid/ders/0/p_max_mw", -1, "roof", "below the default p_min_mw"),
    ("/grid/ders/1/min_power_factor", 0.9, "store", "both signs"),
    ("/grid/ders/1/energy_min_mwh", 3, "store", "above energy_max_mwh 2"),
    ("/grid/ders/0/energy_min_mwh", 1, "roof", "needs energy_max_mwh"),
    ("/grid/ders/0/energy_max_mwh", 1, "roof", "for a battery"),
    ("/grid/ders/1/capability_curve/0/1", "x", "store", "capability_curve[0][1] must be a number"),
    ("/grid", DROP, None, "grid is missing"),
    ("/state", [], None, "state must be an object"),
    ("/forcast", {}, None, 'did you mean "forecast"'),
    ("/state/time", "2026-06-15T11:00:00", None, "needs an offset"),
    ("/state/time", 1781521200, None, "RFC 3339"),
    ("/state/time", "20260615", None, "RFC 3339"),
    ("/state/time", "2026-13-15T11:00:00Z", None, "RFC 3339"),
    ("/state/time", "9999-12-31T23:00:00-05:00", None, "years 2 to 9998"),
    ("/state/pcc_vm_pu", 20, None, "at most 2"),
    ("/state/loads/0/bus", 19, "19", "not a bus"),
    ("/state/loads/0/p_mw", 1e300, "18", "at most 1000000"),
    ("/state/ders", 0, None, "must be a list"),
    ("/state/ders/1/soc_percent", 101, "store", "at most 100"),
    ("/state/voltages/0/bus", "7", "7", 'did you mean "17"'),
    ("/state/in_service/L71", False, "L71", 'did you mean "L17"'),
    ("/state/tap_ratios/L17", 1, "L17", "not a transformer"),
    ("/state/tap_ratios/T", -2, None, "tap_ratios.T must be positive"),
    ("/forecast/ders/0/id", "rof", "rof", 'did you mean "roof"'),
    ("/forecast/ders/1/normal/std_mw", -1, "store", "normal.std_mw must be at least 0"),
    ("/forecast/ders/1/normal/stdmw", 1, "store", 'did you mean "std_mw"'),
    ("/forecast/ders/0/quantiles/probabilities/1", 50, "roof", "at most 1"),
    ("/forecast/ders/0/quantiles/probabilities/1", 0.05, "roof", "must rise"),
    ("/forecast/ders/0/quantiles/p_mw/1", 0.1, "roof", "cannot fall"),
    ("/forecast/ders/0/quantiles/p_mw", [0.1], "roof", "1 entries for 2 probabilities"),
    ("/forecast/ders/0/quantiles/p_mw", [], "roof", "at least 1"),
]


@pytest.mark.parametrize(("pointer", "value", "element_id", "words"), ONE_MISTAKE)
def test_one_mistake_gives_one_fault_that_points_at_it(pointer, value, element_id, words):
    (fault,) = faults_of(changed({pointer: value}))
    assert (fault.pointer, fault.element_id) == (pointer, element_id)
    assert words in fault.message
    assert element_id is None or f'"{element_id}"' in fault.message


@pytest.mark.parametrize("lookalike", ["Dorf Su\u0308d", "Dorf\u00a0Süd"])
def test_an_id_that_only_looks_the_same_is_explained(lookalike):
    bus = {"id": "Dorf Süd", "vn_kv": 20}
    (fault,) = faults_of(changed({"/grid/buses/3": bus, "/state/loads/0/bus": lookalike}))
    assert '"Dorf Süd", which encodes an accent or a space differently' in fault.message


@pytest.mark.parametrize(
    ("changes", "pointer", "words"),
    [
        ({"/grid/buses/3": {"id": 18, "vn_kv": 20}}, "/grid/buses/3/id", "duplicate: buses[2]"),
        ({"/grid/lines/0/id": "roof"}, "/grid/ders/0/id", "duplicate: lines[0]"),
        ({"/grid/buses/2/vn_kv": 0.4}, "/grid/lines/0", "two voltage levels"),
        ({"/grid/ders/0/q_min_mvar": 1, "/grid/ders/0/q_max_mvar": 0}, "/grid/ders/0/q_min_mvar", "above"),
        ({"/grid/ders/0/kind": "load", "/grid/ders/0/p_max_mw": 1}, "/grid/ders/0/p_max_mw", "p ≤ 0"),
        ({"/state/ders/1": DROP}, "/state/ders", 'DER "store" is missing from the state'),
        ({"/state/ders/2": {"id": "roof", "p_mw": 0}}, "/state/ders/2/id", "duplicate"),
        ({"/state/ders/2": {"id": "mill", "p_mw": 0}}, "/state/ders/2/id", "not a DER"),
        ({"/state/voltages/1": {"bus": 17, "vm_pu": 1, "va_deg": 0}}, "/state/voltages/1/bus", "duplicate"),
        ({"/state/in_service": {"a/b~": True}}, "/state/in_service/a~1b~0", '"a/b~" is not a line'),
        ({"/forecast/ders/1/id": "roof"}, "/forecast/ders/1/id", "duplicate"),
        ({"/forecast/ders/1/normal": DROP}, "/forecast/ders/1", "but has none"),
        ({"/forecast/ders/1/samples_mw": [1]}, "/forecast/ders/1", "has normal and samples_mw"),
    ],
)
def test_parts_that_contradict_each_other_give_one_fault(changes, pointer, words):
    (fault,) = faults_of(changed(changes))
    assert fault.pointer == pointer
    assert words in fault.message


@pytest.mark.parametrize(
    "changes",
    [
        {"/grid/lines/0/r_ohm": 0, "/grid/lines/0/x_ohm": 0},
        {"/grid/lines/0/x_ohm": -1},
        {"/grid/lines/0/id": "17"},
        {"/grid/lines/0/to_bus": np.int64(18), "/grid/lines/0/r_ohm": np.float32(1)},
        {"/grid/transformers/0/vk_percent": -1, "/grid/transformers/0/vkr_percent": -0.1},
        {"/grid/ders/0/kind": "load"},
        {"/grid/ders/0/p_max_mw": 1e9},
        {"/grid/ders/0/s_max_mva": 0},
        {"/state/ders/1": DROP, "/state/in_service/store": False},
        {"/state/ders/0/p_mw": 5},
    ],
)
def test_unusual_but_real_inputs_are_accepted(changes):
    assert len(validate(Case, changed(changes)).grid.ders) == 2


SEVERAL = {
    "/grid/buses/1/vn_kv": math.nan,
    "/grid/lines/0/r_ohm": "short",
    "/grid/lines/0/to_bus": "118",
    "/grid/shunts/0/id": "T",
    "/state/loads/0/bus": "99",
    "/state/in_service/C": False,
    "/forecast/ders/1/normal/std_mw": -1,
}


def test_faults_of_fields_and_of_references_come_together():
    faults = {fault.pointer: fault.message for fault in faults_of(changed(SEVERAL))}
    assert faults.keys() == SEVERAL.keys()
    assert faults["/grid/lines/0/to_bus"] == (
        'line "L17": to_bus "118" is not a bus of this grid (did you mean "18"?)'
    )


@pytest.mark.parametrize(
    "build",
    [Case.model_validate, lambda data: Case(**data), lambda d: Case.model_validate_json(json.dumps(d))],
)
def test_pydantics_own_error_holds_the_same_messages(build):
    with pytest.raises(ValidationError) as caught:
        build(changed(SEVERAL))
    assert [e["msg"] for e in caught.value.errors()] == [f.message for f in faults_of(changed(SEVERAL))]
    assert 'bus "17"' in str(caught.value)


def test_a_grid_is_checked_on_its_own():
    pointers = {fault.pointer for fault in faults_of(changed(SEVERAL)["grid"], Grid)}
    assert pointers == {p.removeprefix("/grid") for p in SEVERAL if p.startswith("/grid")}


def test_a_state_is_checked_against_a_stored_grid():
    state = changed({"/state/loads/0/bus": "99", "/state/ders/0/p_mw": math.inf})["state"]
    faults = faults_of(state, State, grid=Grid(**SMALL["grid"]))
    assert {fault.pointer for fault in faults} == {"/loads/0/bus", "/ders/0/p_mw"}


def test_parts_that_are_already_built_are_checked_against_each_other():
    grid, forecast = Grid(**SMALL["grid"]), Forecast(ders=[{"id": "mill", "samples_mw": [1]}])
    faults = faults_of({"grid": grid, "state": State(), "forecast": forecast})
    assert [fault.element_id for fault in faults] == ["roof", "store", "mill"]
    assert faults_of(forecast, Forecast, grid=grid)[0].pointer == "/ders/0/id"


def test_a_state_of_another_large_grid_lists_every_fault_but_suggests_for_few():
    grid = Grid(pcc_bus="b0", buses=[{"id": f"b{i}", "vn_kv": 20} for i in range(5000)])
    faults = faults_of({"loads": [{"bus": f"n{i}", "p_mw": 0} for i in range(5000)]}, State, grid=grid)
    assert len(faults) == 5000
    assert 0 < sum("did you mean" in fault.message for fault in faults) <= 20


def test_an_id_with_braces_or_line_breaks_stays_text():
    odd = "{message}{problem}\n"
    (fault,) = faults_of(changed({"/grid/lines/0/id": odd, "/grid/lines/0/r_ohm": -1}))
    assert fault.element_id == odd
    assert fault.message == 'line "{message}{problem}\\n": r_ohm must be at least 0, not -1'


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"rsik": 0.1}, 'did you mean "risk"'),
        ({"method": "montecarlo"}, 'did you mean "monte_carlo"'),
        ({"uncertainty": "quantil"}, 'did you mean "quantile"'),
        ({"risk": 5}, "risk must be below 1, not 5"),
        ({"risk": 0}, "risk must be positive"),
        ({"seed": True}, "not true"),
        ({"segments": 8.5}, "whole number"),
        ({"sustain_min": "nan"}, "finite"),
        ({"shift_keys": {"roof": -1}}, "shift_keys.roof"),
    ],
)
def test_a_bad_option_is_named(options, words):
    (fault,) = faults_of(options, Options)
    assert words in fault.message


def test_shift_keys_are_checked_against_a_grid():
    (fault,) = faults_of({"shift_keys": {"rof": 1, "store": 2}}, Options, grid=Grid(**SMALL["grid"]))
    assert fault.message == 'shift_keys: "rof" is not a DER of this grid (did you mean "roof"?)'


def test_options_are_read_from_query_strings():
    options = validate(Options, {"risk": "0.01", "segments": "16", "detail": "true"})
    assert (options.risk, options.segments, options.detail) == (0.01, 16, True)


@pytest.mark.parametrize("data", [SMALL, *(json.loads(path.read_text()) for path in CASE_FILES)])
def test_a_case_survives_being_written_and_read(data):
    case = validate(Case, data)
    assert validate(Case, json.loads(json.dumps(case.model_dump(mode="json")))) == case
    assert Case.model_validate_json(case.model_dump_json()) == case


def test_the_schema_states_bounds_and_forbids_unknown_fields():
    line = Case.model_json_schema()["$defs"]["Line"]
    assert line["additionalProperties"] is False
    assert line["required"] == ["id", "from_bus", "to_bus", "r_ohm", "x_ohm"]
    assert line["properties"]["r_ohm"]["minimum"] == 0
    assert {option["type"] for option in line["properties"]["id"]["anyOf"]} == {"string", "integer"}


def pointers_in(data, prefix=""):
    steps = data.items() if isinstance(data, dict) else enumerate(data) if isinstance(data, list) else ()
    return [p for step, part in steps for p in (f"{prefix}/{step}", *pointers_in(part, f"{prefix}/{step}"))]


TEXT = st.text(max_size=5) | st.sampled_from(["\ud800", "a\0", "18", "id", "x" * 5000, "[key]"])
ANYTHING = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.just(10**400) | TEXT,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(TEXT, inner, max_size=2),
    max_leaves=5,
)


@settings(max_examples=600, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(pointers_in(SMALL)), ANYTHING)
def test_any_value_anywhere_is_either_accepted_or_an_input_error(pointer, value):
    try:
        answer = validate(Case, changed({pointer: value})).model_dump_json()
    except InputError as error:
        answer = "".join(fault.model_dump_json() for fault in error.faults)
    assert answer.encode()


def test_the_example_in_the_manual_is_a_valid_case():
    page = (Path(__file__).parents[2] / "docs" / "case-format.md").read_text(encoding="utf-8")
    example = json.loads(page.split("```json")[1].split("```")[0])
    assert [der.id for der in validate(Case, example).grid.ders] == ["solar", "store"]
