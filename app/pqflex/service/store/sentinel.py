"""Follows the primary that Redis Sentinel names.

redis-py asks the sentinels only when it opens a connection. A primary that was hung or cut off, and has been
replaced, would then go on serving old regions over the open ones. So they are asked all the time.
"""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any, NamedTuple

from redis import AuthenticationError, RedisError
from redis.asyncio import Redis
from redis.asyncio.sentinel import SentinelConnectionPool
from redis.exceptions import NoPermissionError

from pqflex.service.common.logs import log
from pqflex.service.common.redis_url import Address, SentinelUrl
from pqflex.service.store.errors import ExplainedError, FormatError, explain

AfterFailover = Callable[[Any], Awaitable[None]]

_ASK_EVERY_S = 0.2
_PATIENCE_S = 1
_TRUST_S = 2
_TO_ASK = {"db": 0, "protocol": 2, "decode_responses": True, "socket_timeout": _PATIENCE_S}


class View(NamedTuple):
    """What one sentinel has said. The epoch rises with each failover."""

    heard_at: float
    epoch: int
    address: Address
    down: bool
    being_replaced: bool


def primary_of(views: list[View]) -> Address | None:
    """The newest epoch counts. One sentinel that cannot reach the primary does not stop the service."""
    epoch = max((view.epoch for view in views), default=0)
    newest = [view for view in views if view.epoch == epoch]
    if any(view.being_replaced for view in newest):
        return None
    return next((view.address for view in newest if not view.down), None)


class FollowingPool(SentinelConnectionPool):
    """Lends a connection only while the sentinels vouch for the primary."""

    def __init__(self, url: SentinelUrl, options: dict[str, Any], after_failover: AfterFailover) -> None:
        options = options | url.options
        super().__init__(url.name, self, **options)  # type: ignore[no-untyped-call]
        self._url, self._options, self._after_failover = url, options, after_failover
        self._views: dict[Address, View] = {}
        self._faults: dict[Address, Exception] = {}
        self._primary: Address | None = None
        self._switch_fault: Exception | None = None
        self._switching = asyncio.Lock()
        self._heard = asyncio.Event()
        self._watchers: list[asyncio.Task[None]] = []

    async def get_connection(self, *args: Any, **kwargs: Any) -> Any:
        await self.get_master_address()  # type: ignore[no-untyped-call]
        return await super().get_connection(*args, **kwargs)  # type: ignore[no-untyped-call]

    async def discover_master(self, _: str) -> Address:
        """The pool calls this as it would redis-py's Sentinel."""
        if not self._watchers:
            self._watchers = [asyncio.create_task(self._watch(address)) for address in self._url.sentinels]
        if not self._vouched_for():
            with suppress(TimeoutError):  # A short wait covers a start, and the end of a failover.
                async with asyncio.timeout(1.5 * _PATIENCE_S):
                    while not self._vouched_for():
                        self._heard.clear()
                        await self._heard.wait()
        if self._primary and self._vouched_for():
            return self._primary
        raise self._why_not()

    async def aclose(self) -> None:
        watchers, self._watchers = self._watchers, []
        while watchers := [task for task in watchers if task.cancel()]:
            await asyncio.wait(watchers, timeout=_ASK_EVERY_S)
        await super().aclose()

    def _fresh_views(self) -> list[View]:
        return [view for view in self._views.values() if time.monotonic() - view.heard_at < _TRUST_S]

    def _vouched_for(self) -> bool:
        return self._primary is not None and primary_of(self._fresh_views()) == self._primary

    def _why_not(self) -> ExplainedError:
        faults = list(self._faults.values())
        if isinstance(self._switch_fault, RedisError):
            return ExplainedError(explain(self._switch_fault))
        if self._fresh_views():
            cause = "its primary is down, and the sentinels have not named another yet"
        elif any(isinstance(fault, AuthenticationError) for fault in faults):
            cause = "its sentinels refuse the user or the password (sentinel_username, sentinel_password)"
        elif any("No such master" in str(fault) for fault in faults):
            cause = "its sentinels know no primary of the name in PQFLEX_REDIS_URL"
        else:
            cause = "none of its sentinels answers"
        return ExplainedError(f"the store (Redis) is not available: {cause}")

    async def _watch(self, address: Address) -> None:
        logins = self._url.sentinel_logins
        while True:
            login, *others = logins
            try:
                async with self._client(address, **_TO_ASK, **login) as sentinel:
                    while True:
                        self._views[address] = await self._ask(sentinel)
                        self._faults.pop(address, None)
                        await self._follow()
                        await asyncio.sleep(_ASK_EVERY_S)
            except (RedisError, OSError) as error:
                refused = isinstance(error, AuthenticationError | NoPermissionError)
                logins = [*others, login] if refused else logins
                if refused and others and login is self._url.sentinel_logins[0]:
                    continue
                if address not in self._faults:
                    log("a sentinel does not answer", logging.WARNING, sentinel=address, error=str(error))
                self._faults[address] = error
            await asyncio.sleep(_ASK_EVERY_S)

    async def _ask(self, sentinel: Any) -> View:
        asked_at = time.monotonic()
        flat = await sentinel.execute_command("SENTINEL", "MASTER", self._url.name)
        state = dict(zip(flat[::2], flat[1::2], strict=True))
        # The sentinel that leads a failover gives the new address only here, until all replicas follow.
        named = await sentinel.execute_command("SENTINEL", "GET-MASTER-ADDR-BY-NAME", self._url.name)
        host, port = named or (state["ip"], state["port"])
        flags = state["flags"] if (host, port) == (state["ip"], state["port"]) else ""
        epoch, address = int(state["config-epoch"]), (host, int(port))
        return View(asked_at, epoch, address, "s_down" in flags, "failover_in_progress" in flags)

    async def _follow(self) -> None:
        if self._switching.locked():
            return
        async with self._switching:
            named, self._switch_fault = primary_of(self._fresh_views()), None
            if named and named != self._primary:
                try:
                    await self._switch(named)
                except (RedisError, FormatError) as error:
                    self._switch_fault = error
        self._heard.set()

    async def _switch(self, primary: Address) -> None:
        if self._primary:
            with suppress(RedisError):
                await self.disconnect()  # Also those in use: the old primary's late answers must not count.
            async with self._client(primary) as client:
                await self._after_failover(client)
        log("the sentinels name the primary", primary=primary)
        self._primary = primary

    def _client(self, address: Address, **changes: Any) -> Any:
        return Redis(host=address[0], port=address[1], **(self._options | changes))
