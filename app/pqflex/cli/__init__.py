"""The command line."""

import importlib.util
import sys

import typer

from pqflex.model import InputError

BAD_INPUT = 2

app = typer.Typer(
    help="The active and reactive power that a distribution grid can exchange with its transmission operator.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for _name, _module, _function in [
    ("demo", "service", "demo"),
    ("serve", "service", "serve"),
    ("worker", "service", "worker"),
    ("token", "service", "token"),
    ("region", "files", "region"),
    ("import", "files", "import_case"),
    ("plot", "files", "plot"),
    ("compare", "compare", "compare"),
]:
    if importlib.util.find_spec(f"pqflex.cli.{_module}"):
        if _command := getattr(importlib.import_module(f"pqflex.cli.{_module}"), _function, None):
            app.command(_name)(_command)


def main() -> None:
    try:
        app(prog_name="pqflex")
    except InputError as error:
        for fault in error.faults:
            print(f"error: {fault.message}", file=sys.stderr)
        sys.exit(BAD_INPUT)
