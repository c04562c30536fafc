"""The grids that the benchmarks run on."""

import json
import warnings
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np

from pqflex import Case, load_case

TEST_CASES = Path(__file__).parent.parent / "tests" / "cases"
AREA = 8


def paper_case(name: str) -> Case:
    folder = files("pqflex") / "data" if name == "ieee33" else TEST_CASES
    return Case.model_validate(json.loads((folder / f"{name}.json").read_text()))


def simbench_case(
    code: str, meshed: bool = False, load: float = 0.5, sun: float = 0.7, regulated: bool = False
) -> Case:
    """A SimBench grid (Meinecke et al., 2020; ODbL 1.0), by default at a sunny noon.

    `load` is the loads' share of their peak, and `sun` the generators' share of their rating. Batteries are
    idle, and inverters reach a power factor of 0.9. With `meshed`, every switch is closed. Unless
    `regulated`, the taps are fixed.
    """
    import simbench

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        net = simbench.get_simbench_net(code)
        if meshed:
            net.switch["closed"] = True
        units = [(kind, row) for kind in ("sgen", "storage") for row in net[kind].itertuples()]
        net.sgen, net.storage = net.sgen.iloc[:0], net.storage.iloc[:0]
        net.load[["p_mw", "q_mvar"]] *= load
        data = load_case(net).model_dump(mode="json")
    for transformer in [] if regulated else data["grid"]["transformers"]:
        transformer["regulator"] = None
    for table, row in units:
        rating = abs(row.p_mw)
        der: dict[str, Any] = {"id": f"{table}-{row.Index}", "bus": str(row.bus)}
        if table == "storage":
            der |= {"kind": "battery", "s_max_mva": rating}
            state = {"p_mw": 0.0}
        else:
            der |= {"kind": "pv", "s_max_mva": rating / 0.95, "p_max_mw": rating, "min_power_factor": 0.9}
            state = {"p_mw": sun * rating, "p_available_mw": sun * rating}
        data["grid"]["ders"].append(der)
        data["state"]["ders"].append({"id": der["id"]} | state)
    return Case.model_validate(data)


def with_errors(case: Case) -> Case:
    errors = {"load_std_percent": 10, "common_load_std_percent": 3, "pcc_vm_std_pu": 0.003}
    return Case.model_validate({"grid": case.grid, "state": case.state, "forecast": {"errors": errors}})


