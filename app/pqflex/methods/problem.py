"""A network and its units, prepared once for a state. Every question is a loop over `Problem.solve`."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from pqflex.compiled.jit import Bools, Complexes, Floats, Ints
from pqflex.ders.capability import Capabilities, allows, polygons_of, unit_circle
from pqflex.geometry.convex import farthest_points, nearest_points, radii
from pqflex.methods.accuracy import PULL_INS, Accuracy
from pqflex.methods.iterates import Iterates, correct, new_iterates, widened
from pqflex.methods.objective import Objective
from pqflex.methods.working_set import WorkingSet
from pqflex.model.region import Limit
from pqflex.network.interface import Network
from pqflex.network.limits import TOLERANCE

MOST_CHECKS = 4  # times that a point is solved again because a further outage breaks it


class Solution(NamedTuple):
    """A row for each of the objective's points. Where one is not certified, the rest is the last attempt."""

    values: Floats  # of the objective; minus infinity where it is not certified
    imports: Complexes
    dispatches: Complexes
    multipliers: Complexes  # by row of the working set. The first is minus the boundary's normal

    @property
    def certified(self) -> Bools:
        return self.values > -np.inf

    def only(self, chosen: Bools | Ints | slice) -> "Solution":
        return Solution(
            self.values[chosen], self.imports[chosen], self.dispatches[chosen], self.multipliers[chosen]
        )


def joined(first: Solution, second: Solution) -> Solution:
    columns = max(first.multipliers.shape[1], second.multipliers.shape[1])
    parts = ((*own[:3], widened(own.multipliers, columns, 0)) for own in (first, second))
    return Solution(*map(np.concatenate, zip(*parts, strict=True)))


def replaced(solution: Solution, points: Ints, others: Solution) -> Solution:
    order = np.arange(len(solution.values))
    order[points] = len(order) + np.arange(len(points))
    return joined(solution, others).only(order)


class Problem:
    """docs/method.md, eq. 7."""

    def __init__(
        self, network: Network, units: Capabilities, present: Complexes, segments: int, accuracy: Accuracy
    ) -> None:
        self.network, self.units, self.present, self.accuracy = network, units, present, accuracy
        self.polygons = polygons_of(units, segments)
        self.sizes = radii(self.polygons)
        self.rows = WorkingSet(network.linear())
        self._first: Complexes | None = None
        self._inner: Solution | None = None
        self._known_to_flow = self.within_units(present[None, :])[0]

    def solve(self, objective: Objective, start: Complexes, multipliers: Complexes | None = None) -> Solution:
        """Certified dispatches, from those in `start`, which the units must allow."""
        found = self._solve_from(objective, start, multipliers)
        if self._first is None and (certified := found.certified).any():
            self._first = found.dispatches[certified]
        if -np.inf not in found.values.tolist() or (inner := self.inner) is None:
            return found
        # A start far outside can lead to a dead end. From a safe one, there is always an answer.
        failed = np.flatnonzero(~found.certified)
        return replaced(
            found,
            failed,
            self._solve_from(
                objective.only(failed), self.within_units(inner.dispatches).repeat(len(failed), axis=0)
            ),
        )

    def _solve_from(
        self, objective: Objective, start: Complexes, multipliers: Complexes | None = None
    ) -> Solution:
        iterates = new_iterates(objective, start, self._known_to_flow, self.accuracy, multipliers)
        points = np.arange(len(start))
        for _ in range(MOST_CHECKS):
            iterates, complete = self._corrected_sweep(objective, iterates, points)
            if complete or not len(points := self._failing_elsewhere(iterates, points)):
                break
        return Solution(iterates.best_value, iterates.best_import, iterates.best, iterates.multipliers)

    @property
    def inner(self) -> Solution | None:
        """One safe point: the mean of the first answers, or else the present dispatch, or any."""
        if self._inner is None and self._first is not None:
            tried = self.check(np.stack([self._first.mean(axis=0), self._known_to_flow, self._first[0]]))
            self._inner = tried.only(np.flatnonzero(tried.certified)[:1])
        return self._inner or (self.at_present if self.at_present.certified[0] else None)

    def _corrected_sweep(
        self, objective: Objective, iterates: Iterates, points: Ints
    ) -> tuple[Iterates, bool]:
        """Optimise on the linear sweep, with each limit corrected by the AC power flow (eq. 8)."""
        for round_ in range(self.accuracy.corrections + PULL_INS):
            flows = self.network.flows(iterates.dispatch[points], self.rows.constraints)
            self.rows.add(flows.near)
            iterates, points = correct(self, self.accuracy, objective, iterates, points, flows, round_)
            if not len(points):
                break
        return iterates, flows.complete

    def _failing_elsewhere(self, iterates: Iterates, points: Ints) -> Ints:
        """Most outages never matter, so only the answers are run in them all. Those that fail are reopened."""
        points = points[iterates.best_value[points] > -np.inf]
        if not len(points):
            return points
        flows = self.network.flows(iterates.best[points])
        failing = points[~(flows.excess <= TOLERANCE)]
        self.rows.add(flows.near if len(failing) else flows.near[:0])
        iterates.dispatch[failing], iterates.best_value[failing] = iterates.best[failing], -np.inf
        iterates.step[failing] = self.accuracy.step
        return failing

    @cached_property
    def at_present(self) -> Solution:
        """The present dispatch, as it is."""
        found = self.check(self.present[None, :])
        return found if allows(self.units, self.present) else found._replace(values=np.full(1, -np.inf))

    def check(self, dispatches: Complexes) -> Solution:
        """The dispatches as they are."""
        flows = self.network.flows(dispatches)
        values = np.where(flows.excess <= TOLERANCE, 0.0, -np.inf)
        return Solution(values, flows.imports, dispatches, np.zeros((len(dispatches), 1), complex))

    def conflict(self, failed: Solution) -> list[Limit]:
        """The limits that kept these points from being certified: those whose multipliers grew the most."""
        rows = len(self.rows.constraints)
        multipliers = np.abs(failed.multipliers[:, 1 : rows + 1])
        prices = multipliers * self.rows.rows.steepest[1 : multipliers.shape[1] + 1]
        pressing = (prices > 0.01 * prices.max(axis=1, keepdims=True, initial=0)).mean(axis=0) >= 0.5
        return self.network.names(self.rows.constraints[np.flatnonzero(pressing)].tolist())

    def within_units(self, dispatches: Complexes) -> Complexes:
        return nearest_points(self.polygons, dispatches)

    def unconstrained(self, directions: Complexes) -> Complexes:
        """The dispatches that would take the import farthest in these directions, if the grid had no limits."""
        return farthest_points(self.polygons, -directions)
