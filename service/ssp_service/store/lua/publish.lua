-- ARGV: the network, and a worker's proposal. The compare-and-set behind every publication but a fallback's.
local net, proposal = open(ARGV[1]), cjson.decode(ARGV[2])
local draft, fallback, standstill = proposal.draft, proposal.fallback, proposal.standstill

local function is_stale()
  if net.meta.epoch ~= proposal.epoch or redis.call('HGET', 'ssp:task:' .. net.task, 'ticket') ~= proposal.ticket then
    return true
  end
  net:expire_band()
  if net:number('version') ~= proposal.version or net.meta.paused ~= proposal.paused then return true end
  for _, key in pairs({draft, fallback, standstill}) do
    if redis.call('EXISTS', key, key .. ':orders') < 2 then return true end
  end
  if draft and net:breaches(draft) then return true end
  local band_is_gone = not net:band_is_ours() or proposal.revision < (net:number('no_width_at') or 0)
  return (draft and band_is_gone and redis.call('HGET', draft, 'uses_band') == '1') or not net:all_up(proposal.nodes)
end

-- Pending versions are all kept, so there is a limit to them. Planning then waits for the next switch.
local function is_full()
  if not draft or net:is('paused') or redis.call('HGET', draft, 'uses_band') == '0' and net:current('uses_band') == 1 then
    return false
  end
  local first, bytes = net:in_force() + 1, 0
  for version = first, net:number('version') do bytes = bytes + redis.call('HSTRLEN', net:version_key(version), 'body') end
  if net:number('version') - first + 1 < proposal.most_pending and bytes <= proposal.history_bytes then return false end
  net:set('full_until', net:effective_at(first))
  return true
end

local function trim_history()
  local bytes, in_force = 0, net:in_force()
  net:keep_orders_from(in_force)
  for version = net:number('version'), net:number('oldest'), -1 do
    bytes = bytes + redis.call('HSTRLEN', net:version_key(version), 'body')
    local kept = net:number('version') - version
    if version < in_force and (kept >= proposal.history or (kept > 1 and bytes > proposal.history_bytes)) then
      redis.call('UNLINK', net:version_key(version))
      net:set('oldest', math.max(net:number('oldest'), version + 1))
    end
  end
end

if is_stale() or is_full() then
  for _, key in pairs({draft, fallback, standstill}) do redis.call('UNLINK', key, key .. ':orders') end
  return 'stale'
end

-- Later revisions that changed nothing are covered too.
local through = net:number('changed_at') <= proposal.revision and net:number('revision') or proposal.revision
if proposal.interim then through = net:current('state_revision') else net:set('settled', proposal.revision) end
redis.call('HDEL', net:key('meta'), 'error')
redis.call('UNLINK', net:key('held'))

for name, key in pairs({fallback = fallback, standstill = standstill}) do
  move(key, net:key(name))
  move(key .. ':orders', net:key(name .. ':orders'))
end
if fallback then redis.call('HSET', net:key('fallback'), 'state_revision', through) end

-- A pause holds back neither the leaving of the band, nor the repair of a fallback that was out of date.
local leaves_band, is_on_band = draft and redis.call('HGET', draft, 'uses_band') == '0', net:current('uses_band') == 1
local is_urgent = (leaves_band and is_on_band) or (net:current('stopgap') == 1 and (leaves_band or is_on_band))
if draft and net:is('paused') and not is_urgent then
  move(draft, net:key('held'))
  redis.call('UNLINK', draft .. ':orders')
  redis.call('HSET', net:key('held'), 'created_at', now, 'cause', proposal.cause, 'state_revision', through)
  redis.call('HSET', net:key('held'), 'effective_at', now + (net:number('switch_delay_s') or 0))
  net:want_channel_fallbacks()
  return 'held'
end

local causes = redis.call('HGETALL', net:key('causes'))
for i = 1, #causes, 2 do
  if tonumber(causes[i + 1]) <= through then redis.call('HDEL', net:key('causes'), causes[i]) end
end
if draft and proposal.cause == 'state' then net:drop_channel_fallbacks() end
if draft then net:promote(draft, proposal.cause, leaves_band and is_on_band) else net:want_channel_fallbacks() end
redis.call('HSET', net:version_key(), 'state_revision', draft and through or math.max(through, net:current('state_revision')))
redis.call('HDEL', net:version_key(), 'stopgap', 'without')
if net:current('uses_band') == 0 then net:drop_fallbacks() end
trim_history()
net:announce('revision')
return draft and 'published' or 'kept'
