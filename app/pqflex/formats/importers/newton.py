"""The power flow as other tools pose it, with held voltages and loads that depend on the voltage.

Newton's method in polar form (Tinney and Hart, 1967), in per unit on 1 MVA.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

Complexes = NDArray[np.complex128]

_ROUNDS = 40
_LAST_STEP = 1e-8  # the error that is left is about its square
_LONGEST_STEP = 0.4  # in pu and in radians


class NoSolutionError(Exception):
    pass


class Hold(NamedTuple):
    node: int
    vm_pu: float


class Nodes(NamedTuple):
    series: sparse.csr_array  # the admittance matrix, without what goes to earth
    shunt: Complexes
    slack: dict[int, complex]  # voltages
    powers: Complexes  # injected at 1 pu: a row each for the constant part, and those that go with V and V²

    def surplus(self, voltage: Complexes) -> Complexes:
        """The power that each node must get from elsewhere to have these voltages."""
        vm = np.abs(voltage)
        taken = voltage * (self.series @ voltage + self.shunt * voltage).conj()
        return np.asarray(taken - (self.powers * vm ** np.arange(3)[:, None]).sum(axis=0))

    @property
    def free(self) -> NDArray[np.intp]:
        return np.setdiff1d(np.arange(len(self.shunt)), list(self.slack))


def unloaded(nodes: Nodes) -> Complexes:
    """The voltages without any load, which have the ratios and phase shifts of the transformers in them."""
    voltage, free = np.zeros_like(nodes.shunt), nodes.free
    voltage[list(nodes.slack)] = list(nodes.slack.values())
    if len(free):
        voltage[free] = _solved(nodes.series[free][:, free], -(nodes.series @ voltage)[free])
    return voltage


def solve(nodes: Nodes, held: dict[int, Hold], start: Complexes) -> Complexes:
    """The voltages. A node in `held` gives whatever Q its hold takes."""
    voltage, free = start.copy(), nodes.free
    if not len(free):
        return voltage
    by_q, by_vm, wanted = _reactive_equations(len(voltage), free, held)
    for _ in range(_ROUNDS):
        surplus, vm = nodes.surplus(voltage)[free], np.abs(voltage[free])
        by_angle, by_magnitude = _slopes(nodes, voltage, free)
        jacobian = sparse.block_array(
            [
                [by_angle.real, by_magnitude.real],
                [by_q @ by_angle.imag, by_q @ by_magnitude.imag + by_vm @ sparse.diags_array(vm)],
            ]
        )
        step = _solved(jacobian, np.r_[-surplus.real, wanted - by_q @ surplus.imag - by_vm @ vm]).real
        longest = np.abs(step).max()
        turn, stretch = np.split(step * _LONGEST_STEP / max(longest, _LONGEST_STEP), 2)
        voltage[free] *= (1 + stretch) * np.exp(1j * turn)
        if longest < _LAST_STEP:
            return voltage
    raise NoSolutionError


def _reactive_equations(
    count: int, free: NDArray[np.intp], held: dict[int, Hold]
) -> tuple[sparse.csr_array, sparse.csr_array, NDArray[np.float64]]:
    """A·Q + B·|V| = c, a row a free node. Nodes that hold one voltage together give equal Q."""
    by_q, by_vm, wanted = (
        sparse.eye_array(count, format="lil"),
        sparse.lil_array((count, count)),
        np.zeros(count),
    )
    leaders: dict[int, int] = {}
    for node, hold in held.items():
        if (leader := leaders.setdefault(hold.node, node)) == node:
            by_q[node, node], by_vm[node, hold.node], wanted[node] = 0, 1, hold.vm_pu
        else:
            by_q[node, leader] = -1
    return by_q.tocsr()[free][:, free], by_vm.tocsr()[free][:, free], wanted[free]


def _slopes(nodes: Nodes, voltage: Complexes, free: NDArray[np.intp]) -> tuple[sparse.csr_array, ...]:
    """Of the surplus: by each node's angle, and by the relative change of its magnitude."""
    vm, diagonal = np.abs(voltage), sparse.diags_array
    admittance = nodes.series + diagonal(nodes.shunt)
    own = voltage * (admittance @ voltage).conj()
    mutual = diagonal(voltage) @ admittance.conj() @ diagonal(voltage.conj())
    following = nodes.powers[1] * vm + 2 * nodes.powers[2] * vm**2
    slopes = 1j * (diagonal(own) - mutual), diagonal(own - following) + mutual
    return tuple(slope.tocsr()[free][:, free] for slope in slopes)


def _solved(matrix: sparse.csr_array, right: NDArray[np.inexact]) -> Complexes:
    try:
        solution: Complexes = splu(matrix.tocsc()).solve(right)
    except RuntimeError:  # singular
        raise NoSolutionError from None
    if not np.isfinite(solution).all():
        raise NoSolutionError
    return solution
