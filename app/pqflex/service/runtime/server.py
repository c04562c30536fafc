"""`pqflex serve`: the API in this process, with its workers and, unless one is given, its Redis."""

import asyncio
import logging
import os
import signal
import socket
import ssl
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from types import FrameType

import uvicorn
from redis import RedisError

from pqflex.model import InputError
from pqflex.service.api.app import create_app
from pqflex.service.api.context import Service
from pqflex.service.api.tokens import Tokens
from pqflex.service.common import logs
from pqflex.service.common.config import Config, is_loopback
from pqflex.service.common.processes import Supervised
from pqflex.service.runtime.embedded import embedded_redis
from pqflex.service.store import Store


def listen(config: Config) -> socket.socket:
    """Bind first, so that a wrong address or a busy port is reported before anything is started."""
    if not Tokens(config).required and not is_loopback(config.host):
        raise InputError(
            f"without tokens the service listens on loopback only, not on {config.host}: set "
            "PQFLEX_DSO_TOKEN and PQFLEX_TSO_TOKEN, or PQFLEX_TOKENS_FILE (`pqflex token` makes tokens)"
        )
    family = socket.AF_INET6 if ":" in config.host else socket.AF_INET
    try:
        listener = socket.create_server((config.host, config.port), family=family, backlog=2048)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise InputError(
            f"cannot listen on {config.host} port {config.port} ({reason}): choose another --host or --port"
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def url_of(config: Config, listener: socket.socket) -> str:
    host = f"[{config.host}]" if ":" in config.host else config.host
    return f"{'https' if config.tls_cert else 'http'}://{host}:{listener.getsockname()[1]}"


def run_server(config: Config, listener: socket.socket) -> None:
    """Serve until SIGINT or SIGTERM, then stop the workers and the embedded Redis, in that order."""
    logs.configure(config.log_level)
    _check_tls(config)
    if config.wait_replicas and not config.redis_url:
        raise InputError("PQFLEX_WAIT_REPLICAS needs --redis-url: the embedded server has no replicas")
    with suppress(KeyboardInterrupt), _terminate_as_interrupt(), ExitStack() as stack:
        url = config.redis_url or stack.enter_context(embedded_redis(config.data_dir))
        asyncio.run(_check_store(Store(url, config.wait_replicas)))
        for _ in range(config.workers):
            stack.enter_context(_worker(config, url))
        embedded = {} if config.redis_url else {"data_dir": config.data_dir, "redis_url": url}
        logs.log("serving", traceback=False, url=url_of(config, listener), workers=config.workers, **embedded)
        _Server(Service(config, url)).run([listener])


class _Server(uvicorn.Server):
    def __init__(self, service: Service) -> None:
        config = service.config
        super().__init__(
            uvicorn.Config(
                create_app(service),
                log_config=None,
                access_log=False,
                server_header=False,
                proxy_headers=False,
                ws="none",
                timeout_keep_alive=75,
                timeout_graceful_shutdown=5,
                ssl_certfile=config.tls_cert,
                ssl_keyfile=config.tls_key,
                ssl_ca_certs=config.tls_client_ca and str(config.tls_client_ca),
                ssl_cert_reqs=ssl.CERT_REQUIRED if config.tls_client_ca else ssl.CERT_NONE,
            )
        )
        self._changes = service.changes

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        self._changes.closing = True  # Held requests and event streams end by themselves.
        super().handle_exit(sig, frame)


@contextmanager
def _terminate_as_interrupt() -> Iterator[None]:
    """The first signal unwinds the stack. Later ones must not cut that short."""
    numbers = (signal.SIGINT, signal.SIGTERM)

    def interrupt(*_: object) -> None:
        for number in numbers:
            signal.signal(number, lambda *_: None)
        raise KeyboardInterrupt

    before = [signal.signal(number, interrupt) for number in numbers]
    try:
        yield
    finally:
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, handler)


def _worker(config: Config, url: str) -> Supervised:
    # The URL may hold a password, so it stays off the command line. A worker needs no token.
    env = {name: value for name, value in os.environ.items() if not name.upper().startswith("PQFLEX_")}
    env |= {
        "PQFLEX_REDIS_URL": url,
        "PQFLEX_JOB_TIMEOUT_S": str(config.job_timeout_s),
        "PQFLEX_HISTORY": str(config.history),
        "PQFLEX_LOG_LEVEL": config.log_level,
    }
    return Supervised("worker", [sys.executable, "-P", "-m", "pqflex", "worker"], env)


async def _check_store(store: Store) -> None:
    try:
        await store.open()
        with suppress(RedisError):  # It may come later, and a hosted one may refuse CONFIG.
            if risky := await store.risky_settings():
                advice = "set appendonly yes, appendfsync always and maxmemory-policy noeviction"
                logs.log(f"this Redis can lose acknowledged writes: {advice}", logging.WARNING, found=risky)
    finally:
        await store.close()


def _check_tls(config: Config) -> None:
    if not config.tls_cert:
        if config.tls_key or config.tls_client_ca:
            raise InputError("--tls-key and --tls-client-ca need --tls-cert")
        return
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        context.load_cert_chain(config.tls_cert, config.tls_key, password="")
        if config.tls_client_ca:
            context.load_verify_locations(config.tls_client_ca)
    except OSError as error:
        raise InputError(
            f"the TLS files cannot be used ({error}): they must be PEM, with the certificate's own key, "
            "unencrypted"
        ) from None
