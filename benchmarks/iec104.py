"""The delay from a region's publication to an IEC 104 master: python -m benchmarks.iec104 [SECONDS]

The service, the gateway and c104 as the masters all run here, on loopback. A delay starts at the time that
Redis noted with the region, and ends when c104 hands over the set's last value, the revision.
"""

import os
import statistics
import sys
import tempfile
import time
from contextlib import ExitStack

from benchmarks.service import Caller, state_of
from benchmarks.timing import figure, print_table
from pqflex.client import Client
from tests.gateway.masters import REVISION, Gateway, Master
from tests.service import harness
from tests.service.harness import DSO_TOKEN, TOKENS, TSO_TOKEN, Service, push, region

SECONDS = 20
# Grids, masters, and the seconds between two states of a grid.
SETUPS = [(1, 1, 0.1), (1, 8, 0.1), (100, 2, 2)]


def push_states(service: Service, names: list[str], period_s: float, seconds: float) -> None:
    caller, data, start = Caller(service), harness.case(), time.monotonic()
    for n in range(int(seconds / period_s * len(names))):
        time.sleep(max(0, start + n * period_s / len(names) - time.monotonic()))
        caller.send("PUT", f"{names[n % len(names)]}/state", DSO_TOKEN, state_of(data, n))


def measure(service: Service, grids: int, masters: int, period_s: float, seconds: float) -> list[object]:
    stations = {f"{grids}-{masters}-{n}": n for n in range(1, grids + 1)}
    first = {name: push(service.dso, name, harness.case()) for name in stations}
    for name in stations:
        region(service.tso, name)
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        gateway = stack.enter_context(Gateway(folder, service.url, stations))
        gateway.once(lambda: len(gateway.logged("grid available")) == grids)
        connected = [
            stack.enter_context(Master(gateway.port, stations.values(), addresses=[REVISION]))
            for _ in range(masters)
        ]
        push_states(service, list(stations), period_s, seconds)
        for name, address in stations.items():
            for master in connected:
                master.await_set(address, region(service.tso, name)["revision"])
    with Client(service.url, TSO_TOKEN, trust_env=False) as tso:
        published = {
            (address, entry.revision): entry.published_at.timestamp()
            for name, address in stations.items()
            for entry in tso.history(name, limit=1000)
            if entry.revision > first[name]
        }
    delays_ms = [
        1000 * (value.arrived - published[value.station, value.value])
        for master in connected
        for value in master.values
    ]
    cuts = statistics.quantiles(delays_ms, n=100, method="inclusive")
    arrived = f"{len(delays_ms):,} of {masters * len(published):,}"
    return [grids, masters, f"{period_s:g} s", arrived, *map(figure, (cuts[49], cuts[98], max(delays_ms)))]


def main(seconds: float = SECONDS) -> None:
    with tempfile.TemporaryDirectory() as folder, harness.running_service(folder, **TOKENS) as service:
        service.once(lambda: service.logged("compute process ready", lane="slow"))
        print(f"The 33-bus grid, for {seconds:g} s in each row, on {os.cpu_count()} cores")
        header = ["grids", "masters", "a state every", "sets arrived", "p50 ms", "p99 ms", "slowest ms"]
        print_table(header, (measure(service, *setup, seconds) for setup in SETUPS))


if __name__ == "__main__":
    main(*map(float, sys.argv[1:2]))
