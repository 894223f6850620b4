-- ARGV: a task and a ticket. Workers renew every second; a lease that runs out marks a dead one.
local LEASE_S = 8
if redis.call('HGET', 'ssp:task:' .. ARGV[1], 'ticket') ~= ARGV[2] then return 0 end
local kind, name = ARGV[1]:match('^(%a+):(.*)$')
if kind ~= 'solve' and redis.call('HGET', 'ssp:task:' .. ARGV[1], 'phase') ~= 'running' then
  -- If this attempt fails, it says nothing about later revisions.
  redis.call('HSET', 'ssp:task:' .. ARGV[1], 'revision', open(name).meta.revision or 0)
end
redis.call('HSET', 'ssp:task:' .. ARGV[1], 'phase', 'running')
redis.call('ZADD', 'ssp:due', now + LEASE_S, ARGV[1])
return 1
