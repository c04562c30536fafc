import numpy as np
import pytest
from scipy import stats

from pqflex.ders import caps
from pqflex.ders.caps import active_power_limits
from pqflex.ders.chance import scenario_count
from pqflex.model import Case, InputError, Options

NORMAL = {"normal": {"mean_mw": 5, "std_mw": 1}}
DECILES = {"quantiles": {"probabilities": [0.1, 0.5, 0.9], "p_mw": [2, 6, 8]}}
BATTERY = {"kind": "battery", "energy_min_mwh": 1, "energy_max_mwh": 4}
KINDS = ["quantile", "scenario", "joint"]


def case_of(forecasts=None, unit=None, state=None, **state_fields):
    """PV units of 10 MVA named u0, u1 and so on: one for each forecast."""
    ids = [f"u{i}" for i in range(len(forecasts or [None]))]
    ders = [{"id": i, "bus": "0", "kind": "pv", "s_max_mva": 10} | (unit or {}) for i in ids]
    return Case(
        grid={"pcc_bus": "0", "buses": [{"id": "0", "vn_kv": 20}], "ders": ders},
        state={"ders": [{"id": i, "p_mw": 0} | (state or {}) for i in ids], **state_fields},
        forecast=forecasts and {"ders": [{"id": i} | f for i, f in zip(ids, forecasts, strict=True)]},
    )


def caps_of(case, **options):
    return active_power_limits(case, Options(**options)).highest_mw


def first_unit(case, **options):
    limits = active_power_limits(case, Options(**options))
    return limits.lowest_mw[0], limits.highest_mw[0], [notice.summary for notice in limits.notices]


def as_samples(rows):
    return [{"samples_mw": row} for row in np.asarray(rows).tolist()]


def correlated(rng, units, count, correlation):
    shared, own = rng.standard_normal(count), rng.standard_normal((units, count))
    return 5 + np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own


def mixed_case(rng):
    levels = {"quantiles": {"probabilities": [0.01, 0.1, 0.5], "p_mw": sorted(rng.uniform(0, 9, 3))}}
    ensemble, history = correlated(rng, 3, 2000, 0.7).round(1), correlated(rng, 1, 1500, 0)
    return case_of([NORMAL, NORMAL, levels, *as_samples(ensemble), *as_samples(history)], {"p_min_mw": 2})


@pytest.mark.parametrize(("available", "cap"), [(3, 3), (12, 10), (-0.01, 0)])
def test_the_power_available_now_is_the_cap_within_the_range(available, cap):
    assert first_unit(case_of(state={"p_available_mw": available})) == (0, cap, [])


@pytest.mark.parametrize("kind", ["pv", "wind"])
@pytest.mark.parametrize(("output", "cap"), [(0, 0), (-0.01, 0), (4, 4)])
def test_sun_and_wind_without_a_cap_offer_only_their_present_output(kind, output, cap):
    case = case_of(unit={"kind": kind}, state={"p_mw": output})
    assert first_unit(case) == (0, cap, [caps.NO_AVAILABILITY])


def test_an_ignored_forecast_does_not_lift_a_unit_to_its_rating():
    assert first_unit(case_of([NORMAL], state={"p_mw": 2}), uncertainty="none")[:2] == (0, 2)


def test_a_generator_or_a_unit_at_full_output_needs_no_cap():
    assert first_unit(case_of(unit={"kind": "generator"})) == (0, 10, [])
    assert first_unit(case_of(state={"p_mw": 10})) == (0, 10, [])


@pytest.mark.parametrize(
    ("unit", "soc_percent", "expected"),
    [
        (BATTERY, 0, (-10, 0)),
        (BATTERY, 25, (-10, 0)),
        (BATTERY, 26, (-10, 10)),
        (BATTERY, 100, (0, 10)),
        ({"kind": "battery"}, 0, (-10, 0)),
        ({"kind": "battery"}, 100, (0, 10)),
        ({"kind": "battery", "p_min_mw": 1}, 0, (0, 0)),
    ],
)
def test_an_empty_battery_offers_no_discharge_and_a_full_one_no_charge(unit, soc_percent, expected):
    case = case_of(unit=unit, state={"soc_percent": soc_percent})
    assert first_unit(case) == (*expected, [])
    assert first_unit(case, sustain_min=1e-6)[:2] == expected


@pytest.mark.parametrize(("year", "warnings"), [(2026, []), (2027, [caps.LATER_FORECAST])])
def test_a_forecast_dated_long_after_its_state_is_flagged(year, warnings):
    case = case_of([NORMAL], time="2026-06-05T11:00:00Z").model_dump()
    case["forecast"]["time"] = f"{year}-06-05T12:00:00Z"
    assert first_unit(Case(**case))[2] == warnings


