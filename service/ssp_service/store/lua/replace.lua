-- ARGV: the network and a JSON head. The nodes, links and devices wait under the head's `draft` key.
local MOST_ABSENT_RECLAIMS = 10000
local net, head = open(ARGV[1]), cjson.decode(ARGV[2])

local function refuse(outcome)
  for part in pairs(head.counts) do redis.call('UNLINK', head.draft .. ':' .. part) end
  return {outcome}
end

for part, count in pairs(head.counts) do
  if redis.call(part:find(':') and 'ZCARD' or 'HLEN', head.draft .. ':' .. part) ~= count then return refuse('lost') end
end
if not net.exists then
  if redis.call('SCARD', 'ssp:networks') >= head.most_networks then return refuse('full') end
  redis.call('SET', 'ssp:format', FORMAT, 'NX')
  redis.call('SADD', 'ssp:networks', net.name)
  for field, value in pairs({epoch = head.epoch, revision = 0, version = 0, oldest = 1, settled = 0, paused = 0, reclaimed = 0}) do
    net:set(field, value)
  end
end

-- A store that is out of memory refuses this first write, and so the whole state.
redis.call('SET', net:key('settings'), head.settings)
local revision = net:next_revision()
for field, value in pairs(head.meta) do net:set(field, value) end
net:set('band_seen', now)
net:set('posted_at', now)
for part in pairs(head.counts) do move(head.draft .. ':' .. part, net:key(part)) end
redis.call('UNLINK', net:key('samples'), net:key('backlog'))
for _, id in ipairs(redis.call('HKEYS', net:key('applied'))) do
  if not net:has_built(id) then redis.call('HDEL', net:key('applied'), id) end
end

-- A state that does not speak of a reclaim ends one that only an earlier state made, and never a reported one.
local reclaim = false
if head.reclaimed then
  if not net:is('reclaimed') then
    net:set('reclaimed', 1)
    net:set('reclaim_posted', 1)
    net:set('reclaimed_at', now)
  end
elseif net:is('reclaimed') then
  reclaim = (head.reclaimed == false or net:is('reclaim_posted')) and 'lifted' or 'kept'
  if reclaim == 'lifted' then net:set('reclaimed', 0) end
end

-- The same goes for each channel, at each place. A reported reclaim waits for a channel or node that has left the state.
local outcomes, absent = {lifted = {}, kept = {}}, 0
local function repost_reclaims(id)
  local reclaims, says = net:record('reclaims', id), head.reclaims[id]
  for place, standing in pairs(reclaims) do
    local is_present = says and (place == EVERYWHERE or redis.call('HEXISTS', net:key('nodes'), place) == 1)
    if not (says and says.places[place]) then
      local outcome = (standing.posted or (says and says.lifts)) and 'lifted' or 'kept'
      if is_present then outcomes[outcome][id] = true else absent = absent + 1 end
      if outcome == 'lifted' or (not is_present and absent > MOST_ABSENT_RECLAIMS) then reclaims[place] = nil end
    end
  end
  for place in pairs(says and says.places or {}) do
    reclaims[place] = reclaims[place] or {at = string.format('%.6f', now), posted = true}
  end
  net:save_record('reclaims', id)
end
for _, id in ipairs(redis.call('HKEYS', net:key('reclaims'))) do
  if not head.reclaims[id] then repost_reclaims(id) end
end
for id in pairs(head.reclaims) do repost_reclaims(id) end
for _, id in ipairs(redis.call('HKEYS', net:key('lowered_at'))) do
  if not head.reclaims[id] then redis.call('HDEL', net:key('lowered_at'), id) end
end

-- A new state owes nothing to the failures of the old one.
redis.call('HDEL', 'ssp:task:' .. net.task, 'attempts', 'not_before')
if not head.has_width then net:set('no_width_at', revision) end
if not (head.has_width and net:band_is_ours()) then
  net:vacate(net:is('reclaimed') and 'band_reclaimed' or net:is('band_silent') and 'band_expired' or 'state', false)
end
net:keep_to_channels('state', false)
net:changed('state')
net:watch()
return {'stored', revision, reclaim, cjson.encode(outcomes)}
