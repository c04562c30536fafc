"""The answer of a solve, for a batch of points."""

from typing import NamedTuple

import numpy as np

from pqflex.compiled.jit import Bools, Complexes, Floats, Ints


class Solution(NamedTuple):
    """A row for each point. Where one is not certified, the rest is its last attempt."""

    values: Floats  # of the objective; minus infinity where it is not certified
    imports: Complexes
    dispatches: Complexes
    multipliers: Complexes  # by row of the working set. The first is the boundary's inner normal, or 0

    @classmethod
    def of(cls, certified: Bools, imports: Complexes, dispatches: Complexes) -> "Solution":
        """Of dispatches that no solve has found."""
        return cls(
            np.where(certified, 0.0, -np.inf), imports, dispatches, np.zeros((len(imports), 1), complex)
        )

    @property
    def certified(self) -> Bools:
        return self.values > -np.inf

    def only(self, chosen: Bools | Ints | slice) -> "Solution":
        return Solution(
            self.values[chosen], self.imports[chosen], self.dispatches[chosen], self.multipliers[chosen]
        )

    def followed_by(self, other: "Solution") -> "Solution":
        columns = max(self.multipliers.shape[1], other.multipliers.shape[1])
        parts = ((*own[:3], widened(own.multipliers, columns, 0)) for own in (self, other))
        return Solution._make(map(np.concatenate, zip(*parts, strict=True)))

    def replacing(self, points: Ints, others: "Solution") -> "Solution":
        order = np.arange(len(self.values))
        order[points] = len(order) + np.arange(len(points))
        return self.followed_by(others).only(order)

    def improved(self, points: Ints, others: "Solution") -> "Solution":
        """With the other answers to some points, where those are better."""
        better = others.values > self.values[points]
        return self.replacing(points[better], others.only(better))


def widened(array: Complexes, columns: int, fill: float) -> Complexes:
    """The working set grows from solve to solve."""
    if array.shape[1] == columns:
        return array
    wider = np.full((len(array), columns), fill, complex)
    wider[:, : array.shape[1]] = array
    return wider
