"""Solve under regulators, outages and errors: what the certificate finds at one answer guards the next solve.

The solver knows only the intact grid, with each regulated bus in the middle of its band. Where a condition
differs little from that, as at a band's edge or under errors, the difference becomes a margin on the limit's
own row. After an outage, the limits that are near to breaking get rows of their own. Both are made anew at
each answer, until the certificate passes it and no limit is kept farther away than it must be.
"""

from collections.abc import Callable

import numpy as np

from pqflex.compiled.jit import Bools, Complexes, Floats, Ints
from pqflex.methods.ac.cuts import Watch, Watcher
from pqflex.methods.ac.guards import Guards
from pqflex.methods.ac.program import MOST_CUTS, Problem
from pqflex.methods.ac.solver import CERTIFIED, FAILED, Solutions
from pqflex.network.certificate import Certificate
from pqflex.network.powerflow import Excess
from pqflex.network.trials import INTACT, Trials

CUSHION = Excess(voltage_pu=2e-5, loading=2e-4)  # so that an answer that moves a little still holds
MOST_ROUNDS, PATIENT_ROUNDS = 10, 3
# A cut knows nothing of the losses after its outage, and a solve would go far to make use of that.
RELUCTANCE, STIFFENING = 0.04, 4.0
SETTLED_GAPS = 4.0
IN_CONFLICT = 0.02  # of the largest force

# Solves those of the aims that it is given the numbers of, from these dispatches and duals, or else afresh.
Attempt = Callable[[Ints, Guards, tuple[Complexes, Floats] | None], Solutions]


