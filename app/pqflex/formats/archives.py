"""Zip archives, unpacked within a limit whatever they claim about their size."""

import copy
import io
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

from pqflex.formats.text import MAX_UNPACKED_BYTES
from pqflex.model import InputError

MAX_MEMBERS = 10_000
ZIP_MAGIC = b"PK\x03\x04"

_MEMBER_MAGIC = b"PK\x01\x02"
_CHUNK_BYTES = 2**20


def unzip(data: bytes, limit: int = MAX_UNPACKED_BYTES) -> dict[str, bytes]:
    """The files of an archive by name, if together they have no more than `limit` bytes."""
    chunks: dict[str, list[bytes]] = {}
    for name, chunk in unzipped_chunks(data, limit):
        chunks.setdefault(name, []).append(chunk)
    return {name: b"".join(chunks.pop(name)) for name in list(chunks)}


def unzipped_chunks(data: bytes, limit: int = MAX_UNPACKED_BYTES) -> Iterator[tuple[str, bytes]]:
    """`unzip`, a piece at a time. Empty files are left out."""
    with _opened(data) as archive:
        if sum(member.file_size for member in archive.infolist()) > limit:
            raise InputError(f"the archive or workbook unpacks to more than {limit:,} bytes")
        for member in archive.infolist():
            yield from ((member.filename, chunk) for chunk in _chunks(archive, member))


def unzipped_size(data: bytes) -> int:
    """What an archive says that it unpacks to, which `unzip` never exceeds. Zero for other data."""
    if not data.startswith(ZIP_MAGIC):
        return 0
    with _opened(data) as archive:
        return sum(member.file_size for member in archive.infolist())


@contextmanager
def _opened(data: bytes) -> Iterator[zipfile.ZipFile]:
    if data.count(_MEMBER_MAGIC) > MAX_MEMBERS:  # Listing a million would take seconds.
        raise InputError(f"the archive holds more than {MAX_MEMBERS:,} files")
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            yield archive
    except InputError:
        raise
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        ValueError,
        NotImplementedError,
        OverflowError,
    ) as error:
        raise InputError(f"the zip archive or workbook is damaged or cut short ({error})") from None


def _chunks(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Iterator[bytes]:
    if member.flag_bits & 1:
        raise InputError("the archive is encrypted: save it without a password")
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):  # zipfile bounds no other.
        raise InputError("the archive is packed with an unusual method: pack it with the usual one, deflate")
    probe, left = copy.copy(member), member.file_size
    probe.file_size += 1  # Or zipfile would hide what follows the stated size.
    with archive.open(probe) as stream:
        while chunk := stream.read(_CHUNK_BYTES):
            if (left := left - len(chunk)) < 0:
                raise zipfile.BadZipFile(f"{member.filename!r} is larger than it says")
            yield chunk
