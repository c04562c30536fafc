"""A grid's server-sent events, read as regions."""

from collections.abc import Iterator
from contextlib import contextmanager

import httpx
from httpx_sse import ServerSentEvent

from pqflex.client.exchange import ServiceError
from pqflex.service.schemas import Problem, ServedRegion

_ENDINGS = {
    "deleted": Problem(title="Not Found", status=404, detail="the grid has been deleted"),
    "unavailable": Problem(title="Service Unavailable", status=503, detail="the store is not available"),
}


def regions_in(event: ServerSentEvent) -> list[ServedRegion | None]:
    """The event's region, or None if it says that there is none. Keep-alives say nothing."""
    if problem := _ENDINGS.get(event.event):
        raise ServiceError(f"{problem.status} {problem.title}: {problem.detail}", problem)
    if event.event == "region":
        return [ServedRegion.model_validate_json(event.data)]
    return [None] if event.event in ("failure", "waiting") else []


@contextmanager
def endless(request: httpx.Request) -> Iterator[None]:
    """However a stream ends, its last region can no longer be taken for current."""
    service = request.url.netloc.decode()
    try:
        yield
    except httpx.TransportError as error:
        raise ServiceError(f"no answer from {service}: {error!r}") from error
    raise ServiceError(f"{service} has ended the stream of events")
