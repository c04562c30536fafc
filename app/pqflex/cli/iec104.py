"""The command of the IEC 104 gateway. It imports the gateway only when it runs."""

import os
from enum import StrEnum
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any

import typer

from pqflex.model import InputError

_MASTERS, _LINK, _SERVICE = "Masters", "Link", "Service"


class LogLevel(StrEnum):
    DEBUG = "debug"
    INFO = "info"
    WARNING = "warning"
    ERROR = "error"


def _flag(name: str, meaning: str, panel: str, **more: Any) -> Any:
    """The variables have a prefix of their own: PQFLEX_HOST and PQFLEX_PORT are the service's."""
    return typer.Option(help=meaning, envvar=f"PQFLEX_IEC104_{name.upper()}", rich_help_panel=panel, **more)


def _pem(name: str, meaning: str, panel: str) -> Any:
    return _flag(name, meaning, panel, exists=True, dir_okay=False)


def _link(name: str, meaning: str, most: int) -> Any:
    return _flag(name, meaning, _LINK, min=1, max=most)


def iec104(
    url: Annotated[str, _flag("url", "The service's address.", _SERVICE)],
    grid: Annotated[
        list[str], _flag("grid", "A grid to serve. May be repeated.", _SERVICE, metavar="ID=COMMON_ADDRESS")
    ],
    host: Annotated[str, _flag("host", "The address to listen on.", _MASTERS)] = "127.0.0.1",
    port: Annotated[
        int, _flag("port", "The port to listen on. 0 takes a free one.", _MASTERS, min=0, max=65535)
    ] = 2404,
    allow: Annotated[
        list[str] | None,
        _flag("allow", "A master's address, or a network. May be repeated.", _MASTERS, metavar="ADDRESS"),
    ] = None,
    tls_cert: Annotated[
        Path | None, _pem("tls_cert", "Speak only TLS, with this PEM certificate chain.", _MASTERS)
    ] = None,
    tls_key: Annotated[Path | None, _pem("tls_key", "The certificate's private key.", _MASTERS)] = None,
    tls_client_ca: Annotated[
        Path | None, _pem("tls_client_ca", "Demand of each master a certificate of this CA.", _MASTERS)
    ] = None,
    k: Annotated[int, _link("k", "Frames sent before an acknowledgement is awaited.", 32767)] = 12,
    w: Annotated[int, _link("w", "Frames received before they are acknowledged.", 32767)] = 8,
    t1: Annotated[int, _link("t1", "Seconds to wait for an acknowledgement.", 255)] = 15,
    t2: Annotated[int, _link("t2", "Seconds until received frames are acknowledged.", 255)] = 10,
    t3: Annotated[int, _link("t3", "Seconds between test frames.", 48 * 3600)] = 20,
    timeout_s: Annotated[
        int,
        _flag("timeout_s", "A service that is silent this long counts as away.", _SERVICE, min=1, max=600),
    ] = 5,
    service_ca: Annotated[
        Path | None, _pem("service_ca", "Trust this CA for HTTPS, and not the system's.", _SERVICE)
    ] = None,
    service_cert: Annotated[
        Path | None, _pem("service_cert", "A client certificate, if the service demands one.", _SERVICE)
    ] = None,
    service_key: Annotated[
        Path | None, _pem("service_key", "That certificate's private key.", _SERVICE)
    ] = None,
    log_level: Annotated[
        LogLevel, typer.Option(help="How much to log.", envvar="PQFLEX_LOG_LEVEL", case_sensitive=False)
    ] = LogLevel.INFO,
) -> None:
    """Serve regions to SCADA masters by IEC 60870-5-104. It reads the service with PQFLEX_TSO_TOKEN."""
    from pqflex.gateway.settings import Link, Listener, Source, parse_grids, parse_peers
    from pqflex.gateway.tls import Tls
    from pqflex.service.common import logs

    token = os.environ.get("PQFLEX_TSO_TOKEN", "").strip() or None
    source = Source(url, parse_grids(grid), token, Tls(service_cert, service_key, service_ca), timeout_s)
    peers, link = parse_peers(allow or []), Link(k, w, t1, t2, t3)
    listener = Listener(host, port, peers, Tls(tls_cert, tls_key, tls_client_ca), link)
    if not (find_spec("hat") and find_spec("hat.drivers")):
        raise InputError("the gateway needs hat-drivers: pip install 'pqflex[iec104]'")
    from pqflex.gateway.process import run_gateway

    logs.configure(log_level)
    run_gateway(source, listener)
