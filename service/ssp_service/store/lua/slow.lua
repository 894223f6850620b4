-- ARGV: the action, a network's task, its ticket, and what the action needs. Returns 1 if it was done.
local action, task, ticket = ARGV[1], ARGV[2], ARGV[3]
-- By the clock and not by the last solve, since a slow network's solves are quick whenever its allocation can be kept.
local SLOW_FOR_S = 600

local net = open(task:match('^%a+:(.*)$'))
if not net.exists or redis.call('HGET', 'ssp:task:' .. task, 'ticket') ~= ticket then return 0 end

if action == 'note' then
  net:set('slow_until', now + SLOW_FOR_S)
else
  if redis.call('LLEN', ARGV[4]) == 0 then return 0 end
  -- The machine may only be busy, so this marks the task and not the network.
  redis.call('HSET', 'ssp:task:' .. task, 'slow', 1)
  release(task)
  want(task, 0)
end
return 1
