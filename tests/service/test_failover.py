"""Redis Sentinel, on real processes."""

import asyncio
import signal
from contextlib import suppress

import pytest
from redis import RedisError

from pqflex.model import InputError
from pqflex.service.common.config import Config
from pqflex.service.common.redis_url import parse_sentinel_url
from pqflex.service.store.errors import explain
from pqflex.service.store.sentinel import View, primary_of
from pqflex.service.worker import compute
from tests.service.harness import Service, battery_case, push, region, run_pqflex, until
from tests.service.replicated import LOGIN, Replicated, Traffic
from tests.service.stores import opened, put, put_case, put_grid


def test_a_url_gives_sentinels_name_database_and_logins():
    url = parse_sentinel_url("rediss+sentinel://me:p%40ss@a:1,[::1]:2,c/my%20grids/3?ssl_ca_certs=/ca.pem")
    assert (url.sentinels, url.name) == ([("a", 1), ("::1", 2), ("c", 26379)], "my grids")
    assert url.options == {
        "username": "me",
        "password": "p@ss",
        "db": 3,
        "ssl": True,
        "ssl_ca_certs": "/ca.pem",
    }


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("redis+sentinel://:secret@a:26379", "name of the primary"),
        ("redis+sentinel://:secret@a:x/grids", "host or port"),
        ("redis+sentinel://:secret@a,/grids", "host or port"),
        ("redis+sentinel://:secret@a/grids/one", "database"),
        ("redis+sentinel://:secret@a/grids?ssl_ca_certs=ca.pem", "rediss+sentinel://"),
        ("redis+sentinel://:secret@a/grids?pasword=1", "pasword"),
        ("redis://:secret@a?pasword=1", "pasword"),
        ("redis://:secret/x@a", "percent-encode"),
        ("sentinel://:secret@a/grids", "redis+sentinel://"),
    ],
)
def test_a_bad_url_is_refused_with_its_cause_and_without_its_password(url, cause):
    with pytest.raises(InputError) as refusal:
        Config.load(redis_url=url)
    assert (cause in str(refusal.value), "secret" in str(refusal.value)) == (True, False)


def test_the_embedded_server_cannot_wait_for_replicas(tmp_path):
    result = run_pqflex("serve", PQFLEX_WAIT_REPLICAS=1, PQFLEX_PORT=0, PQFLEX_DATA_DIR=tmp_path)
    assert (result.returncode, "no replicas" in result.stderr) == (2, True)


def test_the_newest_epoch_names_the_primary_and_none_serves_while_it_is_replaced():
    old = View(0, 1, ("old", 1), down=False, being_replaced=False)
    new = old._replace(epoch=2, address=("new", 1))
    assert primary_of([old, old, new]) == primary_of([new._replace(down=True), new]) == ("new", 1)
    assert primary_of([old, new._replace(down=True)]) is None
    assert primary_of([old, old._replace(being_replaced=True)]) is None


def test_killing_the_primary_under_load_loses_no_acknowledged_state(tmp_path, valkey_program):
    """With TLS and ACL users. A sentinel dies with the primary, as on one host."""
    with (
        Replicated(tmp_path, valkey_program, tls=True) as servers,
        Service(tmp_path, "--redis-url", servers.url, PQFLEX_WAIT_REPLICAS=1) as service,
    ):
        push(service.ready().dso, "north", battery_case())
        region(service.tso, "north")
        with Traffic(service, "north") as traffic:
            traffic.until_more_regions(10)
            servers.servers[0].kill()
            servers.sentinels[0].kill()
            traffic.until_more_regions(10)
        assert traffic.wrong_answers() == []
        assert servers.primary() is not servers.servers[0]
        assert region(service.tso, "north")["revision"] >= traffic.pushes[-1].revision
        assert "Traceback" not in service.output
        assert len(service.logged("worker ready")) == 1


async def eventually(attempt):
    async with asyncio.timeout(120):
        while True:
            with suppress(RedisError):
                return await attempt()
            await asyncio.sleep(0.05)


async def cause_of(failing):
    with pytest.raises(RedisError) as refusal:
        await failing
    return explain(refusal.value)


@pytest.mark.anyio
async def test_a_hung_primary_is_left_for_good_and_what_it_took_along_is_flagged(tmp_path, redis_program):
    with Replicated(tmp_path, redis_program, replicas=1, sentinels=1) as servers:
        old, replica = servers.servers
        async with opened(servers.url) as api, opened(servers.url, wait_replicas=1) as careful:
            await eventually(careful.check_ready)
            kept = await put_case(careful)
            await put_case(careful, "south")
            old.client.config_set(
                "requirepass", "changed"
            )  # The sentinel stays logged in; the replica cannot.
            old.client.execute_command("CLIENT", "KILL", "TYPE", "replica")
            assert "0 of the 1 replicas" in await cause_of(put(careful))
            lost = await put(api)
            assert lost == kept + 1  # The refused one was not stored.
            old.popen.send_signal(signal.SIGSTOP)
            await asyncio.to_thread(until, lambda: servers.primary() is replica, 120)
            old.popen.send_signal(signal.SIGCONT)

            status = await eventually(lambda: api.status("north"))
            assert (status.revision, status.pending) == (lost + 1, True)
            with pytest.raises(InputError, match=f"lost what was pushed after revision {kept}"):
                compute.run((await api.take("fast")).inputs)
            assert "json" in compute.run((await api.take("fast")).inputs)
            assert await put(api) == lost + 2
            assert replica.client.hmget("pqflex:grid:north", "revision", "lost_after") == [b"5", None]

            servers.sentinels[0].kill()

            async def refused():
                while True:
                    await api.status("north")
                    await asyncio.sleep(0.1)

            assert "none of its sentinels answers" in await cause_of(asyncio.wait_for(refused(), 60))


@pytest.mark.anyio
async def test_sentinels_take_a_login_of_their_own_and_wrong_ones_are_named(tmp_path, redis_program):
    with Replicated(tmp_path, redis_program, replicas=1, sentinels=1, down_after_ms=60_000) as servers:
        own = f"{servers.url}?sentinel_username=watcher&sentinel_password="

        async def cause_at(url):
            async with opened(url) as store:
                await cause_of(store.grid_ids())
                return await cause_of(store.grid_ids())

        wrong = [own + "wrong", servers.url.replace(f"{LOGIN}@", ""), servers.url + "s"]
        causes = await asyncio.gather(*map(cause_at, wrong))
        assert ["sentinel_password" in cause for cause in causes] == [True, True, False]
        assert "know no primary" in causes[2]

        async with opened(own + "other", wait_replicas=1) as store:
            await eventually(lambda: put_grid(store))
            servers.servers[1].popen.send_signal(signal.SIGSTOP)
            assert "0 of the 1 replicas" in await cause_of(put_grid(store, "south"))
            assert "0 of the 1 replicas" in await cause_of(store.check_ready())
