"""Request bodies: bounded in size and number, and checked in another process when they are large."""

import asyncio
import gzip
import io
import zlib
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from typing import TypeVar

from starlette.requests import Request

from pqflex.formats.archives import ZIP_MAGIC, unzipped_size
from pqflex.formats.importers.cgmes.archive import TooLargeError, check_size, is_cgmes
from pqflex.model import InputError
from pqflex.service.api import intake
from pqflex.service.api.problems import ProblemError
from pqflex.service.common.child import Child, ChildDiedError
from pqflex.service.common.limits import MAX_CHECK_S, MAX_JSON_VALUES, MAX_UPLOAD_S

T = TypeVar("T")
_LARGE_BYTES = 128 * 2**10
_LARGE_AT_ONCE = 2
_GZIP_MAGIC = b"\x1f\x8b"


class Uploads:
    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._room = asyncio.Semaphore(_LARGE_AT_ONCE)
        self._checkers = [Child(intake.limit_memory) for _ in range(_LARGE_AT_ONCE)]
        self._idle: asyncio.LifoQueue[Child] = asyncio.LifoQueue()
        for checker in self._checkers:
            self._idle.put_nowait(checker)

    async def close(self) -> None:
        for checker in self._checkers:
            await checker.close()

    @asynccontextmanager
    async def read(self, request: Request, limit: int | None = None) -> AsyncIterator[bytes]:
        """The unpacked body. Large ones take turns for as long as this block lasts, which bounds memory."""
        limit = limit or self._limit
        encoding = request.headers.get("content-encoding", "identity").strip().lower()
        if encoding not in ("identity", "gzip", "x-gzip"):
            raise ProblemError(415, "a body may be plain or gzip", headers={"Accept-Encoding": "gzip"})
        if int(request.headers.get("content-length", 0)) > limit:
            raise _too_large(limit)
        async with AsyncExitStack() as turn:
            small = min(limit, _LARGE_BYTES)
            chunks = aiter(request.stream())
            raw = await _receive(chunks, b"", small)
            packed = encoding != "identity" or raw.startswith(_GZIP_MAGIC)
            body = _unpack(raw, small) if packed and len(raw) <= small else raw
            if (len(body) > small and limit > small) or _is_costly(body):
                await turn.enter_async_context(self._room)
                body = raw = await _receive(chunks, raw, limit)
                if len(raw) <= limit:
                    body = await asyncio.to_thread(_unpack_fully, raw, packed, limit)
            if len(body) > limit:
                raise _too_large(limit)
            if sum(map(body.count, (b",", b"{", b"["))) > MAX_JSON_VALUES:
                raise ProblemError(413, f"the body holds more than {MAX_JSON_VALUES:,} values")
            yield body

    async def check(self, function: Callable[..., T], *args: object) -> T:
        """Run a function of `intake`. Large inputs would stall every other request if it ran here."""
        bodies = [arg for arg in args if isinstance(arg, bytes)]
        if sum(map(len, bodies)) <= _LARGE_BYTES and not any(map(_is_costly, bodies)):
            return function(*args)
        return await self.check_apart(function, *args)

    async def check_apart(self, function: Callable[..., T], *args: object) -> T:
        """`check`, always in another process."""
        checker = await self._idle.get()
        try:
            return await checker.call(function, *args, timeout_s=MAX_CHECK_S)
        except (ChildDiedError, TimeoutError):
            raise ProblemError(413, "checking this body takes too much time or memory") from None
        finally:
            self._idle.put_nowait(checker)


def _is_costly(body: bytes) -> bool:
    """However small it is, an archive may unpack to much, and CGMES may need a power flow."""
    return body.startswith((_GZIP_MAGIC, ZIP_MAGIC)) or is_cgmes(body)


def _too_large(limit: int) -> ProblemError:
    return ProblemError(413, f"the body is larger than {limit:,} bytes (counted after unpacking)")


async def _receive(chunks: AsyncIterator[bytes], start: bytes, limit: int) -> bytes:
    """Read to the end, or until there is more than `limit`."""
    parts, size = [start], len(start)
    try:
        async with asyncio.timeout(MAX_UPLOAD_S):
            while size <= limit and (chunk := await anext(chunks, None)) is not None:
                parts.append(chunk)
                size += len(chunk)
    except TimeoutError:
        raise ProblemError(408, f"the body did not arrive within {MAX_UPLOAD_S} s") from None
    return b"".join(parts)


def _unpack_fully(raw: bytes, packed: bool, limit: int) -> bytes:
    """A .gz file may be packed again for its journey. A zip archive stays one, but counts as unpacked."""
    body = _unpack(raw, limit) if packed else raw
    if len(body) <= limit and body.startswith(_GZIP_MAGIC):
        body = _unpack(body, limit)
    if len(body) > limit or unzipped_size(body) > limit:
        raise _too_large(limit)
    if body.startswith(_GZIP_MAGIC):
        raise ProblemError(400, "the body is packed with gzip more than twice")
    with suppress(InputError):  # Any other fault is for the route's own reader to name.
        try:
            check_size(body, limit)
        except TooLargeError:
            raise _too_large(limit) from None
    return body


def _unpack(raw: bytes, limit: int) -> bytes:
    """Stops one byte past the limit."""
    try:
        return gzip.GzipFile(fileobj=io.BytesIO(raw)).read(limit + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise ProblemError(400, f"the body is not valid gzip data ({error})") from None
