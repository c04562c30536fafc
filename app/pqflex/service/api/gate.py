"""Around every request: its id, the Host check, errors as problem details, the log line."""

import logging
import os
import re
import time
from functools import lru_cache
from urllib.parse import urlsplit

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from pqflex.service.api.context import Service
from pqflex.service.api.problems import ProblemError, as_problem
from pqflex.service.common.config import is_loopback
from pqflex.service.common.logs import log

_REQUEST_ID = re.compile(rb"[\w.:=+/-]{1,128}")


class Gate:
    def __init__(self, app: ASGIApp, service: Service) -> None:
        self._app = app
        self._service = service

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        started = time.perf_counter()
        headers = dict(scope["headers"])
        given_id = _REQUEST_ID.fullmatch(headers.get(b"x-request-id", b""))
        request_id = given_id[0].decode() if given_id else os.urandom(8).hex()
        scope["pqflex"] = (self._service, request_id, headers.get(b"authorization", b""))
        added = [(b"x-request-id", request_id.encode()), (b"x-content-type-options", b"nosniff")]
        status = 0

        async def send_with_headers(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [*message["headers"], *added]
            await send(message)

        try:
            if not self._service.tokens.required:
                _only_from_this_machine(headers.get(b"host", b""), headers.get(b"origin"))
            await self._app(scope, receive, send_with_headers)
        except Exception as error:
            problem = as_problem(error, request_id)
            if not status:
                await problem.response(request_id)(scope, receive, send_with_headers)
        self._service.responses[getattr(scope.get("route"), "path", "other"), status] += 1
        # Successful reads and probes would drown the log, so only traced ones are written.
        routine = scope["method"] == "GET" and (status < 400 or scope["path"] == "/readyz") and not given_id
        if not routine or self._service.config.log_level == "debug":
            _log_request(scope, request_id, status, time.perf_counter() - started)
        return None


def _log_request(scope: Scope, request_id: str, status: int, seconds: float) -> None:
    """Neither the query nor any header is written: that is where tokens turn up."""
    log(
        "request",
        logging.WARNING if status >= 500 else logging.INFO,
        request_id=request_id,
        method=scope["method"],
        path=scope["path"][:300],
        status=status,
        ms=round(seconds * 1000, 1),
        caller=scope.get("pqflex.caller"),
        client=scope["client"][0] if scope.get("client") else None,
    )


@lru_cache(maxsize=64)
def _only_from_this_machine(host: bytes, origin: bytes | None) -> None:
    """Without tokens, a web page from elsewhere must not reach the service through the user's browser."""
    if not _names_loopback(b"//" + host):
        raise ProblemError(
            400,
            "without tokens this service answers only to the Host localhost or 127.0.0.1: "
            "set PQFLEX_DSO_TOKEN and PQFLEX_TSO_TOKEN to serve under another name",
        )
    if origin is not None and not _names_loopback(origin):
        raise ProblemError(403, "without tokens this service refuses requests from other sites' pages")


def _names_loopback(url: bytes) -> bool:
    try:
        return is_loopback(urlsplit(url.decode("latin-1")).hostname or "")
    except ValueError:
        return False
