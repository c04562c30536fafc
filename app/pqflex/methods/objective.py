"""What a solve is to reach, for each of a batch of points (docs/method.md, eq. 7)."""

import math
from typing import NamedTuple

import numpy as np

from pqflex.compiled.jit import Complexes, Floats, Ints, kernel
from pqflex.geometry.plane import cross, dot, length
from pqflex.methods.accuracy import MOST_SLIP, SPRING

_NOWHERE = np.zeros(0, complex)


class Objective(NamedTuple):
    direction: Complexes  # in which to move the import; 0 to bring it to the target
    target: Complexes  # NaN for none: the dispatch only has to become safe
    spring: Floats  # how firmly it is held to the line through the target
    enough: (
        Floats  # a safe point that lies so far beyond the target, or minus so far from it, is not improved
    )
    step: Floats  # times the accuracy's
    width: float  # of the region in MVA, against which gains count; 0 if it is yet to be found
    rest: Complexes  # the dispatch to move least from; none to stay near the start

    def only(self, points: Ints) -> "Objective":
        return Objective(*(part[points] for part in self[:5]), self.width, self.rest)


def farthest(directions: Complexes) -> Objective:
    count = len(directions)
    return Objective(
        directions,
        np.zeros(count, complex),
        np.zeros(count),
        np.full(count, math.inf),
        np.ones(count),
        0.0,
        _NOWHERE,
    )


def across(points: Complexes, edges: Complexes, enough: Floats, step: Floats, width: float) -> Objective:
    """Outwards from points on these edges of a counter-clockwise boundary, without sliding along them."""
    lengths = np.abs(edges)
    return Objective(-1j * edges / lengths, points, SPRING / lengths, enough, step, width, _NOWHERE)


def nearest_to(targets: Complexes, within: float, width: float, rest: Complexes = _NOWHERE) -> Objective:
    count = len(targets)
    return Objective(
        np.zeros(count, complex),
        targets,
        np.zeros(count),
        np.full(count, -within),
        np.ones(count),
        width,
        rest,
    )


@kernel
def value_of(objective: Objective, point: int, reached: complex) -> float:
    """How far an import lies beyond the target, less the spring's energy; or minus its distance from it."""
    direction, miss = objective.direction[point], reached - objective.target[point]
    if math.isnan(miss.real):
        return 0.0
    return (
        dot(direction, miss) - objective.spring[point] * cross(direction, miss) ** 2 / 2
        if direction
        else -length(miss)
    )


@kernel
def suffices(objective: Objective, point: int, reached: complex) -> bool:
    direction, miss = objective.direction[point], reached - objective.target[point]
    if not direction:
        return bool(value_of(objective, point, reached) >= objective.enough[point])
    in_place = abs(cross(direction, miss)) * objective.spring[point] < MOST_SLIP * SPRING
    return bool(in_place and dot(direction, miss) >= objective.enough[point])
