"""Processes die, Redis goes away, and updates race."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from itertools import pairwise
from types import SimpleNamespace

import pytest

from tests.service.harness import (
    RedisServer,
    Service,
    Worker,
    age_jobs,
    battery_case,
    events,
    feeder,
    living_processes,
    metric,
    moment,
    open_jobs,
    p_range,
    push,
    region,
    running_service,
    until,
)


@pytest.fixture(scope="module")
def parts(tmp_path_factory):
    """Redis, an API and a worker, each on its own. Every test leaves all three running."""
    folder = tmp_path_factory.mktemp("parts")
    with ExitStack() as stack:
        redis = stack.enter_context(RedisServer(folder))
        api = stack.enter_context(Service(folder, "--workers", "0", "--redis-url", redis.url))
        worker = stack.enter_context(Worker(folder, redis.url)).ready()
        yield SimpleNamespace(redis=redis, api=api.ready(), worker=worker, http=api.dso)


@pytest.fixture
def frozen(parts):
    parts.worker.freeze_computing()
    yield parts.worker
    parts.worker.resume_computing()


def start_job(parts, name, data):
    revision = push(parts.http, name, data)
    until(lambda: parts.worker.has_started(name))
    return revision


def test_a_region_is_pending_while_a_newer_input_is_computed(parts, name):
    push(parts.http, name, battery_case(load_mw=1))
    old = region(parts.http, name)
    parts.worker.freeze_computing()
    push(parts.http, name, {"state": battery_case(load_mw=2)["state"]})
    assert region(parts.http, name, wait=0.2) == old | {"pending": True}
    parts.worker.resume_computing()
    assert p_range(region(parts.http, name)) == pytest.approx((1.5, 2.5))


def test_replacing_a_grid_during_a_job_publishes_nothing_of_the_old_one(parts, frozen, name):
    start_job(parts, name, battery_case(power_mw=0.5))
    revision = push(parts.http, name, {"grid": battery_case(power_mw=0.1)["grid"]})
    frozen.resume_computing()
    assert p_range(region(parts.http, name)) == pytest.approx((0.9, 1.1))
    history = parts.http.get(f"/v1/grids/{name}/history").json()["entries"]
    assert [entry["revision"] for entry in history] == [revision]


def test_deleting_a_grid_during_a_job_leaves_nothing_of_it(parts, frozen, name):
    start_job(parts, name, battery_case())
    parts.http.delete(f"/v1/grids/{name}")
    push(parts.http, name, {"grid": battery_case()["grid"]})
    frozen.resume_computing()
    until(lambda: frozen.logged("job cancelled", grid=name))
    assert parts.http.get(f"/v1/grids/{name}/region").status_code == 202
    parts.http.delete(f"/v1/grids/{name}")
    assert parts.redis.client.keys(f"*{name}*") == []


def test_a_large_grids_job_does_not_hold_up_a_small_grids(parts, frozen, name):
    os.kill(frozen.logged("compute process ready", lane="fast")[-1]["compute_pid"], signal.SIGCONT)
    start_job(parts, f"{name}-large", feeder(1500))
    push(parts.http, name, battery_case())
    assert p_range(region(parts.http, name)) == pytest.approx((0.5, 1.5))
    assert parts.http.get(f"/v1/grids/{name}-large/region").status_code == 202


def test_a_job_survives_the_death_of_its_compute_process(parts, frozen, name):
    start_job(parts, name, battery_case())
    for pid in frozen.family()[1:]:
        os.kill(pid, signal.SIGKILL)
    assert p_range(region(parts.http, name)) == pytest.approx((0.5, 1.5))


def test_a_job_that_has_cost_four_workers_fails_instead_of_costing_a_fifth(parts, frozen, name):
    start_job(parts, name, battery_case())
    age_jobs(parts.redis.client, "pqflex:jobs:fast:high", consumer="lost", deliveries=4)
    frozen.resume_computing()
    response = parts.http.get(f"/v1/grids/{name}/region?wait=60")
    assert (response.status_code, "4 workers were lost" in response.json()["detail"]) == (409, True)


def test_a_state_that_no_longer_fits_is_reported_and_the_last_region_is_superseded(parts, name):
    data = battery_case()
    push(parts.http, name, data)
    good = region(parts.http, name)
    region(parts.http, name, risk=0.2)
    failed = push(parts.http, name, {"grid": data["grid"] | {"ders": []}})
    kept = region(parts.http, name)
    assert (kept["vertices"], kept["revision"]) == (good["vertices"], good["revision"])
    assert (kept["superseded"], kept["pending"], kept["failure"]["revision"]) == (True, False, failed)
    assert kept["failure"]["errors"][0]["element_id"] == "secret-battery"
    assert any("superseded" in warning for warning in kept["warnings"])
    assert parts.http.get(f"/v1/grids/{name}/region?risk=0.2&wait=60").status_code == 409
    push(parts.http, name, {"state": data["state"] | {"ders": []}})
    mended = region(parts.http, name)
    assert (mended["superseded"], mended["failure"], p_range(mended)) == (False, None, pytest.approx((1, 1)))


def test_a_first_state_without_a_power_flow_is_reported_with_its_cause(parts, name):
    data = battery_case()
    data["state"]["loads"].append({"bus": "secret-end", "p_mw": 1e5})
    push(parts.http, name, data)
    response = parts.http.get(f"/v1/grids/{name}/region?wait=60")
    assert response.status_code == 409
    assert "power flow" in response.json()["detail"]
    assert metric(parts.http, "pqflex_job_failures_total", cause="input") >= 1


def test_turning_stale_changes_the_etag(parts, name):
    push(parts.http, name, battery_case() | {"settings": {"max_age_s": 3}})
    path = f"/v1/grids/{name}/region?wait=60"
    fresh = parts.http.get(path)
    condition = {"If-None-Match": fresh.headers["etag"]}
    until(lambda: parts.http.get(path, headers=condition).status_code == 200, pause=0.2)
    assert fresh.json()["stale"] is False
    assert parts.http.get(path).json() == fresh.json() | {"stale": True}


@pytest.mark.parametrize(
    ("dates", "expired"),
    [
        ({"valid_until": 600, "time": -9000}, False),
        ({"valid_until": -1, "time": -60}, True),
        ({"time": -3700}, True),
    ],
)
def test_a_forecast_that_has_run_out_is_flagged(parts, name, dates, expired):
    forecast = {"ders": [{"id": "secret-battery", "normal": {"mean_mw": 0.4, "std_mw": 0.01}}]}
    forecast |= {field: moment(seconds) for field, seconds in dates.items()}
    push(parts.http, name, battery_case() | {"forecast": forecast})
    answer = region(parts.http, name)
    assert (
        answer["forecast_expired"] == any("run out" in warning for warning in answer["warnings"]) == expired
    )


def test_while_redis_is_down_requests_get_503_and_afterwards_all_recovers(parts, name):
    push(parts.http, name, battery_case(load_mw=1))
    before = region(parts.http, name)
    with parts.http.stream("GET", f"/v1/grids/{name}/events") as stream:
        received = events(stream)
        next(received)
        parts.redis.kill()
        assert next(received)[0] == "unavailable"
    state = {"state": battery_case(load_mw=2)["state"]}
    refused = [parts.http.get(path) for path in (f"/v1/grids/{name}/region", "/v1/grids", "/readyz")]
    refused.append(parts.http.put(f"/v1/grids/{name}/state", json=state["state"]))
    assert {(response.status_code, response.headers["retry-after"]) for response in refused} == {(503, "1")}
    assert (parts.http.get("/healthz").status_code, metric(parts.http, "pqflex_redis_up")) == (200, 0)
    parts.redis.start()
    assert region(parts.http, name) == before
    push(parts.api.ready().dso, name, state)
    assert p_range(region(parts.http, name)) == pytest.approx((1.5, 2.5))


def test_a_redis_that_hangs_gives_503_too(parts):
    parts.redis.popen.send_signal(signal.SIGSTOP)
    try:
        assert parts.http.get("/v1/grids").status_code == 503
    finally:
        parts.redis.popen.send_signal(signal.SIGCONT)
    assert parts.http.get("/v1/grids").status_code == 200


def test_if_redis_returns_empty_the_404_says_what_to_push_again(parts, name):
    push(parts.http, name, battery_case())
    parts.redis.kill()
    (parts.redis.data / "appendonlydir").rename(parts.redis.data / "lost")
    parts.redis.start()
    response = parts.http.get(f"/v1/grids/{name}/region")
    assert response.status_code == 404
    assert all(
        part in response.json()["detail"] for part in ("PUT /v1/grids", "/state", "/forecast", "/settings")
    )
    push(parts.http, name, battery_case())
    assert p_range(region(parts.http, name)) == pytest.approx((0.5, 1.5))


def test_1000_racing_updates_never_take_a_revision_back_and_the_last_one_wins(parts, name, tmp_path):
    with (
        Service(tmp_path, "--workers", "0", "--redis-url", parts.redis.url) as second,
        Worker(tmp_path, parts.redis.url).ready(),
        ThreadPoolExecutor(9) as pool,
    ):
        apis = [parts.http, second.ready().dso]
        push(apis[0], name, battery_case(load_mw=0))
        region(apis[0], name)

        def update(load):
            return push(apis[load % 2], name, {"state": battery_case(load_mw=load)["state"]})

        updates = [pool.submit(update, load) for load in range(1, 1001)]
        seen, queued = [], []
        while not all(future.done() for future in updates):
            seen += [region(api, name, wait=0) for api in apis]
            queued.append(open_jobs(parts.redis.client, "fast"))
        load_of = {2: 0} | {future.result(): load for load, future in enumerate(updates, start=1)}
        seen.append(region(apis[1], name))
    assert len(load_of) == 1001
    assert all(earlier["revision"] <= later["revision"] for earlier, later in pairwise(seen))
    assert all(p_range(answer)[0] == pytest.approx(load_of[answer["revision"]] - 0.5) for answer in seen)
    assert seen[-1]["revision"] == max(load_of)
    assert max(queued) <= 1


def test_a_killed_workers_job_is_finished_by_another_within_the_wait_of_10_s(parts, name, tmp_path):
    with Worker(tmp_path, parts.redis.url).ready() as doomed:
        doomed.freeze_computing()
        for attempt in range(20):  # Until the job goes to the doomed worker.
            push(parts.http, grid_id := f"{name}-{attempt}", battery_case())
            until(lambda: doomed.has_started(grid_id) or parts.worker.has_started(grid_id))
            if doomed.has_started(grid_id):
                break
        assert parts.http.get(f"/v1/grids/{grid_id}/region").status_code == 202
        family = doomed.family()
        doomed.popen.kill()
        assert p_range(region(parts.http, grid_id, wait=10)) == pytest.approx((0.5, 1.5))
        assert not set(family) & living_processes().keys()


def test_a_job_past_its_time_limit_is_reported_and_the_worker_goes_on(parts, name, tmp_path):
    push(parts.http, name, battery_case(load_mw=1))
    good = region(parts.http, name)
    parts.worker.freeze_computing()
    start_job(parts, f"{name}-interrupted", battery_case())
    assert parts.worker.stop() == 0
    try:
        with Worker(tmp_path, parts.redis.url, PQFLEX_JOB_TIMEOUT_S=1).ready() as strict:
            assert region(parts.http, f"{name}-interrupted")["status"] == "ok"
            strict.freeze_computing()
            push(parts.http, name, {"state": battery_case(load_mw=2)["state"]})
            kept = region(parts.http, name)
            assert (kept["vertices"], kept["superseded"]) == (good["vertices"], True)
            assert (kept["failure"]["cause"], "1 s" in kept["failure"]["detail"]) == ("timeout", True)
            strict.resume_computing()
            push(parts.http, name, {"state": battery_case(load_mw=3)["state"]})
            assert p_range(region(parts.http, name)) == pytest.approx((2.5, 3.5))
    finally:
        parts.worker.start()


def test_a_write_acknowledged_just_before_everything_is_killed_gets_its_region(tmp_path):
    with Service(tmp_path, "--workers", "0") as doomed:
        revision = push(doomed.alive().dso, "north", battery_case())
        doomed.kill()
    with running_service(tmp_path) as service:
        answer = region(service.dso, "north")
        assert (answer["revision"], p_range(answer)) == (revision, pytest.approx((0.5, 1.5)))

        for pid in service.family()[1:]:  # `serve` starts its Redis and its worker again.
            os.kill(pid, signal.SIGKILL)
        state = battery_case(load_mw=2)["state"]
        until(lambda: service.dso.put("/v1/grids/north/state", json=state).status_code == 202)
        assert p_range(region(service.dso, "north")) == pytest.approx((1.5, 2.5))