def meshed_case(side: int, in_areas: bool, seed: int = 0) -> Case:
    """A square 110 kV lattice with a loop for every two or three buses, and a substation for each 8 by 8.

    A third of the buses have a wind farm, and a tenth a battery. Voltage limits and ratings bind.
    `in_areas`, one line joins each substation's area to the next, where otherwise the lattice goes on.
    """
    rng = np.random.default_rng(seed)
    cells = [(x, y) for x in range(side) for y in range(side)]
    grid: dict[str, Any] = {"buses": [], "lines": [], "transformers": [], "ders": []}
    state: dict[str, Any] = {"pcc_vm_pu": 1.02, "loads": [], "ders": []}
    for x, y in cells:
        bus, mva = f"{x}.{y}", rng.uniform(10, 30)
        grid["buses"].append({"id": bus, "vn_kv": 110, "vm_min_pu": 0.96, "vm_max_pu": 1.06})
        state["loads"].append({"bus": bus, "p_mw": rng.uniform(1, 5), "q_mvar": 1})
        west = x > 0 and (not in_areas or x % AREA > 0 or y % AREA == 0)
        south = y > 0 and ((x + y) % 2 == 0 if not in_areas or y % AREA else x % AREA == 0)
        for other in [f"{x - 1}.{y}"] * west + [f"{x}.{y - 1}"] * south:
            line = _cable(other, bus, rng.uniform(4, 12), (0.12, 0.39, 3), 0.6)
            grid["lines"].append(line | {"id": f"{other}-{bus}"})
        if (draw := rng.random()) < 0.43:
            kind = {"kind": "battery"} if draw < 0.1 else {"kind": "wind", "min_power_factor": 0.9}
            grid["ders"].append({"id": bus, "bus": bus, "s_max_mva": mva} | kind)
            state["ders"].append({"id": bus, "p_mw": 0.3 * mva * (draw >= 0.1), "p_available_mw": 0.8 * mva})
    places = range(AREA // 2, side, AREA)
    pccs = [f"pcc-{x}.{y}" for x in places for y in places]
    for pcc in pccs:
        grid["buses"].append({"id": pcc, "vn_kv": 380})
        grid["transformers"].append(_transformer(f"t-{pcc}", pcc, pcc[4:], 350, (380, 110), (22, 0.3)))
    state["other_pcc_voltages"] = [{"bus": pcc, "vm_pu": 1.02, "va_deg": 0} for pcc in pccs[1:]]
    return Case.model_validate(
        {"grid": grid | {"pcc_bus": pccs[0], "other_pcc_buses": pccs[1:]}, "state": state}
    )


def synthetic_case(buses: int, seed: int = 0) -> Case:
    """A 110/20 kV substation with feeders of ten 20/0.4 kV stations, each with 49 low-voltage buses.

    A fifth of those have PV and a tenth a battery. Voltage limits bind on both levels; so do the stations.
    """
    rng, stations = np.random.default_rng(seed), max(buses // 50, 1)
    grid: dict[str, Any] = {"pcc_bus": "hv", "lines": [], "ders": []}
    grid["buses"] = [{"id": "hv", "vn_kv": 110}, _mv_bus("mv")]
    grid["transformers"] = [_transformer("main", "hv", "mv", 0.5 * stations, (110, 20), (12, 0.4))]
    state: dict[str, Any] = {"pcc_vm_pu": 1.025, "loads": [], "ders": []}
    for station in range(stations):
        name, upstream = f"s{station}", f"s{station - 1}" if station % 10 else "mv"
        grid["buses"] += [_mv_bus(name), *({"id": f"{name}.{i}", "vn_kv": 0.4} for i in range(49))]
        grid["lines"].append(_cable(upstream, name, rng.uniform(1, 3), (0.44, 0.13, 60), 0.22))
        grid["transformers"].append(_transformer(f"t{station}", name, f"{name}.0", 0.25, (20, 0.4), (6, 1.3)))
        for i in range(1, 49):
            bus, upstream = f"{name}.{i}", f"{name}.{max(i - 4, 0)}"
            grid["lines"].append(_cable(upstream, bus, rng.uniform(0.02, 0.08), (0.21, 0.08, 260), 0.27))
            state["loads"].append({"bus": bus, "p_mw": rng.uniform(0.001, 0.003), "q_mvar": 0.0007})
            _add_units(rng, bus, grid["ders"], state["ders"])
    return Case.model_validate({"grid": grid, "state": state})


def _mv_bus(name: str) -> dict[str, Any]:
    return {"id": name, "vn_kv": 20, "vm_min_pu": 0.965, "vm_max_pu": 1.055}


def _cable(start: str, end: str, km: float, per_km: tuple[float, ...], i_max_ka: float) -> dict[str, Any]:
    electrical = {name: km * value for name, value in zip(("r_ohm", "x_ohm", "b_us"), per_km, strict=True)}
    return {"id": f"to-{end}", "from_bus": start, "to_bus": end, "i_max_ka": i_max_ka} | electrical


def _transformer(
    name: str, hv_bus: str, lv_bus: str, sn_mva: float, kv: tuple[float, float], percent: tuple[float, float]
) -> dict[str, Any]:
    ratings = {"sn_mva": sn_mva, "vn_hv_kv": kv[0], "vn_lv_kv": kv[1], "shift_deg": 150}
    impedance = {"vk_percent": percent[0], "vkr_percent": percent[1]}
    return {"id": name, "hv_bus": hv_bus, "lv_bus": lv_bus} | ratings | impedance


def _add_units(rng: np.random.Generator, bus: str, ders: list[Any], states: list[Any]) -> None:
    draw, mva = rng.random(), rng.uniform(0.01, 0.04)
    if draw < 0.2:
        ders.append({"id": f"pv-{bus}", "bus": bus, "kind": "pv", "s_max_mva": mva, "min_power_factor": 0.9})
        states.append({"id": f"pv-{bus}", "p_mw": 0.7 * mva, "p_available_mw": 0.7 * mva})
    if draw < 0.1:
        ders.append({"id": f"battery-{bus}", "bus": bus, "kind": "battery", "s_max_mva": mva})
        states.append({"id": f"battery-{bus}", "p_mw": 0})
