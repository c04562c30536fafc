"""The gateway while its service is away. These tests break a service of their own."""

import os
import signal

import pytest

from tests.gateway.masters import ORDER, Gateway, Master, interrogate, numbers, qualities
from tests.service.harness import DSO_TOKEN, Service, battery_case, push, run_pqflex, until

STATIONS = {"north": 1, "south": 2}


@pytest.fixture(scope="module")
def tokens_file(tmp_path_factory):
    return tmp_path_factory.mktemp("outages") / "tokens.toml"


@pytest.fixture(scope="module")
def token(tokens_file):
    scope = [f"--grid={name}" for name in STATIONS]
    return run_pqflex("token", "--role", "tso", *scope, "--tokens-file", tokens_file).stdout.strip()


@pytest.fixture(scope="module")
def service(tokens_file, token):
    with Service(tokens_file.parent, PQFLEX_DSO_TOKEN=DSO_TOKEN, PQFLEX_TOKENS_FILE=tokens_file) as running:
        yield running.ready()


@pytest.fixture(scope="module")
def gateway(service, tokens_file, token):
    with Gateway(
        tokens_file.parent, service.url, STATIONS, "--timeout-s", 2, PQFLEX_TSO_TOKEN=token
    ) as running:
        yield running.ready()


@pytest.fixture
def survives(service, gateway):
    """Check that every point keeps its value, is invalid from `begin` until `end`, and then moves on."""

    def survives(begin, end):
        with Master(gateway.port, STATIONS.values()) as master:
            revisions = {n: push(service.dso, name, battery_case(n)) for name, n in STATIONS.items()}
            before = {n: numbers(master.await_set(n, revision), ORDER) for n, revision in revisions.items()}

            def all_turn(quality):
                for n, revision in revisions.items():
                    values = master.await_set(n, revision, quality)
                    assert (numbers(values, ORDER), qualities(values)) == (before[n], {quality})

            begin()
            try:
                all_turn("IV")
                assert qualities(interrogate(gateway.port, 2)) == {"IV"}
            finally:
                end()
            all_turn("")
            revision = push(service.dso, "north", {"state": battery_case(7)["state"]})
            assert master.await_set(1, revision)[1001].value == pytest.approx(7)

    return survives


def signalling(pid):
    return lambda: os.kill(pid, signal.SIGSTOP), lambda: os.kill(pid, signal.SIGCONT)


def test_a_service_that_is_killed_and_started_again(service, gateway, survives):
    survives(service.kill, lambda: (service.start(), service.ready()))
    assert "no answer" in gateway.logged("service not available")[-1]["reason"]


def test_a_service_that_hangs_with_its_connections_open(service, survives):
    survives(*signalling(service.popen.pid))


def test_a_service_whose_redis_hangs(service, survives):
    pid = service.redis.info("server")["process_id"]
    assert pid in service.family()
    survives(*signalling(pid))


def test_a_token_that_is_revoked_and_given_back(gateway, tokens_file, token, survives):
    def revoke():
        tokens_file.rename(tokens_file.with_suffix(".old"))

    def give_back():
        try:
            until(lambda: "needs a valid token" in gateway.output)
        finally:
            tokens_file.with_suffix(".old").rename(tokens_file)

    survives(revoke, give_back)
    assert token not in gateway.output


def test_a_token_for_other_grids_is_refused_at_the_start(service, token):
    flags = ["--url", service.url, "--grid=north=1", "--grid=west=2", "--host=127.0.0.1", "--port=0"]
    result = run_pqflex("iec104", *flags, "--timeout-s=50", PQFLEX_TSO_TOKEN=token, no_proxy="*")
    assert (result.returncode, 'may not read "west"' in result.stderr) == (2, True)


def test_a_gateway_may_start_before_its_service_and_needs_no_token_where_that_has_none(tmp_path):
    with Service(tmp_path, "--workers", 0) as late:
        late.kill()
        with Gateway(tmp_path, late.url, STATIONS, PQFLEX_TSO_TOKEN="") as gateway:
            assert qualities(interrogate(gateway.ready().port, 1)) == {"IV"}
            late.start()
            late.alive()
            assert until(lambda: gateway.logged("service available"))
            assert (gateway.stop(), "Traceback" in gateway.output) == (0, False)
