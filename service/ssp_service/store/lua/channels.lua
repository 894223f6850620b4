-- Runs before every script, after the prelude: what channels allow, and the fallbacks for the loss of one.
--
-- A channel is {edges, is_free, limits = {node: dBm}}, and its reclaims are {place: {at, posted}}, where a place is a
-- node or EVERYWHERE. A stored allocation's `uses` is {channel: {edges, nodes = {node: the most watts that it sends}}}.
local EVERYWHERE = ''
local POWER_TOLERANCE = 1 + 1e-9

-- A JSON value in one of the network's hashes, or false. It is decoded once, so changes to it are seen at once.
function Network:record(part, id)
  self.records = self.records or {}
  local name = part .. ':' .. id
  if self.records[name] == nil then
    local stored = redis.call('HGET', self:key(part), id)
    self.records[name] = stored and cjson.decode(stored) or part == 'reclaims' and {}
  end
  return self.records[name]
end

function Network:save_record(part, id)
  local record = self:record(part, id)
  if next(record) then redis.call('HSET', self:key(part), id, cjson.encode(record)) else redis.call('HDEL', self:key(part), id) end
end

function Network:allows_use(id, use)
  local channel, reclaims = self:record('channels', id), self:record('reclaims', id)
  if not (channel and channel.is_free and channel.edges == use.edges) or reclaims[EVERYWHERE] then return false end
  for node, power_w in pairs(use.nodes) do
    if reclaims[node] then return false end
    if channel.limits then
      local limit_dbm = tonumber(channel.limits[node])
      if not limit_dbm or power_w > POWER_TOLERANCE * 10 ^ ((limit_dbm - 30) / 10) then return false end
    end
  end
  return true
end

-- The set of channels on which the allocation at `key` has a send that is not allowed; nil if there is none.
function Network:breaches(key)
  local uses, uses_band = unpack(redis.call('HMGET', key, 'uses', 'uses_band'))
  -- One that was planned on a band's width names no channel at all.
  if not uses then return uses_band == '1' and self:is('has_channels') and {} or nil end
  local found
  for id, use in pairs(cjson.decode(uses)) do
    if not self:allows_use(id, use) then
      found = found or {}
      found[id] = true
    end
  end
  return found
end

-- Fallbacks ---------------------------------------------------------------------------------------------------------

function Network:channel_fallback_key(name) return self:key('channel_fallback:' .. name) end
function Network:channel_fallbacks() return redis.call('SMEMBERS', self:key('channel_fallbacks')) end

function Network:drop_channel_fallback(name)
  redis.call('SREM', self:key('channel_fallbacks'), name)
  redis.call('UNLINK', self:channel_fallback_key(name), self:channel_fallback_key(name) .. ':orders')
end

function Network:drop_channel_fallbacks()
  for _, name in ipairs(self:channel_fallbacks()) do self:drop_channel_fallback(name) end
end

-- Has them prepared for the current allocation, or checked against the newest state.
function Network:want_channel_fallbacks()
  if (redis.call('HGET', self:version_key(), 'uses') or '{}') == '{}' then return self:drop_channel_fallbacks() end
  local key = 'ssp:task:' .. self.fallbacks_task
  if redis.call('HGET', key, 'phase') == 'running' then redis.call('HSET', key, 'again', 1) end
  want(self.fallbacks_task, 0)
end

-- For a new version. The fallbacks of the last one are `inherited`, and serve until it has its own.
function Network:renew_channel_fallbacks()
  for _, name in ipairs(self:channel_fallbacks()) do redis.call('HSET', self:channel_fallback_key(name), 'inherited', 1) end
  redis.call('HDEL', self:key('meta'), 'fallbacks_revision')
  forget(self.fallbacks_task)
  self:want_channel_fallbacks()
end

local function is_close(a, b) return math.abs(a - b) <= 1e-6 * math.max(a, b) end

-- As `changes_between` in the solver, for rows of a `roster`: node, block, mode, power, rate and paths.
local function change_of(old, new)
  if not old then return 'joined' end
  if old[1] ~= new[1] then return 'handovers' end
  if old[2] ~= new[2] then return 'reblocked' end
  if old[3] ~= new[3] or not (is_close(old[4], new[4]) and is_close(old[5], new[5])) then return 'retuned' end
  if old[6] ~= new[6] then return 'rerouted' end
