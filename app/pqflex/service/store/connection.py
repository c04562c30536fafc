"""A client for any of the URLs that the service takes."""

from typing import Any

from redis.asyncio import Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from pqflex.service.common.redis_url import parse_sentinel_url
from pqflex.service.store.sentinel import AfterFailover, FollowingPool


def connect(url: str, after_failover: AfterFailover) -> Any:
    # Short timeouts and no retries: a caller is better served by a quick 503.
    options: dict[str, Any] = {
        "socket_connect_timeout": 1,
        "socket_timeout": 2,
        "retry": Retry(NoBackoff(), 0),
        "max_connections": 2048,
    }
    if found := parse_sentinel_url(url):
        return Redis.from_pool(FollowingPool(found, options, after_failover))
    return Redis.from_url(url, **options)
