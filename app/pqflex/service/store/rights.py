"""The least that the service's Redis user must be allowed, and a check that names what it is not."""

import json
from collections.abc import Iterable
from typing import Any

from redis.exceptions import NoPermissionError, ResponseError

from pqflex.service.store import keys
from pqflex.service.store.errors import UnfitServerError

# Redis tests a right on a whole command, so each has arguments that it would accept. K stands for any key.
# fmt: off
_TO_WRITE = (
    "get K", "set K 0", "del K", "exists K", "expire K 0",
    "hget K 0", "hmget K 0", "hset K 0 0", "hsetnx K 0 0", "hdel K 0", "hincrby K 0 0", "hincrbyfloat K 0 0",
    "sadd K 0", "srem K 0", "scard K", "smembers K", "zadd K 0 0", "zrem K 0", "zrange K 0 0",
    "xadd K * 0 0", "xdel K 0", "xlen K", "xrange K 0 0", "xreadgroup group 0 0 streams K >", "xack K 0 0",
    "xpending K 0", "xclaim K 0 0 0 0", "xgroup|create K 0 0", "xgroup|delconsumer K 0 0",
    "xinfo|consumers K 0",
)
_OTHERS = (
    "time", "evalsha 0 0", "script|load 0", "hgetall K",
    "zscore K 0", "zrangebyscore K 0 0", "zrevrangebyscore K 0 0", "zremrangebyscore K 0 0",
    f"publish {keys.CHANGES} 0", f"publish {keys.JOBS} 0",
    f"subscribe {keys.CHANGES}", f"subscribe {keys.JOBS}",
)
# fmt: on
_TO_WAIT = ("wait 0 0",)
_ALL_KEYS = "pqflex:*"

_MISSING_RIGHTS = """
local function missing_rights(commands)
  local missing = {}
  for n, command in ipairs(commands) do
    if not redis.acl_check_cmd(unpack(command)) then table.insert(missing, n - 1) end
  end
  return missing
end
"""


def _as_lua(commands: Iterable[str]) -> str:
    words = [command.replace("|", " ").replace("K", _ALL_KEYS).split() for command in commands]
    return json.dumps(words).replace("[", "{").replace("]", "}")


LUA = f"{_MISSING_RIGHTS}local RIGHTS_TO_WRITE = {_as_lua(_TO_WRITE)}\n"


async def check(client: Any, waits: bool) -> None:
    commands = _TO_WRITE + _OTHERS + (_TO_WAIT if waits else ())
    old = "if not redis.acl_check_cmd then return redis.error_reply('OLD server') end"
    try:
        missing = await client.eval(f"{old}{_MISSING_RIGHTS}return missing_rights({_as_lua(commands)})", 0)
    except NoPermissionError as error:
        raise _lacking(["+select" if "'select'" in str(error) else "+eval"]) from None
    except ResponseError as error:
        if str(error).startswith("OLD"):
            raise UnfitServerError("the store is too old: use Redis 7 or later, or Valkey") from None
        raise
    if missing:
        raise refusal(missing, commands)


def refusal(missing: list[int], commands: tuple[str, ...] = _TO_WRITE) -> UnfitServerError:
    """Redis does not say whether the command or its key is denied, so that is read from the pattern."""
    denied = [commands[index] for index in missing]
    rules = dict.fromkeys(f"+{command.split()[0]}" for command in denied)
    if {"get K", "hset K 0 0", "xadd K * 0 0"} <= set(denied):
        return _lacking([f"the keys ~{_ALL_KEYS}, or the commands on them"])
    if "+publish" in rules or "+subscribe" in rules:
        rules[f"(on the channels &{keys.CHANGES} &{keys.JOBS})"] = None
    return _lacking(rules)


def _lacking(rules: Iterable[str]) -> UnfitServerError:
    return UnfitServerError(
        f"the user of the store (Redis) lacks the right to {' '.join(rules)}: grant it with ACL SETUSER"
    )
