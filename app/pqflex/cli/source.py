"""The argument and flags that name a case, for any command that reads one."""

import sys
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from pqflex import formats
from pqflex.cli.options import Command, parameters_of, supply
from pqflex.formats.text import printable
from pqflex.model import Case


def _flag(description: str) -> Any:
    return typer.Option(help=description, rich_help_panel="How the case is read")


def _read_case(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE",
            help="A pqflex, pandapower, MATPOWER or power-grid-model file. - is standard input.",
        ),
    ],
    pcc: Annotated[str | None, _flag("Which external grid is the PCC: its bus, id or name.")] = None,
    frequency_hz: Annotated[float | None, _flag("For power-grid-model. Default: 50.")] = None,
    ders: Annotated[Path | None, _flag("A CSV table of DERs to add or change.")] = None,
    state: Annotated[list[Path] | None, _flag("A CSV table of loads and DER outputs. Repeatable.")] = None,
    forecast: Annotated[Path | None, _flag("A CSV table of forecasts.")] = None,
    encoding: Annotated[str | None, _flag("The code page of tables that are not Unicode.")] = None,
    decimal: Annotated[
        Literal[".", ","] | None, _flag("The tables' decimal mark, if it is ambiguous.")
    ] = None,
) -> Case:
    source = sys.stdin.buffer.read() if str(file) == "-" else file
    imported = formats.import_case(source, pcc=pcc, frequency_hz=frequency_hz)
    case, notes = formats.add_tables(
        imported.case, ders=ders, state=state or (), forecast=forecast, encoding=encoding, decimal=decimal
    )
    for note in imported.notes + notes:
        typer.echo(f"note: {printable(note)}", err=True)
    return case


def with_case(command: Command) -> Command:
    """Give a command FILE and the flags for reading it. Its parameter `case` receives the Case."""
    return supply(command, "case", parameters_of(_read_case), lambda given: _read_case(**given))
