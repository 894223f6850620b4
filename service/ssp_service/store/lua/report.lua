-- ARGV: the network, the action, and for `merge`: the report, the most devices, the idempotency key and a digest.
--
-- A small report is merged at once. The devices and links of a large one wait in slices under its `draft` key. Merging
-- it makes those the network's backlog, and each `drain` then applies one slice, so that a reclaim can pass between
-- them. Nothing reads or changes devices and links until the backlog is empty, so the report is still atomic.
local KEPT_KEYS, MOST_IGNORED, RECEIPT_TTL_S = 10000, 100, 600
local net = open(ARGV[1])
if not net.exists then return {'missing'} end
local answer, causes, known = nil, {}, {}

-- `why` is one of the reasons in reporting.py; without it, `name` is an unknown node.
local function ignore(field, name, why)
  if #answer.ignored < MOST_IGNORED then
    table.insert(answer.ignored, {field, name, why})
  else
    answer.more, answer.more_why = answer.more + 1, answer.more_why or why
  end
end

local function knows(node, ...)
  if known[node] == nil then known[node] = redis.call('HEXISTS', net:key('nodes'), node) == 1 end
  if known[node] then return true end
  ignore(string.format(...), node)
end

local function put(fields, name, text)
  if fields[name] ~= text then fields[name], causes.report = text, true end
end

local function take_retired(id)
  redis.call('ZREM', net:key('retired:at'), id)
  local stored = redis.call('HGET', net:key('retired'), id)
  redis.call('HDEL', net:key('retired'), id)
  return stored
end

local function merge_device(i, update)
  local stored = redis.call('HGET', net:key('devices'), update.id)
  if not stored then stored, causes.report = take_retired(update.id), true end
  local device = stored and cjson.decode(stored)
  if not device then
    device = {n = net:number('next_place'), fields = {}}
    net:set('next_place', device.n + 1)
  end
  for name, text in pairs(update.fields) do
    if (name == 'radio' or name == 'max_power_w') and device.fields[name] ~= text then net:note_change_of(name) end
    put(device.fields, name, text)
  end
  for node, text in pairs(update.gains or {}) do
    if knows(node, 'devices[%d].gains_db', i) then
      device.gains = device.gains or {}
      put(device.gains, node, text)
      if net:number('gain_ttl_s') then
        device.heard = device.heard or {}
        device.heard[node] = now
      end
    end
  end
  if update.allowed_nodes then
    local allowed = {}
    for j, node in ipairs(update.allowed_nodes) do
      if knows(node, 'devices[%d].allowed_nodes[%d]', i, j - 1) then table.insert(allowed, cjson.encode(node)) end
    end
    if #allowed > 0 or #update.allowed_nodes == 0 then
      put(device.fields, 'allowed_nodes', '[' .. table.concat(allowed, ',') .. ']')
    end
  end
  redis.call('HSET', net:key('devices'), update.id, cjson.encode(device))
  if net:number('device_ttl_s') then redis.call('ZADD', net:key('seen:device'), now, update.id) end
  if net:number('gain_ttl_s') then net:watch_gains(update.id, device) end
end

local function remove_device(id)
  if redis.call('HDEL', net:key('devices'), id) == 1 then causes.report = true end
  redis.call('ZREM', net:key('seen:device'), id)
  redis.call('ZREM', net:key('seen:gain'), id)
  take_retired(id)
  net:note_change_of('radio')
end

local function merge_node(update)
  local node = cjson.decode(redis.call('HGET', net:key('nodes'), update.id))
  local was_up = is_up(node)
  node.silent, node.fields.up = nil, update.fields.up or node.fields.up
  if update.fields.position then put(node.fields, 'position', update.fields.position) end
  if is_up(node) ~= was_up then causes[was_up and 'node_down' or 'node_up'] = true end
  redis.call('HSET', net:key('nodes'), update.id, cjson.encode(node))
  if is_candidate(node) then return end
  if update.applied_version then redis.call('HSET', net:key('applied'), update.id, update.applied_version) end
  if net:number('node_ttl_s') and node.fields.role == '"router"' then
    redis.call('ZADD', net:key('seen:node'), now, update.id)
  end
end

local function merge_link(link)
  local ends = link.from .. '\n' .. link.to
  if redis.call('HGET', net:key('links'), ends) ~= link.gain_db then causes.report = true end
  redis.call('HSET', net:key('links'), ends, link.gain_db)
end

