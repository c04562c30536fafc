"""The AC optimal power flow, as one sparse nonlinear program for IPOPT.

The variables are each unit's power over its rating and the tree's signals (branch currents, bus voltages and
loop currents) in rectangular form. Every constraint is then linear or quadratic, and a closed switch needs
no admittance.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from pqflex.compiled.jit import Complexes, Floats
from pqflex.ders.capability import Capabilities, polygons_of
from pqflex.geometry.convex import POINT
from pqflex.methods.boundary import OWN_CAPABILITY
from pqflex.model import InputError
from pqflex.model.region import Limit
from pqflex.network import OperatingPoint
from pqflex.network.circuit import Circuit
from pqflex.network.limits import voltage_range

BINDING_MARGIN = 1e-5
IPOPT = {
    "print_level": 0,
    "sb": "yes",
    "tol": 1e-6,
    "constr_viol_tol": 1e-8,
    "acceptable_constr_viol_tol": 1e-7,
    "max_iter": 500,
    "honor_original_bounds": "yes",
    # The quickest settings that were measured: a slow benchmark would flatter the other methods.
    "mu_strategy": "adaptive",
    "warm_start_init_point": "yes",
    "warm_start_bound_push": 1e-2,
    "warm_start_slack_bound_push": 1e-2,
    "warm_start_mult_bound_push": 1e-2,
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "min_refinement_steps": 0,
}


class Solution(NamedTuple):
    solved: bool
    infeasible: bool
    imports: complex
    dispatch: Complexes
    binding: list[Limit]
    warm_start: dict[str, Any]


class _Rows(NamedTuple):
    expression: Any
    lowest: Any
    highest: Any


class OpfProblem:
    """Built once for a state, then solved for any number of boundary points."""

    def __init__(self, point: OperatingPoint, units: Capabilities) -> None:
        self.point = point
        polygons = polygons_of(units, 256)
        self.free = np.flatnonzero(np.diff(polygons.start) > 1)  # the units that have more than one point
        self.fixed_dispatch: Complexes = polygons.corners[polygons.start[:-1], POINT]
        self.fixed_dispatch[self.free] = 0
        self._rating = units.ratings.s_max[self.free]
        self._root = 2 * len(self.free)  # the variable that is the real part of the current at the PCC
        self._solver, groups = self._program(units)
        self._row_lowest = np.concatenate([np.broadcast_to(g.lowest, g.expression.numel()) for g in groups])
        self._row_highest = np.concatenate([np.broadcast_to(g.highest, g.expression.numel()) for g in groups])
        self._lowest, self._highest = self._variable_bounds(units)
        self._start = np.concatenate([point.dispatch[self.free] / self._rating, point.signals]).view(float)

    def farthest(
        self, direction: complex, q_mvar: float | None = None, near: Solution | None = None
    ) -> Solution:
        """The import that lies farthest in a direction, optionally at a fixed Q, starting from `near`."""
        lowest, highest, pcc_voltage = self._lowest.copy(), self._highest.copy(), self.point.voltage[0].real
        if q_mvar is not None:
            lowest[self._root + 1] = highest[self._root + 1] = q_mvar / pcc_voltage
        result = self._solver(
            p=[direction.real, direction.imag],
            lbx=lowest,
            ubx=highest,
            lbg=self._row_lowest,
            ubg=self._row_highest,
            **(near.warm_start if near else {"x0": self._start}),
        )
        status = self._solver.stats()
        if near and not status["success"]:
            return self.farthest(direction, q_mvar)
        values = result["x"].full().ravel().view(complex)
        dispatch = self.fixed_dispatch.copy()
        dispatch[self.free] = values[: len(self.free)] * self._rating
        return Solution(
            solved=status["success"],
            infeasible=status["return_status"] == "Infeasible_Problem_Detected",
            imports=complex(-pcc_voltage * values[len(self.free)].conjugate()),
            dispatch=dispatch,
            binding=self._binding(result["g"].full().ravel(), result["x"].full().ravel()),
            warm_start={"x0": result["x"], "lam_x0": result["lam_x"], "lam_g0": result["lam_g"]},
        )

    def _program(self, units: Capabilities) -> tuple[Any, list[_Rows]]:
        casadi, circuit = _casadi(), self.point.wiring.circuit
        variables = casadi.MX.sym("x", self._root + 2 * len(self.point.signals))
        powers, signals = casadi.vertsplit(variables, [0, self._root, variables.numel()])
        groups = [
            *_network_limits(circuit, signals),
            *_unit_limits(units, self.free, powers),
            *self._power_flow(circuit, powers, signals),
        ]
        direction, typical = casadi.MX.sym("direction", 2), self._rating.mean() if len(self.free) else 1.0
        program = {
            "x": variables,
            "p": direction,
            "f": (direction[0] * signals[0] - direction[1] * signals[1]) / typical,
            "g": casadi.densify(casadi.vertcat(*(rows.expression for rows in groups))),
        }
        settings = {"ipopt": IPOPT, "print_time": False, "calc_lam_p": False, "inputs_check": False}
        return casadi.nlpsol("opf", "ipopt", program, settings), groups

    def _power_flow(self, circuit: Circuit, powers: Any, signals: Any) -> list[_Rows]:
        """Kirchhoff's laws: V · conj(I) is the net injection at each node, and voltages follow currents."""
        n, count = len(circuit.shunt), len(self.free)
        injection, voltage_law = _kirchhoff(circuit)
        current, voltage = _times(injection, signals), signals[2 * n : 4 * n]
        placement = sparse.coo_array((self._rating, (circuit.unit_node[self.free], range(count))), (n, count))
        generation, net = _times(placement, powers), -self.point.load
        np.add.at(net, circuit.unit_node, self.fixed_dispatch)
        active = (
            voltage[0::2, 0] * current[0::2, 0] + voltage[1::2, 0] * current[1::2, 0] - generation[0::2, 0]
        )
        reactive = (
            voltage[1::2, 0] * current[0::2, 0] - voltage[0::2, 0] * current[1::2, 0] - generation[1::2, 0]
        )
        return [
            _Rows(active, net.real, net.real),
            _Rows(reactive, net.imag, net.imag),
            _Rows(_times(voltage_law, signals), 0.0, 0.0),
        ]

    def _variable_bounds(self, units: Capabilities) -> tuple[Floats, Floats]:
        ratings, size = units.ratings, self._root + 2 * len(self.point.signals)
        lowest, highest = np.full(size, -np.inf), np.full(size, np.inf)
        for slot, unit in enumerate(self.free):
            cuts = slice(ratings.cut_start[unit], ratings.cut_start[unit + 1])
            normal, bound, rating = ratings.cut_normal[cuts], ratings.cut_bound[cuts], ratings.s_max[unit]
            q_lowest = -bound[normal == -1j].min(initial=np.inf)
            q_highest = bound[normal == 1j].min(initial=np.inf)
            lowest[2 * slot : 2 * slot + 2] = units.p_lowest[unit] / rating, q_lowest / rating
            highest[2 * slot : 2 * slot + 2] = units.p_highest[unit] / rating, q_highest / rating
        pcc = self._root + 2 * len(self.point.voltage)
        lowest[pcc : pcc + 2] = highest[pcc : pcc + 2] = self.point.voltage[0].real, 0
        return np.minimum(lowest, highest), highest

    def _binding(self, rows: Floats, variables: Floats) -> list[Limit]:
        names, ends = self.point.wiring.limit_names, self.point.wiring.circuit.limits.ratings
        buses = len(self.point.load) - 1
        low, high = rows < self._row_lowest + BINDING_MARGIN, rows > self._row_highest - BINDING_MARGIN
        reached = np.flatnonzero(np.concatenate([high[buses : buses + ends], low[:buses], high[:buses]]))
        at_bound = np.minimum(variables - self._lowest, self._highest - variables) < BINDING_MARGIN
        unit_rows = high[buses + ends : len(rows) - 2 * len(self.point.signals) + 2]
        own = [OWN_CAPABILITY] if at_bound[: self._root].any() or unit_rows.any() else []
        return [*dict.fromkeys(names[limit] for limit in reached), *own]


