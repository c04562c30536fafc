"""Find the powers that a file leaves to its tool's power flow.

A pqflex state holds powers only. Where a unit holds a voltage, a load depends on its voltage, or the
source lies behind an impedance, the power flow is solved here, once, and its result becomes the state.
"""

import numpy as np
from numpy.typing import NDArray

from pqflex.formats.importers.draft import Draft, Source, VoltageDependence, power_of
from pqflex.model import Case, PowerFlowError, State, validate

MAX_HELD_VOLTAGES = 60
_TOLERANCE_PU = 1e-8
_ROUNDS = 50

_HELD = "A unit that holds a voltage starts at the Q that this takes, and then follows set-points"
_DEPENDENT = "A power that depends on the voltage is fixed at its present value"
_SOURCE = "The PCC's voltage is fixed at its present value, without the impedance of"
_UNSETTLED = (
    "The file's voltage set-points and voltage-dependent powers could not be solved for. "
    "The state holds the powers as written, and differs from the tool's power flow"
)


class _UnsettledError(Exception):
    pass


def settle(case: Case, draft: Draft, source: Source, energised: set[str]) -> Case:
    problem = _Problem(case, draft, source, energised)
    if not (problem.holders or problem.dependent or source.z_ohm):
        return case
    try:
        problem.solve()
    except (PowerFlowError, _UnsettledError, np.linalg.LinAlgError):
        draft.notes.add(_UNSETTLED)
        return case
    holders = [der_id for ids in problem.holders.values() for der_id in ids]
    for sentence, ids in (_HELD, holders), (_DEPENDENT, list(problem.dependent)):
        if ids:
            draft.notes.add(sentence, *ids)
    if source.z_ohm:
        draft.notes.add(_SOURCE, source.id)
    draft.refit_unrated_units()
    return validate(Case, {"grid": draft.grid(source.bus), "state": draft.state(problem.pcc_vm_pu)})


class _Problem:
    """Works on the draft's loads and outputs, in place."""

    def __init__(self, case: Case, draft: Draft, source: Source, energised: set[str]) -> None:
        self.case, self.draft, self.source = case, draft, source
        self.pcc_vm_pu = source.vm_pu
        running = {i: der for i, der in draft.ders.items() if i not in draft.ders_out_of_service}
        self.bus = {i: e["bus"] for i, e in (draft.loads | running).items() if e["bus"] in energised}
        self.powers = draft.loads | draft.outputs
        self.holders: dict[str, list[str]] = {}
        for der_id in draft.held_vm_pu:
            if self.bus.get(der_id, source.bus) != source.bus:
                self.holders.setdefault(self.bus[der_id], []).append(der_id)
        self.dependent = {
            i: (power_of(self.powers[i]), parts)
            for i, parts in draft.voltage_dependent.items()
            if i in self.bus
        }

    def solve(self) -> None:
        """Broyden's method for the held voltages, and substitution for the rest."""
        if len(self.holders) > MAX_HELD_VOLTAGES:
            raise _UnsettledError
        wanted = np.array([self.draft.held_vm_pu[ids[0]] for ids in self.holders.values()])
        vm_pu, pcc_mva = self._flow()
        slopes = self._slopes(vm_pu, max(abs(pcc_mva), 1e-3) * 1e-4)
        for _ in range(_ROUNDS):
            moved = self._follow_voltages(vm_pu, pcc_mva)
            before = self._held(vm_pu)
            if max(moved, np.abs(wanted - before).max(initial=0)) < _TOLERANCE_PU:
                return
            step = np.linalg.lstsq(slopes, wanted - before, rcond=1e-7)[0]
            self._add_q(step)
            vm_pu, pcc_mva = self._flow()
            if moved < _TOLERANCE_PU and step.any():
                slopes += np.outer(self._held(vm_pu) - before - slopes @ step, step) / (step @ step)
        raise _UnsettledError

    def _flow(self) -> tuple[dict[str, float], complex]:
        from pqflex.network import solve_operating_point  # loads the compiled kernels

        point = solve_operating_point(self.case.grid, validate(State, self.draft.state(self.pcc_vm_pu)))
        return {bus: abs(voltage) for bus, voltage in point.voltages.items()}, point.pcc_power

    def _held(self, vm_pu: dict[str, float]) -> NDArray[np.float64]:
        return np.array([vm_pu[bus] for bus in self.holders])

    def _add_q(self, q_mvar: NDArray[np.float64]) -> None:
        for ids, more in zip(self.holders.values(), q_mvar.tolist(), strict=True):
            for der_id in ids:
                self.powers[der_id]["q_mvar"] += more / len(ids)

    def _slopes(self, vm_pu: dict[str, float], nudge_mvar: float) -> NDArray[np.float64]:
        nudges = np.eye(len(self.holders)) * nudge_mvar
        slopes = np.zeros_like(nudges)
        for column, nudge in enumerate(nudges):
            self._add_q(nudge)
            slopes[:, column] = (self._held(self._flow()[0]) - self._held(vm_pu)) / nudge_mvar
            self._add_q(-nudge)
        return slopes

    def _follow_voltages(self, vm_pu: dict[str, float], pcc_mva: complex) -> float:
        """Update what depends on the voltages, and return the largest relative change."""
        drop_pu = (
            self.source.z_ohm / self.draft.kv(self.source.bus) ** 2 * pcc_mva.conjugate() / self.pcc_vm_pu
        )
        shortfall = self.source.vm_pu - abs(self.pcc_vm_pu + drop_pu)
        self.pcc_vm_pu += shortfall
        if self.pcc_vm_pu <= 0:
            raise _UnsettledError
        moved = abs(shortfall)
        for element_id, (nominal, parts) in self.dependent.items():
            power = _at_voltage(nominal, parts, vm_pu[self.bus[element_id]])
            fields = self.powers[element_id]
            moved = max(moved, abs(power - power_of(fields)) / (abs(nominal) or 1))
            fields.update(p_mw=power.real, q_mvar=power.imag)
        return moved


def _at_voltage(nominal: complex, parts: VoltageDependence, vm_pu: float) -> complex:
    return nominal + parts.current_mva * (vm_pu - 1) + parts.impedance_mva * (vm_pu**2 - 1)
