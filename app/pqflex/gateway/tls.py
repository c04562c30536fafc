"""TLS towards the masters, and towards the service."""

import logging
import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from pqflex.model import InputError
from pqflex.service.common.logs import log


@dataclass(frozen=True)
class Tls:
    """PEM files: the gateway's own certificate and key, and the CA that vouches for the other side."""

    cert: Path | None = None
    key: Path | None = None
    ca: Path | None = None


def for_masters(files: Tls) -> ssl.SSLContext | None:
    if not files.cert:
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    context.sslobject_class = _LoggedHandshake
    context.verify_mode = ssl.CERT_REQUIRED if files.ca else ssl.CERT_NONE
    return _loaded(context, files)


def for_service(files: Tls) -> ssl.SSLContext:
    """Without a CA of its own, it trusts those of the system."""
    return _loaded(
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT) if files.ca else ssl.create_default_context(), files
    )


def _loaded(context: ssl.SSLContext, files: Tls) -> ssl.SSLContext:
    if files.cert:
        with _reading(files.cert, "a PEM certificate, given with its own key, unencrypted"):
            context.load_cert_chain(files.cert, files.key, password="")
    if files.ca:
        with _reading(files.ca, "a CA's certificate, as PEM"):
            context.load_verify_locations(files.ca)
    return context


@contextmanager
def _reading(path: Path, expected: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path} cannot be used ({error}): it must be {expected}") from None


class _LoggedHandshake(ssl.SSLObject):
    """asyncio drops a failed handshake in silence, which leaves whoever sets up a master guessing."""

    def do_handshake(self) -> None:
        try:
            super().do_handshake()
        except (ssl.SSLWantReadError, ssl.SSLWantWriteError):
            raise
        except ssl.SSLError as error:
            log("TLS handshake failed", logging.WARNING, reason=str(error))
            raise