end

-- Makes the `changes` and `moves_to` of an inherited fallback relative to the current allocation.
function Network:rebase(key)
  local inherited, roster, schedule, uses = unpack(redis.call('HMGET', key, 'inherited', 'roster', 'schedule', 'uses'))
  if not (inherited and roster) then return end
  local old_roster, old_schedule = unpack(redis.call('HMGET', self:version_key(), 'roster', 'schedule'))
  local changes = {joined = 0, dropped = 0, handovers = 0, reblocked = 0, retuned = 0, rerouted = 0, schedule_changed = schedule ~= old_schedule}
  local needed, moves_to = {}, {}
  if roster ~= old_roster then
    local before = cjson.decode(old_roster or '{}')
    for id, row in pairs(cjson.decode(roster)) do
      local change = change_of(before[id], row)
      if change then changes[change] = changes[change] + 1 end
      if change == 'joined' or change == 'handovers' then needed[row[1]] = true end
      before[id] = nil
    end
    for _ in pairs(before) do changes.dropped = changes.dropped + 1 end
  end
  -- A roster has only a digest of the routes, so any node of the mesh may be new to some device.
  for _, use in pairs(cjson.decode(uses)) do
    for node in pairs(use.nodes) do needed[node] = true end
  end
  for node in pairs(needed) do table.insert(moves_to, node) end
  redis.call('HSET', key, 'changes', cjson.encode(changes), 'moves_to', cjson.encode(moves_to))
end

local function comes_first(rank, other)
  for i = 1, #rank do
    if rank[i] ~= other[i] then return rank[i] < other[i] end
  end
end

-- Of those that are allowed: the fewest devices dropped, then the fewest orders changed, then one made for this loss.
function Network:best_channel_fallback(breached, are_inherited)
  local best, best_rank
  for _, name in ipairs(self:channel_fallbacks()) do
    local key = self:channel_fallback_key(name)
    if (redis.call('HEXISTS', key, 'inherited') == 1) == are_inherited and not self:breaches(key) then
      self:rebase(key)
      local changes, moves_to, without = unpack(redis.call('HMGET', key, 'changes', 'moves_to', 'without'))
      changes = cjson.decode(changes)
      local changed = changes.joined + changes.handovers + changes.reblocked + changes.retuned
      local rank = {changes.dropped, changed, breached[without] and 0 or 1, name}
      if (not best or comes_first(rank, best_rank)) and self:all_up(cjson.decode(moves_to)) then best, best_rank = name, rank end
    end
  end
  return best
end

-- Publishes a fallback if the current allocation has a send that channels no longer allow. It is called as `vacate` is.
function Network:keep_to_channels(cause, nothing_else)
  self:set('channels_changed_at', self:number('revision'))
  if self:breaches(self:key('held')) then redis.call('UNLINK', self:key('held')) end
  local breached = self:breaches(self:version_key())
  if not breached then
    -- Nodes may still follow, or be about to follow, an earlier version that has such a send.
    for version = self:in_force(), self:number('version') - 1 do
      if self:breaches(self:version_key(version)) then return self:hasten(cause) end
    end
    return
  end
  local name = self:best_channel_fallback(breached, false) or self:best_channel_fallback(breached, true)
  if not name then return self:vacate(cause, nothing_else) end

  local key = self:channel_fallback_key(name)
  local checked = tonumber(redis.call('HGET', key, 'state_revision'))
  if nothing_else and checked >= self:number('changed_at') then
    checked = self:number('revision')
  else
    redis.call('HSET', key, 'stopgap', 1)
  end
  redis.call('HSET', key, 'state_revision', math.max(checked, self:current('state_revision')))
  redis.call('SREM', self:key('channel_fallbacks'), name)
  redis.call('UNLINK', self:key('held'))
  self:promote(key, cause, true)
  if self:current('uses_band') == 0 then return self:drop_fallbacks() end
  for _, part in ipairs({'fallback', 'standstill'}) do
    if redis.call('EXISTS', self:key(part)) == 1 then redis.call('HSET', self:key(part), 'inherited', 1) end
  end
end
