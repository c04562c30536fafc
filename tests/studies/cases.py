"""A grid whose regions are known by hand, and profiles for it."""

import csv
import os
import subprocess
import sys
from datetime import UTC, datetime, timedelta

START = datetime(2027, 1, 11, tzinfo=UTC)


def battery_grid(**battery):
    """No impedance, so the import is the load less the injections. The battery's region is a rectangle."""
    limits = {"s_max_mva": 5, "p_min_mw": -1, "p_max_mw": 1, "q_min_mvar": -0.5, "q_max_mvar": 0.5}
    return {
        "pcc_bus": "1",
        "buses": [{"id": "1", "vn_kv": 10}, {"id": "2", "vn_kv": 10}, {"id": "Süd", "vn_kv": 10}],
        "lines": [
            {"id": "to-2", "from_bus": "1", "to_bus": "2", "r_ohm": 0, "x_ohm": 0},
            {"id": "to-süd", "from_bus": "2", "to_bus": "Süd", "r_ohm": 0, "x_ohm": 0},
        ],
        "ders": [{"id": "store", "bus": "2", "kind": "battery"} | limits | battery],
    }


def battery_state(load_mw=2.0, **battery):
    return {
        "loads": [{"bus": "2", "p_mw": load_mw, "q_mvar": 0.25}],
        "ders": [{"id": "store", "p_mw": 0} | battery],
    }


def time_of(step, minutes=15):
    return START + timedelta(minutes=minutes * step)


def table(columns, minutes=15):
    """A profile as a clean CSV file."""
    rows = zip(*columns.values(), strict=True)
    lines = [[time_of(step, minutes).isoformat(), *map(str, row)] for step, row in enumerate(rows)]
    return "".join(",".join(line) + "\n" for line in [["time", *columns], *lines]).encode()


def read_rows(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def start(folder, module, *arguments, **popen):
    command = [sys.executable, "-m", module, *map(str, arguments)]
    return subprocess.Popen(command, cwd=folder, env=os.environ | {"no_proxy": "127.0.0.1"}, **popen)
