"""The routes. Importing a module declares its routes; polling comes first, as it is matched most often."""

from pqflex.service.routes import regions  # isort: skip
from pqflex.service.routes import events, grids, history, operations, series, tables, tasks
from pqflex.service.routes.declare import documented_models, router

__all__ = [
    "documented_models",
    "events",
    "grids",
    "history",
    "operations",
    "regions",
    "router",
    "series",
    "tables",
    "tasks",
]
