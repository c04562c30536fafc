"""Seeded grids as they are operated: with regulators, several PCCs, rings and errors. Plain data."""

import numpy as np

ERRORS = {"load_std_percent": 10, "common_load_std_percent": 3, "pcc_vm_std_pu": 0.003}


def regulator(bus, vm_set_pu=1.0, step=0.015, steps=6, deadband_pu=0.01):
    ratios = [round(1 + step * position, 6) for position in range(-steps, steps + 1)]
    return {"bus": bus, "vm_set_pu": vm_set_pu, "deadband_pu": deadband_pu, "tap_ratios": ratios}


def transformer(name, hv_bus, lv_bus, sn_mva, kv=(110, 20), vk_percent=12, **more):
    nameplate = {"sn_mva": sn_mva, "vn_hv_kv": kv[0], "vn_lv_kv": kv[1], "vk_percent": vk_percent}
    losses = {"vkr_percent": 0.5, "pfe_kw": sn_mva, "i0_percent": 0.2, "shift_deg": 0}
    return {"id": name, "hv_bus": hv_bus, "lv_bus": lv_bus} | nameplate | losses | more


def operated_case(seed, *, regulated=False, series=False, rings=0, pccs=1, errors=False, feeders=3, length=4):
    """Two transformers from each PCC feed 20 kV feeders, whose far ends `rings` lines join.

    With `series`, the first feeder goes on through a line regulator and a regulated LV transformer.
    """
    rng = np.random.default_rng(seed)
    grid = {"pcc_bus": "hv0", "other_pcc_buses": [f"hv{k}" for k in range(1, pccs)], "buses": [], "ders": []}
    grid |= {"lines": [], "transformers": []}
    others = [
        {"bus": f"hv{k}", "vm_pu": rng.uniform(1, 1.02), "va_deg": rng.uniform(-1, 1)} for k in range(1, pccs)
    ]
    state = {"pcc_vm_pu": 1.01, "other_pcc_voltages": others, "loads": [], "ders": []}

    def add_bus(name, kv=20, mw=0.0):
        grid["buses"].append({"id": name, "vn_kv": kv, "vm_min_pu": 0.95, "vm_max_pu": 1.05})
        if mw:
            state["loads"].append({"bus": name, "p_mw": mw * rng.uniform(0.2, 1), "q_mvar": 0.2 * mw})
        if mw and rng.random() < 0.7:
            _add_unit(rng, name, 3 * mw, grid, state)

    def add_line(start, end):
        km = rng.uniform(1, 4)
        line = {"id": f"{start}-{end}", "from_bus": start, "to_bus": end, "i_max_ka": rng.uniform(0.15, 0.3)}
        grid["lines"].append(line | {"r_ohm": 0.25 * km, "x_ohm": 0.2 * km, "b_us": 60 * km})

    for k in range(pccs):
        add_bus(f"hv{k}", 110)
        add_bus(f"mv{k}")
        rule = {"regulator": regulator(f"mv{k}", 1.01, steps=int(rng.choice([1, 3, 8])))} if regulated else {}
        grid["transformers"] += [transformer(f"t{k}{twin}", f"hv{k}", f"mv{k}", 10, **rule) for twin in "ab"]
    for feeder in range(feeders):
        for place in range(length):
            add_bus(f"f{feeder}.{place}", mw=2 / length)
            add_line(f"f{feeder}.{place - 1}" if place else f"mv{feeder % pccs}", f"f{feeder}.{place}")
    for ring in range(rings):
        add_line(f"f{ring}.{length - 1}", f"f{(ring + 1) % feeders}.{length - 1}")
    if series:
        for name, kv, mw in (("boosted", 20, 0), ("far", 20, 0.5), ("lv", 0.4, 0.1)):
            add_bus(name, kv, mw)
        add_line("boosted", "far")
        grid["transformers"] += [
            transformer("booster", "f0.1", "boosted", 4, (20, 20), 1, regulator=regulator("boosted")),
            transformer(
                "station", "far", "lv", 0.4, (20, 0.4), 4, regulator=regulator("lv", 1, 0.025, 2, 0.02)
            ),
        ]
    return {"grid": grid, "state": state} | ({"forecast": {"errors": ERRORS}} if errors else {})


def _add_unit(rng, bus, mva, grid, state):
    rating, name = mva * rng.uniform(0.5, 1.5), f"unit-{bus}"
    if rng.random() < 0.5:
        der, now = {"kind": "battery", "p_min_mw": -rating}, {"p_mw": 0.0}
    else:
        der = {"kind": "pv", "p_min_mw": 0, "min_power_factor": 0.9}
        now = {"p_mw": 0.3 * rating, "p_available_mw": 0.8 * rating}
    grid["ders"].append({"id": name, "bus": bus, "s_max_mva": rating, "p_max_mw": rating} | der)
    state["ders"].append({"id": name, "q_mvar": 0.0} | now)


def demanding_case(seed):
    """Regulators that fight each other and meet their ends, two PCCs, outages, errors and a forecast."""
    rng = np.random.default_rng([seed, 1])
    data = operated_case(seed, pccs=2, rings=int(rng.integers(1, 3)), length=3, series=seed % 2 == 1)
    grid = data["grid"]
    for k in range(2):
        rule = regulator(f"mv{k}", rng.uniform(1.0, 1.03), steps=int(rng.integers(1, 3)), deadband_pu=0.012)
        for unit in grid["transformers"][2 * k : 2 * k + 2]:
            unit["regulator"] = rule
    for unit in grid["transformers"][4:]:
        unit["regulator"] = regulator(unit["lv_bus"], steps=1) if unit["id"] == "booster" else None
    grid["transformers"] = [
        {key: value for key, value in t.items() if value is not None} for t in grid["transformers"]
    ]
    for line in grid["lines"]:
        line["i_max_ka"] *= rng.uniform(0.6, 1.1)
    grid["outages"] = [{"id": name, "elements": [name]} for name in ("t0b", "t1a", "mv1-f1.0")]
    sunny = [der for der in grid["ders"] if der["kind"] == "pv"]
    forecasts = [
        {"id": d["id"], "normal": {"mean_mw": 0.7 * d["s_max_mva"], "std_mw": 0.1 * d["s_max_mva"]}}
        for d in sunny
    ]
    errors = {name: value * rng.uniform(0.1, 1) for name, value in ERRORS.items()}
    return data | {"forecast": {"ders": forecasts, "errors": errors}}
