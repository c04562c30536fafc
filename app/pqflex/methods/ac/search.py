"""Batches of certified AC solves, with a second attempt for those that fail."""

from functools import partial
from typing import NamedTuple

import numpy as np

from pqflex.compiled.jit import Bools, Complexes, Floats, Ints
from pqflex.compiled.parallel import in_parallel
from pqflex.ders.capability import Capabilities
from pqflex.methods.ac.guarding import Guard
from pqflex.methods.ac.guards import Guards, no_guards
from pqflex.methods.ac.program import ac_problem
from pqflex.methods.ac.solver import CERTIFIED, MISSING_ROW, Aims, Solutions, Starts, solve_some
from pqflex.network.certificate import Certificate

WARM, FRESH = 0.02, 1.0
LIGHT_DAMPING, HEAVY_DAMPING = 0.1, 2.0
TARGET_STIFFNESS, TARGET_GAP = 1e5, 1e-6  # for a problem of size 1
SETTLED = 2e-5  # the same: under conditions, no solve is repeated for a smaller gain
MANY_LOOPS = 200
NO_GUARDS = no_guards()


class Fineness(NamedTuple):
    first_gap: float  # of the units' total size
    bulge: float  # how much an edge may leave out, as a share of the region's size
    dent: float  # how far its midpoint may lie outside
    noted: float  # a shallower dent that a solve has found gets a vertex from this depth on
    dip: float  # of the region's length: a dent that an end's normal hints at is searched for
    shortest: float  # of the region's length: an edge this short lies near its certified ends
    rounds: int  # of pushing edges out; after them, only dents are searched for
    cushion: float  # under conditions: how far inside its limits a solve aims, over the least that will do
    directions: int = 12  # of the first solves


FINE = Fineness(1e-4, 1e-3, 1e-4, 1e-4, 5e-4, 5e-4, 12, 1.0)
# Under conditions, solves end a little farther inside. In a large mesh, each takes long.
GUARDED = Fineness(2e-4, 2e-3, 3e-4, 3e-4, 1e-3, 1e-3, 12, 2.0)
COARSE = Fineness(4e-3, 3e-2, 2e-3, 2e-4, 6e-3, 1e-2, 2, 5.0)
COARSER = COARSE._replace(first_gap=6e-3, bulge=5e-2, dent=3e-3, dip=1.2e-2, directions=8)


class Search:
    def __init__(
        self, certificate: Certificate, units: Capabilities, fineness: Fineness | None = None
    ) -> None:
        few_loops = len(certificate.intact.circuit.tree.loop_weight) <= MANY_LOOPS
        self._finest = FINE if certificate.plain and few_loops else GUARDED
        self.fineness = fineness or self._finest
        self.point, self.certificate, self.units = certificate.point, certificate, units
        self._screened = certificate.plain  # screening knows only the grid as it stands
        self.problem = ac_problem(certificate, units, self._screened)
        self.guard = None if certificate.plain else Guard(self.problem, certificate, self.fineness.cushion)

    def refine(self) -> bool:
        """A coarse edge could cut across a thin, curved region. False if the search was fine already."""
        was_coarse, self.fineness = self.fineness != self._finest, self._finest
        return was_coarse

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
        return self._solve(aims, near)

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
        verdict = self.certificate.check(dispatches)
        return verdict.imports, verdict.safe(leeway)

    def _solve(self, aims: Aims, near: tuple[Complexes, Floats] | None) -> Solutions:
        if self.guard is None:
            return self._solve_twice(aims, NO_GUARDS, near)

        def attempt(which: Ints, guards: Guards, start: tuple[Complexes, Floats] | None) -> Solutions:
            return self._solve_twice(_some_of(aims, which), guards, start)

        return self.guard.solve(
            attempt, len(aims.direction), near, max(aims.gap, SETTLED * self.problem.size)
        )

    def _solve_twice(self, aims: Aims, guards: Guards, near: tuple[Complexes, Floats] | None) -> Solutions:
        starts = (
            Starts(*near, WARM, LIGHT_DAMPING) if near else self._fresh(len(aims.direction), LIGHT_DAMPING)
        )
        found = self._attempt(aims, starts, guards)
        if self._screened and (found.status == MISSING_ROW).any():
            self.problem, self._screened = ac_problem(self.certificate, self.units, screened=False), False
            return self._solve_twice(aims, guards, None)
        failed = np.flatnonzero(found.status != CERTIFIED)
        if len(failed):
            guards = Guards._make(part[failed] for part in guards) if self.guard else guards
            again = self._attempt(_some_of(aims, failed), self._fresh(len(failed), HEAVY_DAMPING), guards)
            for part, retried in zip(found, again, strict=True):
                part[failed] = retried
        return found

    def _fresh(self, count: int, damping: float) -> Starts:
        dual = np.zeros((count, len(self.problem.program.rows.value)))
        return Starts(np.tile(self.problem.centre, (count, 1)), dual, FRESH, damping)

    def _attempt(self, aims: Aims, starts: Starts, guards: Guards) -> Solutions:
        count = len(aims.direction)
        found = Solutions(
            np.empty(count, np.int64),
            np.empty(count, complex),
            np.empty(count, complex),
            np.empty_like(starts.dispatch),
            np.empty_like(starts.dual),
        )
        size = len(self.problem.load) + starts.dual.shape[1]
        in_parallel(partial(solve_some, self.problem, aims, starts, guards, found), count, size)
        return found


def _some_of(aims: Aims, which: Ints) -> Aims:
    return aims._replace(
        direction=aims.direction[which], target=aims.target[which], sideways=aims.sideways[which]
    )
