"""Files in, and files out.

In:  `load_case` and `import_case` (pqflex, pandapower, CGMES, MATPOWER, power-grid-model),
     `state_from_cgmes`, and for tables `state_from_csv`, `forecast_from_csv` and `add_tables`.
Out: `to_geojson`, `headroom` (a flat `Headroom`), `capability_curve` and its forms `to_csv`,
     `to_pandapower` and `to_cgmes`, and `plot_regions`.

Bad input raises `InputError`. The readers' messages may name grid elements; the writers' never do.
"""

import importlib
from typing import TYPE_CHECKING, Any

from pqflex.formats.geojson import to_geojson
from pqflex.formats.importers.notes import Imported
from pqflex.formats.outputs.cgmes import to_cgmes
from pqflex.formats.outputs.curve import capability_curve, to_csv, to_pandapower
from pqflex.formats.outputs.flat import Headroom, headroom
from pqflex.formats.outputs.plot import plot_regions
from pqflex.formats.tables.changes import add_tables
from pqflex.formats.tables.readers import forecast_from_csv, state_from_csv

if TYPE_CHECKING:
    from pqflex.formats.cases import import_case, load_case
    from pqflex.formats.importers.cgmes.state import state_from_cgmes

__all__ = [
    "Headroom",
    "Imported",
    "add_tables",
    "capability_curve",
    "forecast_from_csv",
    "headroom",
    "import_case",
    "load_case",
    "plot_regions",
    "state_from_cgmes",
    "state_from_csv",
    "to_cgmes",
    "to_csv",
    "to_geojson",
    "to_pandapower",
]


def __getattr__(name: str) -> Any:
    """The importers need NumPy, which a process that only serves regions does without."""
    if name in ("import_case", "load_case"):
        return getattr(importlib.import_module("pqflex.formats.cases"), name)
    if name == "state_from_cgmes":
        return getattr(importlib.import_module("pqflex.formats.importers.cgmes.state"), name)
    raise AttributeError(f"module 'pqflex.formats' has no attribute {name!r}")
