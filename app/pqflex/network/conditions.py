"""The conditions that a dispatch must survive: the intact grid and each outage, with taps and margins."""

from typing import NamedTuple

import numpy as np

from pqflex.compiled.jit import Complexes, Floats
from pqflex.ders.capability import Capabilities, extreme_dispatches
from pqflex.model import Case, Options
from pqflex.model.forecast import Errors
from pqflex.network.circuit import Circuit, Wiring
from pqflex.network.errors import (
    Margins,
    add_margins,
    by_limit,
    margins_at,
    shares_of_risk,
    signal_deviations,
)
from pqflex.network.operating_point import OperatingPoint
from pqflex.network.outages import after_outage, outages_of
from pqflex.network.powerflow import (
    ACCURACY_PU,
    MOST_SWEEPS,
    PowerFlow,
    by_dispatch,
    fixed_tap_flow,
    power_flow,
)
from pqflex.network.regulators import Taps, taps_of
from pqflex.network.resting import Resting, add_excess_between, with_effects

OUTAGE_ACCURACY_PU = 1e-6  # only its limits count, and not its import
KEPT_WITH_WIRING = 500_000  # outages times buses


class Condition(NamedTuple):
    outage: str | None
    circuit: Circuit
    taps: Taps | None = None
    resting: Resting | None = None
    margins: Margins | None = None
    accuracy_pu: float = ACCURACY_PU

    def run(self, point: OperatingPoint, dispatches: Complexes, intact: PowerFlow | None = None) -> PowerFlow:
        """The power flows in each pattern, with margins in their excess. An outage starts from `intact`."""
        if intact and not self.taps:
            flow = self._sweep(point, dispatches, intact.signals, OUTAGE_ACCURACY_PU, MOST_SWEEPS)
        else:
            flow = self._sweep(point, dispatches, point.flow.signals, self.accuracy_pu, MOST_SWEEPS)
        if False in flow.solved.tolist():  # two sweeps still show which way the trouble lies
            rough, width = (
                self._sweep(point, dispatches, point.flow.signals, ACCURACY_PU, 2),
                flow.excess.shape[2],
            )
            failed = np.flatnonzero(~flow.solved)
            for own, other in zip(flow[:5], rough[:5], strict=True):
                shape = len(own) // -(-len(dispatches) // width), -(-len(dispatches) // width), *own.shape[1:]
                lanes = slice(None), failed // width, slice(None), failed % width
                own.reshape(shape)[lanes] = other.reshape(shape)[lanes]
            flow.imports[failed] = rough.imports[failed]
        if self.margins:
            add_margins(self.circuit, self.taps, self.margins, point.load, flow)
        if self.taps and self.resting:
            add_excess_between(self.circuit, self.taps, self.resting, flow)
        return flow

    def _sweep(
        self, point: OperatingPoint, dispatches: Complexes, start: Complexes, accuracy: float, sweeps: int
    ) -> PowerFlow:
        state = point.load, dispatches, start, accuracy, sweeps
        if self.taps and self.resting:
            return power_flow(
                self.circuit, self.taps, self.resting.patterns, self.taps.present[None, :], *state
            )
        return fixed_tap_flow(self.circuit, *state)


def state_errors(case: Case, options: Options) -> Errors | None:
    """Those that the options ask to allow for."""
    errors = case.forecast.errors if case.forecast and options.uncertainty != "none" else None
    return errors if errors and any(errors.model_dump().values()) else None


def conditions_of(case: Case, options: Options, wiring: Wiring) -> tuple[list[Condition], dict[str, int]]:
    """The intact grid first, all without margins; and by regulated transformer, its regulator's number.

    They depend on the state only through the wiring, so they are kept with it.
    """
    loading = options.outage_loading_percent / 100 if options.security == "n-1" else None
    if (known := wiring.derived.get("conditions")) and known[0] == (options.taps, loading):
        return known[1], known[2]
    taps, regulator_of = taps_of(case.grid, case.state, wiring) if options.taps == "regulated" else (None, {})
    conditions = [_condition(None, wiring.circuit, taps)]
    if loading:
        listed = case.grid.outages is not None
        for name, elements in outages_of(case.grid, wiring).items():
            conditions.append(_condition(name, *after_outage(wiring, taps, elements, loading, listed)))
    if len(conditions) * len(wiring.node_of) <= KEPT_WITH_WIRING:
        wiring.derived["conditions"] = (options.taps, loading), conditions, regulator_of
    return conditions, regulator_of


def _condition(outage: str | None, circuit: Circuit, taps: Taps | None) -> Condition:
    return Condition(outage, circuit, *with_effects(circuit, taps)) if taps else Condition(outage, circuit)


def with_margins(
    conditions: list[Condition], errors: Errors, options: Options, point: OperatingPoint, units: Capabilities
) -> list[Condition]:
    """Each condition shares a joint risk by itself, so that no outage changes the intact grid's margins."""
    deviations = signal_deviations(errors, conditions[0].circuit, point.load, point.voltage)

    def margins_of(condition: Condition) -> Margins:
        circuit = condition.circuit  # An outage hands the lost branches' errors on to the rest.
        handed_on = deviations[circuit.opened] @ np.abs(circuit.response) if len(circuit.opened) else 0
        estimate = by_limit(circuit.limits, deviations + handed_on, len(point.load))
        risks: Floats = np.full(len(estimate), options.risk)
        if options.uncertainty == "joint":
            far_apart = np.vstack([extreme_dispatches(units), point.dispatch])
            excess = by_dispatch(condition.run(point, far_apart).excess, len(far_apart)).max(axis=0)
            risks = shares_of_risk(options.risk, excess, estimate)
        return margins_at(errors, risks, estimate)

    return [condition._replace(margins=margins_of(condition)) for condition in conditions]
