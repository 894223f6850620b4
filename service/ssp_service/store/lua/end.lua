-- ARGV: a task, its ticket, how its job ended, and the error.
local task, ticket, how, message = unpack(ARGV)
if redis.call('HGET', 'ssp:task:' .. task, 'ticket') ~= ticket then return end

if how == 'failed' then return fail(task, message) end
if how == 'interrupted' then
  release(task)
  redis.call('HSET', 'ssp:task:' .. task, 'not_before', now + 1)
  return want(task, 0)
end
forget(task)
local name = task:match('^net:(.*)$')
local net = name and open(name)
if net and net.exists and net:number('settled') < net:number('changed_at') then want(task, QUIET_S) end
