-- ARGV: the network, and a step in the preparing of its channel fallbacks. Returns 1, or 0 if they are for a version
-- that has been replaced: a publication takes the task's ticket away.
local net, step = open(ARGV[1]), cjson.decode(ARGV[2])

local is_wanted = redis.call('HGET', 'ssp:task:' .. net.fallbacks_task, 'ticket') == step.ticket
if not is_wanted or net:number('version') ~= step.version then
  if step.draft then redis.call('UNLINK', step.draft, step.draft .. ':orders') end
  return 0
end

if #step.drop > 0 then redis.call('HDEL', net:key('meta'), 'fallbacks_revision') end
for _, name in ipairs(step.drop) do net:drop_channel_fallback(name) end
for _, name in ipairs(step.confirm) do redis.call('HSET', net:channel_fallback_key(name), 'state_revision', step.revision) end
if step.draft and redis.call('EXISTS', step.draft, step.draft .. ':orders') == 2 then
  local key = net:channel_fallback_key(step.name)
  move(step.draft, key)
  move(step.draft .. ':orders', key .. ':orders')
  redis.call('SADD', net:key('channel_fallbacks'), step.name)
end
return 1