def _kirchhoff(circuit: Circuit) -> tuple[Any, Any]:
    """From the signals: the current injected at each node, and what the voltage law sets to zero."""
    tree, n = circuit.tree, len(circuit.shunt)
    children, loops = np.arange(1, n), len(tree.loop_impedance)
    incidence = sparse.eye_array(n) - sparse.coo_array((np.ones(n - 1), (tree.parent[1:], children)), (n, n))
    loop_ends = sparse.coo_array(
        (tree.loop_gain.ravel(), (tree.loop_nodes.ravel(), np.arange(loops).repeat(2))), (n, loops)
    )
    injection = sparse.hstack([incidence, sparse.diags_array(circuit.shunt), -loop_ends])
    voltage_law = sparse.hstack(
        [-sparse.diags_array(tree.impedance), incidence.T, sparse.coo_array((n, loops))]
    )
    rows = [voltage_law.tocsr()[1:]]
    for loop in range(loops):
        # Summed along its path and scaled, or the tiny drops round a loop of switches would pass as zero.
        path = spsolve(incidence.tocsc().astype(complex), loop_ends.tocsc()[:, [loop]].toarray()).conj()
        row = np.concatenate([path * tree.impedance, path[:1], np.zeros(n - 1 + loops)])
        row[2 * n + loop] = tree.loop_impedance[loop]
        rows.append(sparse.csr_array(row[None] / np.abs(row).max()))
    return injection, sparse.vstack(rows)


