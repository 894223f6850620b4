-- Runs before every script.
local FORMAT = '2'
local stored_format = redis.call('GET', 'ssp:format')
if stored_format == '1' then
  -- Format 2 only adds fields, so the mark is all that changes. A store that takes no write can still be read.
  redis.pcall('SET', 'ssp:format', FORMAT)
elseif stored_format and stored_format ~= FORMAT then
  return redis.error_reply('FORMAT ' .. stored_format)
end

-- Time is Redis's own, so that all API processes and workers share one clock.
local clock = redis.call('TIME')
local now = clock[1] + clock[2] / 1e6

local QUIET_S, LONGEST_WAIT_S = 0.1, 0.5
local MOST_ATTEMPTS, LONGEST_BACK_OFF_S = 5, 60
local KEPT_SOLVES, KEPT_SOLVES_S = 50, 3600

-- Tasks -------------------------------------------------------------------------------------------------------------

-- Work starts once changes have paused for `quiet_s`, so a burst is one solve; but never later than LONGEST_WAIT_S.
local function want(task, quiet_s)
  local key = 'ssp:task:' .. task
  local phase, since, not_before = unpack(redis.call('HMGET', key, 'phase', 'since', 'not_before'))
  if phase and phase ~= 'waiting' then return end
  since = phase and tonumber(since) or now
  redis.call('HSET', key, 'phase', 'waiting', 'since', since)
  redis.call('ZADD', 'ssp:due', math.max(tonumber(not_before) or 0, math.min(now + quiet_s, since + LONGEST_WAIT_S)), task)
end

local function release(task)
  redis.call('HDEL', 'ssp:task:' .. task, 'phase', 'ticket')
  redis.call('ZREM', 'ssp:due', task)
end

local function forget(task)
  redis.call('DEL', 'ssp:task:' .. task)
  redis.call('ZREM', 'ssp:due', task)
end

local function close_solve(id, ...)
  if redis.call('SREM', 'ssp:solves:open', id) == 0 then return end
  local key = 'ssp:solve:' .. id
  redis.call('HSET', key, ...)
  redis.call('HDEL', key, 'request')
  redis.call('EXPIRE', key, KEPT_SOLVES_S)
  if redis.call('RPUSH', 'ssp:solves:closed', id) > KEPT_SOLVES then
    redis.call('UNLINK', 'ssp:solve:' .. redis.call('LPOP', 'ssp:solves:closed'))
  end
end

-- Networks ----------------------------------------------------------------------------------------------------------

local Network = {}
Network.__index = Network

-- The network's `meta` is empty if it does not exist.
local function open(name)
  local net = setmetatable({name = name, task = 'net:' .. name, fallbacks_task = 'fallbacks:' .. name, meta = {}}, Network)
  local flat = redis.call('HGETALL', net:key('meta'))
  for i = 1, #flat, 2 do net.meta[flat[i]] = flat[i + 1] end
  net.exists = #flat > 0
  return net
end

function Network:key(part) return 'ssp:net:' .. self.name .. ':' .. part end
function Network:version_key(version) return self:key(string.format('v:%d', version or self.meta.version)) end
function Network:number(field) return tonumber(self.meta[field]) end
function Network:is(field) return tonumber(self.meta[field]) == 1 end
function Network:count(counter, by) redis.call('HINCRBY', self:key('counters'), counter, by or 1) end

-- A user without the right to this channel must not stop a script half way. Readers then find out by looking again.
function Network:announce(topic) redis.pcall('PUBLISH', 'ssp:news', self.name .. ' ' .. topic) end

function Network:set(field, value)
  redis.call('HSET', self:key('meta'), field, value)
  self.meta[field] = value
end

function Network:next_revision()
  self:set('revision', self:number('revision') + 1)
  return self:number('revision')
end

-- The current revision has changed something that an allocation depends on.
function Network:changed(cause)
  self:set('changed_at', self:number('revision'))
  -- Only the band's latest turn explains the next allocation.
  if cause:find('^band_') then redis.call('HDEL', self:key('causes'), 'band_reclaimed', 'band_expired', 'band_returned') end
  redis.call('HSET', self:key('causes'), cause, self:number('revision'))
  want(self.task, cause == 'report' and QUIET_S or 0)
end

-- Some device has another `radio` or `max_power_w`, so a report that was checked against the old one is checked again.
-- A device that is forgotten counts for `radio`, as it would come back with the network's.
function Network:note_change_of(field) self:set(field .. '_changes', (self:number(field .. '_changes') or 0) + 1) end

function Network:current(field) return tonumber(redis.call('HGET', self:version_key(), field) or 0) end
function Network:band_is_ours() return self:is('has_band') and not self:is('reclaimed') and not self:is('band_silent') end

local function is_candidate(node) return node.fields.role == '"candidate"' end
local function is_up(node) return node.fields.up ~= 'false' and not node.silent and not is_candidate(node) end

function Network:has_built(id)
  local node = redis.call('HGET', self:key('nodes'), id)
  return node and not is_candidate(cjson.decode(node))
end

function Network:all_up(ids)
  for _, id in ipairs(ids) do
    local node = redis.call('HGET', self:key('nodes'), id)
    if not (node and is_up(cjson.decode(node))) then return false end
  end
  return true
end

-- Redis has no empty hashes, so a `from` that does not exist leaves `to` empty.
local function move(from, to)
  redis.call('UNLINK', to)
  if redis.call('EXISTS', from) == 0 then return end
  redis.call('RENAME', from, to)
  redis.call('PERSIST', to)
