"""`pqflex backup` and `pqflex restore`, on a Redis or on a data folder, with its service running or not."""

import asyncio
import os
import shutil
import sys
import tempfile
from collections.abc import Awaitable, Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, TypeVar
from urllib.parse import quote

from redis import Redis, RedisError

from pqflex.model import InputError
from pqflex.service.common.config import Config
from pqflex.service.runtime.embedded import embedded_redis
from pqflex.service.store import Store, backup, errors

T = TypeVar("T")
_STANDARD_STREAM = Path("-")


def back_up(config: Config, file: Path) -> list[str]:
    folder = config.data_dir.expanduser()
    if not config.redis_url and not any((folder / name).exists() for name in ("appendonlydir", "dump.rdb")):
        raise InputError(f"{folder} holds no data: give the service's --data-dir, or its --redis-url")
    try:
        with _whole_or_not_at_all(file) as target:
            return _on_store(config, backup.save, target)
    except OSError as error:
        raise InputError(f"cannot write {file}: {error.strerror}") from None


def restore(config: Config, file: Path) -> tuple[list[str], list[str]]:
    try:
        with _rereadable(file) as source:
            return _on_store(config, backup.restore, source)
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from None


@contextmanager
def _whole_or_not_at_all(file: Path) -> Iterator[IO[bytes]]:
    """An earlier backup of that name survives a failure. Only its owner may read the new one."""
    if file == _STANDARD_STREAM or (file.exists() and not file.is_file()):
        with ExitStack() as stack:
            yield sys.stdout.buffer if file == _STANDARD_STREAM else stack.enter_context(file.open("wb"))
        return
    file = file.resolve()
    handle, draft = tempfile.mkstemp(dir=file.parent, prefix=f".{file.name}.")
    try:
        with open(handle, "wb") as target:
            yield target
            target.flush()
            os.fsync(handle)
        os.replace(draft, file)
    finally:
        Path(draft).unlink(missing_ok=True)


@contextmanager
def _rereadable(file: Path) -> Iterator[IO[bytes]]:
    with ExitStack() as stack:
        source: IO[bytes] = (
            sys.stdin.buffer if file == _STANDARD_STREAM else stack.enter_context(file.open("rb"))
        )
        if not source.seekable():
            shutil.copyfileobj(source, source := stack.enter_context(tempfile.TemporaryFile()))
            source.seek(0)
        yield source


def _running_on(data_dir: Path) -> str | None:
    url = f"unix://{quote(str(data_dir.expanduser().resolve() / 'redis.sock'))}"
    with suppress(RedisError), Redis.from_url(url) as client:
        client.ping()
        return url
    return None


def _on_store(config: Config, action: Callable[[Store, IO[bytes]], Awaitable[T]], file: IO[bytes]) -> T:
    async def run(url: str) -> T:
        store = Store(url, config.wait_replicas)
        try:
            return await action(store, file)
        except RedisError as error:
            said = "" if isinstance(error, errors.ExplainedError) else f" ({error})"
            raise InputError(errors.explain(error) + said) from None
        finally:
            await store.close()

    with ExitStack() as stack:
        url = config.redis_url or _running_on(config.data_dir)
        return asyncio.run(run(url or stack.enter_context(embedded_redis(config.data_dir))))
