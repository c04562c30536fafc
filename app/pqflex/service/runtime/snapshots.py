"""Which servers can read the files of a data folder."""

import re
import shlex
from pathlib import Path
from typing import NamedTuple

from pqflex.model import InputError

_HEADER = re.compile(rb"(REDIS\d{4}|VALKEY\d{3})(?:\xfa.(redis|valkey)-ver.(\d+)\.(\d+))?", re.DOTALL)


class Release(NamedTuple):
    make: str
    major: int
    minor: int

    def is_at_least(self, other: "Release") -> bool:
        return self.make == other.make and self >= other

    def __str__(self) -> str:
        return f"{self.make} {self.major}.{self.minor}"


OLDEST = (Release("Redis", 7, 0), Release("Valkey", 7, 2))

# The two makes parted after format 11, and neither reads the other's later ones.
_READERS = {
    **{f"REDIS{number:04}": OLDEST for number in range(1, 11)},
    "REDIS0011": (Release("Redis", 7, 2), Release("Valkey", 7, 2)),
    "REDIS0012": (Release("Redis", 7, 4),),
    "VALKEY080": (Release("Valkey", 9, 0),),
}


def readers_of(data_dir: Path) -> tuple[Release, ...]:
    """The oldest release of each make that runs pqflex and opens this folder."""
    try:
        with _snapshot(data_dir).open("rb") as file:
            header = _HEADER.match(file.read(64))
    except (FileNotFoundError, NotADirectoryError):
        return OLDEST
    except OSError as error:
        raise InputError(f"cannot read {error.filename} ({error.strerror})") from None
    if header is None:  # A log of plain commands, or damage that the server itself will name.
        return OLDEST
    file_format, make, major, minor = (part and part.decode() for part in header.groups())
    if file_format in _READERS:
        return _READERS[file_format]
    if not make:
        raise InputError(f"the data in {data_dir} has the format {file_format}, of an unknown server")
    return (Release(make.capitalize(), int(major), int(minor)),)


def _snapshot(data_dir: Path) -> Path:
    """The file that a server loads first. What follows it is plain commands."""
    manifest = data_dir / "appendonlydir" / "appendonly.aof.manifest"
    for line in manifest.read_text(errors="replace").splitlines() if manifest.exists() else ():
        try:
            words = shlex.split(line)
        except ValueError:
            continue
        entry = dict(zip(words[::2], words[1::2], strict=False))
        if entry.get("type") == "b" and "file" in entry:
            return manifest.with_name(Path(entry["file"]).name)
    single_log = data_dir / "appendonly.aof"
    return single_log if single_log.exists() else data_dir / "dump.rdb"