class Guard:
    """`conflict` holds the (outage, limit) pairs that pressed on the last solve that failed."""

    def __init__(self, problem: Problem, certificate: Certificate, cushion: float) -> None:
        """`cushion` scales how far inside each limit the solves aim."""
        self._problem, self._certificate, self._watcher = problem, certificate, Watcher(certificate)
        self._cushion = cushion * certificate.by_limit(CUSHION)
        circuit, curvature = (
            problem.condition.circuit,
            problem.program.rows.curvature[: len(problem.row_limit)],
        )
        self._radius, self._sign = 1 / np.abs(curvature), np.sign(curvature)
        # By limit: how much its row's left side moves for a unit of excess.
        self._per_excess = np.concatenate([np.ones(certificate.terminals), *[1 / circuit.vm_scale[1:]] * 2])
        self._per_excess[problem.terminals] = self._radius[: len(problem.terminals)]
        self.conflict: list[tuple[int, int]] = []

    def solve(
        self, attempt: Attempt, count: int, near: tuple[Complexes, Floats] | None, gap: float
    ) -> Solutions:
        certificate, problem = self._certificate, self._problem
        trials = certificate.run(near[0] if near else problem.centre[None, :])
        trials = trials if near else Trials._make(part.repeat(count, axis=0) for part in trials)
        unsettled, kept_off = np.arange(count), np.tile(self._cushion, (count, 1))
        watch, failures = Watch.nothing(count), np.zeros(count, np.int64)
        reluctance = np.full(count, RELUCTANCE if near and certificate.outages else 0.0)
        best: Solutions | None = None
        for round_ in range(MOST_ROUNDS):
            watch, guards = self._guards(trials, watch, kept_off, reluctance)
            found = attempt(unsettled, guards, near)
            solved, (pairs, forces) = found.status == CERTIFIED, self._forces(found, watch)
            self._note_conflict(pairs[~solved], forces[~solved])
            lost = ~np.isfinite(found.dispatch).all(axis=1)
            found.dispatch[lost], found.dual[~solved], forces[~solved] = guards.origin[lost], 0, 0
            trials = certificate.run(found.dispatch)
            safe = solved & certificate.verdict_of(trials).safe()
            found = found._replace(status=np.where(safe, CERTIFIED, FAILED), imports=trials.imports)
            best = best or Solutions._make(part.copy() for part in found)
            better = safe | (best.status[unsettled] != CERTIFIED)
            for kept, new in zip(best, found, strict=True):
                kept[unsettled[better]] = new[better]

            excess = np.maximum(trials.worst, trials.after_outage)
            room = np.take_along_axis(np.maximum(-excess - kept_off, 0), pairs[..., 1], axis=1)
            settled = (forces * room).sum(axis=1) < SETTLED_GAPS * gap
            settled &= (self._at_ends(guards.positions) == self._at_ends(trials.positions)).all(axis=1)
            settled &= near is not None or not watch.cuts.size  # cuts from so far away point elsewhere
            failures += ~solved
            going_on = ~((safe & (settled | (round_ >= PATIENT_ROUNDS))) | (failures > 1))
            if not going_on.any():
                break
            if round_ >= PATIENT_ROUNDS - 1:  # it swings to and fro, as where a tap reaches its end
                kept_off += solved[:, None] * self._backing_off(excess, trials.solved)
            unsettled, kept_off, failures = unsettled[going_on], kept_off[going_on], failures[going_on]
            trials, watch = Trials._make(p[going_on] for p in trials), Watch._make(p[going_on] for p in watch)
            reluctance = np.where(
                safe | ~solved, reluctance, np.maximum(STIFFENING * reluctance, RELUCTANCE)
            )[going_on]
            near = found.dispatch[going_on], found.dual[going_on]
        assert best is not None
        return best

    def _guards(
        self, trials: Trials, watch: Watch, kept_off: Floats, reluctance: Floats
    ) -> tuple[Watch, Guards]:
        watcher, limit = self._watcher, self._problem.row_limit
        watch, unwatched = watcher.widen(watch, trials)
        margin = np.nan_to_num(
            np.where(unwatched, trials.after_outage, trials.worst) - trials.middle + kept_off
        )
        radius = self._radius - self._sign * (self._per_excess * margin)[:, limit]
        bound = np.ascontiguousarray(
            self._sign * np.maximum(radius, 1e-3 * self._radius) ** 2 / (2 * self._radius)
        )
        outages = *watcher.cuts(watch, trials, kept_off), *watcher.fronts(watch, trials, kept_off)
        parts = trials.dispatch, reluctance, bound, trials.positions, watch.counts(), *outages
        return watch, Guards._make(map(np.ascontiguousarray, parts))

    def _backing_off(self, excess: Floats, has_solution: Bools) -> Floats:
        """All limits of a kind back off by half the worst excess, since next time it may be a neighbour's."""
        near = self._watcher.near
        worst = np.clip(excess / near, 0, 1).max(axis=1, initial=0)
        backing: Floats = np.clip(excess, 0, near) + np.where(has_solution, worst / 2, 1)[:, None] * near
        return backing

    def _forces(self, found: Solutions, watch: Watch) -> tuple[Ints, Floats]:
        """By solve and row: its (outage, limit), and what a unit of that limit's excess is worth."""
        problem, count = self._problem, len(found.dual)
        own = np.tile(np.column_stack([0 * problem.row_limit + INTACT, problem.row_limit]), (count, 1, 1))
        added = watch.by_row(len(problem.load) - 1)
        limit, is_cut = added[..., 1], np.arange(added.shape[1]) < MOST_CUTS
        worth = np.where(is_cut, 1 / self._watcher.unit[limit], self._per_excess[limit]) * (
            added[..., 0] >= 0
        )
        forces = [
            found.dual[:, : own.shape[1]] * self._per_excess[problem.row_limit],
            found.dual[:, problem.first_cut_row :][:, : added.shape[1]] * worth,
        ]
        return np.hstack([own, added]), np.hstack(forces)

    def _at_ends(self, positions: Floats) -> Bools:
        span = self._problem.condition.taps.span
        return (positions <= span[:, 0]) | (positions >= span[:, 1])

    def _note_conflict(self, pairs: Ints, forces: Floats) -> None:
        """Where no dispatch keeps some limits together, their duals grow without bound."""
        for own, force in zip(pairs, forces * self._watcher.unit[pairs[..., 1]], strict=True):
            if np.isfinite(force).all():
                self.conflict = list(map(tuple, own[force > IN_CONFLICT * force.max(initial=0)].tolist()))
