"""Run batches of dispatches in one condition."""

import math
from typing import NamedTuple

import numpy as np

from pqflex.compiled.jit import Bools, Complexes, Floats, Ints, compiled, kernel
from pqflex.geometry.plane import scaled
from pqflex.network.conditions import (
    Condition,
    Flow,
    advance,
    arrive,
    new_flow,
    set_flow_excess,
    settle,
    start_flow,
)
from pqflex.network.errors import Margins, add_margins
from pqflex.network.powerflow import pcc_power
from pqflex.network.sensitivity import Adjoint, by_power, differentiate, limit_quantity, new_adjoint

EXACT_PU, NEAR_PU, ROUGH_PU = 1e-8, 2e-7, 1e-2
# Most outages leave every limit far off. Their power flows end once a sweep changes this share of that room.
SHARE_OF_ROOM = 0.02
SLOPE_ROUNDS = 4
INTACT = -1
ALIKE = 2e-6  # of outages that differ by less, as those of twin circuits do, the first takes the blame


class Trials(NamedTuple):
    """By dispatch. The intact condition sets all up to `worst`, with regulated buses at their set-points."""

    dispatch: Complexes
    imports: Complexes
    voltage: Complexes
    positions: Floats
    middle: Floats  # (dispatches, limits): the excess, without margins
    worst: Floats  # the same over all patterns, with margins
    after_outage: Floats  # the same over all outages
    outage: Ints  # and which one that is
    solved: Bools


@compiled
def run_trials(
    condition: Condition,
    margins: Margins,
    number: int,
    load: Complexes,
    trials: Trials,
    first: int,
    stride: int,
) -> None:
    """Run every stride-th dispatch. `number` is the outage's, or INTACT."""
    flow, adjoint, work = new_flow(condition), new_adjoint(condition), np.empty((4, trials.worst.shape[1]))
    middle, worst = work[0], work[1]
    for i in range(first, len(trials.dispatch), stride):
        if number == INTACT:
            middle, worst = trials.middle[i], trials.worst[i]
        solved = _judge(
            condition, margins, load, trials, i, number != INTACT, flow, adjoint, middle, worst, work[2:]
        )
        trials.solved[i] &= solved
        if number == INTACT:
            trials.imports[i] = pcc_power(flow.voltage, flow.signals) if solved else complex(math.nan)
            for node in range(len(load)):
                trials.voltage[i, node] = flow.voltage[node]
            for regulator in range(len(flow.positions)):
                trials.positions[i, regulator] = flow.positions[regulator]
            continue
        for limit in range(len(worst)):
            if worst[limit] > trials.after_outage[i, limit] + ALIKE:
                trials.outage[i, limit] = number
            trials.after_outage[i, limit] = max(trials.after_outage[i, limit], worst[limit])


@kernel
def _judge(
    condition: Condition,
    margins: Margins,
    load: Complexes,
    trials: Trials,
    i: int,
    hasty: bool,
    flow: Flow,
    adjoint: Adjoint,
    middle: Floats,
    worst: Floats,
    work: Floats,
) -> bool:
    """False if some pattern has no solution. It ends with the first pattern, which `flow` then holds."""
    solved, excess = True, work[0]
    for limit in range(len(worst)):
        worst[limit] = -math.inf
    for pattern in range(len(condition.patterns) - 1, -1, -1):
        start_flow(condition, flow, load, trials.dispatch[i], trials.voltage[i], trials.positions[i])
        if not _solve(condition, margins, flow, pattern, hasty, middle):
            # Two sweeps still show which way the trouble lies.
            start_flow(condition, flow, load, trials.dispatch[i], trials.voltage[i], trials.positions[i])
            advance(condition, flow)
            advance(condition, flow)
            set_flow_excess(condition, flow, middle)
            solved = False
        for limit in range(len(worst)):
            excess[limit] = middle[limit]
        if len(margins.z) and (pattern or len(condition.patterns) == 1):
            add_margins(condition, margins, load, flow, adjoint, excess, work[1])
        for limit in range(len(worst)):
            worst[limit] = max(worst[limit], excess[limit])
    return solved


@kernel
def _solve(
    condition: Condition, margins: Margins, flow: Flow, pattern: int, hasty: bool, excess: Floats
) -> bool:
    tolerance = ROUGH_PU if hasty else EXACT_PU
    while True:
        change = settle(condition, flow, pattern, tolerance)
        if change == math.inf:
            return False
        set_flow_excess(condition, flow, excess)
        room = math.inf
        for limit in range(len(excess) if hasty else 0):
            room = min(
                room,
                -excess[limit] - (2 * margins.z[limit] * margins.usual[limit] if len(margins.z) else 0.0),
            )
        tolerance = max(SHARE_OF_ROOM * room, NEAR_PU)
        if change < tolerance:
            return True


@compiled
def set_slopes(
    condition: Condition,
    margins: Margins,
    load: Complexes,
    trials: Trials,
    asked: Ints,
    excess: Floats,
    slopes: Complexes,
) -> None:
    """For each row (dispatch, place, limit) of `asked`: the limit's excess, and its gradient by the units.

    A current also gets the gradient of its part across itself.
    """
    flow, adjoint, work = new_flow(condition), new_adjoint(condition), np.empty((4, trials.worst.shape[1]))
    circuit, last = condition.circuit, -1
    for row in range(len(asked)):
        i, place, limit = asked[row, 0], asked[row, 1], asked[row, 2]
        if i != last:
            _judge(condition, margins, load, trials, i, True, flow, adjoint, work[0], work[1], work[2:])
        excess[i, place], last = work[1, limit], i
        for part in range(2 if limit < len(circuit.terminals.node) else 1):
            differentiate(
                condition,
                flow,
                limit_quantity(condition, flow, limit, 1j if part else 1 + 0j),
                True,
                SLOPE_ROUNDS,
                adjoint,
            )
            for unit in range(len(circuit.unit_node)):
                slopes[i, place, part, unit] = scaled(
                    by_power(flow, adjoint, circuit.unit_node[unit]), condition.running[unit]
                )


@compiled
def land(
    condition: Condition, load: Complexes, start: Complexes, dispatches: Complexes, nodes: Ints
) -> tuple[Complexes, Floats]:
    """The flows at these nodes, and the positions, once the regulators have stepped from where they are."""
    flow, present = new_flow(condition), condition.taps.present
    flows, positions = (
        np.empty((len(dispatches), len(nodes)), np.complex128),
        np.empty((len(dispatches), len(present))),
    )
    for i in range(len(dispatches)):
        start_flow(condition, flow, load, dispatches[i], start, present)
        solved = arrive(condition, flow, 1e-9)
        if not solved:  # The present taps cannot carry it, but they would have moved on the way there.
            start_flow(condition, flow, load, dispatches[i], start, present)
            if settle(condition, flow, 0, 1e-4) < math.inf:
                for regulator in range(len(present)):
                    flow.positions[regulator] = np.rint(flow.positions[regulator])
                solved = arrive(condition, flow, 1e-9)
        for k in range(len(nodes)):
            flows[i, k] = flow.signals[nodes[k]] if solved else complex(math.nan)
        for regulator in range(len(present)):
            positions[i, regulator] = flow.positions[regulator]
    return flows, positions