def _network_limits(circuit: Circuit, signals: Any) -> list[_Rows]:
    limits, n, ends = circuit.limits, len(circuit.shunt), slice(circuit.limits.ratings)
    rows, gains = np.tile(np.arange(ends.stop), 2), np.concatenate([limits.gain[ends], limits.shunt[ends]])
    columns = np.concatenate([limits.signal[ends], n + limits.node[ends]])
    loading = sparse.coo_array((gains, (rows, columns)), (ends.stop, signals.numel() // 2))
    return [
        _Rows(_squares(signals[2 * n + 2 : 4 * n, 0]), *voltage_range(limits) ** 2),
        _Rows(_squares(_times(loading, signals)), -np.inf, 1.0),
    ]


def _unit_limits(units: Capabilities, free: Any, powers: Any) -> list[_Rows]:
    """The exact circles, and the cuts that are not bounds on q alone."""
    ratings = units.ratings
    owner = np.arange(len(ratings.s_max)).repeat(np.diff(ratings.cut_start))
    cuts = np.flatnonzero(np.isin(owner, free) & ~np.isin(ratings.cut_normal, [1j, -1j]))
    slots = np.searchsorted(free, owner[cuts])
    normals = sparse.coo_array(
        (ratings.cut_normal[cuts].conj(), (range(len(cuts)), slots)), (len(cuts), len(free))
    )
    return [
        _Rows(_squares(powers), -np.inf, 1.0),
        _Rows(
            _times(normals, powers)[0::2, 0], -np.inf, ratings.cut_bound[cuts] / ratings.s_max[owner[cuts]]
        ),
    ]


def _times(matrix: Any, vector: Any) -> Any:
    """A complex matrix times a complex vector whose real and imaginary parts alternate."""
    casadi = _casadi()
    real = sparse.kron(matrix.real, np.eye(2)) + sparse.kron(matrix.imag, [[0, -1], [1, 0]])
    real = sparse.csc_matrix(real)
    real.eliminate_zeros()
    return casadi.mtimes(casadi.DM(real), vector)


def _squares(vector: Any) -> Any:
    return vector[0::2, 0] ** 2 + vector[1::2, 0] ** 2


def _casadi() -> Any:
    try:
        import casadi
    except ImportError:
        raise InputError('method "opf" needs casadi: install pqflex with its "opf" extra') from None
    return casadi
