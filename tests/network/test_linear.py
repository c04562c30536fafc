import numpy as np
import pytest

from pqflex import Case, Options
from pqflex.ders.capability import polygons_of
from pqflex.methods.prepared import prepare
from pqflex.network.linear import linearise
from pqflex.solvers.system import respond
from pqflex.solvers.tree import sweep, sweep_size
from tests.grids import random_case, stored_case
from tests.reference_flow import ReferenceGrid

STEP = 1e-3


def sensitivities(data, unit, move):
    """The model's change of the import and of each bus's voltage magnitude, for one unit's move."""
    point, units, *_ = prepare(Case.model_validate(data), Options())
    model, unit = linearise(point, polygons_of(units, 8), 8), point.wiring.listed_order[unit]
    system, n = model.system, len(point.voltage)
    choice, signals = np.zeros(len(point.dispatch), complex), np.zeros(sweep_size(system.tree), complex)
    choice[unit] = move / point.voltage[system.block_node[unit]]
    respond(system, choice, signals)
    rise = (system.slabs.direction.conj() * signals[n + 1 : 2 * n]).real * abs(point.wiring.scale[1:])
    return model.imports(signals[0]) - point.pcc_power, dict(
        zip(list(point.wiring.node_of)[1:], rise, strict=True)
    )


def flows_around(data, unit, move):
    reference, der = ReferenceGrid(data), data["grid"]["ders"][unit]["id"]
    present = complex(*reference.present[der])
    return [reference.run({der: (s.real, s.imag)}) for s in (present + STEP * move, present - STEP * move)]


def finite_differences(data, unit, move):
    up, down = flows_around(data, unit, move)
    rise = {bus: (abs(up.voltages[bus]) - abs(down.voltages[bus])) / (2 * STEP) for bus in up.voltages}
    del rise[data["grid"]["pcc_bus"]]
    return (up.imports - down.imports) / (2 * STEP), rise


def unloaded(data):
    data["state"]["loads"], data["grid"]["shunts"] = [], []
    for der in data["state"]["ders"]:
        der["p_mw"] = 0
    for line in data["grid"]["lines"]:
        line["b_us"] = 0
    for transformer in data["grid"]["transformers"]:
        transformer |= {"pfe_kw": 0, "i0_percent": 0, "tap_ratio": 1.02}
    return data


@pytest.mark.parametrize("move", [1, 1j])
@pytest.mark.parametrize("seed", range(4))
def test_without_load_the_sensitivities_are_the_exact_derivatives(seed, move):
    data = unloaded(random_case(seed, loops=seed))
    ours, theirs = sensitivities(data, 0, move), finite_differences(data, 0, move)
    assert ours[0] == pytest.approx(theirs[0], abs=1e-5)
    assert ours[1] == pytest.approx(theirs[1], abs=1e-6)


@pytest.mark.parametrize("move", [1, 1j])
@pytest.mark.parametrize(
    "data", [stored_case("ieee33"), stored_case("ieee33-meshed"), random_case(5, loops=2)]
)
def test_under_load_one_sweep_misses_only_the_loads_response_to_voltage(data, move):
    """Given that response, from pandapower, the sweep gives pandapower's derivatives."""
    point, units, *_ = prepare(Case.model_validate(data), Options())
    model, circuit, voltage = linearise(point, polygons_of(units, 8), 8), point.wiring.circuit, point.voltage
    up, down = flows_around(data, 2, move)
    change = np.array([up.voltages[bus] - down.voltages[bus] for bus in point.wiring.node_of])
    change /= 2 * STEP * point.wiring.scale
    power, signals, n = -point.load, np.zeros(sweep_size(circuit.tree), complex), len(voltage)
    np.add.at(power, circuit.unit_node, point.dispatch)
    signals[:n] = -power * change / voltage**2 - (circuit.shunt * change).conj()
    node = point.wiring.node_of[data["grid"]["ders"][2]["bus"]]
    signals[node] += move / voltage[node]
    sweep(model.system.tree, signals)
    assert signals[n : 2 * n].conj() == pytest.approx(change, abs=1e-6)
    imports = (up.imports - down.imports) / (2 * STEP)
    assert model.imports(signals[0]) - point.pcc_power == pytest.approx(imports, abs=1e-5)


@pytest.mark.parametrize("move", [1, 1j])
@pytest.mark.parametrize("name", ["ieee33", "ieee33-meshed"])
def test_on_the_papers_grid_the_sensitivities_are_off_by_less_than_twice_the_sag(name, move):
    data = stored_case(name)
    ours, theirs = sensitivities(data, 2, move), finite_differences(data, 2, move)
    share = 2 * max(1 - abs(voltage) for voltage in ReferenceGrid(data).run().voltages.values())
    assert ours[0] == pytest.approx(theirs[0], abs=share)
    assert ours[1] == pytest.approx(theirs[1], abs=share * max(map(abs, theirs[1].values())))


def test_the_sweeps_are_the_papers_matrices():
    data = stored_case("ieee33")
    lines = [line for line in data["grid"]["lines"] if line["in_service"]]
    buses, voltage = [line["to_bus"] for line in lines], ReferenceGrid(data).run().voltages
    incidence = np.array([[(ln["to_bus"] == bus) - (ln["from_bus"] == bus) for ln in lines] for bus in buses])
    bibc = np.linalg.inv(incidence)
    dlf = bibc.T @ np.diag([complex(ln["r_ohm"], ln["x_ohm"]) / 12.66**2 for ln in lines]) @ bibc
    move, bus = 0.3 - 0.7j, data["grid"]["ders"][4]["bus"]
    injected = np.array([np.conj(move / voltage[bus]) * (other == bus) for other in buses])
    phasors = np.array([voltage[other] for other in buses])

    imports, rise = sensitivities(data, 4, move)
    assert imports == pytest.approx(-np.conj((bibc @ injected)[0]), abs=1e-8)
    assert [rise[other] for other in buses] == pytest.approx(
        (dlf @ injected * phasors.conj()).real / abs(phasors), abs=1e-8
    )
