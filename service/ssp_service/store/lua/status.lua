local net, lagging, ids, reclaims = open(ARGV[1]), {}, {}, {}
if not net.exists then return false end
local in_force = net:in_force()
local since = decoded(net:orders_key(in_force), 'since:' .. NODES)

local function lags(id)
  local applied = tonumber(redis.call('HGET', net:key('applied'), id)) or 0
  return in_force > 0 and (applied < (since[id] or since[IDLE] or in_force) or applied > net:number('version'))
end

local nodes = redis.call('HGETALL', net:key('nodes'))
for i = 1, #nodes, 2 do
  table.insert(ids, nodes[i])
  if is_up(cjson.decode(nodes[i + 1])) and lags(nodes[i]) then table.insert(lagging, nodes[i]) end
end
for _, id in ipairs(redis.call('HKEYS', net:key('reclaims'))) do
  if redis.call('HEXISTS', net:key('channels'), id) == 1 then
    table.insert(reclaims, id)
    table.insert(reclaims, redis.call('HGET', net:key('reclaims'), id))
  end
end
return {
  redis.call('HGETALL', net:key('meta')), net:current('state_revision'), redis.call('HLEN', net:key('devices')),
  ids, lagging, redis.call('HGETALL', net:key('applied')), reclaims, redis.call('EXISTS', 'ssp:task:' .. net.fallbacks_task),
  redis.call('EXISTS', net:key('held')),
}
