"""Choose the limits after outages that a solve must see, and describe them as cuts and fronts."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from pqflex.compiled.jit import Bools, Complexes, Floats, Ints
from pqflex.methods.ac.program import MOST_CUTS, most_fronts
from pqflex.network.certificate import Certificate
from pqflex.network.powerflow import Excess
from pqflex.network.trials import INTACT, Trials

NEAR = Excess(voltage_pu=4e-3, loading=0.04)
CUT_UNIT = Excess(voltage_pu=0.1, loading=1.0)  # these count as equally large
ALSO_INTACT = Excess(voltage_pu=1e-5, loading=1e-4)  # an outage that adds less is left to the limit's own row
CUTS_FOR_A_FRONT = 4
SMALL_SHIFT_PU = 3e-3

Pair = tuple[int, int]  # an outage, and a limit: of a front, the first of its side


class Watch(NamedTuple):
    """What each solve watches. It is kept from round to round, so that the duals keep their meaning."""

    cuts: Ints  # (solves, cuts, 2): pairs, or -1 twice for a place that is not in use
    fronts: Ints  # (solves, fronts, 2)

    @classmethod
    def nothing(cls, solves: int) -> "Watch":
        return cls(*np.zeros((2, solves, 0, 2), np.int64))

    def counts(self) -> Ints:
        return np.column_stack([(part[..., 1] >= 0).sum(axis=1) for part in self])

    def by_row(self, buses: int) -> Ints:
        """The pair behind each row that follows the units'."""
        solves, cuts, fronts = *self.cuts.shape[:2], self.fronts.shape[1]
        if not fronts:
            return self.cuts
        sides = self.fronts[:, :, None, :] + np.outer(np.arange(buses), [0, 1])
        return np.hstack(
            [self.cuts, np.full((solves, MOST_CUTS - cuts, 2), -1), sides.reshape(solves, -1, 2)]
        )


