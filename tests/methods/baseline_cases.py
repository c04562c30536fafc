"""Cases whose regions can be worked out by hand, and the paper's with their true regions."""

import json
from importlib.resources import files
from pathlib import Path

from pqflex.model import Case

CASES = Path(__file__).parents[1] / "cases"


def stored(name):
    """A case and the vertices of its true region."""
    path = files("pqflex") / "data" / "ieee33.json" if name == "ieee33" else CASES / f"{name}.json"
    reference = json.loads((CASES / f"{name}.reference.json").read_text())
    return Case.model_validate_json(path.read_bytes()), reference["vertices"]


def box_unit(name, p_min, p_max, q_min, q_max, **more):
    limits = {"p_min_mw": p_min, "p_max_mw": p_max, "q_min_mvar": q_min, "q_max_mvar": q_max}
    return {"id": name, "bus": "far", "kind": "battery", "s_max_mva": 10} | limits | more


def feeder(*ders, line=None, bus=None, present=None):
    """A load of 2 MW and 1 Mvar behind one line at 10 kV, which is lossless unless `line` says otherwise."""
    ends = {"id": "line", "from_bus": "pcc", "to_bus": "far", "r_ohm": 0, "x_ohm": 0}
    return Case(
        grid={
            "pcc_bus": "pcc",
            "buses": [{"id": "pcc", "vn_kv": 10}, {"id": "far", "vn_kv": 10} | (bus or {})],
            "lines": [ends | (line or {})],
            "ders": ders,
        },
        state={
            "loads": [{"bus": "far", "p_mw": 2, "q_mvar": 1}],
            "ders": [{"id": der["id"], "p_mw": 0} | (present or {}).get(der["id"], {}) for der in ders],
        },
    )


def rated(mva):
    return {"i_max_ka": mva / (10 * 3**0.5)}


def corners(region):
    return sorted((round(p, 5), round(q, 5)) for p, q in region.vertices)
