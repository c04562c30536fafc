"""The sending, sync and async."""

import asyncio
import time
from collections.abc import AsyncGenerator, AsyncIterator, Generator, Iterator
from contextlib import aclosing, closing, suppress
from itertools import count
from typing import Any, Self, TypeVar

import httpx
from httpx_sse import EventSource

from pqflex.client.events import endless, regions_in
from pqflex.client.exchange import Exchange, NotReadyError, Protocol
from pqflex.client.operations import Operations, event_stream
from pqflex.service.schemas import ServedRegion

T = TypeVar("T")
_LOCAL = "http://127.0.0.1:8000"


def _httpx_options(url: str, token: str | None, more: dict[str, Any]) -> dict[str, Any]:
    headers = {"Authorization": f"Bearer {token.strip()}"} if token else {}
    return {**more, "base_url": url, "headers": {**more.get("headers", {}), **headers}}


class Client(Operations):
    """Lost connections, 429 and 502 to 504 are tried again `retries` times, with growing pauses.

    Other keywords go to `httpx.Client`: `verify` for a private CA or a client certificate, say.
    """

    def __init__(
        self,
        url: str = _LOCAL,
        token: str | None = None,
        *,
        retries: int = 4,
        timeout_s: float = 10,
        **more: Any,
    ) -> None:
        self._protocol = Protocol(retries, timeout_s)
        self._http = httpx.Client(**_httpx_options(url, token, more))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def watch(self, grid_id: str, *, interval_s: float = 1, **options: Any) -> Iterator[ServedRegion]:
        """Poll for ever, and yield the region whenever it or one of its flags has changed."""
        last = None
        while True:
            with suppress(NotReadyError):
                if (region := self.region(grid_id, **options)) != last:
                    yield (last := region)
            time.sleep(interval_s)

    def follow(self, grid_id: str) -> Generator[ServedRegion | None, None, None]:
        """Yield the published region, and each change as it happens. None: the grid has no region."""
        request = self._protocol.request(self._http, exchange := event_stream(grid_id))
        with endless(request), closing(self._http.send(request, stream=True)) as response:
            if not response.is_success:
                response.read()
                self._protocol.result(exchange, request, response)  # Raises the refusal.
            for event in EventSource(response).iter_sse():
                yield from regions_in(event)

    def _send(self, exchange: Exchange[T]) -> T:
        request = self._protocol.request(self._http, exchange)
        outcome: httpx.Response | httpx.TransportError
        for attempt in count():
            try:
                outcome = self._http.send(request)
            except httpx.TransportError as error:
                outcome = error
            if (pause_s := self._protocol.pause_s(attempt, outcome)) is None:
                break
            time.sleep(pause_s)
        return self._protocol.result(exchange, request, outcome)


class AsyncClient(Operations):
    """`Client` for asyncio: the same arguments, and the same methods to await."""

    def __init__(
        self,
        url: str = _LOCAL,
        token: str | None = None,
        *,
        retries: int = 4,
        timeout_s: float = 10,
        **more: Any,
    ) -> None:
        self._protocol = Protocol(retries, timeout_s)
        self._http = httpx.AsyncClient(**_httpx_options(url, token, more))

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()

    async def aclose(self) -> None:
        await self._http.aclose()

    async def watch(
        self, grid_id: str, *, interval_s: float = 1, **options: Any
    ) -> AsyncIterator[ServedRegion]:
        """Poll for ever, and yield the region whenever it or one of its flags has changed."""
        last = None
        while True:
            with suppress(NotReadyError):
                if (region := await self.region(grid_id, **options)) != last:
                    yield (last := region)
            await asyncio.sleep(interval_s)

    async def follow(self, grid_id: str) -> AsyncGenerator[ServedRegion | None, None]:
        """Yield the published region, and each change as it happens. None: the grid has no region."""
        request = self._protocol.request(self._http, exchange := event_stream(grid_id))
        with endless(request):
            async with aclosing(await self._http.send(request, stream=True)) as response:
                if not response.is_success:
                    await response.aread()
                    self._protocol.result(exchange, request, response)  # Raises the refusal.
                async for event in EventSource(response).aiter_sse():
                    for region in regions_in(event):
                        yield region

    async def _send(self, exchange: Exchange[T]) -> T:
        request = self._protocol.request(self._http, exchange)
        outcome: httpx.Response | httpx.TransportError
        for attempt in count():
            try:
                outcome = await self._http.send(request)
            except httpx.TransportError as error:
                outcome = error
            if (pause_s := self._protocol.pause_s(attempt, outcome)) is None:
                break
            await asyncio.sleep(pause_s)
        return self._protocol.result(exchange, request, outcome)
