"""What the station answers to a master's request.

A confirmation or refusal is the request itself with another cause. So requests stay bytes here, and even one
of a type that hat cannot decode is answered.
"""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from hat.drivers.iec60870.encodings.iec104 import AsduType, Cause, CauseType

from pqflex.gateway.frames import value_frames
from pqflex.gateway.points import Snapshot
from pqflex.gateway.settings import BROADCAST_ADDRESS
from pqflex.service.common.logs import log

_INTERROGATION, _READ = AsduType.C_IC_NA.value, AsduType.C_RD_NA.value
_CLOCK_SYNC, _TEST = AsduType.C_CS_NA.value, AsduType.C_TS_TA.value
_LENGTHS = {_INTERROGATION: 10, _READ: 9, _CLOCK_SYNC: 16, _TEST: 18}
_SHORTEST = 9
_WHOLE_STATION = 20
_TEST_BIT, _NEGATIVE_BIT, _CAUSE_BITS = 0x80, 0x40, 0x3F


class MalformedError(ValueError):
    """The bytes are no request: most likely the master is set to other sizes of the address fields."""


@dataclass(frozen=True)
class Request:
    """An ASDU: type, count, cause, originator, common address (2 bytes), object address (3), and more."""

    data: bytes
    peer: str

    def __post_init__(self) -> None:
        size = len(self.data)
        if size < _SHORTEST or size != _LENGTHS.get(self.type_id, size):
            raise MalformedError(
                f"an ASDU of type {self.type_id} cannot have {size} bytes: set the master to 2 bytes for "
                "the cause, 2 for the common address and 3 for the object address"
            )

    @property
    def type_id(self) -> int:
        return self.data[0]

    @property
    def common_address(self) -> int:
        return int.from_bytes(self.data[4:6], "little")

    @property
    def object_address(self) -> int:
        return int.from_bytes(self.data[6:9], "little")

    def has_cause(self, cause: CauseType) -> bool:
        return bool(self.data[2] & _CAUSE_BITS == cause.value)

    def addressed_to(self, common_address: int) -> "Request":
        return Request(self.data[:4] + common_address.to_bytes(2, "little") + self.data[6:], self.peer)

    def cause_of_values(self, cause: CauseType) -> Cause:
        is_test = bool(self.data[2] & _TEST_BIT)
        return Cause(cause, is_negative_confirm=False, is_test=is_test, originator_address=self.data[3])

    def mirrored(self, cause: CauseType, negative: bool = False) -> bytes:
        cause_byte = self.data[2] & _TEST_BIT | (_NEGATIVE_BIT if negative else 0) | cause.value
        return self.data[:2] + bytes([cause_byte]) + self.data[3:]

    def refused(self, cause: CauseType, reason: str, level: int = logging.WARNING) -> list[bytes]:
        where = {"common_address": self.common_address, "object_address": self.object_address}
        log(
            "request refused",
            level,
            traceback=False,
            reason=reason,
            peer=self.peer,
            type=self.type_id,
            **where,
        )
        return [self.mirrored(cause, negative=True)]


def for_each_station(request: Request, snapshots: Mapping[int, Snapshot]) -> Iterator[Request]:
    """Each station answers a broadcast under its own address."""
    if request.common_address == BROADCAST_ADDRESS and request.type_id in (_INTERROGATION, _CLOCK_SYNC):
        yield from map(request.addressed_to, snapshots)
    else:
        yield request


def reply(request: Request, snapshots: Mapping[int, Snapshot]) -> list[bytes]:
    if request.type_id not in _LENGTHS:
        return request.refused(CauseType.UNKNOWN_TYPE, "the gateway takes no commands")
    if (snapshot := snapshots.get(request.common_address)) is None:
        return request.refused(CauseType.UNKNOWN_ASDU_ADDRESS, "no --grid has this common address")
    if request.type_id == _INTERROGATION and request.has_cause(CauseType.DEACTIVATION):
        return request.refused(CauseType.DEACTIVATION_CONFIRMATION, "no interrogation is running")
    if not request.has_cause(CauseType.REQUEST if request.type_id == _READ else CauseType.ACTIVATION):
        return request.refused(CauseType.UNKNOWN_CAUSE, "this type does not take this cause")
    if request.type_id == _READ:
        return _read(request, snapshot)
    if request.object_address:
        return request.refused(CauseType.UNKNOWN_IO_ADDRESS, "this type needs the object address 0")
    if request.type_id == _INTERROGATION:
        return _interrogation(request, snapshot)
    if request.type_id == _CLOCK_SYNC:  # Many masters send it by routine, so it is no cause for a warning.
        return request.refused(CauseType.ACTIVATION_CONFIRMATION, "times come from the DSO", logging.DEBUG)
    return [request.mirrored(CauseType.ACTIVATION_CONFIRMATION)]


def _interrogation(request: Request, snapshot: Snapshot) -> list[bytes]:
    if request.data[-1] != _WHOLE_STATION:
        return request.refused(
            CauseType.ACTIVATION_CONFIRMATION, "there are no groups: ask the whole station"
        )
    cause = request.cause_of_values(CauseType.INTERROGATED_STATION)
    return [
        request.mirrored(CauseType.ACTIVATION_CONFIRMATION),
        *value_frames(request.common_address, snapshot.points, cause),
        request.mirrored(CauseType.ACTIVATION_TERMINATION),
    ]


def _read(request: Request, snapshot: Snapshot) -> list[bytes]:
    points = [point for point in snapshot.points if point.address == request.object_address]
    if not points:
        return request.refused(CauseType.UNKNOWN_IO_ADDRESS, "no point has this address")
    return value_frames(request.common_address, points, request.cause_of_values(CauseType.REQUEST))
