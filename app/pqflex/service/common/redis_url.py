"""The URLs of redis-py, and redis+sentinel://. No message quotes one: it may hold a password."""

from dataclasses import dataclass, field
from typing import Any
from urllib.parse import unquote, urlsplit

from redis.asyncio import ConnectionPool, Redis
from redis.asyncio.connection import parse_url

Address = tuple[str, int]

_SENTINEL_PORT = 26379
_PLAIN_SCHEMES = ("redis", "rediss", "unix")
_FORM = "write it as redis+sentinel://[USER:PASSWORD@]HOST:PORT,HOST:PORT/NAME[/DATABASE]"


@dataclass(frozen=True)
class SentinelUrl:
    """`options` are redis-py's, for the primary. `sentinel_logins` are tried in order."""

    sentinels: list[Address]
    name: str
    options: dict[str, Any] = field(repr=False)
    sentinel_logins: list[dict[str, Any]] = field(repr=False)


def parse_sentinel_url(url: str) -> SentinelUrl | None:
    """None for a URL of another kind."""
    scheme, _, rest = url.partition("://")
    if scheme not in ("redis+sentinel", "rediss+sentinel"):
        return None
    rest, _, query = rest.partition("?")
    authority, _, path = rest.partition("/")
    login, at, hosts = authority.rpartition("@")
    name, _, database = path.rstrip("/").partition("/")
    if not name:
        raise ValueError(f"the name of the primary is missing: {_FORM}")
    if database and not database.isdecimal():
        raise ValueError(f"the database is not a number: {_FORM}")
    options: dict[str, Any] = dict(parse_url(f"redis://{login}{at}primary/{database}?{query}"))
    del options["host"]
    options["ssl"] = scheme == "rediss+sentinel"
    of_primary = {part: options.get(part) for part in ("username", "password")}
    own = {part: options.pop(f"sentinel_{part}", None) for part in ("username", "password")}
    logins = [own] if any(own.values()) or not any(of_primary.values()) else [own, of_primary]
    return SentinelUrl(list(dict.fromkeys(map(_address, hosts.split(",")))), unquote(name), options, logins)


def _address(text: str) -> Address:
    try:
        parts = urlsplit(f"//{text.strip()}")
        if parts.hostname:
            return parts.hostname, parts.port or _SENTINEL_PORT
    except ValueError:
        pass
    raise ValueError(f"a sentinel's host or port cannot be read: {_FORM}")


def check_url(url: str) -> None:
    """Raises ValueError. Nothing is connected."""
    found = parse_sentinel_url(url)
    if not found and url.partition("://")[0].lower() not in _PLAIN_SCHEMES:
        raise ValueError(
            "start it with redis://, rediss://, unix://, redis+sentinel:// or rediss+sentinel://"
        )
    if found and not found.options["ssl"] and any(name.startswith("ssl_") for name in found.options):
        raise ValueError("its ssl_ options need TLS: start it with rediss+sentinel://")
    try:
        pool = Redis(**found.options).connection_pool if found else ConnectionPool.from_url(url)
        pool.make_connection()  # type: ignore[no-untyped-call]
    except ValueError as error:
        if "Port" not in str(error):
            raise
        raise ValueError("its port cannot be read: percent-encode any /, ? or # in the password") from None
    except TypeError as error:
        raise ValueError(f"it has an unknown option: {str(error).rpartition('argument ')[2]}") from None
