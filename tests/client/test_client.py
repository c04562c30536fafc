"""Both clients against the real service."""

import asyncio
from datetime import UTC, datetime, timedelta

import pytest

import pqflex
from pqflex.client import AsyncClient, Client, NotReadyError, Series, ServiceError, Settings, Step
from tests.service.harness import (
    DSO_TOKEN,
    TOKENS,
    TSO_TOKEN,
    Service,
    battery_case,
    feeder,
    free_port,
    running_service,
)

CASE = pqflex.Case.model_validate(battery_case())


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with running_service(tmp_path_factory.mktemp("client"), **TOKENS) as running:
        yield running


@pytest.fixture
def dso(service):
    with Client(service.url, DSO_TOKEN, trust_env=False) as client:
        yield client


def recording(statuses):
    return {
        "event_hooks": {"response": [lambda response: statuses.append(response.status_code)]},
        "trust_env": False,
    }


def p_range(region):
    return region.bounds.p_min_mw, region.bounds.p_max_mw


def test_a_dso_pushes_models_and_a_tso_reads_typed_answers(service, dso):
    name = "Netz Süd?"
    dso.put_grid(name, CASE.grid)
    with pytest.raises(NotReadyError):
        dso.region(name)
    dso.put_settings(name, Settings(max_age_s=600))
    revision = dso.put_state(name, CASE.state)
    assert (dso.get_grid(name), dso.get_settings(name).max_age_s) == (CASE.grid, 600)
    with Client(service.url, TSO_TOKEN, trust_env=False) as tso:
        region = tso.region(name, wait=60)
        assert (region.revision, p_range(region)) == (revision, pytest.approx((0.5, 1.5)))
        assert tso.whoami().role == "tso"
        assert name in [grid.id for grid in tso.grids()]
        assert tso.headroom(name, q_mvar=0).p_max_at_q_mw == pytest.approx(1.5)
        assert (tso.dispatch(name, 1.2, 0).deliverable, tso.dispatch(name, 1.2, 0).ders) == (True, None)
        (entry,) = tso.history(name)
        assert tso.past_region(name, revision) == tso.past_region(name, entry.published_at) == region
    dso.delete_grid(name)
    assert name not in [grid.id for grid in dso.grids()]


def test_an_unchanged_region_is_not_downloaded_again(service, dso):
    dso.put_grid("polled", CASE.grid)
    dso.put_state("polled", CASE.state)
    statuses = []
    with Client(service.url, TSO_TOKEN, **recording(statuses)) as tso:
        assert tso.region("polled", wait=60) == tso.region("polled")
        dso.put_state("polled", b"bus,id,p_mw\nsecret-pcc,,2\n,secret-battery,0\n")
        assert p_range(tso.region("polled", wait=60)) == pytest.approx((1.5, 2.5))
    assert statuses == [200, 304, 200]


def test_watching_yields_only_changes(dso):
    dso.put_grid("watched", CASE.grid)
    regions = dso.watch("watched", interval_s=0.01, wait=60)
    for load in (1, 2):
        revision = dso.put_state("watched", battery_case(load)["state"])
        assert next(regions).revision == revision


def test_following_yields_each_region_and_never_ends_in_silence(service, dso):
    name = "followed\u2028grid"  # Python counts this character as a line end, and event streams do not.
    with pytest.raises(ServiceError, match="404"):
        next(dso.follow(name))
    dso.put_grid(name, CASE.grid)
    dso.put_state(name, CASE.state)
    first, regions = dso.region(name, wait=60), dso.follow(name)
    assert next(regions) == first
    revision = dso.put_state(name, battery_case(2)["state"])
    assert p_range(next(r for r in regions if r.revision == revision)) == pytest.approx((1.5, 2.5))
    # As after a deletion and a new PUT, when both fall between two of the stream's looks.
    service.redis.hdel(f"pqflex:grid:{name}", "head", "json")
    assert next(regions) is None
    dso.delete_grid(name)
    with pytest.raises(ServiceError, match="deleted"):
        next(regions)


def test_a_refusal_carries_every_fault(dso):
    with pytest.raises(ServiceError, match="nowhere") as refusal:
        dso.put_grid("faulty", battery_case()["grid"] | {"pcc_bus": "nowhere", "colour": "red"})
    assert refusal.value.status == 422
    assert {fault.pointer for fault in refusal.value.errors} == {"/pcc_bus", "/colour"}


def test_a_large_case_travels_packed_and_options_keep_their_types(dso):
    region = dso.compute_region(feeder(2000), detail=True)
    assert (p_range(region), region.detail.der_ids) == (pytest.approx((0.5, 1.5)), ["secret-battery"])
    assert dso.compute_region(CASE, method="gsk", shift_keys={"secret-battery": 1}).method == "gsk"
    assert dso.import_case(CASE.model_dump_json().encode()).case == CASE


def test_the_async_client_has_the_same_methods(service):
    noon = datetime(2030, 1, 1, 12, tzinfo=UTC)
    states = [CASE.state.model_copy(update={"time": noon + timedelta(hours=n)}) for n in range(2)]

    async def work():
        async with AsyncClient(service.url, DSO_TOKEN, trust_env=False) as client:
            await client.put_grid("async", CASE.grid)
            series = Series(steps=[Step(state=state) for state in states])
            await asyncio.gather(client.put_state("async", CASE.state), client.put_series("async", series))
            watched = await anext(client.watch("async", interval_s=0.01))
            return watched, await client.series("async", wait=60), await client.step("async", 1)

    watched, status, step = asyncio.run(work())
    assert (p_range(watched), status.done, step.time) == (pytest.approx((0.5, 1.5)), 2, states[1].time)


def test_a_client_retries_until_the_service_is_up_and_its_rate_limit_allows(tmp_path):
    statuses = []
    with Service(tmp_path, "--workers", "0", PQFLEX_RATE_LIMIT=0.5, **TOKENS) as late:
        with Client(late.url, DSO_TOKEN, retries=8, timeout_s=60, **recording(statuses)) as client:
            assert client.grids() == client.grids() == []
        assert statuses == [200, 429, 200]


def test_a_client_gives_up_with_the_address_that_it_tried():
    port = free_port()
    with (
        Client(f"http://127.0.0.1:{port}", retries=1, trust_env=False) as client,
        pytest.raises(ServiceError) as lost,
    ):
        client.grids()
    assert (lost.value.status, str(port) in str(lost.value)) == (None, True)
