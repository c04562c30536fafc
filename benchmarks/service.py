"""The service's speed, on loopback: python -m benchmarks.service

Real processes, with tokens and the embedded Redis syncing every write. The load comes from this machine too.
"""

import json
import os
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection
from typing import Any

from fastapi import FastAPI, Response
from redis.asyncio import Redis

from tests.service import harness
from tests.service.harness import DSO_TOKEN, TOKENS, TSO_TOKEN, Process, Service, push, region

WRK_ROUNDS, WRK_S = 3, 3
UPDATES = 200
GRIDS, UPDATE_EVERY_S, POLL_EVERY_S, FLEET_S = 100, 2, 1, 20
FEEDERS_OF_LARGE_GRID = 170


def bare_app() -> FastAPI:
    """The yardstick: the same bytes from the same Redis, and nothing else."""
    app, redis = FastAPI(), Redis.from_url(os.environ["BARE_REDIS_URL"])

    @app.get("/v1/grids/{name}/region")
    async def read(name: str) -> Response:
        return Response(await redis.get(f"bare:{name}"), media_type="application/json")

    return app


class Caller:
    """One kept-alive connection. httpx would take as much processor time as the service."""

    def __init__(self, service: Service) -> None:
        self._http = HTTPConnection("127.0.0.1", service.port)

    def send(self, method: str, path: str, token: str, body: bytes | None = None) -> bytes:
        self._http.request(method, f"/v1/grids/{path}", body, {"Authorization": f"Bearer {token}"})
        response = self._http.getresponse()
        content = response.read()
        assert response.status in (200, 202), content
        return content

    def update(self, name: str, state: bytes) -> tuple[float, float]:
        """Milliseconds from sending a state until its region is here, and those of its computation."""
        started = time.perf_counter()
        receipt = self.send("PUT", f"{name}/state", DSO_TOKEN, state)
        content = self.send("GET", f"{name}/region?wait=60", TSO_TOKEN)
        total_ms = (time.perf_counter() - started) * 1000
        answer = json.loads(content)
        assert answer["revision"] == json.loads(receipt)["revision"], answer["failure"]
        return total_ms, answer["compute_ms"]


def state_of(data: dict[str, Any], n: int) -> bytes:
    loads = [load | {"p_mw": load["p_mw"] * (1 - n % 97 / 1000)} for load in data["state"]["loads"]]
    return json.dumps({"loads": loads, "ders": data["state"]["ders"]}).encode()


def percentiles(values: list[float]) -> str:
    cuts = statistics.quantiles(values, n=100, method="inclusive")
    return f"p50 {cuts[49]:.1f} ms, p99 {cuts[98]:.1f} ms (n = {len(values)})"


def requests_a_second(url: str, encoding: str = "identity") -> float:
    command = ["wrk", "-t1", "-c32", f"-d{WRK_S}s", "-H", f"Authorization: Bearer {TSO_TOKEN}"]
    command += ["-H", f"Accept-Encoding: {encoding}"]
    report = subprocess.check_output([*command, f"{url}/v1/grids/ieee33/region"], text=True)
    assert "Non-2xx" not in report, report
    return float(re.findall(r"Requests/sec:\s*([\d.]+)", report)[0])


def polling(service: Service, folder: str) -> None:
    if not shutil.which("wrk"):
        print("Polling: not measured, as wrk is not installed.")
        return
    body = service.tso.get("/v1/grids/ieee33/region").content
    service.redis.set("bare:ieee33", body)
    url = f"http://127.0.0.1:{(port := harness.free_port())}"
    command = [sys.executable, "-m", "uvicorn", "--factory", "benchmarks.service:bare_app", "--no-access-log"]
    command += ["--port", str(port), "--app-dir", os.getcwd()]
    with Process(folder, command, BARE_REDIS_URL=service.logged("serving")[0]["redis_url"]) as bare:
        bare.once(lambda: service.anonymous.get(f"{url}/v1/grids/ieee33/region").content == body)
        rounds = [(requests_a_second(service.url), requests_a_second(url)) for _ in range(WRK_ROUNDS)]
    ours, yardstick = map(statistics.median, zip(*rounds, strict=True))
    print(f"Polling {len(body):,} bytes: {ours:,.0f} requests/s; a bare FastAPI route: {yardstick:,.0f}")
    print(f"  ratio: {ours / yardstick:.0%}")
    zipped = service.tso.get("/v1/grids/ieee33/region", headers={"Accept-Encoding": "gzip"})
    rate = statistics.median(requests_a_second(service.url, "gzip") for _ in range(WRK_ROUNDS))
    print(f"  gzipped to {zipped.num_bytes_downloaded:,} bytes: {rate:,.0f} requests/s")