class Watcher:
    def __init__(self, certificate: Certificate) -> None:
        self._certificate, self._circuit = certificate, certificate.intact.circuit
        self.near, self.unit = certificate.by_limit(NEAR), certificate.by_limit(CUT_UNIT)
        self._buses, self._most_fronts = len(self._circuit.shunt) - 1, most_fronts(certificate)

    def widen(self, watch: Watch, trials: Trials) -> tuple[Watch, Bools]:
        """Add the limits that have come near. Also marks the broken ones that no room was left for."""
        unwatched = np.zeros(trials.worst.shape, bool)
        if not self._certificate.outages:
            return watch, unwatched
        urgency = trials.after_outage / self.near
        wanted = (urgency > -1) & (
            trials.after_outage > trials.worst + self._certificate.by_limit(ALSO_INTACT)
        )
        chosen = []
        for i, row in enumerate(wanted & self._peaks(urgency)):
            cuts, fronts = ([(o, limit) for o, limit in part[i].tolist() if limit >= 0] for part in watch)
            limits = np.flatnonzero(row)
            limits = limits[np.argsort(-urgency[i, limits], kind="stable")].tolist()
            new = [
                pair
                for pair in zip(trials.outage[i, limits].tolist(), limits, strict=True)
                if pair not in cuts
            ]
            for side, count in Counter(map(self._side_of, cuts + new)).most_common():
                if (
                    side
                    and count >= CUTS_FOR_A_FRONT
                    and side not in fronts
                    and len(fronts) < self._most_fronts
                ):
                    fronts.append(side)
            cuts = [pair for pair in cuts if self._side_of(pair) not in fronts]
            for pair in (pair for pair in new if self._side_of(pair) not in fronts):
                broken = urgency[i, pair[1]] > 0
                if len(cuts) < (MOST_CUTS if broken else MOST_CUTS // 2):
                    cuts.append(pair)
                else:
                    unwatched[i, pair[1]] = broken
            chosen.append((cuts, fronts))
        return Watch._make(map(_table, zip(*chosen, strict=True))), unwatched

    def cuts(self, watch: Watch, trials: Trials, kept_off: Floats) -> tuple[Floats, Floats, Bools, Complexes]:
        """The fields of `Guards` for the cuts. `kept_off` is by solve and limit."""
        outage, limit = watch.cuts[..., 0], watch.cuts[..., 1]
        excess, slopes = self._certificate.slopes(trials, outage, limit)
        is_round, unit = limit < self._certificate.terminals, self.unit[limit]
        reach = is_round - np.take_along_axis(kept_off, limit, axis=1) / unit
        return is_round + excess / unit, reach, np.ascontiguousarray(is_round), slopes / unit[..., None, None]

    def fronts(self, watch: Watch, trials: Trials, kept_off: Floats) -> tuple[Floats, Complexes]:
        """The same for the fronts. A front's probe is what the outage adds to its most urgent limit."""
        certificate, (outage, first) = self._certificate, np.moveaxis(watch.fronts, 2, 0)
        if not outage.size:
            return np.zeros((*outage.shape, 0, 3)), np.zeros((*outage.shape, 0), complex)
        used, solve = first >= 0, np.arange(len(outage))[:, None, None]
        limits = np.where(used, first, certificate.terminals)[..., None] + np.arange(self._buses)
        excess = trials.worst[solve, limits]
        for number in np.unique(outage[used]).tolist():
            solves, fronts = np.nonzero(used & (outage == number))
            after = certificate.after(number, Trials._make(part[solves] for part in trials))
            excess[solves, fronts] = np.take_along_axis(after, limits[solves, fronts], axis=1)
        lead, shift = excess.argmax(axis=2)[..., None], excess - trials.worst[solve, limits]
        led = np.take_along_axis(shift, lead, axis=2)
        share = np.clip((shift * led + SMALL_SHIFT_PU**2) / (led**2 + SMALL_SHIFT_PU**2), -1.5, 1.5)
        sign, scale = np.where(first > certificate.terminals, 1, -1)[..., None], self._circuit.vm_scale[1:]
        vm = np.abs(trials.voltage[:, None, 1:])
        gain = np.clip(1 - sign * shift / scale / vm, 0.7, 1.4)  # a lower voltage answers a move more
        bound = sign * gain * vm / 2 - (excess + kept_off[solve, limits]) / scale
        leader = np.where(used, first + lead[..., 0], -1)
        lost, intact = (
            certificate.slopes(trials, o, leader)[1][:, :, 0] for o in (outage, 0 * outage + INTACT)
        )
        slope = lost - np.take_along_axis(gain, lead, axis=2) * intact
        return np.stack([sign * gain / vm, bound, share / scale], axis=3), slope

    def _side_of(self, pair: Pair) -> Pair | None:
        """The front that would take the place of a cut."""
        side = (pair[1] - self._certificate.terminals) // max(self._buses, 1)
        return (pair[0], self._certificate.terminals + side * self._buses) if side >= 0 else None

    def _peaks(self, urgency: Floats) -> Bools:
        """A limit needs no cut while its neighbour is worse: the branch's other end, or the next bus."""
        signal, parent, terminals = (
            self._circuit.terminals.signal,
            self._circuit.tree.parent,
            self._certificate.terminals,
        )
        twins, nodes = np.flatnonzero(signal[1:] == signal[:-1]), np.flatnonzero(parent)
        sides = terminals - 1, terminals + self._buses - 1
        first = np.concatenate([twins, *(side + parent[nodes] for side in sides)])
        second = np.concatenate([twins + 1, *(side + nodes for side in sides)])
        peaks, rises = np.ones(urgency.shape, bool), urgency[:, second] > urgency[:, first] + 1e-9
        peaks[np.arange(len(urgency))[:, None], np.where(rises, first, second)] = False
        return peaks


def _table(lists: tuple[list[Pair], ...]) -> Ints:
    table = np.full((len(lists), max(map(len, lists)), 2), -1)
    for own, pairs in zip(table, lists, strict=True):
        own[: len(pairs)] = np.reshape(pairs, (-1, 2))
    return table
