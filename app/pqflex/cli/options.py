"""Every field of `Options` as a command-line flag, for any command that computes a region."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer
from pydantic.fields import FieldInfo

from pqflex.model import InputError, Options, validate

Command = Callable[..., None]

_PANEL = "How the region is computed"


def with_options(*, without: tuple[str, ...] = ()) -> Callable[[Command], Command]:
    """Give a command a flag for each field of `Options`, but those named in `without`.

    The command declares a parameter `options`. It receives the flags that were given, checked,
    as a dict that is ready for `compute_region(case, **options)`.
    """
    flags = [_flag(name, field) for name, field in Options.model_fields.items() if name not in without]
    return lambda command: supply(command, "options", flags, _given)


def supply(
    command: Command, name: str, flags: list[inspect.Parameter], build: Callable[[dict[str, Any]], object]
) -> Command:
    """Show typer the flags in place of one parameter of a command, whose value is built from them."""

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        value = build({flag.name: arguments.pop(flag.name) for flag in flags})
        command(**arguments, **{name: value})

    parameters = [p for own in parameters_of(command) for p in (flags if own.name == name else [own])]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in parameters}
    return run


def parameters_of(function: Callable[..., object]) -> list[inspect.Parameter]:
    parameters = inspect.signature(function).parameters.values()
    return [parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in parameters]


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def _flag(name: str, field: FieldInfo) -> inspect.Parameter:
    kind: Any = field.annotation
    flag, metavar = flag_of(name), None
    shown: str | bool = False if field.default is None else str(field.default)
    if kind is bool:
        off = flag_of(f"no_{name}")
        flag, shown = (f"{flag}/{off}", flag) if field.default else (flag, False)
    if name == "shift_keys":
        kind, metavar = list[str], "ID=SHARE"
    option = typer.Option(
        flag,
        help=field.description,
        metavar=metavar,
        show_default=shown,
        rich_help_panel=_PANEL,
    )
    annotation = Annotated[kind | None, option]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


def _given(flags: dict[str, Any]) -> dict[str, Any]:
    given = {name: value for name, value in flags.items() if value is not None}
    if "shift_keys" in given:
        given["shift_keys"] = _shift_keys(given["shift_keys"])
    return validate(Options, given).model_dump(exclude_unset=True)


def _shift_keys(pairs: list[str]) -> dict[str, float]:
    shares: dict[str, float] = {}
    for pair in pairs:
        der_id, _, share = pair.rpartition("=")
        if der_id in shares:
            raise InputError(f'--shift-keys: "{der_id}" is given twice')
        try:
            shares[der_id] = float(share)
        except ValueError:
            raise InputError(
                f'--shift-keys "{pair}": write ID=SHARE, and repeat the flag for each unit'
            ) from None
    return shares
