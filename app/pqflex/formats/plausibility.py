"""Checks on a state or forecast that is valid, but probably not what its sender meant.

They apply to what arrives, not to the models, so that whatever was stored earlier still opens.
"""

from collections.abc import Collection, Iterable
from datetime import UTC, datetime

from pqflex.model import Fault, Forecast, InputError, State
from pqflex.model.notice import LONGEST_LEAD, Notice

NO_LOADS = "The state has no loads, so it may be incomplete"
LOST_LOADS = "Some buses have lost the loads that they had in the last state, so this one may be incomplete"

_BUSES_NAMED = 200


def loaded_buses(state: State) -> list[str]:
    return list(dict.fromkeys(load.bus for load in state.loads if load.p_mw or load.q_mvar))


def lost_loads(
    loaded_before: Iterable[str], state: State, switched_off: Collection[str] = ()
) -> Notice | None:
    """A load of 0, one that is switched off, and an empty list where there were none are all meant."""
    listed = {load.bus for load in state.loads}
    lost = [bus for bus in loaded_before if bus not in listed and bus not in switched_off]
    if lost:
        more = f" and {len(lost) - _BUSES_NAMED:,} more" if len(lost) > _BUSES_NAMED else ""
        return Notice(LOST_LOADS, ", ".join(lost[:_BUSES_NAMED]) + more)
    return None if "loads" in state.model_fields_set else Notice(NO_LOADS)


def validity_faults(forecast: Forecast) -> list[Fault]:
    """A forecast must not run out before the time that it gives."""
    until = forecast.valid_until
    if until is None or "time" not in forecast.model_fields_set or until >= forecast.time:
        return []
    message = (
        f"forecast: valid_until {until.isoformat()} is before its time, {forecast.time.isoformat()}: "
        "check both, and their offsets"
    )
    return [Fault(message=message, pointer="/valid_until")]


def in_order(forecast: Forecast) -> Forecast:
    if faults := validity_faults(forecast):
        raise InputError(faults)
    return forecast


def step_faults(forecast: Forecast, state: State) -> list[Fault]:
    """In a series, a forecast may be dated when it was made, or for its step."""
    faults = validity_faults(forecast)
    if forecast.time - max(state.time, datetime.now(UTC)) > LONGEST_LEAD:
        message = (
            f"forecast: time {forecast.time.isoformat()} is in the future, and more than a day after its "
            f"state's, {state.time.isoformat()}: check the date"
        )
        faults.append(Fault(message=message, pointer="/time"))
    return faults
