"""Regions as gzip. The stored part is compressed once; a poll only appends its flags, as they are."""

import asyncio
import struct
import zlib
from collections.abc import Hashable
from typing import NamedTuple

from cachetools import LRUCache

from pqflex.service.api.queries import ratings

_HEADER = b"\x1f\x8b\x08\0\0\0\0\0\0\xff"  # RFC 1952: deflate, with no name and no time
_RAW_DEFLATE = -zlib.MAX_WBITS
_CACHE_BYTES = 256 * 2**20  # counted before compression
_CACHE_ENTRIES = 4096
_INLINE_BYTES = 64 * 2**10


class _Start(NamedTuple):
    """Deflate blocks that end on a byte, so that more can follow."""

    blocks: bytes
    checksum: int


class _Entry(NamedTuple):
    size: int
    start: asyncio.Future[_Start]


class Compressor:
    def __init__(self) -> None:
        self._cache: LRUCache[Hashable, _Entry] = LRUCache(_CACHE_BYTES, _weight)
        self.compressions = 0

    async def gzip(self, key: Hashable, start: bytes, end: bytes) -> bytes:
        """`start + end` as gzip. Calls with the same key must have the same start."""
        entry = self._cache.get(key)
        if entry is None:
            entry = self._cache[key] = _Entry(len(start), self._compress(start))
        # Shielded, because a caller that leaves must not cancel what others wait for.
        blocks, checksum = entry.start.result() if entry.start.done() else await asyncio.shield(entry.start)
        copier = zlib.compressobj(0, wbits=-9, memLevel=1)
        trailer = struct.pack("<II", zlib.crc32(end, checksum), (len(start) + len(end)) % 2**32)
        return b"".join((_HEADER, blocks, copier.compress(end), copier.flush(), trailer))

    def _compress(self, start: bytes) -> asyncio.Future[_Start]:
        self.compressions += 1
        loop = asyncio.get_running_loop()
        if len(start) > _INLINE_BYTES:
            return loop.run_in_executor(None, _deflate, start)
        done: asyncio.Future[_Start] = loop.create_future()
        done.set_result(_deflate(start))
        return done


def _weight(entry: _Entry) -> int:
    """With a floor, or the small regions of past revisions would pile up."""
    return min(max(entry.size, _CACHE_BYTES // _CACHE_ENTRIES), _CACHE_BYTES)


def _deflate(start: bytes) -> _Start:
    compressor = zlib.compressobj(wbits=_RAW_DEFLATE)
    return _Start(compressor.compress(start) + compressor.flush(zlib.Z_SYNC_FLUSH), zlib.crc32(start))


def prefers_gzip(accept_encoding: str) -> bool:
    """RFC 9110, 12.5.3. Where gzip and identity are rated alike, gzip wins."""
    rated = ratings(accept_encoding)
    others = rated.get("*", 0.0)
    quality = rated.get("gzip", rated.get("x-gzip", others))
    return quality > 0 and quality >= rated.get("identity", others)
