-- ARGV: the network; `current`, `held` or a version; and the part that is wanted.
local net, which, part = open(ARGV[1]), ARGV[2], ARGV[3]
if not net.exists then return false end
net:expire_band()

local version = tonumber(which) or net:number('version') + (which == 'held' and 1 or 0)
local key = which == 'held' and net:key('held') or net:version_key(version)
return {net.meta.epoch, net:header(key, version), redis.call('HGET', part == 'body' and key or net:key('orders'), part)}
