"""One request and its answer, without the sending: what the sync and the async client share."""

import gzip
import json
import random
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Generic, TypeVar

import httpx
from pydantic import BaseModel, ValidationError
from pydantic_core import to_json

from pqflex.service.schemas import Problem

T = TypeVar("T")
Body = BaseModel | Mapping[str, object] | bytes

_RETRIED = (429, 502, 503, 504)
_PACK_ABOVE_BYTES = 64 * 2**10
_LONGEST_PAUSE_S = 30
_REMEMBERED = 1024


class ServiceError(Exception):
    """The service refused, or could not be reached (`status` is None). `errors` lists every fault."""

    def __init__(self, message: str, problem: Problem | None = None) -> None:
        super().__init__(message)
        self.status = problem.status if problem else None
        self.errors = problem.errors if problem else []
        self.request_id = problem.request_id if problem else None


class NotReadyError(ServiceError):
    """No region has been finished yet."""


class Form(dict[str, bytes]):
    """Files by name, sent as multipart/form-data."""


@dataclass
class Exchange(Generic[T]):
    method: str
    path: str
    parse: Callable[[bytes], T]
    query: Mapping[str, object] = field(default_factory=dict)
    body: Body | None = None
    hold_s: float | None = None


class Protocol:
    """Builds requests, decides on retries, and remembers ETags."""

    def __init__(self, retries: int, timeout_s: float) -> None:
        self._retries = retries
        self._timeout_s = timeout_s
        self._known: dict[str, tuple[str, bytes]] = {}

    def request(self, http: httpx.Client | httpx.AsyncClient, exchange: Exchange[T]) -> httpx.Request:
        query = {name: _texts(value) for name, value in exchange.query.items() if value is not None}
        content, headers = _encode(exchange.body)
        timeout = httpx.Timeout(self._timeout_s, read=self._timeout_s + (exchange.hold_s or 0))
        request = http.build_request(
            exchange.method, exchange.path, params=query, content=content, headers=headers, timeout=timeout
        )
        if exchange.method == "GET" and (known := self._known.get(_resource(request))):
            # The body travels with the request: another thread may replace the entry meanwhile.
            request.headers["If-None-Match"], request.extensions["known_body"] = known
        return request

    def pause_s(self, attempt: int, outcome: httpx.Response | httpx.TransportError) -> float | None:
        """How long to wait before trying again, or None for not at all."""
        asked = ""
        if isinstance(outcome, httpx.Response):
            if outcome.status_code not in _RETRIED:
                return None
            asked = outcome.headers.get("retry-after", "")
        if attempt >= self._retries:
            return None
        backoff = 0.25 * 2.0 ** min(attempt, 10) * random.uniform(0.75, 1.25)
        return min(_LONGEST_PAUSE_S, max(backoff, int(asked) if asked.isdecimal() else 0))

    def result(
        self, exchange: Exchange[T], request: httpx.Request, outcome: httpx.Response | httpx.TransportError
    ) -> T:
        if isinstance(outcome, httpx.TransportError):
            raise ServiceError(f"no answer from {request.url.netloc.decode()}: {outcome!r}") from outcome
        if outcome.status_code == 304:
            return exchange.parse(request.extensions["known_body"])
        if outcome.status_code == 202 and exchange.method == "GET":
            detail = outcome.json()["detail"]
            raise NotReadyError(detail, Problem(title="Accepted", status=202, detail=detail))
        if not outcome.is_success:
            raise _error(outcome)
        if tag := outcome.headers.get("etag"):
            if len(self._known) >= _REMEMBERED:
                self._known.clear()
            self._known[_resource(request)] = (tag, outcome.content)
        return exchange.parse(outcome.content)


def _resource(request: httpx.Request) -> str:
    return str(request.url.copy_remove_param("wait"))


def _texts(value: object) -> list[str]:
    """A list repeats its parameter."""
    return list(map(_text, value if isinstance(value, list | tuple) else [value]))


def _text(value: object) -> str:
    if isinstance(value, datetime):
        return value.isoformat()
    return json.dumps(value) if isinstance(value, bool | dict) else str(value)


def _encode(body: Body | None) -> tuple[bytes | None, dict[str, str]]:
    if body is None:
        return None, {}
    if isinstance(body, Form):
        form = httpx.Request("PUT", "/", files=body)
        return form.read(), {"Content-Type": form.headers.get("content-type", "multipart/form-data")}
    media_type = "application/octet-stream" if isinstance(body, bytes) else "application/json"
    if isinstance(body, BaseModel):
        body = body.model_dump_json(exclude_unset=True).encode()
    content = body if isinstance(body, bytes) else to_json(dict(body))
    if len(content) > _PACK_ABOVE_BYTES and not content.startswith((b"\x1f\x8b", b"PK")):
        return gzip.compress(content, 1), {"Content-Type": media_type, "Content-Encoding": "gzip"}
    return content, {"Content-Type": media_type}


def _error(response: httpx.Response) -> ServiceError:
    try:
        problem = Problem.model_validate_json(response.content)
    except ValidationError:  # A proxy's page, say.
        problem = Problem(
            title=response.reason_phrase, status=response.status_code, detail=response.text[:200]
        )
    details = [item.detail for item in problem.errors] or [problem.detail]
    return ServiceError(f"{problem.status} {problem.title}: " + "\n".join(details), problem)
