"""Past a limit comes a 413, 422 or 429, from an API whose memory is capped."""

import gzip
import json
import resource
import sys

import pytest

from pqflex.service.common import limits
from tests.service.harness import TOKENS, Service, battery_case, feeder, push, region

MEMORY_CAP = 2**30
MEGABYTE = 2**20


@pytest.fixture(scope="module")
def capped(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("capped"), "--workers", "0", **TOKENS) as service:
        push(service.alive().dso, "north", battery_case())
        if sys.platform == "linux":
            resource.prlimit(service.popen.pid, resource.RLIMIT_AS, (MEMORY_CAP, MEMORY_CAP))
        yield service
        assert service.dso.get("/v1/grids/north").json() == battery_case()["grid"]


def spaces(megabytes):
    return (b" " * MEGABYTE for _ in range(megabytes))


@pytest.mark.parametrize(
    "body",
    [
        pytest.param(lambda: b" " * (64 * MEGABYTE + 1), id="plain"),
        pytest.param(lambda: spaces(70), id="chunked"),
        pytest.param(lambda: gzip.compress(b" " * 8 * MEGABYTE) * 1000, id="8 GB as gzip"),
        pytest.param(lambda: b"[" + b"{}," * 10_000_000 + b"{}]", id="too many values"),
    ],
)
def test_a_body_past_the_limit_is_413(capped, body):
    response = capped.dso.put("/v1/grids/north", content=body())
    assert (response.status_code, response.headers["content-type"]) == (413, "application/problem+json")


def many(field, count):
    return json.dumps(battery_case()["grid"] | {field: [{}] * count})


def samples(count):
    return json.dumps({"ders": [{"id": "secret-battery", "samples_mw": [0] * count}]})


@pytest.mark.parametrize(
    ("path", "body", "named"),
    [
        ("", lambda: "[" * 200_000, "nested"),
        ("", lambda: many("buses", 50_001), "limit is 50,000"),
        ("", lambda: many("ders", 20_001), "limit is 20,000"),
        ("/forecast", lambda: samples(100_001), "limit is 100,000"),
        ("/series", lambda: json.dumps({"steps": [{}] * 401}), "limit is 400"),
        ("/settings", lambda: '{"segments": 257}', "256"),
    ],
    ids=["nesting", "buses", "ders", "samples", "steps", "segments"],
)
def test_a_count_past_its_limit_is_422_and_names_the_limit(capped, path, body, named):
    response = capped.dso.put(f"/v1/grids/north{path}", content=body())
    assert response.status_code == 422
    assert named in response.json()["detail"]


def test_a_flood_of_faults_is_cut_short(capped):
    problem = capped.dso.put("/v1/grids/north", content=many("buses", 2000)).json()
    assert len(problem["errors"]) == limits.MAX_FAULTS
    assert "more)" in problem["detail"]


@pytest.mark.parametrize(
    "query", ["wait=61", "wait=-1", "wait=nan", "risk=1", "risk=0.1&risk=0.2", "format=x"]
)
def test_a_query_out_of_range_is_422(capped, query):
    assert capped.tso.get(f"/v1/grids/north/region?{query}").status_code == 422


def test_a_tso_cannot_upload_more_than_a_point(capped):
    assert capped.tso.post("/v1/grids/north/dispatch", content=b" " * 5000).status_code == 413


@pytest.mark.parametrize(("encoding", "status"), [("gzip", 400), ("br", 415)])
def test_a_body_that_cannot_be_unpacked_says_so(capped, encoding, status):
    response = capped.dso.put("/v1/grids/north", content=b"{}", headers={"Content-Encoding": encoding})
    assert (response.status_code, "gzip" in response.json()["detail"]) == (status, True)


def test_a_grid_of_20000_buses_is_within_the_limits(capped):
    assert push(capped.dso, "large", feeder(20_000)) == 2


def test_each_token_has_its_own_rate_limit(tmp_path):
    with Service(tmp_path, "--workers", "0", PQFLEX_RATE_LIMIT=0.01, **TOKENS) as service:
        first, second = (service.alive().tso.get("/v1/grids") for _ in range(2))
        assert (first.status_code, second.status_code) == (200, 429)
        assert 1 < int(second.headers["retry-after"]) <= 100
        assert service.dso.get("/v1/grids").status_code == 200


def test_only_so_many_regions_with_other_options_are_kept(service, name):
    push(service.dso, name, battery_case())
    for n in range(limits.MAX_VARIANTS + 5):
        region(service.tso, name, risk=0.1 + n / 100)
    kept = service.redis.keys(f"pqflex:variant:*:{name}")
    assert len(kept) == limits.MAX_VARIANTS
    assert all(0 < service.redis.ttl(key) <= limits.VARIANT_LIFE_S for key in kept)
