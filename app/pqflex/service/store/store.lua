-- Every change to the store is one call of this script, so an input and its job are written together.
--
-- Format 1. All keys start with "pqflex:"; ID is a grid's id.
--   format             "1"
--   grids              set of ids
--   revisions          hash: "grid:ID" and "series:ID" -> the last revision given. It outlives a DELETE.
--   grid:ID            hash: the inputs (grid, state, forecast, settings, as JSON), revision,
--                      grid_revision (when the grid last changed), and the published result
--   series:ID          hash: revision, steps
--   step:N:ID          hash: state, forecast, time, and the step's result
--   history:ID         hash: revision -> a published region; "REVISION:superseded" -> when, in ms
--   history-times:ID   sorted set: revision by the time of publication, in ms
-- A result is the fields head, json, geojson, detail and failure (see records.py).
--
-- All else is scratch, and may be dropped between releases: variant:DIGEST:ID and variants:ID (regions
-- with other options), task:* (one request's work), queue:LANE and leases:LANE, open-jobs:*, workers and
-- metrics.
--
-- A job is the key of the hash that gets its result, so no hash ever has two. A worker that takes one gets
-- a lease and a ticket. Only the current ticket may write the result: a job that was cancelled, or whose
-- lease ran out and went to another worker, changes nothing.

local P = 'pqflex:'
local clock = redis.call('TIME')
local now_ms = clock[1] * 1000 + math.floor(clock[2] / 1000)
local args = cjson.decode(ARGV[2])
local SLOW_MS = 250
local LEASE_MS = 4000
local LOW_PRIORITY = 4e15

local function get(key, field) return redis.call('HGET', key, field) end
local function changed(key) redis.call('PUBLISH', P .. 'changes', key) end

-- Large values follow the JSON arguments as pairs of field and value.
local function set_fields(key)
  if #ARGV > 2 then redis.call('HSET', key, unpack(ARGV, 3)) end
end

local function next_revision(name) return redis.call('HINCRBY', P .. 'revisions', name, 1) end

-- Jobs -------------------------------------------------------------------------------------------

local function cancel(key)
  local lane = get(key, 'lane')
  if lane then
    redis.call('ZREM', P .. 'queue:' .. lane, key)
    redis.call('ZREM', P .. 'leases:' .. lane, key)
    redis.call('HDEL', key, 'lane', 'ticket', 'deliveries', 'queued_ms')
  end
end

local function has_job(key)
  local lane = get(key, 'lane')
  return lane and (redis.call('ZSCORE', P .. 'queue:' .. lane, key)
    or redis.call('ZSCORE', P .. 'leases:' .. lane, key))
end

local order = clock[1] * 1e6 + clock[2]

local function enqueue(key, id, lane, priority)
  order = order + 1
  redis.call('HSET', key, 'id', id, 'lane', lane, 'queued_ms', now_ms)
  redis.call('ZADD', P .. 'queue:' .. lane, order + (priority == 'low' and LOW_PRIORITY or 0), key)
  redis.call('PUBLISH', P .. 'jobs', lane)
end

-- A job whose worker has gone silent comes first.
local function next_job(lane)
  local leases = P .. 'leases:' .. lane
  while true do
    local key = redis.call('ZRANGEBYSCORE', leases, '-inf', now_ms, 'LIMIT', 0, 1)[1]
      or redis.call('ZPOPMIN', P .. 'queue:' .. lane)[1]
    if not key or get(key, 'lane') == lane then return key end
    redis.call('ZREM', leases, key) -- Its hash has expired.
  end
end

local function lane_of(id, fast_buses)
  local buses, cpu_ms = unpack(redis.call('HMGET', P .. 'grid:' .. id, 'buses', 'cpu_ms'))
  if tonumber(buses) > tonumber(fast_buses) or tonumber(cpu_ms or 0) > SLOW_MS then return 'slow' end
  return 'fast'
end

-- Updates coalesce here: a job reads the newest inputs when it starts.
local function schedule_published(id)
  local key = P .. 'grid:' .. id
  local revision, finished, state, fast_buses =
    unpack(redis.call('HMGET', key, 'revision', 'finished', 'state_ms', 'fast_buses'))
  if state and revision ~= finished and not has_job(key) then
    enqueue(key, id, lane_of(id, fast_buses), 'high')
  end
end

-- Work that a caller asked for comes after published regions, and counts against the caller's quota.
local function enqueue_for_caller(key, id)
  local open = P .. 'open-jobs:' .. args.caller
  for _, other in ipairs(redis.call('SMEMBERS', open)) do
    if not has_job(other) then redis.call('SREM', open, other) end
  end
  if redis.call('SCARD', open) >= args.max_jobs then return false end
  redis.call('SADD', open, key)
  redis.call('EXPIRE', open, 86400)
  if args.lane == 'bulk' then
    enqueue(key, id, 'bulk', 'high')
  else
    enqueue(key, id, args.lane or lane_of(id, args.fast_buses), 'low')
  end
  return true
end

local function drop(key)
  cancel(key)
  redis.call('DEL', key)
end

-- A grid's dependants ----------------------------------------------------------------------------

local function drop_variants(id, keep)
  local index = P .. 'variants:' .. id
  for _, key in ipairs(redis.call('ZRANGE', index, 0, -keep - 1)) do
    drop(key)
    redis.call('ZREM', index, key)
  end
end

local function each_step(id, action)
  for n = 0, tonumber(get(P .. 'series:' .. id, 'steps') or 0) - 1 do
    action(P .. 'step:' .. n .. ':' .. id)
  end
end

local function drop_series(id)
  each_step(id, drop)
  changed(P .. 'series:' .. id)
  return redis.call('DEL', P .. 'series:' .. id)
end

local function restart_series(id)
  local key = P .. 'series:' .. id
  if redis.call('EXISTS', key) == 0 then return end
  local revision = next_revision('series:' .. id)
  redis.call('HSET', key, 'revision', revision)
  each_step(id, function(step)
    cancel(step)
    redis.call('HDEL', step, 'head', 'json', 'geojson', 'detail', 'failure', 'finished')
    redis.call('HSET', step, 'revision', revision)
    enqueue(step, id, 'bulk', 'low')
  end)
  changed(key)
  return revision
end

local function newest_in_history(id)
  return unpack(redis.call('ZRANGE', P .. 'history-times:' .. id, -1, -1, 'WITHSCORES'))
end

local function mark_superseded(id)
  local revision = newest_in_history(id)
  if revision then redis.call('HSETNX', P .. 'history:' .. id, revision .. ':superseded', now_ms) end
end

local function remember(id, revision, record)
  local records, times = P .. 'history:' .. id, P .. 'history-times:' .. id
  local _, newest_ms = newest_in_history(id)
  redis.call('HSET', records, revision, record)
  redis.call('ZADD', times, math.max(now_ms, tonumber(newest_ms or 0) + 1), revision)
  for _, old in ipairs(redis.call('ZRANGE', times, 0, -args.history - 1)) do
    redis.call('HDEL', records, old, old .. ':superseded')
    redis.call('ZREM', times, old)
  end
end

-- What was computed, or is being computed, for the old grid or settings no longer counts.
local function start_afresh(id)
  cancel(P .. 'grid:' .. id)
  redis.call('HDEL', P .. 'grid:' .. id, 'cpu_ms')
  drop_variants(id, 0)
  restart_series(id)
end

local function accept_input(id)
  local key = P .. 'grid:' .. id
  local revision = next_revision('grid:' .. id)
  redis.call('HSET', key, 'revision', revision, 'request_id', args.request_id)
  schedule_published(id)
  changed(key)
  return revision
end

-- Operations. Each returns an outcome and a value. -------------------------------------------------

local ops = {}
local id = args.id
local grid = P .. 'grid:' .. (id or '')

local function refusal()
  local grid_revision = get(grid, 'grid_revision')
  if not grid_revision then return {'missing'} end
  if args.checked_against and tonumber(grid_revision) ~= args.checked_against then return {'replaced'} end
end

function ops.put_grid()
  local created = redis.call('SADD', P .. 'grids', id) == 1
  local same = get(grid, 'grid_digest') == args.digest
  if created then
    for field, value in pairs(args.defaults) do redis.call('HSET', grid, field, value) end
  end
  set_fields(grid)
  if not same then
    start_afresh(id)
    mark_superseded(id)
  end
  local revision = accept_input(id)
  if not same then redis.call('HSET', grid, 'grid_revision', revision, 'grid_digest', args.digest) end
  return {created and 'created' or 'ok', revision}
end

function ops.put_input()
  local refused = refusal()
  if refused then return refused end
  local settings = get(grid, 'settings')
  if args.timed then
    local stored_ms = get(grid, args.timed .. '_ms')
    if args.dated and stored_ms and args.time_ms < tonumber(stored_ms) then return {'older', stored_ms} end
    redis.call('HSET', grid, args.timed .. '_ms', math.min(args.time_ms, now_ms))
  end
  set_fields(grid)
  if args.remove then redis.call('HDEL', grid, args.remove, args.remove .. '_ms') end
  if get(grid, 'settings') ~= settings then start_afresh(id) end
  return {'ok', accept_input(id)}
end

function ops.delete_grid()
  if redis.call('SREM', P .. 'grids', id) == 0 then return {'missing'} end
  drop_variants(id, 0)
  drop_series(id)
  drop(grid)
  redis.call('DEL', P .. 'history:' .. id, P .. 'history-times:' .. id)
  changed(grid)
  return {'ok'}
end

-- The values after the arguments are each step's time, state and forecast.
function ops.put_series()
  local refused = refusal()
  if refused then return refused end
  drop_series(id)
  local steps = (#ARGV - 2) / 3
  for n = 0, steps - 1 do
    redis.call('HSET', P .. 'step:' .. n .. ':' .. id, 'kind', 'step', 'request_id', args.request_id,
      'time', ARGV[3 + 3 * n], 'state', ARGV[4 + 3 * n], 'forecast', ARGV[5 + 3 * n])
  end
  redis.call('HSET', P .. 'series:' .. id, 'steps', steps)
  return {'ok', restart_series(id)}
end

function ops.delete_series()
  return refusal() or {'ok', drop_series(id)}
end

function ops.want_variant()
  local refused = refusal()
  if refused then return refused end
  local revision, state = unpack(redis.call('HMGET', grid, 'revision', 'state_ms'))
  if not state or get(args.key, 'finished') == revision or has_job(args.key) then return {'ok'} end
  if not enqueue_for_caller(args.key, id) then return {'busy'} end
  set_fields(args.key)
  local index = P .. 'variants:' .. id
  redis.call('ZADD', index, now_ms, args.key)
  redis.call('EXPIRE', args.key, args.life_s)
  drop_variants(id, args.keep)
  return {'ok'}
end

function ops.start_task()
  local refused = id and refusal()
  if refused then return refused end
  if not enqueue_for_caller(args.key, id or '') then return {'busy'} end
  set_fields(args.key)
  redis.call('EXPIRE', args.key, args.life_s)
  return {'ok'}
end

function ops.drop_task()
  drop(args.key)
  return {'ok'}
end

-- The job comes with its inputs: its own, and its grid's where it has none.
function ops.take()
  local key = next_job(args.lane)
  if not key then return {'idle'} end
  redis.call('ZADD', P .. 'leases:' .. args.lane, now_ms + LEASE_MS, key)
  redis.call('HSET', key, 'ticket', args.ticket)
  local waited_ms, deliveries = now_ms - get(key, 'queued_ms'), redis.call('HINCRBY', key, 'deliveries', 1)
  local of_grid, inputs = P .. 'grid:' .. get(key, 'id'), {}
  for _, field in ipairs({'id', 'kind', 'request_id', 'options', 'payload', 'revision', 'grid', 'state',
      'forecast', 'settings', 'state_ms', 'forecast_ms', 'notices'}) do
    local of_live_state = field == 'state_ms' or field == 'forecast_ms' or field == 'notices'
    local value = get(key, field) or not (of_live_state and get(key, 'kind') == 'step') and get(of_grid, field)
    if value then
      table.insert(inputs, field)
      table.insert(inputs, value)
    end
  end
  return {'ok', key, waited_ms, deliveries, inputs}
end

function ops.renew()
  if get(args.key, 'ticket') ~= args.ticket then return {'cancelled'} end
  redis.call('ZADD', P .. 'leases:' .. get(args.key, 'lane'), now_ms + (args.give_back and 0 or LEASE_MS),
    args.key)
  if args.give_back then redis.call('HINCRBY', args.key, 'deliveries', -1) end
  return {'ok'}
end

-- The history record, if there is one, is the last pair of values.
function ops.finish()
  local key = args.key
  if get(key, 'ticket') ~= args.ticket then return {'cancelled'} end
  cancel(key)
  local record
  if ARGV[#ARGV - 1] == 'history' then
    record = table.remove(ARGV)
    table.remove(ARGV)
  end
  if not args.failed then redis.call('HDEL', key, 'failure', 'detail') end
  set_fields(key)
  redis.call('HSET', key, 'finished', args.revision)
  for field, amount in pairs(args.metrics) do redis.call('HINCRBYFLOAT', P .. 'metrics', field, amount) end
  if key == grid then
    if record then remember(id, args.revision, record) else mark_superseded(id) end
    schedule_published(id)
  end
  changed(get(key, 'kind') == 'step' and P .. 'series:' .. id or key)
  return {'ok'}
end

-- The queue is scratch: it can be rebuilt from the inputs.
function ops.requeue()
  schedule_published(id)
  each_step(id, function(step)
    if not get(step, 'finished') and not has_job(step) then enqueue(step, id, 'bulk', 'low') end
  end)
  return {'ok'}
end

local format = redis.call('GET', P .. 'format')
if not format then
  redis.call('SET', P .. 'format', '1')
elseif format ~= '1' then
  return {'format', format}
end
return ops[ARGV[1]]()