def updating(service: Service, title: str) -> None:
    caller, data = Caller(service), harness.case()
    samples = [caller.update("ieee33", state_of(data, n)) for n in range(UPDATES)]
    print(f"From PUT state to the new region of ieee33, {title}")
    print(f"  in all: {percentiles([total for total, _ in samples])}")
    print(f"  beyond the computation: {percentiles([total - compute for total, compute in samples])}")


def large_case() -> dict[str, Any]:
    """Many copies of the 33-bus feeder on one PCC, published with the AC method."""
    small = harness.case()
    pcc = small["grid"]["pcc_bus"]

    def copies(elements: list[dict[str, Any]], *names: str) -> list[dict[str, Any]]:
        return [
            element | {name: f"{n}/{element[name]}" for name in names if name == "id" or element[name] != pcc}
            for n in range(FEEDERS_OF_LARGE_GRID)
            for element in elements
        ]

    root, *buses = small["grid"]["buses"]
    grid = {
        "pcc_bus": pcc,
        "buses": [root, *copies(buses, "id")],
        "lines": copies(small["grid"]["lines"], "id", "from_bus", "to_bus"),
        "ders": copies(small["grid"]["ders"], "id", "bus"),
    }
    state = {"loads": copies(small["state"]["loads"], "bus"), "ders": copies(small["state"]["ders"], "id")}
    return {"grid": grid, "settings": {"method": "ac"}, "state": state}


def updating_beside_a_large_grid(service: Service) -> None:
    data, done = large_case(), threading.Event()
    push(service.dso, "large", data)

    def keep_busy() -> float:
        caller, state = Caller(service), state_of(data, 0)
        while True:
            _, compute_ms = caller.update("large", state)
            if done.is_set():
                return compute_ms

    with ThreadPoolExecutor() as pool:
        busy = pool.submit(keep_busy)
        try:
            updating(
                service, f"while a grid of {len(data['grid']['buses']):,} buses is computed without pause"
            )
        finally:
            done.set()
        print(f"  the large grid's computation: {busy.result():,.0f} ms")
    service.dso.delete("/v1/grids/large")


def fleet(service: Service) -> None:
    data = harness.case()
    for grid in range(GRIDS):
        push(service.dso, f"grid-{grid}", data)
    region(service.tso, f"grid-{GRIDS - 1}")
    start = time.perf_counter() + 1

    def repeat(grid: int, period_s: float, action: Callable[[Caller, str, int], object]) -> list[float]:
        """Each time counts from when it was due, so falling behind shows."""
        caller, times_ms = Caller(service), []
        for n in range(int(FLEET_S / period_s)):
            due = start + (n + grid / GRIDS) * period_s
            time.sleep(max(0, due - time.perf_counter()))
            action(caller, f"grid-{grid}", n)
            times_ms.append((time.perf_counter() - due) * 1000)
        return times_ms

    states = [state_of(data, n) for n in range(FLEET_S)]
    duties = {
        "PUT state to the new region": (UPDATE_EVERY_S, lambda c, name, n: c.update(name, states[n])),
        "a poll": (POLL_EVERY_S, lambda c, name, _: c.send("GET", f"{name}/region", TSO_TOKEN)),
    }
    print(f"{GRIDS} grids, each updated every {UPDATE_EVERY_S} s and polled every {POLL_EVERY_S} s")
    with ThreadPoolExecutor(2 * GRIDS) as pool:
        runs = {
            title: [pool.submit(repeat, g, *duty) for g in range(GRIDS)] for title, duty in duties.items()
        }
        for title, futures in runs.items():
            print(f"  {title}: {percentiles([ms for future in futures for ms in future.result()])}")


def main() -> None:
    settings = TOKENS | {"PQFLEX_RATE_LIMIT": "1e9"}  # Counted, but never reached.
    with tempfile.TemporaryDirectory() as folder, harness.running_service(folder, **settings) as service:
        print(f"One API process and one worker, on {os.cpu_count()} cores")
        service.once(lambda: service.logged("compute process ready", lane="slow"))
        push(service.dso, "ieee33", harness.case())
        region(service.tso, "ieee33")
        polling(service, folder)
        updating(service, "with nothing else to do")
        updating_beside_a_large_grid(service)
        fleet(service)


if __name__ == "__main__":
    main()
