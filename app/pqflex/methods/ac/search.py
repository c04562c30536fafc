"""Batches of certified AC solves, with a second attempt for those that fail."""

from functools import partial

import numpy as np

from pqflex.compiled.jit import Bools, Complexes, Floats
from pqflex.compiled.parallel import in_parallel
from pqflex.ders.capability import Capabilities
from pqflex.methods.ac.program import ac_problem
from pqflex.methods.ac.solver import (
    CERTIFIED,
    LOADING_TOLERANCE,
    MISSING_ROW,
    VOLTAGE_TOLERANCE_PU,
    Aims,
    Solutions,
    Starts,
    solve_some,
)
from pqflex.network import OperatingPoint
from pqflex.network.powerflow import replay

WARM, FRESH = 0.02, 1.0
LIGHT_DAMPING, HEAVY_DAMPING = 0.1, 2.0
TARGET_STIFFNESS, TARGET_GAP = 1e5, 1e-6  # for a problem of size 1


class Search:
    def __init__(self, point: OperatingPoint, units: Capabilities) -> None:
        self.point, self.units = point, units
        self.problem = ac_problem(point, units, screened=True)
        self._screened = True

    def farthest(
        self,
        directions: Complexes,
        through: Complexes,
        sideways: Floats,
        gap: float,
        near: tuple[Complexes, Floats] | None,
    ) -> Solutions:
        """The farthest import in each direction, held by springs to the lines through the given points.

        `near` holds a dispatch and its duals for each to start from.
        """
        aims = Aims(directions, through, sideways, 0.0, 0.0, self.problem.centre, gap)
        if near is None or near[1].shape[1] != len(self.problem.program.rows.value):
            return self._solve(aims, None)
        return self._solve(aims, Starts(*near, WARM, LIGHT_DAMPING))

    def reach(
        self, target: complex, rest: Complexes, eagerness: float = 1.0
    ) -> tuple[complex, Complexes] | None:
        """A certified import near the target, and the dispatch for it that is nearest to `rest`."""
        size, reluctance = self.problem.size, 1 / self.problem.program.block_size.max() / eagerness
        stiffness, gap = TARGET_STIFFNESS / size, TARGET_GAP * size
        aims = Aims(np.zeros(1, complex), np.array([target]), np.zeros(1), stiffness, reluctance, rest, gap)
        found = self._solve(aims, None)
        return (found.imports[0], found.dispatch[0]) if found.status[0] == CERTIFIED else None

    def check(self, dispatches: Complexes, leeway: float = 1.0) -> tuple[Complexes, Bools]:
        """Each dispatch's import, and whether it keeps the grid's limits to `leeway` times the tolerances."""
        imports, voltage_pu, loading = replay(
            self.problem.circuit, self.point.load, self.point.voltage, dispatches
        )
        return imports, (voltage_pu <= leeway * VOLTAGE_TOLERANCE_PU) & (
            loading <= leeway * LOADING_TOLERANCE
        )

    def _solve(self, aims: Aims, starts: Starts | None) -> Solutions:
        found = self._attempt(aims, starts or self._fresh(len(aims.direction), LIGHT_DAMPING))
        if self._screened and (found.status == MISSING_ROW).any():
            self.problem, self._screened = ac_problem(self.point, self.units, screened=False), False
            return self._solve(aims, None)
        failed = np.flatnonzero(found.status != CERTIFIED)
        if len(failed):
            again = aims._replace(
                direction=aims.direction[failed], target=aims.target[failed], sideways=aims.sideways[failed]
            )
            for part, retried in zip(
                found, self._attempt(again, self._fresh(len(failed), HEAVY_DAMPING)), strict=True
            ):
                part[failed] = retried
        return found

    def _fresh(self, count: int, damping: float) -> Starts:
        dual = np.zeros((count, len(self.problem.program.rows.value)))
        return Starts(np.tile(self.problem.centre, (count, 1)), dual, FRESH, damping)

    def _attempt(self, aims: Aims, starts: Starts) -> Solutions:
        count = len(aims.direction)
        found = Solutions(
            np.empty(count, np.int64),
            np.empty(count, complex),
            np.empty(count, complex),
            np.empty_like(starts.dispatch),
            np.empty_like(starts.dual),
        )
        size = len(self.problem.load) + starts.dual.shape[1]
        in_parallel(partial(solve_some, self.problem, aims, starts, found), count, size)
        return found
