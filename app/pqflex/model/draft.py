"""What can still be read of a faulty input, so that the checks across fields run on it too.

An unreadable number becomes NaN, which fails no comparison. An unreadable id becomes "", and an
unreadable list becomes `Unreadable`. Checks pass over both, so one mistake gives one fault.
"""

import math
from collections.abc import Mapping
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

from pydantic import BaseModel, ConfigDict, TypeAdapter, ValidationError

ModelT = TypeVar("ModelT", bound=BaseModel)


class Unreadable(list[Any]):
    """An empty list that stands for one of unknown content."""


def draft(model: type[ModelT], data: object) -> ModelT:
    if isinstance(data, model):
        return data
    values: dict[str, Any] = {}
    for name, field in model.model_fields.items():
        if isinstance(data, Mapping) and name in data:
            values[name] = _salvage(model, name, data[name])
        elif field.is_required() or not isinstance(data, Mapping):
            values[name] = _blank(_bare(field.annotation), None)
    return model.model_construct(**values)


def _salvage(model: type[BaseModel], name: str, value: object) -> object:
    kind = _bare(model.model_fields[name].annotation)
    if value is None and model.model_fields[name].default is None:
        return None
    if _is_model(kind):
        return draft(kind, value)
    if get_origin(kind) is list and _is_model(item := get_args(kind)[0]) and isinstance(value, list | tuple):
        return [_element(item, entry) for entry in value]
    try:
        return _adapter(model, name).validate_python(value)
    except ValidationError:
        return _blank(kind, value)


def _element(model: type[ModelT], data: object) -> ModelT:
    try:
        return model.model_validate(data)
    except ValidationError:
        return draft(model, data)


def _blank(kind: Any, value: object) -> object:
    if _is_model(kind):
        return draft(kind, None)
    if get_origin(kind) is list:
        return Unreadable()
    if get_origin(kind) is dict:
        keys = value if isinstance(value, Mapping) else ()
        return {key: math.nan for key in keys if isinstance(key, str) and key.isprintable()}
    return "" if kind is str or get_origin(kind) is Literal else math.nan


@cache
def _adapter(model: type[BaseModel], name: str) -> TypeAdapter[object]:
    annotation = model.model_fields[name].rebuild_annotation()
    return TypeAdapter(annotation, config=ConfigDict(allow_inf_nan=False))


def _bare(annotation: Any) -> Any:
    """The type without its constraints and without `| None`."""
    if get_origin(annotation) in (Annotated, Union, UnionType):
        return _bare(next(part for part in get_args(annotation) if part is not NoneType))
    return annotation


def _is_model(kind: Any) -> bool:
    return get_origin(kind) is None and isinstance(kind, type) and issubclass(kind, BaseModel)
