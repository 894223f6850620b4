-- ARGV: the network, and a worker's proposal. The compare-and-set behind every publication but a fallback's.
local net, proposal = open(ARGV[1]), cjson.decode(ARGV[2])
local draft, fallback = proposal.draft, proposal.fallback

local function is_stale()
  if net.meta.epoch ~= proposal.epoch or redis.call('HGET', 'ssp:task:' .. net.task, 'ticket') ~= proposal.ticket then
    return true
  end
  net:expire_band()
  if net:number('version') ~= proposal.version or net.meta.paused ~= proposal.paused then return true end
  if draft and redis.call('HGET', draft, 'uses_band') == '1' and not net:band_is_ours() then return true end
  for _, id in ipairs(proposal.nodes) do
    local node = redis.call('HGET', net:key('nodes'), id)
    if not (node and is_up(cjson.decode(node))) then return true end
  end
end

local function trim_history()
  local bytes = 0
  for version = net:number('version'), net:number('oldest'), -1 do
    bytes = bytes + redis.call('HSTRLEN', net:version_key(version), 'body')
    local kept = net:number('version') - version
    if kept >= proposal.history or (kept > 1 and bytes > proposal.history_bytes) then
      redis.call('UNLINK', net:version_key(version))
      net:set('oldest', math.max(net:number('oldest'), version + 1))
    end
  end
end

if is_stale() then
  for _, key in pairs({draft, fallback}) do redis.call('UNLINK', key, key .. ':orders') end
  return 'stale'
end

-- Later revisions that changed nothing are covered too.
local through = net:number('changed_at') <= proposal.revision and net:number('revision') or proposal.revision
net:set('settled', proposal.revision)
redis.call('HDEL', net:key('meta'), 'error')
redis.call('UNLINK', net:key('held'))

if fallback then
  move(fallback, net:key('fallback'))
  move(fallback .. ':orders', net:key('fallback:orders'))
end
if redis.call('EXISTS', net:key('fallback')) == 1 then redis.call('HSET', net:key('fallback'), 'state_revision', through) end

local vacates = draft and net:current('uses_band') == 1 and redis.call('HGET', draft, 'uses_band') == '0'
if draft and net:is('paused') and not vacates then
  move(draft, net:key('held'))
  redis.call('UNLINK', draft .. ':orders')
  redis.call('HSET', net:key('held'), 'created_at', now, 'cause', proposal.cause, 'state_revision', through)
  return 'held'
end

local causes = redis.call('HGETALL', net:key('causes'))
for i = 1, #causes, 2 do
  if tonumber(causes[i + 1]) <= proposal.revision then redis.call('HDEL', net:key('causes'), causes[i]) end
end
if draft then net:promote(draft, proposal.cause) end
redis.call('HSET', net:version_key(), 'state_revision', math.max(through, net:current('state_revision')))
if net:current('uses_band') == 0 then redis.call('UNLINK', net:key('fallback'), net:key('fallback:orders')) end
trim_history()
net:announce('revision')
return draft and 'published' or 'kept'
