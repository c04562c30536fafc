"""Read a case from any known format, which the content tells."""

import logging
import os
from collections.abc import Callable, Mapping
from pathlib import Path

from pqflex.formats.importers.assemble import assemble
from pqflex.formats.importers.draft import Draft
from pqflex.formats.importers.notes import Imported
from pqflex.formats.importers.pandapower import is_pandapower, read_pandapower
from pqflex.formats.text import decode_json, gunzip
from pqflex.model import Case, InputError, validate

CaseSource = str | os.PathLike[str] | bytes | Mapping[str, object]


def load_case(source: CaseSource, *, pcc: str | int | None = None) -> Case:
    """Read a case as `import_case` does, and log its notes as warnings of the logger `pqflex`."""
    case, notes = import_case(source, pcc=pcc)
    for note in notes:
        logging.getLogger("pqflex").warning("%s", note)
    return case


def import_case(source: CaseSource, *, pcc: str | int | None = None) -> Imported:
    """Read a case, and say what was assumed: returns `(case, notes)`, or raises InputError."""
    if isinstance(source, str | os.PathLike):
        source = read_file(source)
    document = decode_json(gunzip(source)) if isinstance(source, bytes) else source
    if is_pandapower(document):
        return _convert(lambda: read_pandapower(document), pcc)
    return Imported(validate(Case, document), [])


def _convert(read: Callable[[], Draft], pcc: str | int | None) -> Imported:
    return assemble(read(), None if pcc is None else str(pcc))


def read_file(path: str | os.PathLike[str]) -> bytes:
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
