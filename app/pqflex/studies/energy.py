"""Stored energy along a series: what each battery can offer in one step without spoiling the plan.

Moving a battery in one step shifts its energy at all later times by the same amount. So the step may draw
as much more as the lowest later energy lies above the minimum, and store as much more as the highest lies
below the maximum: one pass forwards for the energies, and one backwards for their extremes.
"""

from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pqflex.ders.caps import NO_ENERGY_LIMITS, NO_STATE_OF_CHARGE
from pqflex.ders.planned import PlannedState
from pqflex.formats.tables.spool import Spool
from pqflex.model import Grid, InputError, State
from pqflex.model.wording import show

LONE_STEP = timedelta(minutes=15)
PLAN_BREAKS = "The planned set-points take some batteries past their energy limits in this step"
PLAN_BROKE = (
    "The plan took some batteries past their energy limits earlier, and they are taken to have stopped there"
)
_ROUNDING = 1e-9  # of a battery's capacity
_NO_LIMIT_MW = 1e12

Floats = NDArray[np.float64]


class Offer(NamedTuple):
    """What a battery holds at the start of a step, and what it may inject throughout that step."""

    soc_percent: float | None
    lowest_mw: float
    highest_mw: float
    concern: str


Offers = dict[str, Offer]


class Breach(NamedTuple):
    """The first step in which the plan takes a battery past a limit."""

    step: int
    time: datetime
    battery: str
    energy_mwh: float
    limit: str
    limit_mwh: float

    def __str__(self) -> str:
        return (
            f"step {self.step} ({self.time.isoformat()}): the plan takes battery {show(self.battery)} to "
            f"{self.energy_mwh:.6g} MWh, past its {self.limit} of {self.limit_mwh:g}"
        )


class EnergyPlan:
    """The `Offers` of each step, by its index. Where the plan passes a limit, the battery stops there."""

    def __init__(self, grid: Grid, states: Iterable[State]) -> None:
        batteries = [der for der in grid.ders if der.kind == "battery"]
        stores = [der for der in batteries if der.energy_max_mwh is not None]
        self._unlimited = [der.id for der in batteries if der.energy_max_mwh is None and der.controllable]
        self._ids = [der.id for der in stores]
        self._least = np.array([der.energy_min_mwh for der in stores], float)
        self._most = np.array([der.energy_max_mwh for der in stores], float)
        self._charging = np.array([der.charge_efficiency for der in stores], float)
        self._discharging = np.array([der.discharge_efficiency for der in stores], float)
        self._breaches: dict[str, Breach] = {}
        self._energies = Spool(1 + 2 * len(stores))  # hours, and MWh before and after; NaN where unknown
        self._extremes = Spool(2 * len(stores))  # of the energy after this step and later, last step first
        self._follow(states)
        self._look_ahead()

    @property
    def breaches(self) -> list[Breach]:
        return list(self._breaches.values())

    def __len__(self) -> int:
        return len(self._energies)

    def __getitem__(self, step: int) -> Offers:
        hours, before, after = self._step(step)
        lowest, highest = np.array(self._extremes[len(self) - 1 - step]).reshape(2, -1)
        least_drawn = before - after - np.maximum(self._most - highest, 0)
        most_drawn = before - after + np.maximum(lowest - self._least, 0)
        soc_percent = np.minimum(100 * before / np.where(self._most > 0, self._most, 1), 100)
        numbers = np.column_stack([soc_percent, self._mw(least_drawn, hours), self._mw(most_drawn, hours)])
        offers = dict.fromkeys(self._unlimited, Offer(None, -_NO_LIMIT_MW, _NO_LIMIT_MW, NO_ENERGY_LIMITS))
        for battery, (soc, low, high) in zip(self._ids, numbers.tolist(), strict=True):
            unknown = Offer(None, 0.0, 0.0, NO_STATE_OF_CHARGE)
            offers[battery] = (
                unknown if np.isnan(soc) else Offer(soc, low, high, self._concern(battery, step))
            )
        return offers

    def _follow(self, states: Iterable[State]) -> None:
        before = np.full(len(self._ids), np.nan)
        for step, (state, hours) in enumerate(_with_hours(states)):
            p_mw, soc_percent = self._planned(state)
            before = np.where(np.isnan(before), self._most * soc_percent / 100, before)
            wanted = before - hours * np.where(p_mw > 0, p_mw / self._discharging, p_mw * self._charging)
            after = np.clip(wanted, np.minimum(self._least, before), self._most)
            for place in np.flatnonzero(np.abs(wanted - after) > _ROUNDING * self._most):
                self._note_breach(step, state.time, int(place), float(wanted[place]))
            self._energies.append([hours, *before.tolist(), *after.tolist()])
            before = after

    def _look_ahead(self) -> None:
        lowest = highest = np.full(len(self._ids), np.nan)
        for step in reversed(range(len(self))):
            after = self._step(step)[2]
            lowest, highest = np.fmin(lowest, after), np.fmax(highest, after)
            self._extremes.append([*lowest.tolist(), *highest.tolist()])

    def _planned(self, state: State) -> tuple[Floats, Floats]:
        running = {der.id: der for der in state.ders if state.in_service.get(der.id, True)}
        ders = [running.get(battery) for battery in self._ids]
        p_mw = [der.p_mw if der else 0.0 for der in ders]
        return np.array(p_mw, float), np.array([der.soc_percent if der else None for der in ders], float)

    def _step(self, step: int) -> tuple[float, Floats, Floats]:
        row = self._energies[step]
        before, after = np.array(row[1:]).reshape(2, -1)
        return row[0], before, after

    def _mw(self, drawn_mwh: Floats, hours: float) -> Floats:
        efficiency: Floats = np.where(drawn_mwh > 0, self._discharging, 1 / self._charging)
        return efficiency * drawn_mwh / hours

    def _note_breach(self, step: int, time: datetime, place: int, mwh: float) -> None:
        battery, least, most = self._ids[place], float(self._least[place]), float(self._most[place])
        limit = ("energy_max_mwh", most) if mwh > most else ("energy_min_mwh", least)
        self._breaches.setdefault(battery, Breach(step, time, battery, mwh, *limit))

    def _concern(self, battery: str, step: int) -> str:
        breach = self._breaches.get(battery)
        if breach is None or step < breach.step:
            return ""
        return PLAN_BREAKS if step == breach.step else PLAN_BROKE


def with_offers(state: State, offers: Offers) -> State:
    """The state, with its batteries at the carried charge and held to what they may offer."""
    if not offers:
        return state
    ders = [
        PlannedState.model_construct(**vars(der) | offers[der.id]._asdict())
        if der.id in offers and state.in_service.get(der.id, True)
        else der
        for der in state.ders
    ]
    return state.model_copy(update={"ders": ders})


def _with_hours(states: Iterable[State]) -> Iterator[tuple[State, float]]:
    """A step lasts until the next one, and the last as long as the one before it."""
    last, length = None, LONE_STEP.total_seconds()
    for step, state in enumerate(states):
        if "time" not in state.model_fields_set:
            raise InputError(f"step {step}: with carry_energy, its state needs a time")
        if last is not None:
            length = state.time.timestamp() - last.time.timestamp()  # not the wall clock's difference
            if length <= 0:
                raise InputError(
                    f"step {step}: time {state.time.isoformat()} is not after {last.time.isoformat()}: "
                    "with carry_energy, steps must be in order"
                )
            yield last, length / 3600
        last = state
    if last is not None:
        yield last, length / 3600
