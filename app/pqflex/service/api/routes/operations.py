"""Routes that need no token: health, metrics and the page's files."""

import os
from pathlib import Path

from fastapi import Request, Response
from prometheus_client import CONTENT_TYPE_LATEST
from starlette.responses import FileResponse
from starlette.staticfiles import StaticFiles
from starlette.types import Scope

from pqflex.service.api.context import Service
from pqflex.service.api.metrics import exposition
from pqflex.service.api.problems import RETRY_SOON, ProblemError
from pqflex.service.api.routes.declare import json_reply, router
from pqflex.service.store import presence

WEB = Path(__file__).parents[2] / "web"
_PAGE_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; frame-ancestors 'none'",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}


@router.get("/healthz", operation_id="healthz", tags=["Operations"], summary="The API is alive")
async def healthz(request: Request) -> Response:
    return json_reply(b'{"status":"ok"}')


@router.get(
    "/readyz",
    operation_id="readyz",
    tags=["Operations"],
    summary="Redis takes writes, and a warm worker is there",
    responses={503: {"description": "One of them is not"}},
)
async def readyz(request: Request) -> Response:
    service: Service = request.scope["pqflex"][0]
    await service.store.check_ready()
    states = list((await presence.workers(service.store)).values())
    if "warm" not in states:
        detail = (
            "the workers are still loading or compiling their kernels" if states else "no worker is running"
        )
        raise ProblemError(503, detail, headers=RETRY_SOON)
    return json_reply(b'{"status":"ready","workers":%d}' % states.count("warm"))


@router.get(
    "/metrics",
    operation_id="metrics",
    tags=["Operations"],
    summary="Prometheus metrics",
    response_class=Response,
    responses={200: {"content": {"text/plain": {"schema": {"type": "string"}}}}},
)
async def metrics(request: Request) -> Response:
    """Where tokens are set, the series that name a grid need a token that may see it."""
    service, _, authorization = request.scope["pqflex"]
    body = await exposition(service, service.tokens.identify(authorization))
    return Response(body, media_type=CONTENT_TYPE_LATEST)


@router.get("/", include_in_schema=False)
async def page(request: Request) -> Response:
    if not (WEB / "index.html").is_file():
        raise ProblemError(404, "this installation lacks the page's files")
    return FileResponse(WEB / "index.html", headers=_PAGE_HEADERS)


class PageFiles(StaticFiles):
    def file_response(
        self,
        full_path: str | os.PathLike[str],
        stat_result: os.stat_result,
        scope: Scope,
        status_code: int = 200,
    ) -> Response:
        response = super().file_response(full_path, stat_result, scope, status_code)
        response.headers.update(_PAGE_HEADERS)
        return response
