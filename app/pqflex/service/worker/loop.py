"""A worker: one warm compute process for each lane, and a heartbeat."""

import asyncio
import os
import signal
import socket
from contextlib import suppress

import anyio
from anyio.abc import TaskGroup
from redis import RedisError

from pqflex.model import InputError
from pqflex.service.common import logs
from pqflex.service.common.child import Child, ChildDiedError, ChildFailedError
from pqflex.service.common.config import Config
from pqflex.service.store import Store, keys, presence
from pqflex.service.store.changes import Changes
from pqflex.service.store.errors import FormatError
from pqflex.service.store.lanes import LANES
from pqflex.service.worker import compute
from pqflex.service.worker.jobs import COMPILING_S, RETRY_S, Lane


def run_worker(config: Config) -> None:
    """Work until SIGINT or SIGTERM. Redis may come and go meanwhile."""
    if config.redis_url is None:
        raise InputError("a worker needs the service's Redis: give --redis-url, or set PQFLEX_REDIS_URL")
    logs.configure(config.log_level)
    asyncio.run(_work(config, Store(config.redis_url)))


async def _work(config: Config, store: Store) -> None:
    try:
        await store.open()
    except InputError:
        await store.close()
        raise
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    name = f"{socket.gethostname()}:{os.getpid()}"
    lanes = [Lane(lane, store, config) for lane in LANES]
    logs.log("worker started: loading the compiled kernels")
    async with anyio.create_task_group() as group:
        group.start_soon(_start_lanes, lanes, store, group)
        group.start_soon(_announce, store, name, lanes[0])
        group.start_soon(_tidy, store)
        await stop.wait()
        group.cancel_scope.cancel()
    for lane in lanes:
        await lane.child.close()
    with suppress(RedisError):
        for job in filter(None, (lane.job for lane in lanes)):
            await store.renew(job, give_back=True)
        await presence.announce(store, name, "gone")
    await store.close()


async def _start_lanes(lanes: list[Lane], store: Store, group: TaskGroup) -> None:
    (fast, slow, bulk), new_jobs = lanes, Changes()
    group.start_soon(new_jobs.listen, store, keys.JOBS)
    group.start_soon(slow.warm)
    await fast.warm()
    with suppress(ChildDiedError, ChildFailedError, TimeoutError):
        if await fast.child.call(compute.load_numerics, timeout_s=COMPILING_S):
            fast.compiling = slow.compiling = bulk.compiling = False
    logs.log("worker ready")
    for lane in lanes:
        group.start_soon(lane.consume, new_jobs)
    if fast.compiling:
        await _compile_the_rest()
        fast.compiling = slow.compiling = bulk.compiling = False


async def _compile_the_rest() -> None:
    """At a low priority, so that each job has what it needs compiled first."""
    logs.log(
        "compiling the kernels in the background: until that is done, a first job of its kind takes longer"
    )
    child = Child(compute.compile_in_background)
    try:
        with suppress(ChildDiedError, ChildFailedError, OSError):
            await child.start()
    finally:
        with anyio.CancelScope(shield=True):
            await child.close()


async def _announce(store: Store, name: str, lane: Lane) -> None:
    while True:
        with suppress(RedisError):
            await presence.announce(store, name, "warm" if lane.working else "warming")
        await asyncio.sleep(presence.HEARTBEAT_S / (1 if lane.working else 5))


async def _tidy(store: Store) -> None:
    while True:
        with suppress(RedisError, FormatError):
            return await store.tidy_jobs()
        await asyncio.sleep(RETRY_S)
