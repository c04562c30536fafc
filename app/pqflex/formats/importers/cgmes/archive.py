"""The XML files of an export, however it is packed: zips in zips, a folder, a form upload or a list."""

import io
import os
import re
import zipfile
from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from pqflex.formats.archives import ZIP_MAGIC, unzipped_chunks, unzipped_size
from pqflex.formats.text import MAX_UNPACKED_BYTES, gunzip, printable, read_file
from pqflex.model import InputError

File = str | os.PathLike[str] | bytes
Export = File | Sequence[File]

MAX_DEPTH = 4
MAX_FILES = 1000

_GZIP = b"\x1f\x8b"
_OFFICE = ("[Content_Types].xml", "xl/workbook.xml", "mimetype")
_WANTED = (".xml", ".rdf", ".zip", ".gz")
_FORM = re.compile(rb"(--[^\r\n]{1,80})\r\ncontent-(?:disposition|type):", re.IGNORECASE)
_FILE_NAME = re.compile(rb'filename="([^"\r\n]*)"')
_BEFORE_TEXT = b"\xef\xbb\xbf\xfe\xff \t\r\n"
_HEAD_BYTES = 4096


class Document(NamedTuple):
    name: str
    data: bytes


class TooLargeError(InputError):
    """An archive unpacks past its limit."""


def is_cgmes(data: bytes) -> bool:
    """Whether these bytes can only be meant as CGMES: XML, a zip that is no workbook, or several files."""
    if not data.startswith(ZIP_MAGIC):
        return _is_xml(data) or _FORM.match(data) is not None
    # The names in a zip's directory, at its end. A member's own header could be that of a packed workbook.
    directory = data[max(data.rfind(b"PK\x05\x06"), 0) :]
    start = int.from_bytes(directory[16:20], "little") if directory.startswith(b"PK\x05\x06") else 0
    return not any(name.encode() in data[start:] for name in _OFFICE)


def is_export(file: File) -> bool:
    """`is_cgmes`, also for a folder or a file. A pipe is left unread."""
    if isinstance(file, bytes):
        return is_cgmes(gunzip(file))
    return Path(file).is_dir() or (Path(file).is_file() and is_export(read_file(file)))


def documents(export: Export, limit: int = MAX_UNPACKED_BYTES) -> Iterator[Document]:
    """Each XML file. `limit` holds for all that is unpacked together, inner archives included."""
    return _Unpacker(limit).export(export)


def check_size(data: bytes, limit: int) -> None:
    """Raise TooLargeError if an upload is CGMES, and unpacks to more than `limit` bytes."""
    if is_cgmes(data):
        for _ in documents(data, limit):
            pass


def as_one_file(export: Export) -> bytes:
    """A file as it is. A folder, or a list of files, as a zip."""
    if isinstance(export, bytes):
        return export
    if isinstance(export, str | os.PathLike) and not os.path.isdir(export):
        return read_file(export)
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for number, (name, data) in enumerate(documents(export), start=1):
            archive.writestr(f"{number}/{Path(name).stem}.xml", data)
    return packed.getvalue()


def _is_xml(data: bytes) -> bool:
    return data[:_HEAD_BYTES].replace(b"\0", b"").lstrip(_BEFORE_TEXT).startswith(b"<")


def _is_wanted(name: str) -> bool:
    """Not the twins and indexes that macOS adds, nor a cover letter."""
    parts = name.replace("\\", "/").split("/")
    hidden = any(part == "__MACOSX" or (part.startswith(".") and part.strip(".")) for part in parts)
    return name.lower().endswith(_WANTED) and not hidden


class _Unpacker:
    def __init__(self, limit: int) -> None:
        self._limit = self._room = limit
        self._files = 0

    def export(self, export: Export) -> Iterator[Document]:
        if isinstance(export, bytes):
            yield from self._content("the input", export, 0)
        elif not isinstance(export, str | os.PathLike):
            for file in export:
                yield from self.export(file)
        elif (path := Path(export)).is_dir():
            for inner in sorted(path.rglob("*")):
                if _is_wanted(name := inner.relative_to(path).as_posix()) and inner.is_file():
                    yield from self._content(name, read_file(inner), 0)
        else:
            yield from self._content(path.name, read_file(path), 0)

    def _content(self, name: str, data: bytes, depth: int) -> Iterator[Document]:
        name = printable(name)[-200:]
        self._files += 1
        if self._files > MAX_FILES:
            raise InputError(f"the export holds more than {MAX_FILES:,} files: give those of one instant")
        if depth > MAX_DEPTH:
            raise InputError(f"{name}: archives are nested more than {MAX_DEPTH} deep: unpack them")
        if _is_xml(data):
            yield Document(name, data)
            return
        if data.startswith(ZIP_MAGIC):
            members = self._zip(data)
        elif data.startswith(_GZIP):
            members = iter([Document(name.removesuffix(".gz"), self._gunzip(data))])
        elif form := _FORM.match(data):
            members = _form_parts(data, form[1])
        elif data.strip():
            raise InputError(f"{name} is neither XML nor a zip archive: only CGMES comes as several files")
        else:
            raise InputError(f"{name} is empty: export it again")
        for member in members:
            yield from self._content(*member, depth + 1)

    def _take(self, size: int) -> None:
        self._room -= size
        if self._room < 0:
            raise TooLargeError(
                f"the archive unpacks to more than {self._limit:,} bytes: "
                "leave out the DL, GL and DY profiles, which are not read"
            )

    def _gunzip(self, data: bytes) -> bytes:
        self._take(stated := int.from_bytes(data[-4:], "little") if len(data) > 18 else 0)
        unpacked = gunzip(data, self._room + stated)
        self._take(len(unpacked) - stated)
        return unpacked

    def _zip(self, data: bytes) -> Iterator[Document]:
        self._take(size := unzipped_size(data))
        for name, chunks in groupby(unzipped_chunks(data, size), key=lambda named: named[0]):
            if _is_wanted(name):
                yield Document(name, b"".join(chunk for _, chunk in chunks))


def _form_parts(data: bytes, boundary: bytes) -> Iterator[Document]:
    """The files of a multipart/form-data body."""
    *parts, last = (b"\r\n" + data).split(b"\r\n" + boundary, MAX_FILES + 2)[1:]
    if not last.startswith(b"--"):
        raise InputError(f"the form upload is cut short, or holds more than {MAX_FILES:,} files")
    for part in parts:
        headers, _, content = part.partition(b"\r\n\r\n")
        if (name := _FILE_NAME.search(headers)) is None:
            raise InputError("the form upload has a field that is no file: give options in the URL's query")
        yield Document(name[1].decode(errors="replace"), content)