end

function Network:drop_fallbacks()
  for _, name in ipairs({'fallback', 'standstill'}) do redis.call('UNLINK', self:key(name), self:key(name .. ':orders')) end
end

-- Publishes a fallback. Call it before `changed`. `nothing_else` says that this revision changes only the band, or channels.
-- Leaving the band is never pending, so if the current version is off it, so is the one in force.
function Network:vacate(cause, nothing_else)
  if redis.call('HGET', self:key('held'), 'uses_band') == '1' then redis.call('UNLINK', self:key('held')) end
  if self:current('uses_band') == 0 then return end
  local key = self:key('fallback')
  self:rebase(key)
  local solved, checked, moves_to = unpack(redis.call('HMGET', key, 'solved_revision', 'state_revision', 'moves_to'))
  if not self:all_up(cjson.decode(moves_to or '[]')) and redis.call('EXISTS', self:key('standstill')) == 1 then
    key, checked = self:key('standstill'), 0
    self:rebase(key)
    redis.call('HSET', key, 'stopgap', 1)
  elseif nothing_else and tonumber(solved) >= self:number('changed_at') then
    checked = self:number('revision')
    -- While other channels remain, it holds, but is not what a solve would give.
    if not self:band_is_ours() then redis.call('HSET', key, 'solved_revision', checked) end
  else
    redis.call('HSET', key, 'stopgap', 1)
  end
  redis.call('HSET', key, 'state_revision', math.max(tonumber(checked), self:current('state_revision')))
  self:promote(key, cause, true)
  self:drop_fallbacks()
end

function Network:band_deadline()
  local ttl_s = self:number('band_ttl_s')
  return ttl_s and self:band_is_ours() and self:number('band_seen') + ttl_s or nil
end

-- Readers call this too, so that nobody is handed the band between its deadline and the next sweep.
function Network:expire_band()
  if (self:band_deadline() or math.huge) > now then return end
  self:next_revision()
  self:set('band_silent', 1)
  self:vacate('band_expired', true)
  self:changed('band_expired')
end

-- Silence counts from the posting of the state, or from the end of the controller's last outage.
function Network:listening_since()
  return math.max(self:number('posted_at') or 0, tonumber(redis.call('HGET', 'ssp:uptime', 'since')) or 0)
end

-- Lists a device in `seen:gain` under the time of its oldest gain. A gain that only a state gave has no time in `heard`.
function Network:watch_gains(id, device)
  local oldest = math.huge
  for node in pairs(device.gains or {}) do oldest = math.min(oldest, device.heard and device.heard[node] or 0) end
  if oldest < math.huge then redis.call('ZADD', self:key('seen:gain'), oldest, id) end
end

-- Notes when the next TTL runs out.
function Network:watch()
  local deadline = self:band_deadline() or math.huge
  for _, kind in ipairs({'device', 'node', 'gain'}) do
    local oldest = redis.call('ZRANGE', self:key('seen:' .. kind), 0, 0, 'WITHSCORES')[2]
    if oldest then deadline = math.min(deadline, math.max(oldest, self:listening_since()) + self:number(kind .. '_ttl_s')) end
  end
  if deadline < math.huge then
    redis.call('ZADD', 'ssp:deadlines', deadline, self.name)
  else
    redis.call('ZREM', 'ssp:deadlines', self.name)
  end
end

-- A stored allocation without its body, as field, value, field, ...; empty if there is none.
function Network:header(key, version)
  local fields = {'created_at', 'cause', 'solved_revision', 'state_revision', 'summary', 'changes', 'uses_band', 'effective_at', 'nodes'}
  local values, header = redis.call('HMGET', key, unpack(fields)), {'version', version, 'epoch', self.meta.epoch}
  if not values[1] then return {} end
  for i, field in ipairs(fields) do
    if values[i] then
      header[#header + 1] = field
      header[#header + 1] = values[i]
    end
  end
  if values[7] == '1' and self:band_deadline() and version <= self:number('version') and version >= self:in_force() then
    header[#header + 1] = 'band_expires_at'
    header[#header + 1] = string.format('%.6f', self:band_deadline())
  end
  return header
end

-- Failures ----------------------------------------------------------------------------------------------------------

-- Tries again after a back-off. After MOST_ATTEMPTS a solve has failed, and a network waits for its next change.
local function fail(task, message)
  local attempts = redis.call('HINCRBY', 'ssp:task:' .. task, 'attempts', 1)
  redis.call('HSET', 'ssp:task:' .. task, 'not_before', now + math.min(2 ^ (attempts - 2), LONGEST_BACK_OFF_S))
  release(task)
  local kind, name = task:match('^(%a+):(.*)$')
  if kind == 'net' then
    local net = open(name)
    if not net.exists then return forget(task) end
    local tried = tonumber(redis.call('HGET', 'ssp:task:' .. task, 'revision')) or 0
    redis.call('HSET', net:key('meta'), 'error', message, 'error_at', now, 'error_attempts', attempts, 'error_revision', tried)
    net:count('failures')
    if attempts >= MOST_ATTEMPTS and tried >= net:number('changed_at') then return net:set('settled', tried) end
  elseif kind == 'fallbacks' then
    open(name):count('failures')
    if attempts >= MOST_ATTEMPTS then return forget(task) end
  elseif attempts >= MOST_ATTEMPTS then
    close_solve(name, 'error', message)
    return forget(task)
  end
  want(task, 0)
end
