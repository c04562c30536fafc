"""Follows the service, and keeps the station's points valid only for as long as it vouches for them."""

import asyncio
import logging
from contextlib import aclosing

import httpx
from pydantic import ValidationError

from pqflex.client import AsyncClient, ServiceError
from pqflex.gateway import tls
from pqflex.gateway.points import snapshot_of
from pqflex.gateway.settings import Source
from pqflex.gateway.station import Station
from pqflex.model import InputError
from pqflex.service.common.logs import log
from pqflex.service.schemas import Identity

_PULSE_S = 1.0
_RETRY_S = 0.5


def client_of(source: Source) -> AsyncClient:
    """It tries nothing again by itself: the masters must hear of an outage first."""
    return AsyncClient(
        source.url,
        source.token,
        retries=0,
        timeout_s=source.timeout_s,
        verify=tls.for_service(source.tls),
        limits=httpx.Limits(max_connections=None),  # Each grid's stream holds one.
    )


class Feed:
    def __init__(self, client: AsyncClient, grids: dict[int, str], station: Station) -> None:
        self._client = client
        self._grids = grids
        self._station = station
        self._reported: dict[int | None, str | None] = {}

    async def check_token(self) -> None:
        """Raise an InputError if the token will not do. A service that is not there yet may still come."""
        try:
            identity = await self._identity()
        except (ServiceError, ValidationError):
            return
        if identity.grids is not None and (beyond := set(self._grids.values()) - set(identity.grids)):
            names = ", ".join(f'"{grid_id}"' for grid_id in sorted(beyond))
            raise InputError(f"PQFLEX_TSO_TOKEN may not read {names}: `pqflex token --grid` sets its scope")

    async def run(self) -> None:
        while True:
            try:
                await self._follow_service()
            except* Exception as faults:
                for address in self._grids:
                    self._station.invalidate(address)
                self._report(None, faults.exceptions[0])
            await asyncio.sleep(_RETRY_S)

    async def _follow_service(self) -> None:
        """A quiet stream looks the same as a service that hangs. So a request each second takes its pulse."""
        await self._identity()
        self._report(None, None)
        async with asyncio.TaskGroup() as streams:
            for address in self._grids:
                streams.create_task(self._follow_grid(address))
            while True:
                await asyncio.sleep(_PULSE_S)
                try:
                    await self._identity()
                except ServiceError as error:
                    if error.status != 429:  # Others may have spent the token's rate, but that is an answer.
                        raise

    async def _follow_grid(self, address: int) -> None:
        while True:
            try:
                await self._relay(address)
            except Exception as fault:  # Whatever it is, it must not leave old values valid.
                self._station.invalidate(address)
                self._report(address, fault)
            await asyncio.sleep(_RETRY_S)

    async def _relay(self, address: int) -> None:
        last = None
        async with aclosing(self._client.follow(self._grids[address])) as regions:
            async for region in regions:
                if region is None:
                    self._station.invalidate(address)
                else:
                    region.pending = False  # No point shows it, and every second event changes nothing else.
                    if region != last:
                        self._station.publish(address, snapshot_of(region))
                last = region
                self._report(address, None)

    async def _identity(self) -> Identity:
        try:
            identity = await self._client.whoami()
        except ServiceError as error:
            if error.status == 401:
                raise InputError("the service needs a valid token in PQFLEX_TSO_TOKEN") from None
            raise
        if identity.tokens_required and identity.role != "tso":
            raise InputError(
                "PQFLEX_TSO_TOKEN holds a DSO's token, which could read and change the grids: "
                "give the gateway one from `pqflex token --role tso`"
            )
        return identity

    def _report(self, address: int | None, fault: Exception | None) -> None:
        """Log how a grid fares, or without an address the service, whenever that changes."""
        reason = None if fault is None else str(fault) or repr(fault)
        if address in self._reported and self._reported[address] == reason:
            return
        self._reported[address] = reason
        subject, about = ("service", {}) if address is None else ("grid", {"grid": self._grids[address]})
        if fault is None:
            log(f"{subject} available", traceback=False, **about)
        else:
            log(f"{subject} not available", logging.WARNING, traceback=False, reason=reason, **about)