def test_a_forecast_replaces_the_power_available_now_unless_uncertainty_is_none():
    case = case_of([NORMAL], state={"p_available_mw": 1})
    assert active_power_limits(case, Options()).uncertainty == "quantile"
    assert caps_of(case) == pytest.approx(5 - 1.644854)
    assert caps_of(case, uncertainty="none") == 1


def test_a_forecast_that_cannot_become_a_cap_is_not_dropped_silently():
    assert first_unit(case_of([NORMAL], {"controllable": False}))[2] == [caps.NOT_CONTROLLABLE]


def test_a_risk_without_a_forecast_is_not_claimed():
    limits = active_power_limits(case_of(state={"p_available_mw": 1}), Options(uncertainty="joint"))
    assert (limits.uncertainty, limits.notices[0].summary) == ("none", caps.NO_FORECAST)


@pytest.mark.parametrize(("risk", "cap"), [(0.1, 2), (0.2, 3), (0.5, 6), (0.7, 7), (0.99, 8)])
def test_quantiles_are_interpolated_and_never_extended_upwards(risk, cap):
    assert first_unit(case_of([DECILES]), risk=risk) == (0, pytest.approx(cap), [])


def test_below_its_lowest_quantile_a_unit_offers_nothing_and_says_so():
    assert first_unit(case_of([DECILES]), risk=0.05) == (0, 0, [caps.BEYOND_QUANTILES])


def test_the_cap_of_99_samples_at_5_percent_is_the_fifth_smallest():
    assert caps_of(case_of(as_samples([np.arange(99, 0, -1) / 10]))) == 0.5


@pytest.mark.parametrize(
    ("risk", "confidence", "count"), [(0.05, 0.95, 59), (0.01, 0.99, 459), (0.5, 0.75, 2)]
)
def test_the_number_of_scenarios_follows_the_formula(risk, confidence, count):
    assert scenario_count(risk, confidence) == count


@pytest.mark.parametrize(("uncertainty", "enough"), [("quantile", 19), ("scenario", 59), ("joint", 39)])
def test_too_few_samples_is_an_error_that_says_how_many_would_do(uncertainty, enough):
    def opposed(count):
        return case_of(as_samples([np.linspace(1, 9, count), np.linspace(9, 1, count)]))

    assert caps_of(opposed(enough), uncertainty=uncertainty).tolist() == [1, 1]
    with pytest.raises(InputError, match=f"{enough - 1} samples are too few.*give {enough}") as caught:
        caps_of(opposed(enough - 1), uncertainty=uncertainty)
    assert [fault.element_id for fault in caught.value.faults] == ["u0", "u1"]


def test_units_that_move_as_one_pay_nothing_for_a_joint_risk():
    case = case_of(as_samples(correlated(np.random.default_rng(0), 10, 200, 1)))
    assert caps_of(case, uncertainty="joint").tolist() == caps_of(case).tolist()


def test_units_out_of_service_take_no_share_of_a_joint_risk():
    case = case_of([NORMAL, NORMAL, {"samples_mw": [1]}], in_service={"u2": False})
    assert caps_of(case, uncertainty="joint")[:2] == pytest.approx(5 - 1.959964)


@pytest.mark.parametrize("uncertainty", KINDS)
def test_lower_risk_gives_a_range_inside_the_last(uncertainty):
    for seed in range(5):
        case, risks = mixed_case(np.random.default_rng(seed)), np.geomspace(0.99, 0.005, 40)
        limits = [
            active_power_limits(case, Options(uncertainty=uncertainty, risk=r, seed=seed)) for r in risks
        ]
        assert (np.diff([each.highest_mw for each in limits], axis=0) <= 0).all()
        assert (np.diff([each.lowest_mw for each in limits], axis=0) == 0).all()
        assert (limits[-1].lowest_mw <= limits[-1].highest_mw).all()


@pytest.mark.parametrize("uncertainty", KINDS)
def test_the_order_of_units_changes_no_cap(uncertainty):
    case = mixed_case(np.random.default_rng(0))
    data = case.model_dump()
    for part in data.values():
        part["ders"].reverse()
    expected = caps_of(case, uncertainty=uncertainty)
    assert caps_of(Case(**data), uncertainty=uncertainty)[::-1].tolist() == expected.tolist()


def test_a_tiny_risk_needs_no_more_work_and_gives_a_finite_cap():
    case = case_of([{"normal": {"mean_mw": 9, "std_mw": 0.5}}])
    assert 4 < caps_of(case, uncertainty="scenario", risk=1e-12)[0] < 5.5


def test_power_known_to_be_missing_is_not_counted_on_to_reach_the_minimum():
    case = case_of(unit={"p_min_mw": 4}, state={"p_available_mw": 1})
    assert first_unit(case) == (1, 1, [caps.BELOW_MINIMUM])


