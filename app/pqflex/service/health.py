"""Container health checks: python -m pqflex.service.health api|worker"""

import asyncio
import socket
import sys
from http.client import HTTPConnection

from redis import RedisError

from pqflex.service.common.config import Config
from pqflex.service.store import Store, presence


def api_is_alive(config: Config) -> bool:
    connection = HTTPConnection("127.0.0.1", config.port, timeout=3)
    connection.connect()
    if config.tls_cert:  # It may demand a client certificate, so only the port is tried.
        return True
    connection.request("GET", "/healthz")
    return connection.getresponse().status == 200


async def worker_is_warm(config: Config) -> bool:
    store = Store(config.redis_url or "")
    try:
        workers = await presence.workers(store)
    finally:
        await store.close()
    return any(
        state == "warm" and name.startswith(f"{socket.gethostname()}:") for name, state in workers.items()
    )


if __name__ == "__main__":
    try:
        config = Config.load()
        healthy = asyncio.run(worker_is_warm(config)) if sys.argv[1:] == ["worker"] else api_is_alive(config)
    except (OSError, ValueError, RedisError) as error:
        sys.exit(f"unhealthy: {error}")
    sys.exit(0 if healthy else "unhealthy")
