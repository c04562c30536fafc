"""Whether dispatches are safe: on the AC equations, in every condition that the options ask for."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pqflex.compiled.jit import Bools, Complexes, Floats, Ints
from pqflex.compiled.parallel import in_parallel
from pqflex.ders.capability import Capabilities, extreme_dispatches
from pqflex.model import Case, Options
from pqflex.model.forecast import Errors
from pqflex.model.region import Limit
from pqflex.network.circuit import Network
from pqflex.network.conditions import Condition, intact_condition, new_flow, settle, start_flow
from pqflex.network.errors import (
    NO_MARGINS,
    Margins,
    at_risks,
    by_limit,
    estimate,
    import_spread,
    shares_of_risk,
)
from pqflex.network.operating_point import OperatingPoint
from pqflex.network.outages import after_outage, outages_of
from pqflex.network.powerflow import Excess, excess_by_limit, replay, split_import
from pqflex.network.regulators import taps_of
from pqflex.network.trials import EXACT_PU, INTACT, Trials, land, run_trials, set_slopes

TOLERANCE = Excess(voltage_pu=1e-6, loading=1e-5)
MIDPOINT_LEEWAY = 20.0  # times that, for a point between two that are certified
BINDING = Excess(voltage_pu=2e-4, loading=2e-3)
KEPT_WITH_NETWORK = 500_000  # outages times buses


class Conditions(NamedTuple):
    intact: Condition
    regulator_of: dict[str, int]  # by transformer
    outages: dict[str, Condition]


class Verdict(NamedTuple):
    """By dispatch. Without a power flow solution, the import is NaN and no excess is finite."""

    imports: Complexes  # with stepless taps in the middle of their bands
    voltage_pu: Floats
    loading: Floats

    def safe(self, leeway: float = 1.0) -> Bools:
        return (self.voltage_pu <= leeway * TOLERANCE.voltage_pu) & (
            self.loading <= leeway * TOLERANCE.loading
        )


class Landing(NamedTuple):
    """By dispatch, with the regulators where they step to from their present taps."""

    by_pcc: Complexes
    positions: Ints


def state_errors(case: Case, options: Options) -> Errors | None:
    """Those that the options ask to allow for."""
    errors = case.forecast.errors if case.forecast and options.uncertainty != "none" else None
    return errors if errors and any(errors.model_dump().values()) else None


class Certificate:
    def __init__(self, case: Case, options: Options, point: OperatingPoint, units: Capabilities) -> None:
        self.point, self.errors = point, state_errors(case, options)
        self.intact, self.regulator_of, outages = _conditions(case, options, point.network)
        self.outage_ids, self.outages = list(outages), list(outages.values())
        self.terminals = len(point.network.terminal_limits)
        self.limit_count = self.terminals + 2 * (len(point.load) - 1)
        self.plain = not (self.regulator_of or self.outages or self.errors)
        self._margins = [NO_MARGINS] * (1 + len(self.outages))
        if self.errors:
            self._margins = self._margins_for(self.errors, options, units)

    def check(self, dispatches: Complexes) -> Verdict:
        if self.plain:
            return Verdict(*replay(self.intact.circuit, self.point.load, self.point.voltage, dispatches))
        return self.verdict_of(self.run(dispatches))

    def run(self, dispatches: Complexes) -> Trials:
        """Each limit's excess under each dispatch."""
        count, point = len(dispatches), self.point
        shape = (count, self.limit_count)
        trials = Trials(
            np.ascontiguousarray(dispatches),
            np.empty(count, complex),
            np.tile(point.voltage, (count, 1)),
            np.tile(self.intact.taps.present, (count, 1)),
            np.empty(shape),
            np.empty(shape),
            np.full(shape, -np.inf),
            np.full(shape, INTACT),
            np.ones(count, bool),
        )

        def run_some(first: int, stride: int) -> None:
            for number in range(INTACT, len(self.outages)):
                run_trials(*self._condition(number), number, point.load, trials, first, stride)

        in_parallel(run_some, count, len(point.load) * len(self.intact.patterns) * (10 if self.errors else 1))
        return trials

    def after(self, outage: int, trials: Trials) -> Floats:
        """Each limit's excess after this one outage."""
        own = trials._replace(after_outage=np.full_like(trials.worst, -np.inf), outage=trials.outage.copy())
        run_trials(*self._condition(outage), outage, self.point.load, own, 0, 1)
        return own.after_outage

    def verdict_of(self, trials: Trials) -> Verdict:
        excess = np.maximum(trials.worst, trials.after_outage)
        excess[~trials.solved] = np.inf
        parts = excess[:, self.terminals :], excess[:, : self.terminals]
        return Verdict(trials.imports, *(part.max(axis=1, initial=-np.inf) for part in parts))

    def slopes(self, trials: Trials, outage: Ints, limit: Ints) -> tuple[Floats, Complexes]:
        """The excess of some limits after some outages, and its gradient, as `set_slopes` has them.

        Both arrays have a row for each dispatch. A limit of -1 leaves its place empty.
        """
        excess, used = np.zeros(outage.shape), limit >= 0
        slopes = np.zeros((*outage.shape, 2, trials.dispatch.shape[1]), complex)
        for number in np.unique(outage[used]).tolist():
            chosen = used & (outage == number)
            asked = np.column_stack([*np.nonzero(chosen), limit[chosen]])
            set_slopes(*self._condition(number), self.point.load, trials, asked, excess, slopes)
        return excess, slopes

    def land(self, dispatches: Complexes) -> Landing:
        point = self.point
        flows, positions = land(self.intact, point.load, point.voltage, dispatches, point.network.pcc_nodes)
        return Landing(split_import(point.voltage[0], flows), positions.astype(np.int64))

    def binding(self, dispatches: Complexes, margin: Excess = BINDING) -> list[list[Limit]]:
        """The limits that each dispatch comes near to, or passes."""
        if self.plain:
            near = excess_by_limit(
                self.intact.circuit, self.point.load, self.point.voltage, dispatches
            ) > -self.by_limit(margin)
            return [self.name((INTACT, limit) for limit in np.flatnonzero(row).tolist()) for row in near]
        trials, least = self.run(dispatches), -self.by_limit(margin)
        # A limit that binds in the intact grid does so after most outages too, which says nothing new.
        outage = np.where(trials.after_outage > np.maximum(trials.worst, least), trials.outage, INTACT)
        outage[trials.after_outage - trials.worst < -least / 2] = INTACT
        near = np.maximum(trials.worst, trials.after_outage) > least
        return [
            self.name(zip(causes[row].tolist(), np.flatnonzero(row).tolist(), strict=True))
            for causes, row in zip(outage, near, strict=True)
        ]

    def name(self, pairs: Iterable[tuple[int, int]]) -> list[Limit]:
        """The distinct limits, from the numbers of their outages and their own."""
        limits = self.point.network.limits
        named = (
            limits[limit]
            if outage == INTACT
            else limits[limit].model_copy(update={"outage": self.outage_ids[outage]})
            for outage, limit in pairs
        )
        return list(dict.fromkeys(named))

    def by_limit(self, values: Excess) -> Floats:
        return np.where(np.arange(self.limit_count) < self.terminals, values.loading, values.voltage_pu)

    def spread(self) -> complex | None:
        """The standard deviations that the state's errors give the present import."""
        if not self.errors:
            return None
        point, flow = self.point, new_flow(self.intact)
        start_flow(self.intact, flow, point.load, point.dispatch, point.voltage, self.intact.taps.present)
        settle(self.intact, flow, -1, EXACT_PU)
        return import_spread(self.intact, self._margins[0], point.load, flow)

    def _condition(self, number: int) -> tuple[Condition, Margins]:
        return self.intact if number == INTACT else self.outages[number], self._margins[number - INTACT]

    def _margins_for(self, errors: Errors, options: Options, units: Capabilities) -> list[Margins]:
        """For the intact grid, and then each outage, which hands the lost branches' errors on to the rest."""
        circuit, risks = self.intact.circuit, np.full(self.limit_count, options.risk)
        margins, std = estimate(errors, circuit, self.point.load, self.point.voltage)
        if options.uncertainty == "joint":
            trials = self.run(np.vstack([extreme_dispatches(units), self.point.dispatch]))
            risks = shares_of_risk(options.risk, np.maximum(trials.worst, trials.after_outage), margins.usual)
        margins = at_risks(margins, risks)
        added = (by_limit(circuit, std[outage.opened] @ np.abs(outage.response)) for outage in self.outages)
        return [margins, *(margins._replace(usual=margins.usual + more) for more in added)]


def _conditions(case: Case, options: Options, network: Network) -> Conditions:
    """They depend on the state only through the network, so they are kept with it."""
    loading = options.outage_loading_percent / 100 if options.security == "n-1" else None
    key = options.taps, loading
    if (known := network.derived.get("conditions")) and known[0] == key:
        conditions: Conditions = known[1]
        return conditions
    taps, regulator_of = taps_of(case.grid, case.state, network, options.taps == "regulated")
    intact, listed = intact_condition(network.circuit, taps), case.grid.outages is not None
    lost = outages_of(case.grid, network) if loading else {}
    outages = {name: after_outage(intact, network, lost[name], loading or 1, listed) for name in lost}
    conditions = Conditions(intact, regulator_of, outages)
    if len(outages) * len(network.node_of) <= KEPT_WITH_NETWORK:
        network.derived["conditions"] = key, conditions
    return conditions
