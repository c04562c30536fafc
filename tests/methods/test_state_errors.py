"""Errors of the state: the limits' breaches are counted in AC, on draws that the method has never seen."""

import math
from statistics import NormalDist

import numpy as np
import pytest

from pqflex import Case, InputError, dispatch, region_error
from pqflex.model import validate
from tests.grids import one_line_case, region_of, stored_case
from tests.operated import ERRORS, operated_case
from tests.reference_flow import ReferenceGrid, some_dispatches

DRAWS = 4000


class Draws:
    """A fixed-point power flow on pandapower's admittance matrices, for all draws at once."""

    def __init__(self, data, setpoints, lost=(), tap_ratios=None):
        reference, rng, errors = ReferenceGrid(data), np.random.default_rng(1), data["forecast"]["errors"]
        loading, net = reference.run(setpoints, lost, tap_ratios).loading, reference.net
        inner, place = net._ppc["internal"], net._pd2ppc_lookups["bus"]
        admittance, fixed, n = inner["Ybus"].toarray(), inner["ref"], len(inner["V"])
        free, load, units = np.setdiff1d(range(n), fixed), np.zeros(n, complex), np.zeros(n, complex)
        np.add.at(load, place[net.load.bus], net.load.p_mw + 1j * net.load.q_mvar)
        np.add.at(units, place[net.sgen.bus], net.sgen.p_mw + 1j * net.sgen.q_mvar)
        percent = errors.get("load_std_percent", 0) * rng.standard_normal((DRAWS, n))
        percent += errors.get("common_load_std_percent", 0) * rng.standard_normal((DRAWS, 1))
        power, v = units - load * (1 + percent / 100), np.tile(inner["V"], (DRAWS, 1))
        v[:, fixed] *= 1 + errors.get("pcc_vm_std_pu", 0) * rng.standard_normal((DRAWS, 1)) / abs(
            v[0, fixed[0]]
        )
        impedance, fed = (
            np.linalg.inv(admittance[np.ix_(free, free)]),
            v[:, fixed] @ admittance[np.ix_(free, fixed)].T,
        )
        for _ in range(12):
            v[:, free] = ((power / v)[:, free].conj() - fed) @ impedance.T
        self.imports = (v * (v @ admittance.T).conj() - power)[:, fixed].sum(axis=1)
        buses = [bus for bus in data["grid"]["buses"] if place[reference.bus[bus["id"]]] in free]
        vm = np.abs(v[:, [place[reference.bus[bus["id"]]] for bus in buses]])
        lowest, highest = np.array(
            [(bus.get("vm_min_pu", 0.9), bus.get("vm_max_pu", 1.1)) for bus in buses]
        ).T
        names = [name for name in (*net.line.name, *net.trafo.name) if name not in lost]
        ends = [np.abs(np.vstack([inner["V"], v]) @ inner[end].toarray().T) for end in ("Yf", "Yt")]
        currents = np.maximum(*ends)
        overloaded = currents[1:] * [loading[name] for name in names] > currents[0] * (1 + 1e-9)
        self.broken = np.hstack([vm < lowest, vm > highest, overloaded])

    def worst_rate(self):
        return self.broken.mean(axis=0).max()


def with_errors(data, **errors):
    return data | {"forecast": {"errors": errors or ERRORS}}


def sampling_noise(risk):
    return 3.5 * math.sqrt(risk * (1 - risk) / DRAWS)


GRIDS = {
    "ratings": with_errors(stored_case("ieee33")),
    "voltages": with_errors(stored_case("ieee33-voltage-bound")),
    "two PCCs": operated_case(1, pccs=2, rings=2, errors=True),
}
for bus in GRIDS["two PCCs"]["grid"]["buses"]:
    bus |= {"vm_min_pu": 0.985, "vm_max_pu": 1.025}


@pytest.mark.parametrize(
    ("name", "method", "risk"), [("ratings", "ac", 0.05), ("voltages", "ac", 0.01), ("two PCCs", "fme", 0.1)]
)
def test_each_limit_breaks_as_often_as_the_risk_says_and_no_more(name, method, risk):
    region = region_of(GRIDS[name], method=method, risk=risk, detail=True)
    rates = [Draws(GRIDS[name], setpoints).worst_rate() for *_, setpoints in some_dispatches(region, 6)]
    assert risk / 2 < max(rates) <= risk + sampling_noise(risk)