local function merge_devices(updates, first)
  for i, update in ipairs(updates) do
    if update.remove then remove_device(update.id) else merge_device(first + i - 1, update) end
  end
  net:count('device_updates', #updates)
end

local function merge_links(links, first)
  for i, link in ipairs(links) do
    local place = first + i - 1
    if knows(link.from, 'links[%d].from', place) and knows(link.to, 'links[%d].to', place) then merge_link(link) end
  end
end

local function merge_reclaim(reclaimed, observed_at)
  local standing = net:is('reclaimed') and believable(net:number('reclaimed_at'))
  if reclaimed then
    net:set('reclaimed_at', math.max(standing or 0, observed_at or now))
    net:set('reclaim_posted', 0)
  elseif standing and observed_at and observed_at <= standing then
    answer.reclaimed_at = string.format('%.6f', standing)
    return
  end
  net:set('reclaimed', reclaimed and 1 or 0)
end

local function merge_samples(samples_hz)
  if net:is('has_channels') then return ignore('band.samples_hz', '', 'has_channels') end
  for _, hz in ipairs(samples_hz) do redis.call('RPUSH', net:key('samples'), hz) end
  redis.call('LTRIM', net:key('samples'), -net:number('window'), -1)
  net:set('has_band', 1)
  causes.report = causes.report or net:band_is_ours() or nil
end

local function merge_band(band, only_restricts)
  local was_ours, nothing_else, observed_at = net:band_is_ours(), next(causes) == nil, tonumber(band.observed_at)
  -- Nothing is observed after it arrives, so such a report counts from its arrival.
  if observed_at and observed_at > now then observed_at = nil end
  if not only_restricts then
    net:set('band_seen', now)
    if net:is('band_silent') then net:set('band_silent', 0) end
  end
  if band.reclaimed ~= nil then merge_reclaim(band.reclaimed, observed_at) end
  if #band.samples_hz > 0 then merge_samples(band.samples_hz) end
  if not net:band_is_ours() then net:vacate('band_reclaimed', nothing_else) end
  if net:band_is_ours() ~= was_ours then causes[was_ours and 'band_reclaimed' or 'band_returned'] = true end

  local turns = {}
  merge_channels(net, band.channels, {
    causes = turns, knows = knows, ignore = ignore, observed_at = observed_at, only_restricts = only_restricts,
  })
  if next(turns) then net:keep_to_channels(turns.channel_reclaimed and 'channel_reclaimed' or 'limit_lowered', nothing_else) end
  for cause in pairs(turns) do causes[cause] = true end
end

local function drain()
  local slice = redis.call('LPOP', net:key('backlog'))
  if not slice then return {'drained'} end
  local receipt, idempotency_key = net.meta.backlog_receipt, net.meta.backlog_key
  answer = cjson.decode(redis.call('GET', receipt) or '{"ignored":[],"more":0}')
  slice = cjson.decode(slice)
  merge_devices(slice.devices or {}, slice.first)
  merge_links(slice.links or {}, slice.first)
  net:watch()
  if answer.revision then
    redis.call('SET', receipt, cjson.encode(answer), 'EX', RECEIPT_TTL_S)
    if redis.call('HEXISTS', net:key('answers'), idempotency_key) == 1 then
      redis.call('HSET', net:key('answers'), idempotency_key, cjson.encode(answer))
    end
  end
  return {'backlog'}
end

-- Everything that can refuse the report comes before the first write, as Redis cannot roll back.
local function refusal(report, most_devices, idempotency_key, digest)
  local earlier = idempotency_key ~= '' and redis.call('HGET', net:key('answers'), idempotency_key)
  if earlier then return cjson.decode(earlier).digest == digest and {'stored', earlier} or {'reused'} end

  local kind = net.meta.position_kind
  if report.position_kind and kind ~= '' and kind ~= report.position_kind then return {'position', kind} end

  local stays, growth = {}, report.growth or 0
  for _, update in ipairs(report.devices) do stays[update.id] = update.remove and 0 or 1 end
  for id, stay in pairs(stays) do growth = growth + stay - redis.call('HEXISTS', net:key('devices'), id) end
  if growth > 0 and redis.call('HLEN', net:key('devices')) + growth > most_devices then return {'full'} end

  if report.draft and redis.call('LLEN', report.draft) ~= report.slices then return {'lost'} end
  if (report.draft or #report.devices + #report.links > 0) and redis.call('EXISTS', net:key('backlog')) == 1 then
    return {'backlog'}
  end

  for field, value in pairs(report.rests_on) do
    if (net.meta[field] or '') ~= value then return {'moved'} end
  end
  if report.unfit then return {'unfit'} end
end

local function merge(report, most_devices, idempotency_key, digest)
  local refused = refusal(report, most_devices, idempotency_key, digest)
  if refused then return refused end

  answer = {revision = net:next_revision(), ignored = {}, more = 0, digest = digest}
  if report.position_kind then net:set('position_kind', report.position_kind) end
  if report.draft then
    move(report.draft, net:key('backlog'))
    net:set('backlog_receipt', report.draft .. ':receipt')
    net:set('backlog_key', idempotency_key)
    causes.report = true
  end
  merge_devices(report.devices, 0)
  for i, update in ipairs(report.nodes) do
    if knows(update.id, 'nodes[%d].id', i - 1) then merge_node(update) end
  end
  merge_links(report.links, 0)
  if report.band then merge_band(report.band, report.only_restricts) end

  for cause in pairs(causes) do net:changed(cause) end
  -- An acknowledgement or a sign of life leaves a checked allocation checked, with no work for anyone.
  if next(causes) == nil and net:current('state_revision') >= net:number('changed_at') then
    redis.call('HSET', net:version_key(), 'state_revision', answer.revision)
    net:announce('revision')
  end
  net:watch()
  net:count('reports')

  local text = cjson.encode(answer)
  if report.draft then redis.call('SET', net.meta.backlog_receipt, text, 'EX', RECEIPT_TTL_S) end
  if idempotency_key ~= '' then
    redis.call('HSET', net:key('answers'), idempotency_key, text)
    if redis.call('RPUSH', net:key('answers:order'), idempotency_key) > KEPT_KEYS then
      redis.call('HDEL', net:key('answers'), redis.call('LPOP', net:key('answers:order')))
    end
  end
  return {'stored', text}
end

if ARGV[2] == 'drain' then return drain() end
return merge(cjson.decode(ARGV[3]), tonumber(ARGV[4]), ARGV[5], ARGV[6])
