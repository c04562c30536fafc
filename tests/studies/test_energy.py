"""Stored energy from step to step."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from scipy.optimize import linprog

from pqflex import Case, InputError, compute_region, compute_series
from tests.studies.cases import START, battery_grid, battery_state, time_of


def planned(p_mw, soc_percent=50, times=None):
    """No load, so the import is the battery's power, negated."""
    times = times or [time_of(step, 60) for step in range(len(p_mw))]
    return [
        battery_state(0, p_mw=p, soc_percent=soc_percent) | {"time": time}
        for p, time in zip(p_mw, times, strict=True)
    ]


def regions(steps, options=None, **battery):
    return list(compute_series(battery_grid(**battery), steps, jobs=1, carry_energy=True, **options or {}))


def offered(found):
    return np.array([(-region.bounds.p_max_mw, -region.bounds.p_min_mw) for region in found])


def by_lp(step, p_mw, hours, start_mwh, battery):
    """Over the charging, discharging and energy of all steps. The free step goes one way or the other."""
    count, found = len(p_mw), []
    balance = np.hstack(
        [
            -np.diag(hours) * battery["charge_efficiency"],
            np.diag(hours) / battery["discharge_efficiency"],
            np.eye(count) - np.eye(count, k=-1),
        ]
    )
    injection = np.zeros(3 * count)
    injection[[step, count + step]] = -1, 1
    for free in (step, count + step):
        bounds = [(power, power) for power in (*np.maximum(-p_mw, 0), *np.maximum(p_mw, 0))]
        bounds += [(battery["energy_min_mwh"], battery["energy_max_mwh"])] * count
        bounds[step] = bounds[count + step] = (0, 0)
        bounds[free] = (0, 1)
        for sign in (1, -1):
            solved = linprog(sign * injection, A_eq=balance, b_eq=np.eye(count)[0] * start_mwh, bounds=bounds)
            found += [injection @ solved.x] if solved.success else []
    return min(found), max(found)


@pytest.mark.parametrize("seed", range(4))
def test_each_offer_is_that_of_a_linear_program_over_all_steps(seed):
    rng = np.random.default_rng(seed)
    charge, discharge = rng.uniform(0.7, 1, 2) if seed else (1, 1)
    battery = {"energy_min_mwh": 0.2, "energy_max_mwh": 1.0}
    battery |= {"charge_efficiency": charge, "discharge_efficiency": discharge}
    minutes = rng.choice([45, 60, 90], 9)
    hours = np.append(minutes, minutes[-1]) / 60
    energies = rng.uniform(0.35, 0.85, 11)
    drawn = -np.diff(energies)
    p_mw = np.where(drawn > 0, drawn * discharge, drawn / charge) / hours
    times = [START + timedelta(minutes=int(passed)) for passed in np.cumsum([0, *minutes])]
    found = regions(planned(p_mw.tolist(), 100 * energies[0], times), **battery)
    expected = [by_lp(step, p_mw, hours, energies[0], battery) for step in range(10)]
    assert offered(found) == pytest.approx(np.array(expected), abs=1e-7)
    assert all(region.operating_point.inside and not region.warnings for region in found)


def test_energy_that_a_later_step_needs_is_not_offered():
    found = regions(planned([0, 0, 0.8, 0]), energy_max_mwh=2)
    assert offered(found) == pytest.approx(np.array([(-1, 0.2), (-1, 0.2), (-1, 1), (-1, 0.2)]))


def test_without_the_option_each_step_offers_the_whole_power():
    found = compute_series(battery_grid(energy_max_mwh=2), planned([0, 0.8, 0]), jobs=1)
    assert offered(found) == pytest.approx(np.array([(-1, 1)] * 3))


@pytest.mark.parametrize("sign", [1, -1], ids=["emptied", "overfilled"])
def test_a_plan_that_breaks_the_limits_is_reported_at_its_first_such_step(sign):
    found = regions(planned([0.6 * sign] * 3 + [-0.5 * sign]), {"detail": True}, energy_max_mwh=2)
    assert [any("in this step" in warning for warning in r.warnings) for r in found] == [0, 1, 0, 0]
    assert [any("earlier" in warning for warning in r.warnings) for r in found] == [0, 0, 1, 1]
    assert "store" not in found[1].warnings[0]
    assert found[1].detail.warnings[0].endswith(": store")
    assert (sign * offered(found)).max(axis=1) == pytest.approx([0.6, 0.4, 0, 0])
    assert [region.operating_point.inside for region in found] == [True, False, False, True]


def test_a_plan_that_ends_exactly_at_a_limit_is_no_breach():
    assert not any(region.warnings for region in regions(planned([0.1] * 10), energy_max_mwh=2))


def test_a_step_lasts_its_real_time_when_the_clocks_go_back():
    zone = ZoneInfo("Europe/Berlin")
    times = [datetime(2026, 10, 25, hour, tzinfo=zone) for hour in (1, 3)]
    assert offered(regions(planned([0, 0], times=times), energy_max_mwh=3))[:, 1] == pytest.approx([0.5, 0.5])


def test_sustain_min_counts_from_the_carried_charge():
    found = regions(planned([0.6, 0]), {"sustain_min": 120}, energy_max_mwh=2)
    assert offered(found)[1] == pytest.approx([-0.8, 0.2])


def test_efficiencies_count_for_sustain_min_too():
    grid = battery_grid(energy_max_mwh=1, charge_efficiency=0.8, discharge_efficiency=0.9)
    region = compute_region(Case(grid=grid, state=battery_state(0, soc_percent=50)), sustain_min=60)
    assert offered([region])[0] == pytest.approx([-0.5 / 0.8, 0.5 * 0.9])


def test_a_battery_out_of_service_keeps_its_charge():
    steps = planned([0.5, 0.5, 0])
    steps[1]["in_service"] = {"store": False}
    assert offered(regions(steps, energy_max_mwh=2))[2] == pytest.approx([-1, 0.5])


@pytest.mark.parametrize(
    ("battery", "soc_percent", "power", "warning"),
    [({"energy_max_mwh": 2}, None, 0, "no state of charge"), ({}, 50, 1, "no energy limits")],
)
def test_a_battery_whose_energy_is_unknown_is_warned_of(battery, soc_percent, power, warning):
    (region,) = regions(planned([0], soc_percent), **battery)
    assert offered([region])[0] == pytest.approx([-power, power])
    assert warning in region.warnings[0]


def test_steps_need_rising_times():
    with pytest.raises(InputError, match=r"step 1: time .* is not after"):
        regions(planned([0, 0])[::-1], energy_max_mwh=2)
    with pytest.raises(InputError, match=r"step 0: .* needs a time"):
        regions([battery_state()], energy_max_mwh=2)
