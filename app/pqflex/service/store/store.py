"""Reads are plain Redis commands; every write is one call of `store.lua`."""

import hashlib
import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from importlib.resources import files
from itertools import chain
from typing import Any
from uuid import uuid4

import redis
from redis.asyncio import Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from pqflex.service.common.limits import MAX_VARIANTS, VARIANT_LIFE_S
from pqflex.service.schemas import Settings
from pqflex.service.store import errors, keys
from pqflex.service.store.lanes import LANES, fast_buses
from pqflex.service.store.records import (
    Fields,
    Job,
    Result,
    TimedInput,
    from_ms,
    read_failure,
    read_head,
    to_ms,
    unpack_history,
)

FORMAT = b"1"
_INPUT_STATUS = ("revision", "grid_revision", "state_ms", "max_age_s")


@dataclass(frozen=True)
class Quota:
    """Whose job it is, and how many that caller may have open."""

    caller: str
    max_jobs: int


def settings_fields(settings: Settings) -> Fields:
    return {
        "settings": settings.model_dump_json(),
        "max_age_s": settings.max_age_s,
        "fast_buses": fast_buses(settings),
    }


class Store:
    def __init__(self, url: str, wait_replicas: int = 0) -> None:
        # Short timeouts and no retries: a caller is better served by a quick 503.
        self.redis: Any = Redis.from_url(
            url, socket_connect_timeout=1, socket_timeout=2, retry=Retry(NoBackoff(), 0), max_connections=2048
        )
        self._script = self.redis.register_script((files(__package__) / "store.lua").read_text("utf-8"))

    async def close(self) -> None:
        await self.redis.aclose()

    async def check_format(self) -> None:
        found = await self.redis.get(keys.FORMAT)
        if found not in (None, FORMAT):
            raise errors.FormatError(found.decode(errors="replace"))

    async def check_ready(self) -> None:
        await self.check_format()

    async def open_jobs(self) -> dict[str, int]:
        """Those waiting or running, by lane."""
        return {
            lane: await self.redis.zcard(keys.queue(lane)) + await self.redis.zcard(keys.leases(lane))
            for lane in LANES
        }

    async def risky_settings(self) -> dict[str, str]:
        """The server's settings under which an acknowledged write can be lost."""
        safe = {"appendonly": "yes", "appendfsync": "always", "maxmemory-policy": "noeviction"}
        found = await self.redis.config_get(*safe)
        return {name: found[name] for name, value in safe.items() if found.get(name, value) != value}

    async def _call(self, operation: str, values: Fields | Iterable[bytes] = (), **args: object) -> list[Any]:
        flat = chain.from_iterable(values.items()) if isinstance(values, dict) else values
        given = json.dumps({name: value for name, value in args.items() if value is not None})
        reply: list[Any] = await self._script(args=[operation, given, *flat])
        match reply[0]:
            case b"missing":
                raise errors.UnknownGridError(args["id"])
            case b"replaced":
                raise errors.GridReplacedError
            case b"older":
                raise errors.OlderInputError(str(args["timed"]), from_ms(int(reply[1])))
            case b"busy":
                raise errors.TooManyJobsError
            case b"format":
                raise errors.FormatError(reply[1].decode(errors="replace"))
        return reply

    # Inputs

    async def put_grid(self, grid_id: str, grid: bytes, buses: int, request_id: str) -> tuple[int, bool]:
        """Returns the revision, and whether the id is new."""
        fields: Fields = {"kind": "published", "grid": grid, "buses": buses}
        outcome, revision = await self._call(
            "put_grid",
            fields,
            id=grid_id,
            digest=hashlib.sha256(grid).hexdigest(),
            defaults=settings_fields(Settings()),
            request_id=request_id,
        )
        return revision, outcome == b"created"

    async def put_input(
        self,
        grid_id: str,
        fields: Fields,
        request_id: str,
        *,
        checked_against: int | None = None,
        state_ms: int | None = None,
        remove: str | None = None,
    ) -> int:
        """Store a state, forecast or settings. A `state_ms` before the stored state's is refused."""
        reply = await self._call(
            "put_input",
            fields,
            id=grid_id,
            request_id=request_id,
            checked_against=checked_against,
            timed="state" if "state" in fields else None,
            time_ms=fields.get("state_ms"),
            dated=state_ms is not None,
            remove=remove,
        )
        return int(reply[1])

    async def put_timed(
        self, grid_id: str, timed: TimedInput, request_id: str, *, checked_against: int
    ) -> int:
        """Store a state or a forecast, unless it is older than the stored one."""
        fields: Fields = {timed.part: timed.json}
        if timed.part == "state":
            fields["notices"] = json.dumps(timed.notices)
        reply = await self._call(
            "put_input",
            fields,
            id=grid_id,
            request_id=request_id,
            checked_against=checked_against,
            timed=timed.part,
            time_ms=to_ms(timed.time),
            dated=timed.dated,
        )
        return int(reply[1])

    async def delete_grid(self, grid_id: str) -> None:
        await self._call("delete_grid", id=grid_id)

    async def inputs(self, grid_id: str, *fields: str) -> list[Any]:
        """Fields of a grid's hash, None where unset."""
        revision, *values = await self.redis.hmget(keys.grid(grid_id), "revision", *fields)
        if revision is None:
            raise errors.UnknownGridError(grid_id)
        return list(values)

    async def grid_ids(self) -> list[str]:
        return sorted(member.decode() for member in await self.redis.smembers(keys.GRIDS))

    # Regions

    async def published(self, grid_id: str, form: str, detail: bool) -> Result:
        """The published region in one round trip: this is the path of every poll."""
        wanted = ("head", "failure", form, "detail") if detail else ("head", "failure", form)
        values = await self.redis.execute_command("HMGET", keys.grid(grid_id), *_INPUT_STATUS, *wanted)
        return _result(grid_id, *values)

    async def status(self, grid_id: str) -> Result:
        """The published result without its body."""
        return _result(
            grid_id, *await self.redis.hmget(keys.grid(grid_id), *_INPUT_STATUS, "head", "failure")
        )

    async def statuses(self, grid_ids: Sequence[str]) -> list[tuple[Result, bool]]:
        """Each grid's published result without its body, and whether it has a series."""
        pipe = self.redis.pipeline(transaction=False)
        for grid_id in grid_ids:
            pipe.hmget(keys.grid(grid_id), *_INPUT_STATUS, "head", "failure").exists(keys.series(grid_id))
        replies = await pipe.execute()
        rows = zip(grid_ids, replies[::2], replies[1::2], strict=True)
        return [(_result(grid_id, *values), bool(series)) for grid_id, values, series in rows if values[0]]

    async def want_variant(self, grid_id: str, key: str, fields: Fields, buses: int, quota: Quota) -> None:
        """See to it that the newest input is computed with other options. `buses` is their `fast_buses`."""
        await self._call(
            "want_variant",
            {"kind": "variant", **fields},
            id=grid_id,
            key=key,
            fast_buses=buses,
            lane=None if buses else "bulk",
            keep=MAX_VARIANTS,
            life_s=VARIANT_LIFE_S,
            **vars(quota),
        )

    async def variant(self, grid_id: str, key: str, form: str, detail: bool) -> Result:
        pipe = self.redis.pipeline().hmget(keys.grid(grid_id), *_INPUT_STATUS, "failure")
        (*status, failure), values = await pipe.hmget(key, "head", "failure", form, "detail").execute()
        result = _result(grid_id, *status, *(values if detail else values[:3]))
        result.overtaken = bool(failure and read_failure(failure).revision > result.finished)
        return result

    # History

    async def history(
        self, grid_id: str, since: datetime | None, until: datetime | None, limit: int
    ) -> list[tuple[int, datetime]]:
        """Revisions and when they were published, newest first."""
        await self.inputs(grid_id)
        newest, oldest = (to_ms(until) if until else "+inf"), (to_ms(since) if since else "-inf")
        rows = await self.redis.zrevrangebyscore(
            keys.history_times(grid_id), newest, oldest, 0, limit, withscores=True
        )
        return [(int(revision), from_ms(ms)) for revision, ms in rows]

    async def past_region(
        self, grid_id: str, revision: int, at: datetime | None
    ) -> tuple[Result, datetime] | None:
        """A published region as it stood at a time (by default, when published), and that time."""
        await self.inputs(grid_id)
        pipe = self.redis.pipeline().hmget(keys.history(grid_id), revision, f"{revision}:superseded")
        (record, superseded_ms), ms = await pipe.zscore(keys.history_times(grid_id), revision).execute()
        if record is None:
            return None
        result = unpack_history(grid_id, record)
        result.overtaken = bool(at and superseded_ms and int(superseded_ms) <= to_ms(at))
        return result, at or from_ms(ms)

    # Series

    async def put_series(
        self, grid_id: str, steps: Iterable[tuple[bytes, bytes, bytes]], request_id: str, checked_against: int
    ) -> int:
        """Each step is its time, state and forecast (empty for none)."""
        values = chain.from_iterable(steps)
        reply = await self._call(
            "put_series", values, id=grid_id, request_id=request_id, checked_against=checked_against
        )
        return int(reply[1])

    async def delete_series(self, grid_id: str) -> bool:
        return bool((await self._call("delete_series", id=grid_id))[1])

    async def series(self, grid_id: str) -> list[tuple[str, Result]]:
        """Each step's time and result without its body, all of one series. Empty when there is none."""
        count = 0
        while True:
            pipe = self.redis.pipeline().exists(keys.grid(grid_id)).hget(keys.series(grid_id), "steps")
            for index in range(count):
                pipe.hmget(keys.step(grid_id, index), "time", "revision", "head", "failure")
            exists, steps, *rows = await pipe.execute()
            if not exists:
                raise errors.UnknownGridError(grid_id)
            if count == int(steps or 0):
                return [(time.decode(), _own_result(grid_id, *values)) for time, *values in rows]
            count = int(steps or 0)

    async def step(self, grid_id: str, index: int, form: str, detail: bool) -> Result | None:
        await self.inputs(grid_id)
        wanted = ("revision", "head", "failure", form, "detail")
        values = await self.redis.hmget(keys.step(grid_id, index), wanted if detail else wanted[:-1])
        return _own_result(grid_id, *values) if values[0] else None

    # Tasks: one request's work

    async def start_task(
        self, key: str, fields: Fields, quota: Quota, life_s: int, **placement: str | int | None
    ) -> None:
        """`placement` is a `lane`, or a grid's `id` and the `fast_buses` that choose one."""
        await self._call("start_task", fields, key=key, life_s=life_s, **vars(quota), **placement)

    async def task(self, key: str, grid_id: str, form: str, detail: bool) -> Result | None:
        """None until it is finished."""
        wanted = ("kind", "finished", "head", "failure", form, "detail")
        kind, *values = await self.redis.hmget(key, wanted if detail else wanted[:-1])
        if kind is None:
            raise redis.ConnectionError("Redis has lost the task")
        return _own_result(grid_id, *values) if values[0] else None

    async def drop_task(self, key: str) -> None:
        await self._call("drop_task", key=key)

    # For workers

    async def take(self, lane: str) -> Job | None:
        """Lease the lane's next job for a few seconds."""
        ticket = uuid4().hex
        outcome, *found = await self._call("take", lane=lane, ticket=ticket)
        if outcome != b"ok":
            return None
        key, waited_ms, deliveries, flat = found
        inputs = {name.decode(): value for name, value in zip(flat[::2], flat[1::2], strict=True)}
        return Job(key.decode(), ticket, max(0, waited_ms) / 1000, deliveries, inputs)

    async def renew(self, job: Job, give_back: bool = False) -> bool:
        """Extend the lease, or end it. False when the job is no longer this worker's."""
        reply = await self._call("renew", key=job.key, ticket=job.ticket, give_back=give_back)
        return bool(reply[0] == b"ok")

    async def finish(self, job: Job, fields: Fields, history: int, metrics: dict[str, float]) -> bool:
        """Store the result. False when the job is no longer this worker's."""
        reply = await self._call(
            "finish",
            fields,
            key=job.key,
            ticket=job.ticket,
            id=job.grid,
            revision=job.revision,
            failed="failure" in fields,
            history=history,
            metrics=metrics,
        )
        return bool(reply[0] == b"ok")

    async def requeue_lost_jobs(self) -> None:
        for grid_id in await self.grid_ids():
            await self._call("requeue", id=grid_id)


def _result(grid_id: str, *values: Any) -> Result:
    revision, grid_revision, state_ms, max_age_s, head, failure, *bodies = values
    if revision is None:
        raise errors.UnknownGridError(grid_id)
    return Result(
        grid_id,
        int(revision),
        int(grid_revision),
        state_ms is not None,
        float(max_age_s),
        head and read_head(head),
        bodies[0] if bodies else None,
        bodies[1] if len(bodies) > 1 else None,
        failure and read_failure(failure),
    )


def _own_result(grid_id: str, revision: bytes, *values: Any) -> Result:
    return _result(grid_id, revision, 0, b"", "inf", *values)
