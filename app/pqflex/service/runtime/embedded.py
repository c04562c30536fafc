"""The embedded Redis server: Valkey or Redis on a private socket, with every write synced to disk."""

import fcntl
import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO
from urllib.parse import quote

from redis import Redis, RedisError

from pqflex.model import InputError
from pqflex.service.common.processes import Supervised
from pqflex.service.runtime.programs import server_for

_MAX_SOCKET_PATH = 100
_LOCK_PATIENCE_S = 3


@contextmanager
def embedded_redis(data_dir: Path) -> Iterator[str]:
    """Run the server on `data_dir`, and give its URL."""
    data_dir = data_dir.expanduser().resolve()
    with ExitStack() as stack:
        lock = stack.enter_context(_lock(data_dir))
        socket = data_dir / "redis.sock"
        if len(os.fsencode(socket)) > _MAX_SOCKET_PATH:
            socket = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="pqflex-"))) / "redis.sock"
        # The server holds the lock too, so that no second one can ever write the same files.
        command = valkey_command(data_dir, port="0", unixsocket=str(socket), unixsocketperm="700")
        server = stack.enter_context(Supervised("embedded Redis server", command, pass_fds=[lock.fileno()]))
        url = f"unix://{quote(str(socket))}"
        while not _answers(url):
            if server.exits:
                raise InputError(f"the embedded Redis server does not start: see {data_dir / 'redis.log'}")
            time.sleep(0.02)
        yield url


def valkey_command(data_dir: Path, *, program: Path | None = None, **settings: str) -> list[str]:
    """The command line of a server on `data_dir`: by default, of one that can open it."""
    durable = {"appendonly": "yes", "appendfsync": "always", "save": ""}
    everything = {"dir": str(data_dir), "logfile": "redis.log", **durable, **settings}
    flags = [part for name, value in everything.items() for part in (f"--{name}", value)]
    return [str(program or server_for(data_dir)), *flags]


def _lock(data_dir: Path) -> IO[bytes]:
    try:
        data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock = (data_dir / "lock").open("wb")
    except OSError as error:
        raise InputError(f"cannot keep data in {data_dir} ({error.strerror}): set --data-dir") from None
    deadline = time.monotonic() + _LOCK_PATIENCE_S
    while time.monotonic() < deadline:
        with suppress(BlockingIOError):
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return lock
        time.sleep(0.05)
    lock.close()
    raise InputError(f"another pqflex is using {data_dir}: stop it, or choose another --data-dir")


def _answers(url: str) -> bool:
    with suppress(RedisError), Redis.from_url(url) as client:
        return bool(client.ping())
    return False
