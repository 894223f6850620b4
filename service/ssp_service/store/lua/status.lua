local net, up = open(ARGV[1]), {}
if not net.exists then return false end
local nodes = redis.call('HGETALL', net:key('nodes'))
for i = 1, #nodes, 2 do
  if is_up(cjson.decode(nodes[i + 1])) then table.insert(up, nodes[i]) end
end
return {
  redis.call('HGETALL', net:key('meta')), net:current('state_revision'), redis.call('HLEN', net:key('devices')),
  #nodes / 2, up, redis.call('HGETALL', net:key('applied')),
}
