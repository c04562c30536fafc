"""One lane of a worker: it takes a job's inputs to a compute process, and stores the outcome."""

import asyncio
import logging
import time
from contextlib import suppress
from typing import Any

from pydantic_core import to_json
from redis import RedisError

from pqflex.model import InputError
from pqflex.service import compute
from pqflex.service.child import Child, ChildDiedError, ChildFailedError
from pqflex.service.config import Config
from pqflex.service.logs import log
from pqflex.service.observations import job_observations
from pqflex.service.schemas import Failure, problem_items, summary
from pqflex.service.store import Store
from pqflex.service.store.records import Fields

_MAX_DELIVERIES = 5
_WATCH_S = 1


class StoppingError(Exception):
    """The worker is shutting down: the job goes back to the queue."""


class Lane:
    def __init__(self, name: str, store: Store, config: Config) -> None:
        self.name = name
        self.child = Child(compute.warm_up_in_background if name == "bulk" else compute.warm_up)
        self._store = store
        self._config = config
        self.consuming = False
        self.stopping = False

    def stop(self) -> None:
        self.stopping = True
        self.child.kill()

    async def run(self, key: str, job: str, grid_id: str, delivery: int) -> None:
        inputs = await self._store.job_inputs(key, grid_id)
        if inputs.get("job") != job.encode():
            return
        kind, revision = inputs["kind"].decode(), int(inputs.get("revision", 0))
        about: dict[str, Any] = {"kind": kind, "grid": grid_id, "revision": revision, "lane": self.name}
        about["request_id"] = inputs.get("request_id", b"").decode()
        wait_s = max(0.0, time.time() - int(inputs["queued_ms"]) / 1000)
        log("job started", logging.DEBUG, **about)
        started = time.perf_counter()
        outcome = await self._while_wanted(inputs, revision, delivery)
        compute_s = time.perf_counter() - started
        failure = outcome if isinstance(outcome, Failure) else None
        stored = outcome is not None and await self._store.finish(
            key,
            job,
            grid_id,
            {"failure": to_json(outcome)} if isinstance(outcome, Failure) else outcome,
            revision=revision,
            history=self._config.history,
            metrics=job_observations(kind, self.name, wait_s, compute_s, failure),
        )
        about |= {"wait_ms": round(wait_s * 1000, 1), "compute_ms": round(compute_s * 1000, 1)}
        if stored and failure:
            log("job failed", logging.WARNING, cause=failure.cause, detail=failure.detail, **about)
        else:
            log("job finished" if stored else "job cancelled", **about)

    async def _while_wanted(
        self, inputs: compute.Inputs, revision: int, delivery: int
    ) -> Fields | Failure | None:
        """Compute, but give up on a job that is cancelled meanwhile, which frees the lane."""
        if delivery > _MAX_DELIVERIES:
            detail = f"{_MAX_DELIVERIES} workers were lost while computing it: is there enough memory?"
            return Failure(revision=revision, cause="crash", detail=detail)
        work = asyncio.create_task(self._compute(inputs, revision))
        while not (await asyncio.wait([work], timeout=_WATCH_S))[0]:
            if self.stopping:
                work.cancel()
                raise StoppingError
            with suppress(RedisError):
                if not await self._store.redis.exists(inputs["job_task"]):
                    work.cancel()
                    return None
        return work.result()

    async def _compute(self, inputs: compute.Inputs, revision: int) -> Fields | Failure:
        limit_s = self._config.job_timeout_s
        for _ in range(2):  # A process that was killed from outside gets a second chance.
            if self.stopping:
                raise StoppingError
            try:
                return await self.child.call(compute.run, inputs, timeout_s=limit_s)
            except InputError as error:
                items = problem_items(error.faults)
                return Failure(revision=revision, cause="input", detail=summary(error.faults), errors=items)
            except TimeoutError:
                detail = f"the computation ran past its time limit of {limit_s:g} s (PQFLEX_JOB_TIMEOUT_S)"
                return Failure(revision=revision, cause="timeout", detail=detail)
            except ChildFailedError as error:
                log("the computation raised an error", logging.ERROR, error=str(error))
                detail = f"the computation failed: {str(error).strip().splitlines()[-1]}"
                return Failure(revision=revision, cause="crash", detail=detail)
            except ChildDiedError:
                continue
        if self.stopping:
            raise StoppingError
        return Failure(revision=revision, cause="crash", detail="the compute process died: out of memory?")
