"""What goes wrong, in a form that every front end can show."""

from collections.abc import Iterable
from typing import TypeVar

from pydantic import BaseModel, ValidationError

ModelT = TypeVar("ModelT", bound=BaseModel)


class Fault(BaseModel, frozen=True):
    """One thing wrong with an input. The message names the element, the value and the way out."""

    message: str
    pointer: str = ""
    element_id: str | None = None


class InputError(ValueError):
    """The input cannot be used. Its messages may name grid elements, so they are not for a TSO."""

    def __init__(self, faults: str | Iterable[Fault]) -> None:
        self.faults = [Fault(message=faults)] if isinstance(faults, str) else list(faults)
        super().__init__(self.faults)

    def __str__(self) -> str:
        return "\n".join(fault.message for fault in self.faults)


class PowerFlowError(InputError):
    """The state has no power flow solution."""


def validate(model: type[ModelT], data: object) -> ModelT:
    """Build a model from plain data, or raise an InputError with every fault."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        raise InputError(
            Fault(message=e["msg"], pointer="".join(f"/{part}" for part in e["loc"])) for e in error.errors()
        ) from None
