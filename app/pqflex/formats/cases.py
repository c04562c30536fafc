"""Read a case from a file in any known format."""

import os
from collections.abc import Mapping
from pathlib import Path

from pqflex.formats.text import decode_json, gunzip
from pqflex.model import Case, InputError, validate


def load_case(source: str | os.PathLike[str] | bytes | Mapping[str, object]) -> Case:
    """Read a case from a path, a file's bytes or a dict."""
    if isinstance(source, str | os.PathLike):
        source = read_file(source)
    return validate(Case, decode_json(gunzip(source)) if isinstance(source, bytes) else source)


def read_file(path: str | os.PathLike[str]) -> bytes:
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
