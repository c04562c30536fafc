"""Which workers are alive. Times are Redis's own, so the machines' clocks need not agree."""

from pqflex.service.store import Store, keys

HEARTBEAT_S = 1
_SILENCE_S = 4

_BEAT = """
local now = tonumber(redis.call('TIME')[1])
redis.call('ZREMRANGEBYSCORE', KEYS[1], '-inf', '(' .. now)
redis.call('ZREM', KEYS[1], 'warm:' .. ARGV[1], 'warming:' .. ARGV[1])
if ARGV[2] ~= 'gone' then redis.call('ZADD', KEYS[1], now + ARGV[3], ARGV[2] .. ':' .. ARGV[1]) end
"""
_ALIVE = "return redis.call('ZRANGEBYSCORE', KEYS[1], redis.call('TIME')[1], '+inf')"


async def announce(store: Store, name: str, state: str) -> None:
    """`state` is warming, warm or gone."""
    await store.redis.eval(_BEAT, 1, keys.WORKERS, name, state, _SILENCE_S)


async def workers(store: Store) -> dict[str, str]:
    """The state of each living worker, by name."""
    members = (member.decode().partition(":") for member in await store.redis.eval(_ALIVE, 1, keys.WORKERS))
    return {name: state for state, _, name in members}
