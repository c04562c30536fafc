"""Reading one CGMES export with pqflex, pandapower's cim2pp and pypowsybl: processor time and memory.

python -m benchmarks.cgmes [--buses 600] [FILE.zip]

Without a file, pypowsybl writes a 20 kV grid. Each reader gets a new process, so its imports count.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

READERS = {
    "pqflex": "from pqflex.formats import import_case as read",
    "cim2pp": "from pandapower.converter.cim.cim2pp.from_cim import from_cim as read",
    "pypowsybl": "from pypowsybl.network import load as read",
}
PROGRAM = """
import sys, time
{}
started = time.process_time()
read(sys.argv[1])
print(time.process_time() - started)
"""
FEEDER_BUSES = 20


def write_export(buses: int, path: str) -> None:
    import pypowsybl

    warnings.simplefilter("ignore", DeprecationWarning)
    net, level = pypowsybl.network.create_empty("benchmark"), ["mv"] * (buses - 1)
    ids = [f"bus-{number}" for number in range(buses)]
    parents = [ids[number if number % FEEDER_BUSES else 0] for number in range(buses - 1)]
    net.create_substations(id="station")
    net.create_voltage_levels(id="mv", substation_id="station", topology_kind="BUS_BREAKER", nominal_v=20)
    net.create_buses(id=ids, voltage_level_id=["mv"] * buses)
    small = [0.1] * (buses - 1)
    ends = {"voltage_level1_id": level, "bus1_id": parents, "voltage_level2_id": level, "bus2_id": ids[1:]}
    net.create_lines(id=[f"line-{bus}" for bus in ids[1:]], **ends, r=small, x=small)
    net.create_loads(
        id=[f"load-{bus}" for bus in ids[1:]], voltage_level_id=level, bus_id=ids[1:], p0=small, q0=small
    )
    holds = {"target_p": 0, "target_v": 20, "voltage_regulator_on": True}
    net.create_generators(id="grid", voltage_level_id="mv", bus_id=ids[0], min_p=-1e4, max_p=1e4, **holds)
    net.add_elements_properties(id="grid", **{"CGMES.originalClass": "ExternalNetworkInjection"})
    Path(path).write_bytes(net.save_to_binary_buffer("CGMES").getvalue())


def measure(statement: str, path: str) -> str:
    command = [sys.executable, "-c", PROGRAM.format(statement), path]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as process:
        output = process.stdout.read() if process.stdout else ""
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        return "fails | | "
    reading_s, whole_s = float(output.split()[-1]), usage.ru_utime + usage.ru_stime
    return f"{reading_s:.2f} | {whole_s:.2f} | {usage.ru_maxrss / 1024:.0f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?")
    parser.add_argument("--buses", type=int, default=600)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        path = arguments.file or f"{folder}/export.zip"
        if not arguments.file:  # Not in this process, whose memory would count for each reader.
            writing = f"from benchmarks.cgmes import write_export; write_export({arguments.buses}, {path!r})"
            subprocess.run([sys.executable, "-c", writing], check=True, stderr=subprocess.DEVNULL)
        print("| reader | reading, s | with its imports, s | peak memory, MB |\n|---|---|---|---|")
        for name, statement in READERS.items():
            print(f"| {name} | {measure(statement, path)} |")


if __name__ == "__main__":
    main()
