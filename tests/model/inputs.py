"""A small valid case, and ways to spoil it."""

import copy

import pytest

from pqflex.model import Case, InputError, validate

DROP = object()

SMALL = {
    "grid": {
        "pcc_bus": "hv",
        "buses": [{"id": "hv", "vn_kv": 110}, {"id": "17", "vn_kv": 20}, {"id": "18", "vn_kv": 20}],
        "lines": [{"id": "L17", "from_bus": "17", "to_bus": "18", "r_ohm": 1, "x_ohm": 1, "i_max_ka": 0.2}],
        "transformers": [
            {
                "id": "T",
                "hv_bus": "hv",
                "lv_bus": "17",
                "sn_mva": 25,
                "vn_hv_kv": 110,
                "vn_lv_kv": 20,
                "vk_percent": 12,
                "vkr_percent": 0.3,
            }
        ],
        "shunts": [{"id": "C", "bus": "17", "q_mvar": -0.5}],
        "ders": [
            {"id": "roof", "bus": "18", "kind": "pv", "s_max_mva": 1, "min_power_factor": 0.9},
            {
                "id": "store",
                "bus": "18",
                "kind": "battery",
                "s_max_mva": 1,
                "energy_max_mwh": 2,
                "capability_curve": [[-1, -0.5], [1, -0.5], [1, 0.5], [-1, 0.5]],
            },
        ],
    },
    "state": {
        "time": "2026-06-15T13:00:00+02:00",
        "loads": [{"bus": "18", "p_mw": 2}],
        "ders": [{"id": "roof", "p_mw": 0.5}, {"id": "store", "p_mw": 0, "soc_percent": 50}],
        "voltages": [{"bus": "17", "vm_pu": 1.0, "va_deg": -1}],
        "in_service": {"C": False},
        "tap_ratios": {"T": 1.02},
    },
    "forecast": {
        "time": "2026-06-15T11:00:00Z",
        "ders": [
            {"id": "roof", "quantiles": {"probabilities": [0.05, 0.5], "p_mw": [0.2, 0.5]}},
            {"id": "store", "normal": {"mean_mw": 1, "std_mw": 0.1}},
        ],
    },
}


def changed(changes):
    """The small case with a new value at each JSON pointer."""
    case = copy.deepcopy(SMALL)
    for pointer, value in changes.items():
        *path, last = (int(step) if step.isdigit() else step for step in pointer.split("/")[1:])
        parent = case
        for step in path:
            parent = parent[step]
        if value is DROP:
            del parent[last]
        elif isinstance(parent, list) and last == len(parent):
            parent.append(value)
        else:
            parent[last] = value
    return case


def faults_of(data, model=Case, **arguments):
    with pytest.raises(InputError) as caught:
        validate(model, data, **arguments)
    return caught.value.faults
