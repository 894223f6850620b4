-- ARGV: the network; `current`, `held` or a version; and the part that is wanted.
local net, which, part = open(ARGV[1]), ARGV[2], ARGV[3]
if not net.exists then return false end
net:expire_band()

local version = tonumber(which) or net:number('version') + (which == 'held' and 1 or 0)
local key = which == 'held' and net:key('held') or net:version_key(version)
local header, text = net:header(key, version), redis.call('HGET', part == 'body' and key or net:key('orders'), part)

-- A node that was added after the allocation was made has nothing to do in it.
local node = not text and #header > 0 and part:match('^node:(.*)$')
if node and redis.call('HEXISTS', net:key('nodes'), node) == 1 then
  local idle = redis.call('HGET', net:key('orders'), 'idle')
  -- Format 1 stored none.
  idle = idle or '{' .. redis.call('HGET', key, 'body'):match('"slots":%d+,"band":%b{}') .. ',"devices":[],"links":[],"schedule":[]}'
  text = '{"id":' .. cjson.encode(node) .. ',' .. idle:sub(2)
end
return {header, text}
