-- Retires what has been silent in one network whose deadline has passed. Returns whether there was one.
-- Only a process that takes reports runs this, so a gap between two runs is a time in which nobody could be heard.
local AT_ONCE, GAINS_AT_ONCE, NOTE_EVERY_S, OUTAGE_S = 2000, 10000, 0.25, 1
if redis.call('EXISTS', 'ssp:deadlines') == 0 then return 0 end
local gap_s = now - (tonumber(redis.call('HGET', 'ssp:uptime', 'until')) or 0)
if gap_s > OUTAGE_S then redis.call('HSET', 'ssp:uptime', 'since', now) end
if gap_s > NOTE_EVERY_S then redis.call('HSET', 'ssp:uptime', 'until', now) end

local name = redis.call('ZRANGEBYSCORE', 'ssp:deadlines', '-inf', now, 'LIMIT', 0, 1)[1]
if not name then return 0 end
local net = open(name)

local function take_silent(kind, most)
  local ttl_s, seen = net:number(kind .. '_ttl_s'), net:key('seen:' .. kind)
  if not ttl_s or net:listening_since() + ttl_s > now then return {} end
  local ids = redis.call('ZRANGEBYSCORE', seen, '-inf', now - ttl_s, 'LIMIT', 0, math.min(most or AT_ONCE, AT_ONCE))
  if #ids > 0 then redis.call('ZREM', seen, unpack(ids)) end
  return ids
end

net:expire_band()

local went_down = false
for _, id in ipairs(take_silent('node')) do
  local node = cjson.decode(redis.call('HGET', net:key('nodes'), id))
  went_down, node.silent = went_down or is_up(node), true
  redis.call('HSET', net:key('nodes'), id, cjson.encode(node))
end
if went_down then
  net:next_revision()
  net:changed('node_silent')
end

-- A retired device is set aside, where no solve reads it, until it reports again.
local devices = take_silent('device')
for _, id in ipairs(devices) do
  redis.call('HSET', net:key('retired'), id, redis.call('HGET', net:key('devices'), id))
  redis.call('HDEL', net:key('devices'), id)
  redis.call('ZREM', net:key('seen:gain'), id)
  redis.call('ZADD', net:key('retired:at'), now, id)
  if redis.call('HLEN', net:key('retired')) > net:number('most_devices') then
    redis.call('HDEL', net:key('retired'), redis.call('ZPOPMIN', net:key('retired:at'))[1])
    net:note_change_of('radio')
  end
end
if #devices > 0 then
  net:next_revision()
  net:changed('device_silent')
end

-- A device that loses its last gain keeps an empty `gains`, which says that no node hears it.
local aged = false
for _, id in ipairs(take_silent('gain', math.ceil(GAINS_AT_ONCE / redis.call('HLEN', net:key('nodes'))))) do
  local device = cjson.decode(redis.call('HGET', net:key('devices'), id))
  local heard = device.heard or {}
  for node in pairs(device.gains) do
    if (heard[node] or 0) <= now - net:number('gain_ttl_s') then device.gains[node], heard[node], aged = nil, nil, true end
  end
  redis.call('HSET', net:key('devices'), id, cjson.encode(device))
  net:watch_gains(id, device)
end
if aged then
  net:next_revision()
  net:changed('gain_expired')
end

net:watch()
return 1
