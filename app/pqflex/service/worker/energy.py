"""Stored energy in a series: each step's job needs what the plan of all steps leaves its batteries."""

from pydantic_core import from_json, to_json

from pqflex.model import Case, InputError, State, validate
from pqflex.service.common.child import Child
from pqflex.service.store import Store, parsed
from pqflex.service.store.records import Job


class EnergyPlans:
    """A series' steps come one after another, so the last plan is kept. It is never stored."""

    def __init__(self, store: Store, child: Child, timeout_s: float) -> None:
        self._store, self._child, self._timeout_s = store, child, timeout_s
        self._series: object = None
        self._offers: list[bytes] = []

    async def inputs_of(self, job: Job) -> dict[str, bytes]:
        """The job's inputs and, for a step with `carry_energy`, its batteries' `offers`."""
        inputs = job.inputs
        if job.step is None or "grid" not in inputs or not parsed.settings(inputs["settings"]).carry_energy:
            return inputs
        series = job.grid, job.revision, inputs.get("request_id"), inputs["grid"]
        if series != self._series:
            states = await self._store.series_states(job.grid)
            self._offers = await self._child.call(_plan, inputs["grid"], states, timeout_s=self._timeout_s)
            self._series = series
        if job.step >= len(self._offers):
            raise InputError("the series has been replaced meanwhile")
        return inputs | {"offers": self._offers[job.step]}


def with_stored_energy(case: Case, inputs: dict[str, bytes]) -> Case:
    """Runs in the compute process."""
    from pqflex.studies.energy import Offer, with_offers

    offers = {battery: Offer(*offer) for battery, offer in from_json(inputs.get("offers", b"{}")).items()}
    return case.model_copy(update={"state": with_offers(case.state, offers)})


def _plan(grid: bytes, states: list[bytes]) -> list[bytes]:
    from pqflex.studies.energy import EnergyPlan

    plan = EnergyPlan(parsed.grid(grid), (validate(State, from_json(state)) for state in states))
    return [to_json(plan[step]) for step in range(len(plan))]