@pytest.mark.parametrize("name", ["ratings", "two PCCs"])
def test_with_joint_all_limits_hold_together(name):
    region = region_of(GRIDS[name], uncertainty="joint", detail=True)
    assert region.area_mw_mvar > 0.5 * region_of(GRIDS[name]).area_mw_mvar
    for *_, setpoints in some_dispatches(region, 4):
        assert Draws(GRIDS[name], setpoints).broken.any(axis=1).mean() <= 0.05


def test_without_margins_a_vertex_breaks_a_limit_half_the_time():
    region = region_of(GRIDS["ratings"], method="ac", uncertainty="none", detail=True)
    assert region.spread is None
    assert max(Draws(GRIDS["ratings"], s).worst_rate() for *_, s in some_dispatches(region, 4)) > 0.4


def test_the_margins_hold_with_regulators_and_after_an_outage():
    data = operated_case(3, regulated=True, rings=3, errors=True)
    data["grid"]["outages"] = [{"id": "twin", "elements": ["t0b"]}]
    region, rule = region_of(data, security="n-1", detail=True), data["grid"]["transformers"][0]["regulator"]
    for number, _, setpoints in some_dispatches(region, 3):
        expected = region.detail.tap_positions["t0a"][number]
        taps = dict.fromkeys(("t0a", "t0b"), rule["tap_ratios"][expected])
        assert Draws(data, setpoints, (), taps).worst_rate() <= 0.05 + sampling_noise(0.05)
        reference = ReferenceGrid(data)
        offs = {
            r: abs(abs(reference.run(setpoints, ["t0b"], {"t0a": r}).voltages["mv0"]) - 1.01)
            for r in rule["tap_ratios"]
        }
        resting = {"t0a": min(offs, key=offs.get)}
        assert Draws(data, setpoints, ["t0b"], resting).worst_rate() <= 0.05 + sampling_noise(0.05)


@pytest.mark.parametrize("name", GRIDS)
def test_the_spread_is_that_of_the_import(name):
    spread, imports = region_of(GRIDS[name]).spread, Draws(GRIDS[name], {}).imports
    assert (spread.p_mw, spread.q_mvar) == pytest.approx((imports.real.std(), imports.imag.std()), rel=0.05)


def test_a_rating_keeps_z_standard_deviations_of_the_load_behind_it():
    data = one_line_case(
        [{"kind": "battery", "s_max_mva": 9, "q_min_mvar": 0, "q_max_mvar": 0}], load=(1, 0), i_max_ka=0.1
    )
    case = Case.model_validate(with_errors(data, load_std_percent=10))
    most = math.sqrt(3) - NormalDist().inv_cdf(0.95) * 0.1
    assert region_of(case, method="ac").bounds.p_max_mw == pytest.approx(most, abs=5e-3)
    assert [dispatch(case, most + step, 0).deliverable for step in (-0.01, 0.01)] == [True, False]
    assert dispatch(case, most + 0.01, 0, uncertainty="none").deliverable


def test_a_lower_risk_shrinks_the_region():
    safe, bold = (region_of(GRIDS["ratings"], method="ac", risk=risk) for risk in (0.01, 0.2))
    assert safe.area_mw_mvar < 0.95 * bold.area_mw_mvar
    assert region_error(safe, bold) < 1e-3


def test_errors_of_zero_change_nothing():
    data = stored_case("ieee33")
    assert (
        region_of(with_errors(data, load_std_percent=0)).vertices
        == region_of(data, uncertainty="none").vertices
    )


def test_a_baseline_says_that_it_keeps_no_margins():
    assert any("no margins" in warning for warning in region_of(GRIDS["ratings"], method="gsk").warnings)


@pytest.mark.parametrize(
    ("forecast", "message"),
    [
        ({}, "needs ders, errors or both"),
        ({"errors": {"load_std_percent": -1}}, "load_std_percent"),
        ({"errors": {"pcc_vm_std": 0.01}}, 'did you mean "pcc_vm_std_pu"'),
    ],
)
def test_bad_errors_are_refused(forecast, message):
    with pytest.raises(InputError, match=message):
        validate(Case, one_line_case([]) | {"forecast": forecast})
