-- ARGV: a task, its ticket, how its job ended, and the error.
local task, ticket, how, message = unpack(ARGV)
if redis.call('HGET', 'ssp:task:' .. task, 'ticket') ~= ticket then return end

if how == 'failed' then return fail(task, message) end
if how == 'interrupted' then
  release(task)
  redis.call('HSET', 'ssp:task:' .. task, 'not_before', now + 1)
  return want(task, 0)
end
local revision, again = unpack(redis.call('HMGET', 'ssp:task:' .. task, 'revision', 'again'))
forget(task)
local kind, name = task:match('^(%a+):(.*)$')
if kind == 'solve' then return end
local net = open(name)
if not net.exists then return end
if kind == 'fallbacks' then
  net:set('fallbacks_revision', revision)
  for _, fallback in ipairs(net:channel_fallbacks()) do
    if redis.call('HEXISTS', net:channel_fallback_key(fallback), 'inherited') == 1 then net:drop_channel_fallback(fallback) end
  end
  if again then want(task, 0) end
elseif net:number('settled') < net:number('changed_at') then
  if net.meta.full_until then redis.call('HSET', 'ssp:task:' .. task, 'not_before', net.meta.full_until) end
  want(task, QUIET_S)
end
