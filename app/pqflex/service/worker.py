"""A worker: one streaq consumer and one warm compute process for each lane."""

import asyncio
import json
import logging
import os
import signal
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from functools import partial

import anyio
import streaq
from anyio.abc import TaskGroup
from coredis.retry import NoRetryPolicy
from redis import RedisError

from pqflex.model import InputError
from pqflex.service import logs
from pqflex.service.child import ChildDiedError, ChildFailedError
from pqflex.service.config import Config
from pqflex.service.jobs import Lane, StoppingError
from pqflex.service.logs import log
from pqflex.service.store import Store, keys, presence
from pqflex.service.store.lanes import LANES, PRIORITIES

_REDELIVER_AFTER_S = 3
_RETRY_S = 0.5
_REQUEUE_EVERY_S = 60


def run_worker(config: Config) -> None:
    """Work until SIGINT or SIGTERM. Redis may come and go meanwhile."""
    if config.redis_url is None:
        raise InputError("a worker needs the service's Redis: give --redis-url, or set PQFLEX_REDIS_URL")
    logs.configure(config.log_level)
    asyncio.run(_work(config, config.redis_url))


def _name() -> str:
    return f"{socket.gethostname()}:{os.getpid()}"


async def _work(config: Config, url: str) -> None:
    store = Store(url)
    with suppress(RedisError):
        await store.check_format()
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    name = _name()
    lanes = [Lane(lane, store, config) for lane in LANES]
    log("worker started: loading the compiled kernels, which takes a minute or two the first time")
    async with anyio.create_task_group() as group:
        group.start_soon(_start_lanes, lanes, url, group)
        group.start_soon(_announce, store, name, lanes[0])
        group.start_soon(_requeue, store)
        await stop.wait()
        for lane in lanes:
            lane.stop()
        group.cancel_scope.cancel()
    for lane in lanes:
        await lane.child.close()
    with suppress(RedisError):
        await presence.announce(store, name, "gone")
    await store.close()


async def _start_lanes(lanes: list[Lane], url: str, group: TaskGroup) -> None:
    """One after the other, so that only the first compiles. Bulk's process starts with its first job."""
    fast, slow, bulk = lanes
    await _warm(fast)
    log("worker ready")
    group.start_soon(_consume, fast, url)
    group.start_soon(_consume, bulk, url)
    await _warm(slow)
    group.start_soon(_consume, slow, url)
    while True:  # A process that was killed is replaced before a job needs it.
        await asyncio.sleep(_RETRY_S)
        await _warm(fast)
        await _warm(slow)


async def _warm(lane: Lane) -> None:
    while not lane.child.warm:
        try:
            log("compute process ready", lane=lane.name, compute_pid=await lane.child.start())
        except (ChildDiedError, ChildFailedError, OSError) as error:
            log("a compute process does not start", logging.ERROR, error=str(error) or "it was killed")
            await asyncio.sleep(_RETRY_S)


async def _announce(store: Store, name: str, lane: Lane) -> None:
    while True:
        with suppress(RedisError):
            await presence.announce(store, name, "warm" if lane.consuming else "warming")
        await asyncio.sleep(presence.HEARTBEAT_S / (1 if lane.consuming else 5))


async def _requeue(store: Store) -> None:
    while True:
        try:
            await store.requeue_lost_jobs()
        except RedisError:
            await asyncio.sleep(_RETRY_S)
        else:
            await asyncio.sleep(_REQUEUE_EVERY_S)


async def _consume(lane: Lane, url: str) -> None:
    """streaq ends when Redis drops, so it is started again until it is cancelled."""
    complained = False
    while not lane.stopping:
        consumer = _consumer(lane, url)
        started = asyncio.get_running_loop().time()
        try:
            await consumer.run_async()
        except Exception as error:
            if not complained or asyncio.get_running_loop().time() - started > 10:
                log(
                    "the queue is out of reach: retrying", logging.WARNING, lane=lane.name, error=_root(error)
                )
            complained = True
        await asyncio.sleep(_RETRY_S)


def _root(error: BaseException) -> str:
    return _root(error.exceptions[0]) if isinstance(error, BaseExceptionGroup) else repr(error)


class _Consumer(streaq.Worker[None]):
    async def signal_handler(self, scope: anyio.CancelScope) -> None:
        """Signals are the worker's: streaq would swallow them, even with `handle_signals=False`."""


def _consumer(lane: Lane, url: str) -> _Consumer:
    @asynccontextmanager
    async def connected() -> AsyncIterator[None]:
        lane.consuming = True
        try:
            yield
        finally:
            lane.consuming = False

    consumer = _Consumer(
        redis_url=url,
        redis_kwargs={
            "connect_timeout": 2,
            "stream_timeout": 3 * _REDELIVER_AFTER_S,
            "retry_policy": NoRetryPolicy(),
        },
        queue_name=keys.queue_name(lane.name),
        priorities=list(PRIORITIES),
        id=_name(),
        concurrency=1,
        lifespan=connected,
        serializer=partial(json.dumps, default=str),
        deserializer=json.loads,
        idle_timeout=_REDELIVER_AFTER_S,
    )
    consumer.prefetch = 1  # Only the running job: one fetched ahead would wait while other workers idle.

    @consumer.task(name="run", max_tries=None, silent=True, ttl=0)
    async def run(key: str, job: str, grid_id: str) -> None:
        try:
            await lane.run(key, job, grid_id, run.context.tries)
        except (RedisError, StoppingError):
            raise streaq.StreaqRetry(delay=0 if lane.stopping else 1) from None
        except Exception:
            log("a job was lost, and will be queued again", logging.ERROR, traceback=True, grid=grid_id)

    return consumer
