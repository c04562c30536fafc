"""The commands that work on files and need no server."""

from pathlib import Path
from typing import Annotated, Any

import typer

from pqflex.cli.options import with_options
from pqflex.formats import load_case

CaseFile = Annotated[Path, typer.Argument(metavar="FILE", help="A case.")]


@with_options()
def region(file: CaseFile, *, options: dict[str, Any]) -> None:
    """Compute the region of a case and print it as JSON."""
    from pqflex.methods import compute_region

    typer.echo(compute_region(load_case(file), **options).model_dump_json())


def import_case(file: CaseFile) -> None:
    """Convert a grid file to a case and print it as JSON."""
    typer.echo(load_case(file).model_dump_json(exclude_none=True))
