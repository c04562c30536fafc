"""Take in the state estimator's voltage phasors."""

import cmath
import math

import numpy as np

from pqflex.compiled.jit import Complexes
from pqflex.model.state import Voltage
from pqflex.network.circuit import Wiring

CLOCK_STEP = math.pi / 6  # the vector groups of transformers


def estimated_voltages(wiring: Wiring, phasors: list[Voltage], computed: Complexes) -> Complexes:
    """The phasors, referred to the PCC. A bus without one differs from `computed` as its parent does."""
    given = {wiring.node_of[phasor.bus]: phasor for phasor in phasors if phasor.bus in wiring.node_of}
    pcc_deg = given[0].va_deg if 0 in given else 0.0
    parent, correction = wiring.circuit.tree.parent, np.ones(len(computed), complex)
    for node in range(1, len(computed)):
        if node not in given:
            correction[node] = correction[parent[node]]
            continue
        phasor = cmath.rect(given[node].vm_pu, math.radians(given[node].va_deg - pcc_deg))
        ratio = phasor / (wiring.scale[node] * computed[node])
        # Estimators differ in whether their angles include the transformers' shifts.
        correction[node] = ratio * cmath.rect(1, -round(cmath.phase(ratio) / CLOCK_STEP) * CLOCK_STEP)
    return computed * correction
