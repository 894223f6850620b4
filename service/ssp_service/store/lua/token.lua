-- ARGV: the network, or '' for the whole service; the token's id; its record; and its node, or ''.
local name, id, record, node = unpack(ARGV)
if name == '' then
  redis.call('HSET', 'ssp:tokens', id, record)
  redis.call('SET', 'ssp:format', FORMAT, 'NX')
  return 'stored'
end

local net = open(name)
if not net.exists then return 'missing' end
if node ~= '' and redis.call('HEXISTS', net:key('nodes'), node) == 0 then return 'unknown node' end
redis.call('HSET', net:key('tokens'), id, record)
return 'stored'
