-- ARGV: the network; `current`, `held`, `in_force` or a version; and the part that is wanted.
local net, which, part = open(ARGV[1]), ARGV[2], ARGV[3]
if not net.exists then return false end
net:expire_band()

local kind, id = part:match('^(%a+):(.*)$')
local version = tonumber(which) or which == 'in_force' and net:in_force() or net:number('version') + (which == 'held' and 1 or 0)
-- Orders whose time is over give way to those in force.
if kind and tonumber(which) then version = math.max(version, net:in_force()) end
local key = which == 'held' and net:key('held') or net:version_key(version)
local header = net:header(key, version)
if not kind or #header == 0 then return {header, redis.call('HGET', key, part)} end

local text = redis.call('HGET', net:orders_key(version), part)
-- A node that was added after the allocation was made has nothing to do in it.
if not text and kind == 'node' and net:has_built(id) then
  local idle = redis.call('HGET', net:orders_key(version), 'idle')
  -- Format 1 stored none.
  idle = idle or '{' .. redis.call('HGET', key, 'body'):match('"slots":%d+,"band":%b{}') .. ',"devices":[],"links":[],"schedule":[]}'
  text = '{"id":' .. cjson.encode(id) .. ',' .. idle:sub(2)
end
return {header, text, net:mark(version, kind, id)}