def test_a_cap_just_below_the_minimum_holds_the_unit_there_with_a_warning():
    assert first_unit(case_of([NORMAL], {"p_min_mw": 4})) == (4, 4, [caps.MINIMUM_AT_RISK])


def test_a_unit_that_will_probably_miss_its_minimum_is_taken_as_off():
    assert first_unit(case_of([NORMAL], {"p_min_mw": 6})) == (0, 0, [caps.BELOW_MINIMUM])


@pytest.mark.parametrize(
    ("soc_percent", "sustain_min", "expected"),
    [
        (50, 30, (-4, 2)),
        (50, 1, (-10, 10)),
        (25, 60, (-3, 0)),
        (0, 60, (-4, 0)),
        (100, 60, (0, 3)),
        (50, None, (-10, 10)),
    ],
)
def test_a_battery_offers_only_what_it_can_sustain(soc_percent, sustain_min, expected):
    case = case_of(unit=BATTERY, state={"soc_percent": soc_percent})
    assert first_unit(case, sustain_min=sustain_min) == (*expected, [])


def test_a_battery_of_unknown_charge_offers_no_active_power():
    assert first_unit(case_of(unit=BATTERY), sustain_min=15) == (0, 0, [caps.NO_STATE_OF_CHARGE])


def test_a_battery_without_energy_limits_keeps_its_range_with_a_warning_that_names_it_apart():
    limits = active_power_limits(case_of(unit={"kind": "battery"}), Options(sustain_min=15))
    assert (limits.lowest_mw[0], limits.highest_mw[0]) == (-10, 10)
    assert limits.notices == [(caps.NO_ENERGY_LIMITS, "u0")]


# Out of sample: the caps come from a forecast, and the shortfall from the distribution behind it.
SKEWED = stats.beta(5, 2, scale=10)
LEVELS = [0, 0.001, *np.arange(1, 100) / 100]
FORMS = {
    "normal": (stats.norm(5, 1), lambda rng: NORMAL),
    "quantiles": (SKEWED, lambda rng: {"quantiles": {"probabilities": LEVELS, "p_mw": 10 * QUANTILES}}),
    "samples": (SKEWED, lambda rng: {"samples_mw": (10 * rng.beta(5, 2, 199)).tolist()}),
}
QUANTILES = stats.beta(5, 2).ppf(LEVELS)


@pytest.mark.parametrize("risk", [0.01, 0.05, 0.2])
@pytest.mark.parametrize("form", FORMS)
def test_quantile_caps_fall_short_as_often_as_the_risk(form, risk):
    rng, (truth, forecast) = np.random.default_rng(1), FORMS[form]
    case = case_of([forecast(rng) for _ in range(500)])
    assert truth.cdf(caps_of(case, risk=risk)).mean() == pytest.approx(risk, rel=0.1)


@pytest.mark.parametrize("form", FORMS)
def test_scenario_caps_meet_the_risk_as_often_as_the_confidence(form):
    rng, (truth, forecast) = np.random.default_rng(2), FORMS[form]
    case = case_of([forecast(rng) for _ in range(1500)])
    shortfall = truth.cdf(caps_of(case, uncertainty="scenario"))
    assert (shortfall <= 0.05).mean() == pytest.approx(1 - 0.95**59, abs=0.015)
    assert shortfall.mean() == pytest.approx(1 / 60, rel=0.1)


@pytest.mark.parametrize("form", ["normal", "quantiles"])
def test_ten_independent_units_all_deliver_60_percent_of_the_time_unless_the_risk_is_joint(form):
    truth, forecast = FORMS[form]
    case = case_of([forecast(None)] * 10)
    assert truth.sf(caps_of(case)).prod() == pytest.approx(0.6, abs=0.005)
    assert 0.95 <= truth.sf(caps_of(case, uncertainty="joint")).prod() <= 0.97


@pytest.mark.parametrize("correlation", [0, 0.5, 0.95])
def test_joint_caps_from_an_ensemble_fall_short_as_often_as_the_risk(correlation):
    rng, rates = np.random.default_rng(3), []
    for _ in range(60):
        limits = caps_of(case_of(as_samples(correlated(rng, 10, 1000, correlation))), uncertainty="joint")
        rates.append((correlated(rng, 10, 4000, correlation) < limits[:, None]).any(axis=0).mean())
    assert 0.042 <= np.mean(rates) <= 0.052


def test_joint_caps_of_mixed_forecasts_hold_even_when_shortfalls_never_coincide():
    rng, totals = np.random.default_rng(4), []
    for _ in range(100):
        histories = [{"samples_mw": rng.normal(5, 1, count).tolist()} for count in (399, 799)]
        limits = caps_of(case_of([NORMAL, NORMAL, *histories]), uncertainty="joint")
        totals.append(stats.norm(5, 1).cdf(limits).sum())
    assert np.mean(totals) == pytest.approx(0.05, abs=0.002)
