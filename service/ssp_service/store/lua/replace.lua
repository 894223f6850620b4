-- ARGV: the network, a JSON head, then id and record of each node, link and device. Returns the revision, or 0.
local net, head = open(ARGV[1]), cjson.decode(ARGV[2])

if not net.exists then
  if redis.call('SCARD', 'ssp:networks') >= head.most_networks then return 0 end
  redis.call('SET', 'ssp:format', FORMAT, 'NX')
  redis.call('SADD', 'ssp:networks', net.name)
  for field, value in pairs({epoch = head.epoch, revision = 0, version = 0, oldest = 1, settled = 0, paused = 0}) do
    net:set(field, value)
  end
end

-- A store that is out of memory refuses this first write, and so the whole state.
redis.call('SET', net:key('settings'), head.settings)
local revision = net:next_revision()
for field, value in pairs(head.meta) do net:set(field, value) end
net:set('band_silent', 0)
net:set('band_seen', now)
for _, part in ipairs({'nodes', 'links', 'devices', 'retired', 'retired:at', 'seen:device', 'seen:node', 'samples'}) do
  redis.call('UNLINK', net:key(part))
end

local first = 3
for i, part in ipairs({'nodes', 'links', 'devices'}) do
  local last = first + 2 * head.counts[i] - 1
  for from = first, last, 2000 do redis.call('HSET', net:key(part), unpack(ARGV, from, math.min(from + 1999, last))) end
  if part == 'devices' and net:number('device_ttl_s') then
    for id = first, last, 2 do redis.call('ZADD', net:key('seen:device'), now, ARGV[id]) end
  end
  first = last + 1
end
if net:number('node_ttl_s') then
  for _, id in ipairs(head.routers) do redis.call('ZADD', net:key('seen:node'), now, id) end
end
for _, id in ipairs(redis.call('HKEYS', net:key('applied'))) do
  if redis.call('HEXISTS', net:key('nodes'), id) == 0 then redis.call('HDEL', net:key('applied'), id) end
end

-- A new state owes nothing to the failures of the old one.
redis.call('HDEL', 'ssp:task:' .. net.task, 'attempts', 'not_before')
if net:is('reclaimed') then net:vacate('band_reclaimed', false) end
net:changed('state')
net:watch()
return revision
