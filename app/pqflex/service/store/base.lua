-- Every change to the store is one call of one script, so an input and its job are written together.
-- script.py joins it from this file, jobs.lua, store.lua, upgrade.lua and main.lua.

local P = 'pqflex:'
local FORMAT = '2'
local clock = redis.call('TIME')
local now_ms = clock[1] * 1000 + math.floor(clock[2] / 1000)
local args = cjson.decode(ARGV[2])

-- Operations by name. Each returns an outcome and its values.
local ops, upgrade_ops = {}, {}

local function get(key, field) return redis.call('HGET', key, field) end

-- Large values follow the JSON arguments as pairs of field and value.
local function set_fields(key)
  if #ARGV > 2 then redis.call('HSET', key, unpack(ARGV, 3)) end
end

-- A message only saves its listeners a second's wait, so a refused one must not fail the write.
local function publish(channel, message) redis.pcall('PUBLISH', P .. channel, message) end

-- Changes nothing, but fails as a write would. A full Redis refuses only a script's first write, so what adds
-- data begins with this, and what deletes data or finishes a job does not.
local function demand_room() redis.call('SET', P .. 'format', FORMAT, 'NX') end
