"""Compile ahead of the first request."""

from importlib.resources import files

from pqflex.methods.compute import compute_region
from pqflex.model import Case


def warm_up() -> None:
    """Compile every kernel, or load it from the cache, by solving the paper's grid with and without loops."""
    radial = Case.model_validate_json((files("pqflex") / "data" / "ieee33.json").read_bytes())
    all_closed = radial.state.model_copy(update={"in_service": {line.id: True for line in radial.grid.lines}})
    for case in (radial, radial.model_copy(update={"state": all_closed})):
        compute_region(case, detail=True, segments=8)
    compute_region(radial, method="ac", detail=True)
